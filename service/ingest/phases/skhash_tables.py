"""The CSV files of SKHASH (Skoumal, Hardebeck and Shearer, 2024), told apart by their columns."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from service.clock import parse_time
from service.errors import InputError
from service.ingest.phases.readings import Ray, Reading, Readings, Reversal, Sensor, log_ratio_of
from service.ingest.text_values import SEPARATORS, cells_of, number_of, time_of

_HEADER_WITHIN_LINES = 30
_AMPLITUDES = ("noise_p", "noise_s", "amp_p", "amp_s")
_OF_A_PICK = {
    "latitude": "origin_latitude",
    "longitude": "origin_longitude",
    "depth_km": "origin_depth_km",
}
_OF_A_CATALOG = {
    "latitude": "latitude",
    "longitude": "longitude",
    "depth_km": "depth",
    "magnitude": "mag",
}
_SPELLINGS = {
    "magnitude": "mag",
    "depth_km": "depth",
    "starttime": "start_time",
    "endtime": "end_time",
}


@dataclass(frozen=True)
class Row:
    cells: dict[str, str]
    where: str

    def optional(self, name: str) -> float | None:
        value = number_of(self.cells.get(name, ""), name, self.where)
        return value if value is not None and math.isfinite(value) else None

    def number(self, name: str) -> float:
        if (value := self.optional(name)) is None:
            raise InputError(f"{self.where}: the {name} is missing")
        return value

    @property
    def event_id(self) -> str:
        if self.cells.get("event_id2"):
            raise InputError(f"{self.where}: composite mechanisms (event_id2) are not solved")
        if not self.cells["event_id"]:
            raise InputError(f"{self.where}: the event_id is missing")
        return self.cells["event_id"].removesuffix(".0")  # as pandas may write a whole number

    @property
    def sensor(self) -> Sensor:
        station, network, channel = (
            self.cells.get(n, "") for n in ("station", "network", "channel")
        )
        return Sensor.of(station, network, channel, self.where)

    @property
    def ray(self) -> Ray | None:
        """SKHASH counts take-off angles from straight up."""
        if self.optional("takeoff") is None and self.optional("azimuth") is None:
            return None
        angles_deg = self.number("azimuth"), 180 - self.number("takeoff")
        return Ray.of(self.optional("sr_dist_km"), *angles_deg, self.where)

    @property
    def span(self) -> tuple[float, float]:
        return self._time("start_time", -math.inf), self._time("end_time", math.inf)

    def _time(self, name: str, otherwise: float) -> float:
        text = self.cells.get(name, "")
        try:
            return otherwise if text in ("", "0") else parse_time(text.replace("/", "-"))
        except ValueError:
            raise InputError(f"{self.where}: {text!r} is not a date like 2020-01-31") from None

    def origin(self, columns: dict[str, str]) -> dict[str, float]:
        values = {field: self.optional(name) for field, name in columns.items()}
        return {field: value for field, value in values.items() if value is not None}


def _add(row: Row, found: Readings, weight: float, log_ratio: float | None) -> None:
    found.origins[row.event_id] = row.origin(_OF_A_PICK) | found.origins[row.event_id]
    found.by_event[row.event_id].append(Reading(row.sensor, weight, log_ratio, row.ray))


def _polarity(row: Row, found: Readings) -> None:
    if abs(weight := row.optional("p_polarity") or 0.0) > 1:
        raise InputError(f"{row.where}: the p_polarity is {weight:g}, not from -1 to 1")
    _add(row, found, weight, _log_ratio(row))


def _log_ratio(row: Row) -> float | None:
    if ratio := row.optional("sp_ratio"):
        return math.log10(abs(ratio))
    return log_ratio_of(*(row.optional(name) or 0.0 for name in _AMPLITUDES))


def _event(row: Row, found: Readings) -> None:
    if "time" in found.origins[row.event_id]:
        raise InputError(f"{row.where}: the event {row.event_id} has been listed before")
    time = time_of(row.cells["time"], row.where)
    found.origins[row.event_id] |= row.origin(_OF_A_CATALOG) | {"time": time}


def _station(row: Row, found: Readings) -> None:
    position = row.number("latitude"), row.number("longitude")
    found.add_site(row.sensor, position, row.span, row.where)


def _reversal(row: Row, found: Readings) -> None:
    found.reversals[row.sensor.station].append(Reversal(row.sensor, *row.span))


def _correction(row: Row, found: Readings) -> None:
    found.corrections.setdefault(row.sensor, row.number("sta_correction"))


# What a table holds, the columns that show it, and the reader of a row. The first that fits holds.
_TABLES: tuple[tuple[str, set[str], Callable[[Row, Readings], None]], ...] = (
    ("polarities", {"event_id", "station", "p_polarity"}, _polarity),
    ("amplitudes", {"event_id", "station", "sp_ratio"}, _polarity),
    ("amplitudes", {"event_id", "station", "amp_p", "amp_s"}, _polarity),
    ("origins", {"event_id", "time", "latitude", "longitude", "depth"}, _event),
    ("corrections", {"station", "sta_correction"}, _correction),
    ("stations", {"station", "latitude", "longitude"}, _station),
    ("reversals", {"station", "start_time", "end_time"}, _reversal),
)
_RESULT_COLUMNS = {"strike", "pol_agreement", "mech_quality"}  # SKHASH's output repeats its input


@dataclass(frozen=True)
class Table:
    content: str
    header_line: int
    separator: str
    names: list[str]
    read_row: Callable[[Row, Readings], None]

    def read(self, text: str, source: str, found: Readings) -> None:
        for row in self._rows(text, source):
            self.read_row(row, found)

    def _rows(self, text: str, source: str) -> Iterator[Row]:
        lines = text.split("\n")[self.header_line :]
        for number, line in enumerate(lines, start=self.header_line + 1):
            line = re.split(r"(?:^|\s)#", line)[0] if self.separator != "|" else line
            cells, where = cells_of(line, self.separator), f"{source}, line {number}"
            if not any(cells) or line.startswith("#") or _names(cells) == self.names:
                continue
            if len(cells) < len(self.names) or any(cells[len(self.names) :]):
                raise InputError(f"{where}: expected {len(self.names)} columns, not {len(cells)}")
            yield Row(dict(zip(self.names, cells, strict=False)), where)


def _names(cells: list[str]) -> list[str]:
    names = [re.sub(r"[\s-]+", "_", cell.lstrip("# ").lower()) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return [_SPELLINGS.get(name, name) for name in names]


def table_in(start: str) -> Table | None:
    """Judged by the start of a file."""
    for number, line in enumerate(start.split("\n")[:_HEADER_WITHIN_LINES], start=1):
        for separator in SEPARATORS:
            names = _names(cells_of(line, separator))
            for content, needed, read_row in _TABLES:
                if needed <= set(names) and not _RESULT_COLUMNS & set(names):
                    return Table(content, number, separator, names, read_row)
    return None
