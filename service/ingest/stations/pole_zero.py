"""SAC pole-zero files: counts per metre are CONSTANT prod(s - zeros) / prod(s - poles)."""

import cmath
import math
import re
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from obspy import UTCDateTime
from obspy.core import inventory as described

from service.errors import InputError
from service.ingest.stations.inventory import plain_id, wrapped_longitude
from service.ingest.stations.responses import parse_units
from service.ingest.stations.sites import UNPLACED_ELEVATION_M
from solvers.records.channel import UnusableError
from solvers.records.response import Motion

KEYWORD = re.compile(r"^\s*(ZEROS|POLES)\s+\d+\s*$", re.IGNORECASE | re.MULTILINE)

_MAX_ROOTS = 100
_REFERENCE_HZ = 1.0
_UNITS = {Motion.DISPLACEMENT: "m", Motion.VELOCITY: "m/s", Motion.ACCELERATION: "m/s**2"}
_FILE_NAMES = (
    r"SAC_PZs_(?P<net>[^_]*)_(?P<sta>[^_]+)_(?P<cha>[^_.]{3})(?:_(?P<loc>[^_.]{2}(?![^_.])))?",
    r"(?:.*\.)??(?P<net>\w{1,2})\.(?P<sta>\w{1,5})\.(?P<loc>[\w-]{0,2})\.(?P<cha>\w{3})(?:\.|$)",
)


@dataclass
class _Block:
    line: int
    header: dict[str, str] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    roots: dict[str, list[complex]] = field(default_factory=dict)
    constant: float | None = None

    @property
    def is_complete(self) -> bool:
        return self.constant is not None and "POLES" in self.roots


def parse_pole_zero(text: str, source: str) -> Any:
    """An ObsPy inventory with one channel epoch for each block of the file."""
    networks = []
    for block in _blocks(text, source):
        try:
            networks.append(_network(block, PurePath(source).name))
        except (ValueError, TypeError, ArithmeticError, UnusableError) as error:
            raise InputError(f"{source}, block at line {block.line}: {error}") from None
    return described.Inventory(networks, source="SAC pole-zero file")


def _blocks(text: str, source: str) -> list[_Block]:
    blocks, listing = [_Block(1)], ""
    for number, line in enumerate(text.replace("\N{MINUS SIGN}", "-").split("\n"), start=1):
        words, block = line.upper().split(), blocks[-1]
        if not words:
            continue
        is_comment = words[0][0] in "*#"
        if is_comment and ":" not in line:
            continue
        is_repeat = words[0] in block.roots or (words[0] == "CONSTANT" and block.constant)
        if is_repeat or (is_comment and block.is_complete):
            blocks.append(block := _Block(number))
            listing = ""
        try:
            if is_comment:
                key, _, value = line.strip("*# \t").partition(":")
                key = re.sub(r"\((?!SEED).*", "", key.upper())
                block.header[" ".join(key.split())] = value.strip()
            elif words[0] in ("ZEROS", "POLES"):
                listing, count = words
                block.counts[listing], block.roots[listing] = int(count), []
                if not 0 <= int(count) <= _MAX_ROOTS:
                    raise ValueError
            elif words[0] == "CONSTANT":
                (block.constant,) = map(_number, words[1:])
            else:
                real, imaginary = map(_number, words)
                block.roots[listing].append(complex(real, imaginary))
        except (ValueError, KeyError):
            raise InputError(
                f"{source}, line {number}: expected ZEROS n, POLES n, CONSTANT x or two numbers, "
                f"but found {line.strip()[:60]!r}"
            ) from None
    return [block for block in blocks if block.roots or block.constant is not None]


def _number(text: str) -> float:
    value = float(text.replace(",", ".").upper().replace("D", "E"))
    if not math.isfinite(value):
        raise ValueError(f"{text} is not a finite number")
    return value


def _codes(header: dict[str, str], file_name: str) -> list[str]:
    if header.get("STATION") and (code := header.get("CHANNEL") or header.get("COMPONENT")):
        codes = [header.get("NETWORK", ""), header["STATION"], header.get("LOCATION", ""), code]
    elif match := next(filter(None, (re.match(form, file_name) for form in _FILE_NAMES)), None):
        codes = [match[part] or "" for part in ("net", "sta", "loc", "cha")]
    else:
        raise ValueError("neither comments nor the file's name (NET.STA.LOC.CHA) give the channel")
    return plain_id(".".join(codes)).split(".")


def _network(block: _Block, file_name: str) -> Any:
    header = block.header
    network, station, location, code = _codes(header, file_name)

    def stated(key: str) -> float | None:
        try:
            return (
                _number(header[key].split()[0])
                if header.get(key, "None") not in ("", "None")
                else None
            )
        except ValueError:
            raise ValueError(f"{key} is {header[key]!r}, which is not a number") from None

    def date(key: str) -> Any:
        try:
            return UTCDateTime(header[key]) if header.get(key, "")[:1].isdigit() else None
        except (ValueError, TypeError):
            raise ValueError(f"{key} is {header[key]!r}, which is not a time") from None

    latitude, longitude, azimuth = stated("LATITUDE"), stated("LONGITUDE"), stated("AZIMUTH")
    position = (0.0, 0.0, UNPLACED_ELEVATION_M)
    if latitude is not None and longitude is not None:
        position = latitude, wrapped_longitude(longitude), stated("ELEVATION") or 0.0
    channel = described.Channel(
        code,
        location,
        *position,
        depth=0,
        azimuth=None if azimuth is None else azimuth % 360,
        dip=stated("DIP (SEED)") if "DIP (SEED)" in header else _seed_dip_deg(stated("DIP"), code),
        sample_rate=stated("SAMPLE RATE"),
        start_date=date("START"),
        end_date=date("END"),
        response=_response(block, code),
    )
    return described.Network(network, [described.Station(station, *position, channels=[channel])])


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
