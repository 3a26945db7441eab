"""The input of GMT's meca: -Sa (Aki and Richards), -Sc (two planes) and -Sm (a tensor)."""

import re
from contextlib import suppress
from datetime import UTC, datetime

from service.errors import InputError
from service.ingest.catalogs.mechanisms import NM_PER_DYNE_CM, is_mw, is_our_id, make_mechanism
from service.ingest.catalogs.triggers import make_trigger
from service.ingest.references.reference import Conventions, Reference
from service.ingest.text_values import time_of
from solvers.earth.geometry import Place

_COUNTS = {"a": 7, "m": 10, "c": 11}  # of numbers, before the place to plot at and the label
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")
_NO_PLACE = ["X", "Y"]  # as Global CMT's search writes it
_MINUTE = re.compile(r"[A-Z]?(\d{12})[A-Z]?")  # Global CMT's names
_TIME = re.compile(r"\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:?\d\d)?")
_FARTHEST_PLOTTED_DEG = 10
_LARGEST_MANTISSA, _EXPONENTS = 100, range(5, 33)


def _words(line: str) -> list[str]:
    line = line.replace("\N{MINUS SIGN}", "-").strip()
    words = re.split(r"[\s;]+", line)
    if sum(bool(_NUMBER.fullmatch(word.replace(",", "."))) for word in words[:3]) == 3:
        return [re.sub(r"^([-+]?\d+),(\d+)$", r"\1.\2", word) for word in words]
    return re.split(r"[\s,]+", line)


def _leading_numbers(words: list[str]) -> list[float]:
    count = next((n for n, word in enumerate(words) if not _NUMBER.fullmatch(word)), len(words))
    return [float(word) for word in words[:count]]


def is_psmeca(lines: list[str]) -> bool:
    return any(len(_leading_numbers(_words(line))) >= _COUNTS["a"] for line in lines[:50])


def parse_psmeca(lines: list[str], source: str, conventions: Conventions) -> list[Reference]:
    """Titles may stand above the first row, and comments anywhere."""
    rows: dict[str, list[str]] = {}
    for number, line in enumerate(lines, 1):
        words = _words(line)
        is_title = not rows and len(_leading_numbers(words)) < 3
        if any(words) and not (is_title or line.lstrip().startswith(("#", ">"))):
            rows[f"{source}, line {number}"] = words
    kinds = [conventions.psmeca] if conventions.psmeca else list(_COUNTS)
    for place, words in rows.items():
        if not (left := [kind for kind in kinds if _fits(kind, words, len(kinds) > 1)]):
            remedy = "; if it is, give --psmeca" if len(kinds) > 1 else ""
            raise InputError(f"{place}: this is no row of psmeca -S{' or -S'.join(kinds)}{remedy}")
        kinds = left
    if len(kinds) > 1:
        raise InputError(f"{source} could be psmeca -S{' or -S'.join(kinds)}; give --psmeca")
    return [_reference(kinds[0], words, place, conventions) for place, words in rows.items()]


def _fits(kind: str, words: list[str], is_open: bool) -> bool:
    """While the kind `is_open`, the values must be plausible too, since a label may be a number."""
    numbers, count = _leading_numbers(words), _COUNTS[kind]
    if not count <= len(numbers) <= count + 3:
        return False
    if not is_open:
        return True
    if len(numbers) >= count + 2 and any(plotted_at := numbers[count : count + 2]):
        east_deg, north_deg = plotted_at[0] - numbers[0], plotted_at[1] - numbers[1]
        if max(abs((east_deg + 180) % 360 - 180), abs(north_deg)) > _FARTHEST_PLOTTED_DEG:
            return False
    if kind == "a":
        return 0 <= numbers[4] <= 90 and -5 <= numbers[6] <= 10 and numbers[3] >= 0
    if kind == "c":
        is_sized = numbers[9] > 0 and numbers[10] in _EXPONENTS
        return is_sized and min(numbers[4], numbers[7]) >= 0 and numbers[4] + numbers[7] >= 88
    return numbers[9] in _EXPONENTS and max(map(abs, numbers[3:9])) < _LARGEST_MANTISSA


def _reference(kind: str, words: list[str], source: str, conventions: Conventions) -> Reference:
    longitude, latitude, depth_km, *values = map(float, words[: _COUNTS[kind]])
    rest = words[_COUNTS[kind] :]
    if rest[:2] == _NO_PLACE or len(_leading_numbers(rest)) >= 2:
        rest = rest[2:]
    label, magnitude_type = " ".join(rest).strip('"'), conventions.magnitude_type or ""
    if kind != "a" and not 0 <= values[-1] <= _EXPONENTS[-1]:
        raise InputError(f"{source}: the exponent is {values[-1]:g}, which no moment has")
    unit_nm = None if kind == "a" else 10 ** values[-1] * NM_PER_DYNE_CM
    mechanism = make_mechanism(
        source,
        use=values[:6] if kind == "m" else None,
        unit_nm=unit_nm,
        plane=None if kind == "m" else values[:3],
        mw=values[3] if kind == "a" and is_mw(magnitude_type) else None,
        moment_nm=values[6] * unit_nm if kind == "c" and unit_nm else None,
        latitude=latitude,
        longitude=longitude,
        depth_km=depth_km,
        is_ours=is_our_id(label),
    )
    magnitude = values[3] if mechanism.mw is None else round(mechanism.mw, 2)
    if stated := _TIME.search(label):
        origin = make_trigger(
            source,
            public_id=label,
            time=time_of(stated[0], source),
            latitude=latitude,
            longitude=longitude,
            depth_km=depth_km,
            magnitude=magnitude,
            magnitude_type="Mw" if mechanism.has_mw else magnitude_type,
        )
        return Reference.of(origin, mechanism, source)
    names = tuple(dict.fromkeys(filter(None, [label, *label.split()[:1]])))
    place = Place(latitude, mechanism.longitude or 0.0)
    return Reference(source, names, mechanism, place, magnitude, minute=_minute(label))


def _minute(label: str) -> float | None:
    if match := _MINUTE.fullmatch(label):
        with suppress(ValueError):
            return datetime.strptime(match[1], "%Y%m%d%H%M").replace(tzinfo=UTC).timestamp()
    return None
