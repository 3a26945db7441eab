"""Maps as SVG paths, with Natural Earth's coastlines and borders."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib import resources

import numpy as np

from service.web.drawing.figures import polyline, round_step
from solvers.arrays import Array
from solvers.earth.geometry import KM_PER_DEGREE

_OVERHANG = 4  # pixels; what lies outside is pressed onto a frame that cannot be seen
_ANTIPODAL_DEG = 172.0


@cache
def _outlines(name: str) -> tuple[list[Array], Array]:
    """Lines of (longitude, latitude), and the west, south, east and north of each."""
    path = resources.files("service.web") / "static/coastlines.npz"
    with path.open("rb") as file, np.load(file) as stored:
        points = np.cumsum(stored[f"{name}_steps"], axis=1).T / 100
        starts = np.cumsum([0, *stored[f"{name}_sizes"][:-1]])
    corners = [np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)]
    return np.split(points, starts[1:]), np.hstack(corners)


def _thinned(x: Array, y: Array, grain: float) -> str:
    cells = np.rint(np.array([x, y]) / grain)
    moves = np.abs(np.diff(cells, prepend=np.inf)).sum(axis=0) > 0
    return polyline(x[moves], y[moves], 0) if moves.sum() > 2 else ""


@dataclass(frozen=True)
class FlatMap:
    """Equirectangular, true to scale at its centre."""

    longitude: float
    latitude: float
    pixels_per_deg: float
    squeeze: float
    width: int
    height: int

    @classmethod
    def around(
        cls, places: Sequence[tuple[float, float]], width: int, height: int, least_deg: float
    ) -> "FlatMap":
        """`places` are (longitude, latitude). Without any, or with far-flung ones, the globe."""
        longitudes = np.sort([longitude % 360 for longitude, _ in places] or [0, 120, 240])
        latitudes = [latitude for _, latitude in places] or [0]
        gaps = np.diff(longitudes, append=longitudes[0] + 360)
        span_deg, south, north = 360 - gaps.max(), min(latitudes), max(latitudes)
        middle = round((longitudes[gaps.argmax()] - span_deg / 2 + 180) % 360 - 180, 2)
        if span_deg > 150 or north - south > 90:
            return cls(0, 0, width / 360, 1, width, height)
        latitude = round((south + north) / 2, 2)
        squeeze = max(math.cos(math.radians(latitude)), 0.2)
        scale = min(
            width / max(span_deg * squeeze, least_deg), height / max(north - south, least_deg)
        )
        return cls(float(middle), latitude, float(f"{0.8 * scale:.2g}"), squeeze, width, height)

    def _pixels(self, east_deg: Array, latitude: Array) -> tuple[Array, Array]:
        return (
            self.width / 2 + east_deg * self.squeeze * self.pixels_per_deg,
            self.height / 2 - (latitude - self.latitude) * self.pixels_per_deg,
        )

    def at(self, longitude: float, latitude: float) -> tuple[float, float]:
        x, y = self._pixels(
            np.array((longitude - self.longitude + 180) % 360 - 180), np.array(latitude)
        )
        return round(float(x), 1), round(float(y), 1)

    def place_at(self, x: float, y: float) -> tuple[float, float]:
        """The reverse of `at`."""
        east_deg = (x - self.width / 2) / self.squeeze / self.pixels_per_deg
        return self.longitude + east_deg, self.latitude - (
            y - self.height / 2
        ) / self.pixels_per_deg

    def outline(self, name: str) -> str:
        return _flat_outline(self, name)

    def reach_deg(self) -> tuple[float, float]:
        return (
            self.width / 2 / self.pixels_per_deg / self.squeeze,
            self.height / 2 / self.pixels_per_deg,
        )

    def lines(self, name: str) -> list[Array]:
        """Return the x and y of each outline of the `land`, or of each of the `borders`, in view."""
        (lines, boxes), (east_deg, north_deg), found = _outlines(name), self.reach_deg(), []
        south, north = self.latitude - north_deg, self.latitude + north_deg
        is_level = (boxes[:, 1] < north) & (boxes[:, 3] > south)
        is_large = np.ptp(boxes.reshape(-1, 2, 2), axis=1).max(axis=1) * self.pixels_per_deg > 2.5
        frame = np.array([[self.width], [self.height]]) + _OVERHANG
        for centre in self.longitude + np.array([-360, 0, 360]):
            is_near = (boxes[:, 0] < centre + east_deg) & (boxes[:, 2] > centre - east_deg)
            for number in np.flatnonzero(is_level & is_near & is_large):
                pixels = self._pixels(lines[number][:, 0] - centre, lines[number][:, 1])
                found.append(np.clip(pixels, -_OVERHANG, frame))
        return found

    def _step_deg(self) -> float:
        east_deg, north_deg = self.reach_deg()
        shorter_deg, longer_deg = sorted((east_deg, north_deg))
        return 30 if east_deg > 60 else round_step(min(longer_deg / 3.5, shorter_deg / 1.8))

    def meridians(self) -> dict[str, float]:
        """Return the x of each line of the graticule, by its label."""
        found = {}
        for longitude in _multiples(
            self._step_deg(), self.longitude, min(self.reach_deg()[0], 179)
        ):
            signed = (longitude + 180) % 360 - 180
            found[f"{abs(signed):g}°{'W' if signed < 0 else 'E'}"] = self.at(longitude, 0)[0]
        return found

    def parallels(self) -> dict[str, float]:
        """Return the y of each line of the graticule, by its label."""
        found = {}
        for latitude in _multiples(self._step_deg(), self.latitude, self.reach_deg()[1]):
            y = self.at(0, latitude)[1]
            if abs(latitude) < 90 and 14 < y < self.height - 16:
                found[f"{abs(latitude):g}°{'S' if latitude < 0 else 'N'}"] = y
        return found

    def graticule(self) -> list[tuple[str, float, float, str]]:
        """Each line's path, and the place and text of its label."""
        return [
            (f"M{x} 0V{self.height}", x + 3, self.height - 4.0, label)
            for label, x in self.meridians().items()
        ] + [(f"M0 {y}H{self.width}", 3, y - 3, label) for label, y in self.parallels().items()]

    def scale_bar(self) -> tuple[float, float]:
        """A round distance in km, and its length in pixels."""
        pixels_per_km = self.pixels_per_deg / KM_PER_DEGREE
        distance_km = round_step(self.width / 9 / pixels_per_km)
        return distance_km, round(distance_km * pixels_per_km, 1)


def _multiples(step: float, middle: float, reach: float) -> list[float]:
    counts = range(math.ceil((middle - reach) / step), math.floor((middle + reach) / step) + 1)
    return [round(count * step, 6) for count in counts]


@lru_cache(maxsize=64)
def _flat_outline(view: FlatMap, name: str) -> str:
    return "".join(_thinned(x, y, 2) for x, y in view.lines(name))


@dataclass(frozen=True)
class RoundMap:
    """Azimuthal equidistant about an epicentre, which is at (0, 0)."""

    longitude: float
    latitude: float
    reach_deg: float
    radius: float = 150.0

    def at(self, distance_km: float, azimuth_deg: float) -> tuple[float, float]:
        away, azimuth = self.pixels(distance_km / KM_PER_DEGREE), math.radians(azimuth_deg)
        return round(away * math.sin(azimuth), 1), round(-away * math.cos(azimuth), 1)

    def pixels(self, distance_deg: float) -> float:
        return round(self.radius * distance_deg / self.reach_deg, 1)

    def rings_deg(self) -> list[float]:
        step = 30 if self.reach_deg > 75 else round_step(self.reach_deg / 4)
        return _multiples(step, self.reach_deg / 2, self.reach_deg * 0.49)

    def coasts(self) -> str:
        (lines, boxes), paths, phi0 = _outlines("land"), [], math.radians(self.latitude)
        for number in np.flatnonzero(boxes[:, 3] - boxes[:, 1] > self.reach_deg / 70):
            lam, phi = np.radians(lines[number] - [self.longitude, 0]).T
            north = math.cos(phi0) * np.sin(phi) - math.sin(phi0) * np.cos(phi) * np.cos(lam)
            up = math.sin(phi0) * np.sin(phi) + math.cos(phi0) * np.cos(phi) * np.cos(lam)
            away_deg = np.degrees(np.arccos(up.clip(-1, 1)))
            azimuth = np.arctan2(np.cos(phi) * np.sin(lam), north)
            away = away_deg * self.radius / self.reach_deg
            x, y = away * np.sin(azimuth), -away * np.cos(azimuth)
            is_inside = (away_deg < min(self.reach_deg, _ANTIPODAL_DEG)) & (phi > -1.56)
            inside = np.flatnonzero(is_inside)
            for run in np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1):
                paths.append(_thinned(x[run], y[run], 1.5))
        return "".join(paths)
