"""Triggers, with their mechanisms, from the two formats of Global CMT."""

import re
from datetime import UTC, datetime

from service.clock import iso
from service.errors import InputError
from service.ingest.catalogs.mechanisms import (
    ELEMENTS,
    NM_PER_DYNE_CM,
    Mechanism,
    is_our_id,
    make_mechanism,
)
from service.ingest.catalogs.triggers import Deletion, Trigger, make_trigger, mechanism_if_sound
from service.ingest.text_values import number_of
from solvers.source.tensor import MomentTensor

_HYPOCENTRE = re.compile(
    r"\s*[A-Za-z_]*\s*(\d{4})\s+(\d+)\s+(\d+)\s+(\d+)\s+(\d+)\s+(\S+)" + r"\s+(\S+)" * 5 + r"(.*)"
)
CMT_KEY = re.compile(r"^\s*(event name|time shift|half duration)\s*:", re.I | re.MULTILINE)
NDK_KEY = re.compile(r"^\s*CENTROID:", re.MULTILINE)
_NDK_HYPOCENTRE = re.compile(r"\s*[A-Za-z_]*\s*(\d{4})/(\d+)/(\d+)\s+(\d+):(\d+):(\S+)(.*)")
_NDK_DURATION = re.compile(r"HD:\s*(\S+)")
_OF_THE_CENTROID = ("time shift", "latitude", "longitude", "depth")


def parse_ndk(
    lines: list[str], source: str, needs_sound_mechanisms: bool = False
) -> list[Trigger | Deletion]:
    """Each record of five lines says what a CMTSOLUTION does, and is read as one."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    triggers: list[Trigger | Deletion] = []
    for first in range(0, len(filled), 5):
        number, record = filled[first][0], [line for _, line in filled[first : first + 5]]
        match = _NDK_HYPOCENTRE.match(record[0])
        if not match or len(record) < 5 or not NDK_KEY.match(record[2]):
            raise InputError(f"{source}, line {number}: this is no whole NDK record of five lines")
        exponent, *values = re.findall(r"-?\d+\.\d{3}|-?\d+", record[3]) or [""]
        if len(values) != 2 * len(ELEMENTS) or not exponent.isdecimal():
            raise InputError(
                f"{source}, line {filled[first + 3][0]}: expected an exponent and 12 numbers"
            )
        elements = [f"{k}: {v}e{exponent}" for k, v in zip(ELEMENTS, values[::2], strict=True)]
        hypocentre, name = " ".join(match.groups()), f"event name: {record[1].split()[0]}"
        # Each value is followed by its error, and wide ones touch.
        stated = re.findall(r"-?\d+\.\d+?(?=\d{3}\.|[^\d]|$)", record[2])[::2]
        centroid = [f"{k}: {v}" for k, v in zip(_OF_THE_CENTROID, stated, strict=False)]
        centroid += [f"half duration: {value}" for value in _NDK_DURATION.findall(record[1])]
        entries = [hypocentre, name, *elements, *centroid]
        triggers.append(_cmtsolution(entries, number, source, needs_sound_mechanisms))
    return triggers


def parse_cmtsolutions(
    lines: list[str], source: str, needs_sound_mechanisms: bool = False
) -> list[Trigger | Deletion]:
    starts = [index for index, line in enumerate(lines) if _HYPOCENTRE.match(line)]
    if not starts:
        raise InputError(
            f"{source}: no line has the form "
            "'PDE year month day hour minute second latitude longitude depth mb Ms region'"
        )
    ends = [*starts[1:], len(lines)]
    return [
        _cmtsolution(lines[a:b], a + 1, source, needs_sound_mechanisms)
        for a, b in zip(starts, ends, strict=True)
    ]


def _cmtsolution(
    lines: list[str], first_line: int, source: str, needs_sound_mechanism: bool
) -> Trigger:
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
        NM_PER_DYNE_CM * (number_of(entries[key][0], key.title(), entries[key][1]) or 0)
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
        mechanism=mechanism_if_sound(
            lambda: _mechanism(entries, use_nm, time, place), needs_sound_mechanism
        ),
    )


def _mechanism(
    entries: dict[str, tuple[str, str]], use_nm: list[float], origin_time: float, place: str
) -> Mechanism | None:
    def number(*keys: str) -> float | None:
        key = next(filter(entries.__contains__, keys), None)
        return number_of(entries[key][0], key, place) if key else None

    if not any(use_nm):
        return None
    if len(use_nm) < len(ELEMENTS):
        raise InputError(f"{place}: the tensor needs all of {', '.join(ELEMENTS)}")
    shift_s, half_duration_s = number("time shift"), number("half duration")
    if shift_s is not None and not abs(shift_s) < 3600:
        raise InputError(f"{place}: the time shift is {shift_s:g} s, which no centroid has")
    return make_mechanism(
        place,
        use=use_nm,
        time=None if shift_s is None else origin_time + shift_s,
        latitude=number("latitude", "latorutm"),
        longitude=number("longitude", "longorutm"),
        depth_km=number("depth"),
        duration_s=2 * half_duration_s if half_duration_s else None,
        is_ours=is_our_id(entries.get("event name", ("",))[0]),
    )
