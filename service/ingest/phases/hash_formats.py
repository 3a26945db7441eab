"""The files of HASH 1.2 (Hardebeck and Shearer), and the Hypoinverse files that SKHASH also reads.

Columns are counted from one, as in their manuals. West and north are the default hemispheres.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

from service.errors import InputError
from service.ingest.phases.readings import Ray, Reading, Readings, Reversal, Sensor, log_ratio_of
from service.ingest.text_values import number_of

_SIGNS = {"U": 1, "C": 1, "+": 1, "D": -1, "-": -1}
_DAY_S = 86400.0
_ALWAYS = -math.inf, math.inf
_ANY_NETWORK = "XX"  # in a list of corrections


@dataclass(frozen=True)
class Line:
    text: str
    where: str

    def at(self, first: int, last: int | None = None) -> str:
        return self.text[first - 1 : last or first].strip()

    def optional(self, name: str, first: int, last: int, decimals: int = 0) -> float | None:
        """As in Fortran, a number without a point has its last digits for decimals."""
        text = self.at(first, last)
        if text and not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)", text):
            raise InputError(f"{self.where}: columns {first}-{last} hold {text!r}, not the {name}")
        return float(text) / (1 if "." in text else 10**decimals) if text else None

    def number(self, name: str, first: int, last: int, decimals: int = 0) -> float:
        if (value := self.optional(name, first, last, decimals)) is None:
            raise InputError(f"{self.where}: the {name} is missing from columns {first}-{last}")
        return value

    def angle_deg(self, name: str, first: int, mark: int, last: int, minus: bool) -> float:
        """From degrees, a hemisphere's letter and minutes."""
        minutes = self.optional(f"{name}'s minutes", mark + 1, last, 2) or 0
        return round((self.number(name, first, mark - 1) + minutes / 60) * (-1 if minus else 1), 5)

    def sensor(self, station: str, network: str = "", channel: str = "") -> Sensor:
        return Sensor.of(station, network, channel, self.where)

    def sign(self, column: int) -> int:
        if (letter := self.at(column).upper()) not in (*_SIGNS, "", ".", "?"):
            raise InputError(f"{self.where}: column {column} holds {letter!r}, not U, D, + or -")
        return _SIGNS.get(letter, 0)


def lines_of(text: str, source: str) -> Iterator[Line]:
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip() and not line.startswith(("#", "$")):  # $ starts Hypoinverse's shadows
            yield Line(line, f"{source}, line {number}")


def _with_rays(line: Line) -> Reading:
    """Driver 1. Its take-off angles count from straight down, and a quality over 1 is not used."""
    sensor, sign = line.sensor(line.at(1, 4), channel=line.at(96, 98)), line.sign(7)
    weight = sign * {0: 1.0, 1: 0.5}.get(int(line.optional("quality", 8, 8) or 0), 0.0)
    if not weight:
        return Reading(sensor)
    if line.at(66).isdigit():
        raise InputError(f"{line.where}: the take-off angle must end in column 65")
    angles_deg = line.number("azimuth", 76, 78), line.number("take-off angle", 63, 65)
    ray = Ray.of(line.optional("distance", 59, 62, 1), *angles_deg, line.where)
    return Reading(sensor, weight, ray=ray)


def _plain(line: Line) -> Reading:
    """Drivers 2, 3 and 5. A station code of five letters moves the rest by one."""
    n = 1 if line.at(5) or line.at(8) else 0
    if line.at(13 + n) or line.at(15 + n) or line.at(17 + n):
        raise InputError(f"{line.where}: the onset and polarity must be in columns 14 and 16")
    sensor = line.sensor(line.at(1, 4 + n), line.at(6 + n, 7 + n), line.at(10 + n, 12 + n))
    return Reading(sensor, line.sign(16 + n) * (1.0 if line.at(14 + n).upper() == "I" else 0.5))


def _archived(line: Line) -> Reading:
    """Driver 4, and Hypoinverse's archive, in which a weight code from 4 up means no weight."""
    sensor, code = line.sensor(line.at(1, 5), line.at(6, 7), line.at(10, 12)), line.at(17)
    weight = 0.0 if code >= "4" else 1.0 if line.at(14).upper() == "I" and code < "2" else 0.5
    return Reading(sensor, line.sign(16) * weight)


@dataclass(frozen=True)
class PhaseFormat:
    """An event's line is followed by one for each pick. The three numbers are widths in columns."""

    start: re.Pattern[str]
    year_width: int
    decimal_width: int
    """Of the seconds, and of the minutes of latitude and longitude."""
    magnitude: tuple[int, int, int]
    """Its first and last columns, and its decimals."""
    event_id: tuple[int, int]
    reading: Callable[[Line], Reading]

    def read(self, lines: Iterable[Line], found: Readings) -> None:
        event_id = ""
        for line in lines:
            if self.start.match(line.text):
                origin = self._origin(line)
                event_id = line.at(*self.event_id) or "".join(
                    filter(str.isdigit, line.text[: self.year_width + 12].replace(" ", "0"))
                )
                if event_id in found.origins:
                    raise InputError(f"{line.where}: the event {event_id} has been listed before")
                found.origins[event_id], found.by_event[event_id] = origin, []
            elif not line.at(1, 4):
                event_id = ""
            elif event_id:
                found.by_event[event_id].append(self.reading(line))
            elif found.origins:  # above the first event it is a title
                raise InputError(f"{line.where}: this should be an event's line, but is not")

    def _origin(self, line: Line) -> dict[str, float]:
        year, width = int(line.number("year", 1, self.year_width)), self.decimal_width
        year += 0 if self.year_width == 4 else 1900 if year >= 50 else 2000
        seconds = self.year_width + 9
        rest = (line.optional("time", n, n + 1) for n in range(self.year_width + 1, seconds, 2))
        month, day, hour, minute = (int(each or 0) for each in rest)
        try:
            time = datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp()
        except ValueError as error:
            raise InputError(f"{line.where}: the origin time is wrong: {error}") from None
        north = seconds + width + 2  # the columns of the hemispheres' letters
        east = north + width + 4
        is_south, is_west = line.at(north).upper() == "S", line.at(east).upper() != "E"
        origin = {
            "time": time + (line.optional("seconds", seconds, north - 3, 2) or 0),
            "latitude": line.angle_deg("latitude", north - 2, north, north + width, is_south),
            "longitude": line.angle_deg("longitude", east - 3, east, east + width, is_west),
            "depth_km": line.optional("depth", east + width + 1, east + width + 5, 2),
            "magnitude": line.optional("magnitude", *self.magnitude) or None,  # 0 is for none
        }
        return {name: value for name, value in origin.items() if value is not None}


def _start(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern.replace("#", r"[ \d]"), re.MULTILINE | re.IGNORECASE)


PHASE_FORMATS = (
    PhaseFormat(_start(r"^\d{4}#{10}\.##[ \d]\d[ NS]"), 4, 5, (140, 143, 2), (150, 165), _plain),
    PhaseFormat(
        _start(r"^(19|20)\d\d[ 01]\d[ 0-3]\d#{9}\d[ NS]#{6}\d[ EW]#{3}\d"),
        4,
        4,
        (148, 150, 2),
        (137, 146),
        _archived,
    ),
    PhaseFormat(
        _start(r"^#\d[ 01]\d[ 0-3]\d#{9}\d[ NS]#{6}\d[ EW]#{3}\d"),
        2,
        4,
        (35, 36, 1),
        (123, 138),
        _with_rays,
    ),
)


def _day(text: str, where: str) -> float:
    try:
        return datetime.strptime(text.replace("/", ""), "%Y%m%d").replace(tzinfo=UTC).timestamp()
    except ValueError:
        raise InputError(f"{where}: {text!r} is not a date like 19940117") from None


def _span(start: str, end: str, where: str) -> tuple[float, float]:
    """Both days belong to it. A 0 leaves that end open."""
    return (
        _day(start, where) if start.strip("0") else -math.inf,
        _day(end, where) + _DAY_S if end.strip("0") else math.inf,
    )


def _old_station(line: Line, found: Readings) -> None:
    position = line.number("latitude", 42, 50), line.number("longitude", 52, 61)
    span = _span(line.at(69, 78), line.at(80, 89), line.where)
    found.add_site(line.sensor(line.at(1, 4), line.at(91, 92)), position, span, line.where)


def _new_station(line: Line, found: Readings) -> None:
    position = line.number("latitude", 51, 60), line.number("longitude", 61, 71)
    span = _span(line.at(78, 88), line.at(89, 99), line.where)
    found.add_site(line.sensor(line.at(5, 9), line.at(1, 2)), position, span, line.where)


def _hypoinverse_station(line: Line, found: Readings) -> None:
    latitude = line.number("latitude", 16, 17) + line.number("minutes", 19, 25, 4) / 60
    longitude = line.number("longitude", 27, 29) + line.number("minutes", 31, 37, 4) / 60
    position = (
        -latitude if line.at(26).upper() == "S" else latitude,
        longitude if line.at(38).upper() == "E" else -longitude,
    )
    found.add_site(line.sensor(line.at(1, 5), line.at(7, 8)), position, _ALWAYS, line.where)


def _words(line: Line, count: int) -> list[str]:
    if len(words := line.text.split()) != count:
        raise InputError(f"{line.where}: expected {count} columns, not {len(words)}")
    return words


def _numbers(words: list[str], name: str, where: str) -> list[float]:
    numbers = [number_of(word, name, where) or 0.0 for word in words]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{where}: the {name} is not a number")
    return numbers


def _reversal(line: Line, found: Readings) -> None:
    station, start, end = _words(line, 3)
    sensor = line.sensor(station)
    found.reversals[sensor.station].append(Reversal(sensor, *_span(start, end, line.where)))


def _correction(line: Line, found: Readings) -> None:
    station, channel, network, value = _words(line, 4)
    sensor = line.sensor(station, network.upper().removeprefix(_ANY_NETWORK), channel)
    found.corrections[sensor] = _numbers([value], "correction", line.where)[0]


def _amplitudes(lines: Iterable[Line], found: Readings) -> None:
    """An event's id and a count, then its stations. HASH takes no notice of their networks."""
    event_id = ""
    for line in lines:
        if re.fullmatch(r"\s*\S+\s+\d+\s*", line.text):
            event_id = line.text.split()[0]
        elif event_id:
            station, channel, *rest = _words(line, 9)
            ratio = log_ratio_of(*_numbers(rest[3:], "amplitude", line.where))
            found.by_event[event_id].append(Reading(line.sensor(station, "", channel), 0, ratio))


Reader = Callable[[Iterable[Line], Readings], None]


def _rows(pattern: str, read: Callable[[Line, Readings], None]) -> tuple[re.Pattern[str], Reader]:
    def read_all(lines: Iterable[Line], found: Readings) -> None:
        is_title = True
        for line in lines:
            if not (is_title := is_title and not start.match(line.text)):
                read(line, found)

    start = _start(pattern)
    return start, read_all


_REAL, _DATE = r"-?\d+[.,]\d+", r"(0|\d{8})"
COMPANIONS: dict[str, tuple[tuple[re.Pattern[str], Reader], ...]] = {
    "stations": (
        _rows(r"^.{41}[ \d-]{3}\.\d{5} [ \d-]{4}\.\d{5}", _old_station),
        _rows(r"^\w.{50}[ \d-]{2}\.\d{5} [ \d-]{4}\.\d{5}", _new_station),
        _rows(r"^\w.{14}#\d #\d\.\d{4}[ NS]##\d #\d\.\d{4}", _hypoinverse_station),
    ),
    "amplitudes": ((_start(rf"^ *\w+[ \t]+\d+\s*\n *(\w+[ \t]+){{3}}{_REAL}"), _amplitudes),),
    "reversals": (_rows(rf"^ *\w+[ \t]+{_DATE}[ \t]+{_DATE}[ \t]*$", _reversal),),
    "corrections": (_rows(rf"^ *\w+[ \t]+[A-Z]\w\w[ \t]+\w\w?[ \t]+{_REAL}[ \t]*$", _correction),),
}
"""By what they hold: a pattern that the start of such a file shows, and its reader."""
