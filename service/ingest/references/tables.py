"""Mechanisms in rows under a header: our own CSV, and what spreadsheets save."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from service.clock import iso
from service.errors import InputError, some_of
from service.ingest.catalogs.event_tables import column_key, report_in_row
from service.ingest.catalogs.mechanisms import NM_PER_DYNE_CM, is_mw, is_our_id, make_mechanism
from service.ingest.catalogs.triggers import Trigger
from service.ingest.references.reference import AXES, MOMENT_UNITS_NM, Conventions, Reference
from service.ingest.text_values import SEPARATORS, cells_of, number_of, time_of
from solvers.source.tensor import MomentTensor

log = logging.getLogger(__name__)

_HEADER_WITHIN_LINES = 20
_ANGLES = ("strike", "dip", "rake")
_PLANE = r"(np|plane|nodalplane)?[1a]?(?:{})[1a]?(in)?(deg(rees)?)?"
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_OF_A_PLACE = ("time", "latitude", "longitude", "depth")
_SPELLINGS = {
    "strike": _PLANE.format("strike|str|stk"),
    "dip": _PLANE.format("dip"),
    "rake": _PLANE.format("rake|rak"),
    "exponent": r"i?exp(o|onent)?",
    "eventid": r"event(name)?|name|bundle|cmtname",
    "catalog_id": r"catalog(ue)?id",
    "magnitude": r"catalog(ue)?magnitude",
    "magtype": r"catalog(ue)?magnitudetype",
    "author": r"author|agency|analyst",
    "state": r"state",
    "Mw": r"momentmag(nitude)?|mw[cr]",
    "year": r"year|yr|yyyy",
    "month": r"month|mo|mon",
    "day": r"day|dy",
    "hour": r"hour|hr|hh",
    "minute": r"minutes?|min|mi",
    "second": r"seconds?|sec|ss",
}
_MOMENT = re.compile(
    r"(?:m(?P<element>[rtpfxyzned]{2})|m0|(?:scalar|seismic)?moment)"
    r"(?:in)?(?:x?(?:10?e|10|e)(?P<power>\d\d?))?(?P<unit>nm|dyne?s?cm)?"
)
# The letters of three axes, and which way each points. Those of x, y and z must be stated.
_FRAMES = {"rtp": "use", "rtf": "use", "ned": "ned", "xyz": None}
_DIRECTIONS_NED = {
    "n": (1, 0, 0), "s": (-1, 0, 0), "e": (0, 1, 0), "w": (0, -1, 0), "d": (0, 0, 1), "u": (0, 0, -1),
}  # fmt: skip
_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))


@dataclass(frozen=True)
class _Column:
    """`key` is "" for a column that is none of ours. Only moments have a `power` of ten and a unit."""

    key: str
    power: int = 0
    unit_nm: float | None = None


@dataclass(frozen=True)
class _Table:
    separator: str
    columns: tuple[_Column, ...]
    elements: tuple[str, ...]
    """The keys of the tensor's six columns, in the order of `_PAIRS`, or none."""
    axes: str
    conventions: Conventions


def _element_key(letters: str) -> str:
    return "m" + "".join(sorted(letters))


def _column(cell: str) -> _Column:
    word = re.sub(r"[^a-z0-9]", "", cell.lower())
    for key, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, word):
            return _Column(key)
    if word != "mo" and (match := _MOMENT.fullmatch(word)):
        unit_nm = match["unit"] and (1.0 if match["unit"] == "nm" else NM_PER_DYNE_CM)
        key = _element_key(match["element"]) if match["element"] else "moment"
        return _Column(key, int(match["power"] or 0), unit_nm or None)
    for kind in ("origin", "centroid"):
        if word.startswith(kind) and (key := column_key(cell.strip()[len(kind) :])) in _OF_A_PLACE:
            return _Column(f"{kind}_{key}")
    return _Column("" if re.search(r"\d", word) else column_key(cell))


def _header(line: str) -> tuple[str, list[str]] | None:
    for separator in SEPARATORS:
        cells = cells_of(line, separator)
        if any(_column(cell).key.endswith("latitude") for cell in cells) and len(cells) > 3:
            return separator, cells
    return None


def is_table(lines: list[str]) -> bool:
    """A header without a time stands above the rows of psmeca."""
    header = next(filter(None, map(_header, lines[:_HEADER_WITHIN_LINES])), None)
    return bool(header and re.search("time|date|year|yr", " ".join(header[1]), re.IGNORECASE))


def _table(separator: str, cells: list[str], place: str, conventions: Conventions) -> _Table:
    columns = tuple(map(_column, cells))
    keys = [column.key for column in columns]
    for key in filter(None, keys):
        if keys.count(key) > 1 and key not in ("eventid", "author", "eventlocationname"):
            twins = (repr(cell) for cell, own in zip(cells, keys, strict=True) if own == key)
            raise InputError(f"{place}: the columns {' and '.join(twins)} give the same; keep one")
    for cell in (cell for cell, key in zip(cells, keys, strict=True) if not key):
        if re.match(r"(local ?time|(time|depth|strike|dip|rake|m0|m[rx][rx])\s*[(\[])", cell, re.I):
            raise InputError(f"{place}: the column {cell!r} is in a unit that is not read")
    elements, axes = _frame(keys, place, conventions)
    if not (elements or set(_ANGLES) <= set(keys)):
        raise InputError(
            f"{place}: there are no columns strike, dip and rake, nor six of a tensor like mrr"
        )
    is_sized_otherwise = "Mw" in keys or "Mww" in keys
    for cell, column in zip(cells, columns, strict=True):
        is_moment = column.key in (elements or ["moment"])
        if is_moment and not (column.unit_nm or conventions.moment_unit or is_sized_otherwise):
            raise InputError(
                f"{place}: the column {cell!r} has no unit; give --moment-unit N-m or dyne-cm"
            )
    unknown = [repr(cell) for cell, key in zip(cells, keys, strict=True) if cell and not key]
    if unknown and "kagan_90_deg" not in cells:  # our own tables have many more
        log.warning("%s: ignoring the columns %s", place, some_of(unknown))
    return _Table(separator, columns, elements, axes, conventions)


def _frame(keys: list[str], place: str, conventions: Conventions) -> tuple[tuple[str, ...], str]:
    for letters, own_axes in _FRAMES.items():
        elements = tuple(_element_key(letters[i] + letters[j]) for i, j in _PAIRS)
        if set(elements) <= set(keys):
            if not (axes := own_axes or conventions.axes):
                raise InputError(
                    f"{place}: programs differ in where x, y and z point; "
                    f"give --axes as one of {', '.join(AXES)}"
                )
            return elements, axes
    return (), ""


def parse_table(lines: list[str], source: str, conventions: Conventions) -> list[Reference]:
    """A row without a mechanism, or with a withdrawn one, is passed over."""
    first, header = next((n, h) for n, line in enumerate(lines, 1) if (h := _header(line)))
    table = _table(*header, f"{source}, line {first}", conventions)
    references, needed = [], 1 + max(n for n, column in enumerate(table.columns) if column.key)
    for number, line in enumerate(lines[first:], start=first + 1):
        cells, place = cells_of(line, table.separator), f"{source}, line {number}"
        if not any(cells) or line.lstrip().startswith("#") or cells == header[1]:
            continue
        if len(cells) < needed or any(cells[len(table.columns) :]):
            raise InputError(f"{place}: expected {len(table.columns)} columns, not {len(cells)}")
        row: dict[str, str] = {}
        for column, cell in zip(table.columns, cells, strict=False):
            if column.key and cell.lower() not in ("", "nan", "na", "n/a", "null", "-"):
                row.setdefault(column.key, cell.removeprefix("'").replace("\0", ""))
        if row.get("state") != "withdrawn" and (found := _reference(row, table, place)):
            references.append(found)
    return references


def _numbers(row: dict[str, str], keys: tuple[str, ...], place: str) -> list[float] | None:
    if missing := [key for key in keys if key not in row]:
        if len(missing) < len(keys):
            raise InputError(f"{place}: the {missing[0]} is missing")
        return None
    return [number_of(row[key], key, place) or 0.0 for key in keys] or None


def _reference(row: dict[str, str], table: _Table, place: str) -> Reference | None:
    plane, elements = _numbers(row, _ANGLES, place), _numbers(row, table.elements, place)
    if not (plane or elements):
        return None
    origin = _origin(row, table.conventions, place)
    if origin is None:
        return None
    exponent = number_of(row.get("exponent", ""), "exponent", place) or 0.0
    if not abs(exponent) < 40:
        raise InputError(f"{place}: the exponent is {exponent:g}, which no moment has")
    usual_nm = MOMENT_UNITS_NM.get(table.conventions.moment_unit or "")
    units_nm = {c.key: c.unit_nm or usual_nm for c in table.columns}
    scales = {c.key: 10.0 ** (c.power + exponent) * (units_nm[c.key] or 1) for c in table.columns}
    use = None
    if elements:
        scaled = [value * scales[key] for key, value in zip(table.elements, elements, strict=True)]
        use = _as_use(scaled, table.axes)
    moment = number_of(row.get("moment", ""), "moment", place)
    mw = number_of(row.get("Mw") or row.get("Mww", ""), "Mw", place)
    centroid = {
        key: row.get(f"centroid_{key}") or row.get(key, "") for key in ("latitude", "longitude")
    }
    depth = row.get("centroid_depth") or row.get("depth", "")
    time = row.get("centroid_time") or (row.get("time") if "origin_time" in row else None)
    mechanism = make_mechanism(
        place,
        use=use,
        unit_nm=1.0 if all(units_nm[key] for key in table.elements) else None,
        plane=plane,
        mw=origin.magnitude if mw is None and is_mw(origin.magnitude_type) and not use else mw,
        moment_nm=moment * scales["moment"] if moment and units_nm["moment"] else None,
        time=time_of(time, place) if time else None,
        latitude=number_of(centroid["latitude"], "latitude", place),
        longitude=number_of(centroid["longitude"], "longitude", place),
        depth_km=origin.depth_km if "depth_m" in row else number_of(depth, "depth", place),
        author=row.get("author", ""),
        is_ours=is_our_id(row.get("eventid", "")),
    )
    return Reference.of(origin, mechanism, place, row.get("catalog_id", ""))


def _origin(row: dict[str, str], conventions: Conventions, place: str) -> Trigger | None:
    fields = row | {"author": ""}
    for key in _OF_A_PLACE:
        fields[key] = row.get(f"origin_{key}") or row.get(key) or row.get(f"centroid_{key}", "")
    if "year" in row:
        fields["date"] = "-".join(row.get(key, "?").zfill(2) for key in _CALENDAR[:3])
    if "hour" in row and not fields["time"]:
        clock = ":".join(row.get(key, "?").zfill(2) for key in _CALENDAR[3:5])
        minute = time_of(f"{fields.get('date', '')}T{clock}:00", place)
        seconds = number_of(row.get("second", "?"), "second", place) or 0.0
        if not 0 <= seconds <= 61:
            raise InputError(f"{place}: the second is {seconds:g}, not in 0 to 60")
        fields["time"] = iso(minute + seconds)
    fields.setdefault("magtype", conventions.magnitude_type or "")
    report = report_in_row(fields, place)
    return report if isinstance(report, Trigger) else None


def _as_use(elements: list[float], axes: str) -> tuple[float, ...]:
    matrix = np.zeros((3, 3))
    for (i, j), element in zip(_PAIRS, elements, strict=True):
        matrix[i, j] = matrix[j, i] = element
    directions = np.array([_DIRECTIONS_NED[letter] for letter in axes])
    with np.errstate(invalid="ignore"):  # an infinite element is refused later
        ned = directions.T @ matrix @ directions
    return MomentTensor.from_ned([ned[pair] for pair in _PAIRS]).use_nm
