"""SAC pole-zero files: counts per metre are CONSTANT prod(s - zeros) / prod(s - poles)."""

import cmath
import logging
import math
import re
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from obspy import UTCDateTime
from obspy.core import inventory as described

from service.errors import InputError
from service.ingest.stations.described import (
    UNPLACED,
    alone,
    plain_id,
    stated_azimuth_deg,
    wrapped_longitude,
)
from service.ingest.stations.file_names import codes_in, times_in
from service.ingest.stations.units import parse_units
from solvers.records.channel import UnusableError
from solvers.records.response import Motion

log = logging.getLogger(__name__)

SOURCE = "SAC pole-zero file"
KEYWORD = re.compile(r"^\s*(ZEROS|POLES)\s+\d+\s*$", re.IGNORECASE | re.MULTILINE)

_MAX_ROOTS = 100
_REFERENCE_HZ = 1.0
_UNITS = {Motion.DISPLACEMENT: "m", Motion.VELOCITY: "m/s", Motion.ACCELERATION: "m/s**2"}
# Other programs' words for the same comments; some write no colon after them.
_SYNONYMS = {
    "EFFECTIVE": "START", "START TIME": "START", "STARTTIME": "START", "START DATE": "START",
    "ENDDATE": "END", "END TIME": "END", "ENDTIME": "END", "END DATE": "END",
    "LAT-SEED": "LATITUDE", "LONG-SEED": "LONGITUDE", "ELEV-SEED": "ELEVATION",
    "AZIMUTH-SEED": "AZIMUTH", "DIP-SEED": "DIP (SEED)", "RATE": "SAMPLE RATE",
}  # fmt: skip
_WITHOUT_COLON = re.compile(
    r"\s*[*#]\s*(NETWORK|STATION|COMPONENT|LOCATION|EFFECTIVE|ENDDATE|INPUT UNIT|[A-Z]+-SEED)"
    r" +([\w.+/*:-]+)\s*$"
)


@dataclass
class _Block:
    line: int
    header: dict[str, str] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    roots: dict[str, list[complex]] = field(default_factory=dict)
    constant: float | None = None
    fault: str = ""

    @property
    def is_complete(self) -> bool:
        return self.constant is not None and "POLES" in self.roots


def parse_pole_zero(text: str, source: str) -> Any:
    """An ObsPy inventory with one channel epoch for each block of the file. A bad block costs only
    itself, unless there is no other."""
    networks, faults, name = [], [], PurePath(source).name
    for block in _blocks(text):
        try:
            if block.fault:
                faults.append(f"{source}, {block.fault}")
            else:
                networks.append(_network(block, name))
        except (ValueError, TypeError, ArithmeticError, UnusableError) as error:
            faults.append(f"{source}, block at line {block.line}: {error}")
    if faults and not networks:
        raise InputError(faults[0])
    for fault in faults:
        log.warning("%s; the block is left out", fault)
    return described.Inventory(networks, source=SOURCE)


def _blocks(text: str) -> list[_Block]:
    blocks, listing = [_Block(1)], ""
    for number, written in enumerate(text.replace("\N{MINUS SIGN}", "-").split("\n"), start=1):
        line = _WITHOUT_COLON.sub(r"* \1 : \2", written) if " :" not in written else written
        words, block = line.upper().split(), blocks[-1]
        is_comment = bool(words) and words[0][0] in "*#"
        if not words or (is_comment and ":" not in line):
            continue
        is_repeat = words[0] in block.roots or (words[0] == "CONSTANT" and block.constant)
        if is_repeat or (is_comment and block.is_complete):
            blocks.append(block := _Block(number))
            listing = ""
        try:
            if is_comment:
                key, _, value = line.strip("*# \t").partition(":")
                key = " ".join(re.sub(r"\((?!SEED).*", "", key.upper()).split())
                block.header[_SYNONYMS.get(key, key)] = value.strip()
            elif words[0] in ("ZEROS", "POLES"):
                listing, block.roots[words[0]] = words[0], []
                (block.counts[listing],) = map(int, words[1:])
                if not 0 <= block.counts[listing] <= _MAX_ROOTS:
                    raise ValueError
            elif words[0] == "CONSTANT":
                block.constant = math.nan  # a bad one ends its block too
                (block.constant,) = map(_number, words[1:])
            else:
                real, imaginary = map(_number, words)
                block.roots[listing].append(complex(real, imaginary))
        except (ValueError, KeyError):
            block.fault = block.fault or (
                f"line {number}: expected ZEROS n, POLES n, CONSTANT x or two numbers, "
                f"but found {line.strip()[:60]!r}"
            )
    return [block for block in blocks if block.roots or block.constant is not None or block.fault]


def _number(text: str) -> float:
    value = float(text.replace(",", ".").upper().replace("D", "E"))
    if not math.isfinite(value):
        raise ValueError(f"{text} is not a finite number")
    return value


def _channel_id(header: dict[str, str], file_name: str) -> str:
    code, named = header.get("CHANNEL") or header.get("COMPONENT"), codes_in(file_name)
    if header.get("STATION") and code and (len(code) == 3 or not named):
        codes = header.get("NETWORK", ""), header["STATION"], header.get("LOCATION", ""), code
        return plain_id(".".join(codes))
    if named:
        return plain_id(".".join(named[0]))
    raise ValueError("neither comments nor the file's name (NET.STA.LOC.CHA) give the channel")


def _dates(header: dict[str, str], file_name: str) -> list[Any]:
    """Those of the comments, else those that follow the codes in the file's name."""
    named = codes_in(file_name)
    in_name = iter(times_in(named[1]) if named and not {"START", "END"} & header.keys() else ())
    dates = []
    for key in "START", "END":
        text = header.get(key, "")
        times = times_in(text) if text[:1].isdigit() else [next(in_name, None)]
        if not times:
            raise ValueError(f"{key} is {text!r}, which is not a time")
        dates.append(times[0] and UTCDateTime(times[0]))
    return dates


def _network(block: _Block, file_name: str) -> Any:
    header = block.header
    channel_id, (start, end) = _channel_id(header, file_name), _dates(header, file_name)
    _, _, location, code = channel_id.split(".")

    def stated(key: str) -> float | None:
        try:
            return (
                _number(header[key].split()[0])
                if header.get(key, "None") not in ("", "None")
                else None
            )
        except ValueError:
            raise ValueError(f"{key} is {header[key]!r}, which is not a number") from None

    latitude, longitude, azimuth = stated("LATITUDE"), stated("LONGITUDE"), stated("AZIMUTH")
    position = UNPLACED
    if latitude is not None and longitude is not None:
        position = latitude, wrapped_longitude(longitude), stated("ELEVATION") or 0.0
    channel = described.Channel(
        code,
        location,
        *position,
        depth=0,
        azimuth=stated_azimuth_deg(azimuth),
        dip=stated("DIP (SEED)") if "DIP (SEED)" in header else _seed_dip_deg(stated("DIP"), code),
        sample_rate=stated("SAMPLE RATE"),
        start_date=start,
        end_date=end,
        response=_response(block, code),
    )
    return alone(channel_id, channel)


def _seed_dip_deg(dip_deg: float | None, code: str) -> float | None:
    """Some programs count DIP from straight up, others from the horizontal. The channel's last
    letter shows which."""
    if dip_deg is None:
        return None
    is_steep_in_seed = 45 < abs(dip_deg) < 135
    return dip_deg if is_steep_in_seed == code.endswith("Z") else dip_deg - 90


def _response(block: _Block, code: str) -> Any:
    """In the sensor's own motion, so that its passband is flat as in other metadata."""
    if not block.constant:
        raise ValueError("CONSTANT is missing or zero")
    for kind, listed in block.roots.items():
        if len(listed) > block.counts[kind] or (
            kind == "POLES" and len(listed) < block.counts[kind]
        ):
            raise ValueError(f"{kind} {block.counts[kind]} is followed by {len(listed)} of them")
    motion, unit_si = parse_units(block.header.get("INPUT UNIT") or "m")
    poles = block.roots.get("POLES", [])
    zeros = [zero for zero in block.roots.get("ZEROS", []) if zero]
    at_origin = block.counts.get("ZEROS", 0) - len(zeros) + motion  # those not listed are at 0
    is_accelerometer = code[1:2] in ("N", "G") or (at_origin == 2 and code[1:2] != "H")
    native = Motion(min(at_origin, 2 if is_accelerometer else 1))
    zeros += [0j] * (at_origin - native)
    s = 2j * cmath.pi * _REFERENCE_HZ
    size = abs(math.prod(s - zero for zero in zeros) / math.prod(s - pole for pole in poles))
    gain, units = block.constant * size / unit_si, _UNITS[native]
    stage = described.PolesZerosResponseStage(
        *(1, gain, _REFERENCE_HZ, units, "counts", "LAPLACE (RADIANS/SECOND)"),
        *(_REFERENCE_HZ, zeros, poles, 1 / size),
    )
    overall = described.InstrumentSensitivity(gain, _REFERENCE_HZ, units, "counts")
    return described.Response(instrument_sensitivity=overall, response_stages=[stage])
