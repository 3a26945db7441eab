"""Triggers from the two formats of Global CMT."""

import re
from datetime import UTC, datetime

from service.clock import iso
from service.errors import InputError
from service.ingest.catalogs.triggers import Deletion, Trigger, make_trigger
from service.ingest.text_values import number_of
from solvers.source.tensor import MomentTensor

_HYPOCENTRE = re.compile(
    r"\s*[A-Za-z_]*\s*(\d{4})\s+(\d+)\s+(\d+)\s+(\d+)\s+(\d+)\s+(\S+)" + r"\s+(\S+)" * 5 + r"(.*)"
)
CMT_KEY = re.compile(r"^\s*(event name|time shift|half duration)\s*:", re.I | re.MULTILINE)
_NM_PER_DYNE_CM = 1e-7
NDK_KEY = re.compile(r"^\s*CENTROID:", re.MULTILINE)
_NDK_HYPOCENTRE = re.compile(r"\s*[A-Za-z_]*\s*(\d{4})/(\d+)/(\d+)\s+(\d+):(\d+):(\S+)(.*)")
_ELEMENTS = ("Mrr", "Mtt", "Mpp", "Mrt", "Mrp", "Mtp")


def parse_ndk(lines: list[str], source: str) -> list[Trigger | Deletion]:
    """Each record of five lines says what a CMTSOLUTION does, and is read as one."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    triggers: list[Trigger | Deletion] = []
    for first in range(0, len(filled), 5):
        number, record = filled[first][0], [line for _, line in filled[first : first + 5]]
        match = _NDK_HYPOCENTRE.match(record[0])
        if not match or len(record) < 5 or not NDK_KEY.match(record[2]):
            raise InputError(f"{source}, line {number}: this is no whole NDK record of five lines")
        exponent, *values = re.findall(r"-?\d+\.\d{3}|-?\d+", record[3]) or [""]
        if len(values) != 2 * len(_ELEMENTS) or not exponent.isdecimal():
            raise InputError(
                f"{source}, line {filled[first + 3][0]}: expected an exponent and 12 numbers"
            )
        elements = [f"{k}: {v}e{exponent}" for k, v in zip(_ELEMENTS, values[::2], strict=True)]
        hypocentre, name = " ".join(match.groups()), f"event name: {record[1].split()[0]}"
        triggers.append(_cmtsolution([hypocentre, name, *elements], number, source))
    return triggers


def parse_cmtsolutions(lines: list[str], source: str) -> list[Trigger | Deletion]:
    starts = [index for index, line in enumerate(lines) if _HYPOCENTRE.match(line)]
    if not starts:
        raise InputError(
            f"{source}: no line has the form "
            "'PDE year month day hour minute second latitude longitude depth mb Ms region'"
        )
    ends = [*starts[1:], len(lines)]
    return [_cmtsolution(lines[a:b], a + 1, source) for a, b in zip(starts, ends, strict=True)]


def _cmtsolution(lines: list[str], first_line: int, source: str) -> Trigger:
    """The hypocentre of the first line, with the Mw of the tensor, or else the larger of mb and Ms."""
    match, place = _HYPOCENTRE.match(lines[0]), f"{source}, line {first_line}"
    assert match
    names = "second", "latitude", "longitude", "depth", "mb", "Ms"
    second, latitude, longitude, depth_km, mb, ms = (
        number_of(text, name, place) or 0.0
        for text, name in zip(match.groups()[5:11], names, strict=True)
    )
    try:
        year, month, day, hour, minute = map(int, match.groups()[:5])
        time = datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp() + second
        if not 0 <= second <= 61:
            raise ValueError("second must be in 0..60")
    except (ValueError, OverflowError) as error:
        raise InputError(f"{place}: {error}") from None
    entries = {
        key.strip().lower(): (value.strip(), f"{source}, line {number}")
        for number, line in enumerate(lines[1:], start=first_line + 1)
        for key, _, value in [line.partition(":")]
    }
    use_nm = [
        _NM_PER_DYNE_CM * (number_of(entries[key][0], key.title(), entries[key][1]) or 0)
        for key in ("mrr", "mtt", "mpp", "mrt", "mrp", "mtp")
        if key in entries
    ]
    magnitude, magnitude_type = max((mb, "mb"), (ms, "Ms"))
    if len(use_nm) == 6 and any(use_nm) and all(abs(value) < 1e30 for value in use_nm):
        magnitude, magnitude_type = round(MomentTensor.from_use(use_nm).mw, 2), "Mw"
    return make_trigger(
        place,
        public_id=entries.get("event name", ("",))[0] or f"smi:local/{iso(time)}",
        time=time,
        latitude=latitude,
        longitude=longitude,
        depth_km=depth_km,
        magnitude=magnitude or None,
        magnitude_type=magnitude_type if magnitude else "",
        description=match[12].strip(),
    )
