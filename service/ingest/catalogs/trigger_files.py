"""Triggers from text files and from the command line, and which reader a file needs."""

import csv
import re
from dataclasses import asdict, dataclass
from datetime import UTC, datetime

from service.clock import iso, parse_time
from service.errors import InputError
from service.files import decode
from service.ingest.catalogs.triggers import DELETED, Deletion, Trigger, make_trigger, parse_quakeml
from service.xml import root_name
from solvers.source.tensor import MomentTensor

_FDSN_COLUMNS = (
    *("eventid", "time", "latitude", "longitude", "depthkm", "author", "catalog", "contributor"),
    *("contributorid", "magtype", "magnitude", "magauthor", "eventlocationname", "eventtype"),
)
_SYNONYMS = {
    "id": "eventid", "origintime": "time", "lat": "latitude", "lon": "longitude",
    "depth": "depthkm", "mag": "magnitude", "place": "eventlocationname", "type": "eventtype",
}  # fmt: skip
_FDSN_ROW = re.compile(r"^[^|\n]*\|\s*\d{4}-\d\d-\d\d[T ][^|\n]*(\|[^|\n]*){9}", re.MULTILINE)
_HYPOCENTRE = re.compile(
    r"\s*[A-Za-z_]*\s*(\d{4})\s+(\d+)\s+(\d+)\s+(\d+)\s+(\d+)\s+(\S+)" + r"\s+(\S+)" * 5 + r"(.*)"
)
_CMT_KEY = re.compile(r"^\s*(event name|time shift|half duration)\s*:", re.I | re.MULTILINE)
_NM_PER_DYNE_CM = 1e-7


@dataclass(frozen=True)
class GivenOrigin:
    """What the command line says about the event."""

    time: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    depth_km: float | None = None
    magnitude: float | None = None

    @property
    def missing_options(self) -> list[str]:
        needed = ("time", "latitude", "longitude", "magnitude")
        return [f"--{name}" for name in needed if getattr(self, name) is None]

    def over(self, trigger: Trigger | None) -> Trigger:
        """The trigger with these values in place of its own. Picks keep their time of day."""
        source = "the command line"
        changes = {name: value for name, value in asdict(self).items() if value is not None}
        if self.time is not None:
            changes["time"] = _time(self.time, source)
        if trigger is None:
            return make_trigger(source, public_id=f"smi:local/{iso(changes['time'])}", **changes)
        fields = trigger.model_dump()
        for pick in fields["picks"]:
            pick["time_s"] += trigger.time - changes.get("time", trigger.time)
        if self.magnitude is not None:
            fields |= {"magnitude_id": "", "magnitude_type": ""}
        if changes.keys() - {"magnitude"}:
            fields |= {"origin_id": "", "agency": ""}
        return make_trigger(source, **fields | changes)


def is_trigger(start: str) -> bool:
    """Judged by the start of a file."""
    if root := root_name(start):
        return root == "quakeml" or (root == "seiscomp" and "<Inventory" not in start)
    has_header = any(map(_header, start.split("\n")[:20]))
    return has_header or bool(_CMT_KEY.search(start) or _FDSN_ROW.search(start))


def parse_triggers(data: bytes, source: str) -> list[Trigger | Deletion]:
    """QuakeML, SeisComP XML, FDSN event text or CMTSOLUTION, told apart by content."""
    start = decode(data[:8192], source, "replace")
    if root_name(start):
        return parse_quakeml(data, source)
    if not is_trigger(start):
        raise InputError(f"{source} is not QuakeML, SeisComP XML, FDSN event text or a CMTSOLUTION")
    lines = decode(data, source).split("\n")
    return _cmtsolutions(lines, source) if _CMT_KEY.search(start) else _fdsn_text(lines, source)


def _number(text: str, name: str, source: str) -> float | None:
    try:
        plain = text.replace("\N{MINUS SIGN}", "-").replace(",", ".")
        return float(plain) if plain.strip() else None
    except ValueError:
        raise InputError(f"{source}: the {name} is {text!r}, which is not a number") from None


def _time(text: str, source: str) -> float:
    plain = re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", text.strip().removesuffix("UTC"))
    try:
        if re.search(r"\d[Tt ]\d\d:?\d\d:?\d\d", plain):  # spreadsheets drop the seconds
            return parse_time(plain)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{source}: {text!r} is not a time like 2020-01-31T12:00:00Z")


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
    except csv.Error:
        return [line]


def _header(line: str) -> tuple[str, list[str]] | None:
    """The separator and the column names, if the line has those of an event list."""
    for separator in "|;\t,":
        names = [re.sub(r"[^a-z]", "", cell.lower()) for cell in _cells(line, separator)]
        names = [_SYNONYMS.get(name, name) for name in names]
        if {"time", "latitude", "longitude"} <= set(names):
            return separator, names
    return None


def _fdsn_text(lines: list[str], source: str) -> list[Trigger | Deletion]:
    first = next((number for number, line in enumerate(lines[:20], 1) if _header(line)), 0)
    separator, names = (first and _header(lines[first - 1])) or ("|", list(_FDSN_COLUMNS))
    needed = 1 + max(
        i for i, name in enumerate(names) if name in (*_FDSN_COLUMNS[1:5], "magnitude")
    )
    reports: list[Trigger | Deletion] = []
    for number, line in enumerate(lines[first:], start=first + 1):
        cells, place = _cells(line, separator), f"{source}, line {number}"
        if not any(cells) or line.lstrip().startswith("#") or _header(line):
            continue
        if len(cells) < needed or any(cells[len(names) :]):
            raise InputError(f"{place}: expected {len(names)} columns, not {len(cells)}")
        row = dict.fromkeys(_FDSN_COLUMNS, "") | dict(zip(names, cells, strict=False))
        time = _time(row["time"], place)
        public_id = row["eventid"] or f"smi:local/{iso(time)}"
        if row["eventtype"].lower().replace("_", " ") == DELETED:
            reports.append(Deletion(public_id=public_id))
            continue
        trigger = make_trigger(
            place,
            public_id=public_id,
            time=time,
            latitude=_number(row["latitude"], "latitude", place),
            longitude=_number(row["longitude"], "longitude", place),
            depth_km=_number(row["depthkm"], "depth", place),
            magnitude=_number(row["magnitude"], "magnitude", place),
            magnitude_type=row["magtype"],
            event_type=row["eventtype"].lower().replace("_", " "),
            description=row["eventlocationname"],
            agency=row["author"],
        )
        reports.append(trigger)
    return reports


def _cmtsolutions(lines: list[str], source: str) -> list[Trigger | Deletion]:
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
        _number(text, name, place) or 0.0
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
        _NM_PER_DYNE_CM * (_number(entries[key][0], key.title(), entries[key][1]) or 0)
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
