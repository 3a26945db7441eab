"""What phase files and their companions hold, whatever their format."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field

from service.errors import InputError
from service.ingest.stations.described import wrapped_longitude
from service.ingest.stations.sites import Site
from solvers.earth.geometry import Place

_NO_CODE = ("--", "?", "??", "*")
_LEAST_SIGNAL_TO_NOISE = 3.0  # as in HASH


@dataclass(frozen=True)
class Sensor:
    """A code that the file does not give is empty."""

    station: str
    network: str = ""
    channel: str = ""

    @classmethod
    def of(cls, station: str, network: str, channel: str, where: str) -> "Sensor":
        codes = [each.strip().upper() for each in (station, network, channel)]
        codes = ["" if code in _NO_CODE else code for code in codes]
        if not codes[0]:
            raise InputError(f"{where}: the station is missing")
        for code in codes:
            if not re.fullmatch(r"[A-Z0-9_-]*", code):
                raise InputError(f"{where}: {code!r} is no code of a network, station or channel")
        return cls(*codes)

    def could_be(self, other: "Sensor") -> bool:
        pairs = (self.network, other.network), (_band(self.channel), _band(other.channel))
        return self.station == other.station and all(a == b or not (a and b) for a, b in pairs)


def _band(channel: str) -> str:
    """Southern California's short-period channels begin with V in older files."""
    return channel[:2].replace("VH", "EH").replace("VL", "EL")


@dataclass(frozen=True)
class Ray:
    """`takeoff_deg` counts from straight down."""

    distance_km: float | None
    azimuth_deg: float
    takeoff_deg: float

    @classmethod
    def of(
        cls, distance_km: float | None, azimuth_deg: float, takeoff_deg: float, where: str
    ) -> "Ray":
        if not (0 <= takeoff_deg <= 180 and abs(azimuth_deg) <= 360 and (distance_km or 0) >= 0):
            raise InputError(f"{where}: the take-off angle, azimuth or distance is out of range")
        return cls(distance_km, azimuth_deg % 360, takeoff_deg)


@dataclass(frozen=True)
class Reading:
    """A first motion, whose `weight` is from -1 for a sure one down to 1, or a ratio of S to P."""

    sensor: Sensor
    weight: float = 0.0
    log_ratio: float | None = None
    ray: Ray | None = None


@dataclass(frozen=True)
class Reversal:
    sensor: Sensor
    start: float
    end: float


@dataclass
class Readings:
    """Each file adds to it. `origins`, as a trigger's fields, and `by_event` go by event id."""

    origins: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    by_event: dict[str, list[Reading]] = field(default_factory=lambda: defaultdict(list))
    sites: dict[str, list[tuple[str, Site]]] = field(default_factory=lambda: defaultdict(list))
    """By the station's code, each with its network's."""
    reversals: dict[str, list[Reversal]] = field(default_factory=lambda: defaultdict(list))
    corrections: dict[Sensor, float] = field(default_factory=dict)
    """What is taken from log10(S/P)."""

    def add_site(
        self,
        sensor: Sensor,
        position: tuple[float, float],
        span: tuple[float, float],
        where: str,
    ) -> None:
        latitude, longitude = position
        if abs(latitude) > 90 or abs(longitude) > 360:
            raise InputError(f"{where}: {latitude:g}, {longitude:g} is no latitude and longitude")
        place = Place(latitude, wrapped_longitude(longitude))
        site = Site(where, place, start=span[0], end=span[1])
        self.sites[sensor.station].append((sensor.network, site))


def log_ratio_of(noise_p: float, noise_s: float, p: float, s: float) -> float | None:
    """Return log10(S/P), or None unless both stand clear of their noise.

    >>> log_ratio_of(1, 1, -10, 100), log_ratio_of(1, 50, 10, 100)
    (1.0, None)
    """
    is_clear = all(
        signal and abs(signal) >= _LEAST_SIGNAL_TO_NOISE * abs(noise)
        for signal, noise in ((p, noise_p), (s, noise_s))
    )
    return math.log10(abs(s / p)) if is_clear else None
