"""FDSN station text, for coordinates and orientations: a gain without poles and zeros is of no use."""

import logging
import math
import re
from typing import Any

from obspy import UTCDateTime
from obspy.core import inventory as described

from service.errors import InputError
from service.ingest.stations.described import alone, plain_id, stated_azimuth_deg, wrapped_longitude
from service.ingest.text_values import SEPARATORS, cells_of

log = logging.getLogger(__name__)

_NEEDED = {"network", "station", "latitude", "longitude"}
_CODES = ("network", "station", "location", "channel")
_LIMITS = {"latitude": 90, "longitude": 360, "dip": 90}


def is_station_text(start: str) -> bool:
    return any(map(_separator_of_header, start.split("\n")))


def _separator_of_header(line: str) -> str:
    for separator in SEPARATORS if "network" in line.lower() else "":
        names = _names(cells_of(line, separator))
        if names[:2] == ["network", "station"] or set(names) >= _NEEDED:
            return separator
    return ""


def _names(cells: list[str]) -> list[str]:
    return [re.sub("[^a-z]", "", cell.lower()) for cell in cells]


def parse_station_text(text: str, source: str) -> Any:
    """A row that cannot be read is passed over with a warning, unless all are like it."""
    names: list[str] = []
    networks, faults, separator = [], [], "|"
    for number, line in enumerate(text.split("\n"), start=1):
        separator = (header := _separator_of_header(line)) or separator
        # A data centre quotes nothing, and a site's name may well start with a quotation mark.
        is_plain = separator == "|" and not line.startswith('"')
        cells = (
            [cell.strip() for cell in line.split("|")] if is_plain else cells_of(line, separator)
        )
        if header:
            names = _names(cells)
        elif names and any(cells) and not cells[0].startswith("#"):
            try:
                if len(cells) < len(names) - 1 or any(cells[len(names) :]):
                    raise ValueError(f"expected {len(names)} columns, not {len(cells)}")
                row = dict(zip(names, cells, strict=False))
                networks.append(_network(row if is_plain else _as_typed(row)))
            except ValueError as error:
                faults.append(f"{source}, line {number}: {error}")
    if faults and not networks:
        raise InputError(faults[0])
    for fault in faults:
        log.warning("%s; the row is left out", fault)
    return described.Inventory(networks, source="FDSN station text")


def _as_typed(row: dict[str, str]) -> dict[str, str]:
    """People type codes in any case, and a spreadsheet makes 0 of the location 00."""
    codes = {key: row.get(key, "").upper() for key in _CODES}
    return row | codes | {"location": re.sub(r"^\d$", r"0\g<0>", codes["location"])}


def _network(row: dict[str, str]) -> Any:
    if not row.get("station"):
        raise ValueError("it has no station code")
    for key in _CODES:
        if not re.fullmatch(r"[A-Za-z0-9_ ?-]*", row.get(key, "")):
            raise ValueError(f"the {key} code is {row[key]!r}")
    latitude, longitude = _number(row, "latitude"), _number(row, "longitude")
    if latitude is None or longitude is None:
        raise ValueError("it has no latitude or no longitude")
    position = latitude, wrapped_longitude(longitude), _number(row, "elevation") or 0.0
    dates = {"start_date": _time(row, "starttime"), "end_date": _time(row, "endtime")}
    if not row.get("channel"):
        station = described.Station(row["station"], *position, **dates)
        return described.Network(row["network"], [station])
    name = plain_id(".".join(row.get(key, "") for key in _CODES))
    channel = described.Channel(
        *name.split(".")[:1:-1][:2],
        *position,
        depth=_number(row, "depth") or 0.0,
        azimuth=stated_azimuth_deg(_number(row, "azimuth")),
        dip=_number(row, "dip"),
        sample_rate=_number(row, "samplerate"),
        **dates,
    )
    return alone(name, channel)


def _number(row: dict[str, str], name: str) -> float | None:
    if not (text := row.get(name, "")):
        return None
    try:
        value = float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) <= _LIMITS.get(name, 1e9):
        raise ValueError(f"the {name} is {text!r}")
    return value


def _time(row: dict[str, str], name: str) -> Any:
    if not row.get(name):
        return None
    try:
        if not re.match(r"\d{4}", row[name]):  # in 03/04/2010, either may be the month
            raise ValueError
        return UTCDateTime(row[name].replace("/", "-"))
    except (ValueError, TypeError, OverflowError):
        raise ValueError(f"{row[name]!r} is not a time like 2020-01-31T12:00:00") from None
