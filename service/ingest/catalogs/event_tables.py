"""Events in rows: FDSN event text, and what spreadsheets make of it."""

import logging
import re
from dataclasses import dataclass

from service.clock import iso
from service.errors import InputError, some_of
from service.ingest.catalogs.triggers import DELETED, Deletion, Trigger, make_trigger
from service.ingest.text_values import SEPARATORS, cells_of, number_of, time_of

log = logging.getLogger(__name__)

_FDSN_COLUMNS = (
    *("eventid", "time", "latitude", "longitude", "depth", "author", "catalog", "contributor"),
    *("contributorid", "magtype", "magnitude", "magauthor", "eventlocationname", "eventtype"),
)
_SPELLINGS = {
    "eventid": r"(event|public)?id|evid",
    "time": r"(origin|event)?(date)?time(in)?(utc|gmt|z)?|(utc|gmt)(date)?time",
    "date": r"(origin|event)?date(in)?(utc|gmt)?",
    "latitude": r"lat(itude)?(in)?(deg(rees)?)?n?",
    "longitude": r"lon(g|gitude)?(in)?(deg(rees)?)?e?",
    "depth": r"(origin|focal|event)?dep(th)?(in)?(km|kilomet(er|re)s)?",
    "depth_m": r"(origin|focal|event)?dep(th)?(in)?(m|met(er|re)s)",
    "magnitude": r"(pref(erred)?)?mag(nitude)?(value)?|m",
    "typed_magnitude": r"(mag(nitude)?)?(?P<type>mww|mw|ml|mb|ms|md)",
    "magtype": r"mag(nitude)?type",
    "eventlocationname": r"eventlocationname|place|region",
    "eventtype": r"(event)?type",
}
# Such a column, misunderstood, would give a wrong trigger with no sign of it.
_IN_OTHER_UNITS = re.compile(
    r"(time|depth|lat(itude)?|lon(gitude)?)\s*(\(.*\)|\[.*\]|in .*)|local ?time", re.IGNORECASE
)
_FDSN_ROW = re.compile(r"^[^|\n]*\|\s*\d{4}-\d\d-\d\d[T ][^|\n]*(\|[^|\n]*){9}", re.MULTILINE)
_TYPES = {"mww": "Mww", "mw": "Mw", "ml": "ML", "mb": "mb", "ms": "Ms", "md": "Md"}
_HEADER_WITHIN_LINES = 20


@dataclass(frozen=True)
class _Header:
    """`keys` are ours, or "" for a column that is none of ours; `cells` are as written."""

    separator: str
    keys: tuple[str, ...]
    cells: tuple[str, ...] = ()


def is_event_table(start: str) -> bool:
    return any(map(_header, start.split("\n")[:_HEADER_WITHIN_LINES])) or bool(
        _FDSN_ROW.search(start)
    )


def column_key(cell: str) -> str:
    word = re.sub(r"[^a-z]", "", cell.lower()) + "".join(re.findall(r"[-+]\d", cell))
    for key, spellings in _SPELLINGS.items():
        if match := re.fullmatch(spellings, word):
            return _TYPES[match["type"]] if key == "typed_magnitude" else key
    return word if word in _FDSN_COLUMNS else ""


def _header(line: str) -> _Header | None:
    for separator in SEPARATORS:
        cells = cells_of(line, separator)
        keys = tuple(map(column_key, cells))
        has_time = bool({"time", "date"} & set(keys)) or any("time" in c.lower() for c in cells)
        if has_time and {"latitude", "longitude"} <= set(keys):
            return _Header(separator, keys, tuple(cells))
    return None


def _check(header: _Header, place: str) -> None:
    keys = header.keys
    unknown = [cell for key, cell in zip(keys, header.cells, strict=True) if cell and not key]
    is_short = not ({"time", "date"} & set(keys) and {"depth", "depth_m"} & set(keys))
    for cell in filter(_IN_OTHER_UNITS.fullmatch, unknown if is_short else ()):
        raise InputError(f"{place}: the column {cell!r} is not in UTC, degrees, km or m")
    if not {"time", "date"} & set(keys):
        raise InputError(f"{place}: no column is named time")
    for key in ("time", "latitude", "longitude", "depth", "magnitude"):
        if sum(each.removesuffix("_m") == key for each in keys) > 1:
            raise InputError(f"{place}: two columns give the {key}")
    if unknown:
        log.warning("%s: ignoring the columns %s", place, some_of(list(map(repr, unknown))))


def parse_event_table(lines: list[str], source: str) -> list[Trigger | Deletion]:
    headers = ((n, _header(line)) for n, line in enumerate(lines[:_HEADER_WITHIN_LINES], 1))
    first, header = next(((n, h) for n, h in headers if h), (0, _Header("|", _FDSN_COLUMNS)))
    if first:
        _check(header, f"{source}, line {first}")
    essential = "date", "time", "latitude", "longitude", "depth", "depth_m", "magnitude"
    needed = 1 + max(index for index, key in enumerate(header.keys) if key in essential)
    reports = []
    for number, line in enumerate(lines[first:], start=first + 1):
        cells, place = cells_of(line, header.separator), f"{source}, line {number}"
        if not any(cells) or line.lstrip().startswith("#") or _header(line):
            continue
        if len(cells) < needed or any(cells[len(header.keys) :]):
            raise InputError(f"{place}: expected {len(header.keys)} columns, not {len(cells)}")
        reports.append(report_in_row(dict(zip(header.keys, cells, strict=False)), place))
    return reports


def report_in_row(given: dict[str, str], place: str) -> Trigger | Deletion:
    row = dict.fromkeys((*_FDSN_COLUMNS, "date", "depth_m"), "") | given
    is_apart = not re.match(r"\d{4}\D?\d\d\D?\d\d", row["time"])
    time = time_of(f"{row['date'] * is_apart} {row['time']}".strip(), place)
    public_id, event_type = row["eventid"] or f"smi:local/{iso(time)}", row["eventtype"].lower()
    if event_type.replace("_", " ") == DELETED:
        return Deletion(public_id=public_id)
    typed = ((row[name], name) for name in _TYPES.values() if row.get(name))
    magnitude, magnitude_type = (
        (row["magnitude"], row["magtype"]) if row["magnitude"] else next(typed, ("", ""))
    )
    depth_m = number_of(row["depth_m"], "depth", place)
    return make_trigger(
        place,
        public_id=public_id,
        time=time,
        latitude=number_of(row["latitude"], "latitude", place),
        longitude=number_of(row["longitude"], "longitude", place),
        depth_km=number_of(row["depth"], "depth", place) if depth_m is None else depth_m / 1e3,
        magnitude=number_of(magnitude, "magnitude", place),
        magnitude_type=magnitude_type,
        event_type=event_type.replace("_", " "),
        description=row["eventlocationname"],
        agency=row["author"],
    )
