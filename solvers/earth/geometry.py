"""Distances and directions. Azimuths are clockwise from north."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180
SECTOR_DEG = 30.0
_EQUATORIAL_RADIUS_KM = 6378.137
_FLATTENING = 1 / 298.257223563


@dataclass(frozen=True)
class Place:
    latitude: float
    longitude: float

    def moved(self, north_km: float, east_km: float) -> "Place":
        """Return the place reached along a great circle; valid at the poles and across 180
        degrees."""
        up, north, east = _local_axes(self.latitude, self.longitude)
        x, y, z = up + (north_km * north + east_km * east) / EARTH_RADIUS_KM
        latitude = np.degrees(np.arctan2(z, np.hypot(x, y)))
        return Place(float(latitude), float(np.degrees(np.arctan2(y, x))))


@dataclass(frozen=True)
class Path:
    """`radial_deg` is the direction away from the source, seen at the receiver."""

    distance_km: float
    azimuth_deg: float
    radial_deg: float

    def sector(self, width_deg: float = SECTOR_DEG) -> float:
        """Return the number of the sector of azimuths that it leaves the source in."""
        return self.azimuth_deg // width_deg


def turns_by_sector(paths: Mapping[str, Path]) -> dict[str, int]:
    """Return 0 for the nearest station of each sector, 1 for the second nearest, and so on. Taking
    stations by their turns surrounds the source soonest. The nearest comes first."""
    taken: Counter[float] = Counter()
    turns = {}
    for name in sorted(paths, key=lambda name: paths[name].distance_km):
        turns[name] = taken[paths[name].sector()]
        taken[paths[name].sector()] += 1
    return turns


def unit_vector(latitude: float, longitude: float) -> Array:
    """Return the direction of a place from the Earth's centre."""
    return np.asarray(_local_axes(latitude, longitude)[0])


def _local_axes(latitude: float, longitude: float) -> Array:
    phi, lam = np.radians(latitude), np.radians(longitude)
    return np.array(
        [
            [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)],
            [-np.sin(phi) * np.cos(lam), -np.sin(phi) * np.sin(lam), np.cos(phi)],
            [-np.sin(lam), np.cos(lam), 0],
        ]
    )


def meridian_convergence_deg(source: Place, other: Place) -> float:
    """Return how much the azimuth of a direction grows as it is carried to another place."""
    half_step = math.radians((other.longitude - source.longitude + 180) % 360 - 180) / 2
    mean, half_rise = (math.radians(other.latitude + s * source.latitude) / 2 for s in (1, -1))
    half = math.atan2(
        math.sin(half_step) * math.sin(mean), math.cos(half_step) * math.cos(half_rise)
    )
    return math.degrees(2 * half)


def _scaled_latitude(latitude: float, power: int) -> float:
    """Reduced latitude for a power of 1, geocentric for 2."""
    phi = math.radians(latitude)
    return math.degrees(math.atan2((1 - _FLATTENING) ** power * math.sin(phi), math.cos(phi)))


def _on_sphere(
    source: Place, receiver: Place, power: int
) -> tuple[float, float, float, float, float]:
    """Arc, azimuth, radial direction, and the sum and difference of the latitudes' sines."""
    first, second = (math.radians(_scaled_latitude(p.latitude, power)) for p in (source, receiver))
    sin1, cos1, sin2, cos2 = math.sin(first), math.cos(first), math.sin(second), math.cos(second)
    step = math.radians(receiver.longitude - source.longitude)
    north, east = cos1 * sin2 - sin1 * cos2 * math.cos(step), cos2 * math.sin(step)
    arc = math.atan2(math.hypot(north, east), sin1 * sin2 + cos1 * cos2 * math.cos(step))
    onward = math.atan2(cos1 * math.sin(step), cos1 * sin2 * math.cos(step) - sin1 * cos2)
    azimuth_deg = math.degrees(math.atan2(east, north)) % 360
    radial_deg = math.degrees(onward) % 360
    return arc, azimuth_deg, radial_deg, sin1 + sin2, sin1 - sin2


def offset_km(source: Place, other: Place) -> tuple[float, float]:
    """Return how far another place lies to the north and to the east."""
    path = path_between(source, other)
    azimuth = math.radians(path.azimuth_deg)
    return path.distance_km * math.cos(azimuth), path.distance_km * math.sin(azimuth)


def path_between(source: Place, receiver: Place) -> Path:
    """Return the distance on the WGS84 ellipsoid, by Lambert's formula, and the directions to 0.1
    degree."""
    arc, azimuth_deg, radial_deg, total, difference = _on_sphere(source, receiver, 1)
    if arc < 1e-9:
        return Path(0.0, 0.0, 0.0)
    correction = (arc - math.sin(arc)) * total**2 / max(4 * math.cos(arc / 2) ** 2, 1e-12)
    correction += (arc + math.sin(arc)) * difference**2 / (4 * math.sin(arc / 2) ** 2)
    return Path(
        _EQUATORIAL_RADIUS_KM * (arc - _FLATTENING * correction / 2), azimuth_deg, radial_deg
    )


def geocentric_path(source: Place, receiver: Place) -> Path:
    """Return the path on the sphere of the Earth's mean radius, with geocentric latitudes."""
    arc, azimuth_deg, radial_deg, _, _ = _on_sphere(source, receiver, 2)
    return Path(EARTH_RADIUS_KM * arc, azimuth_deg, radial_deg)


def spherical_paths(sources: Sequence[Place], receivers: Sequence[Place]) -> tuple[Array, Array]:
    """Return distances in km and azimuths in degrees on a sphere, each as [source, receiver]."""
    axes = np.array([_local_axes(each.latitude, each.longitude) for each in sources])
    targets = np.array([unit_vector(each.latitude, each.longitude) for each in receivers])
    up, north, east = (axes @ targets.T).swapaxes(0, 1)
    arcs = np.arctan2(np.hypot(north, east), up)
    return EARTH_RADIUS_KM * arcs, np.degrees(np.arctan2(east, north)) % 360


def places_along(source: Place, receiver: Place, count: int) -> list[Place]:
    """Return the middles of `count` equal pieces of the path."""
    path = path_between(source, receiver)
    steps_km = (np.arange(count) + 0.5) / count * path.distance_km
    (latitudes,), (longitudes,) = fan_points(source, np.array([path.azimuth_deg]), steps_km)
    return list(map(Place, latitudes.tolist(), longitudes.tolist()))


def fan_points(source: Place, azimuths_deg: Array, distances_km: Array) -> tuple[Array, Array]:
    """Return latitudes and longitudes as [azimuth, distance], along great circles."""
    up, north, east = _local_axes(source.latitude, source.longitude)[:, :, None, None]
    azimuths, arcs = np.radians(azimuths_deg)[:, None], distances_km / EARTH_RADIUS_KM
    onward = north * np.cos(azimuths) + east * np.sin(azimuths)
    x, y, z = up * np.cos(arcs) + onward * np.sin(arcs)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def azimuthal_gap_deg(azimuths_deg: Sequence[float]) -> float:
    """Return the widest sector without a station.

    >>> azimuthal_gap_deg([10, 100, 350])
    250.0
    """
    ordered = np.sort(np.asarray(azimuths_deg, dtype=float) % 360)
    return float(np.diff(ordered, append=ordered[0] + 360).max())


def inside_polygon(place: Place, corners: Sequence[tuple[float, float]]) -> bool:
    """Return whether a place lies inside a polygon. Corners are (longitude, latitude). Each edge
    takes the short way round, so a polygon may cross 180 degrees, unless it is written as spanning
    the full -180 to 180.

    >>> inside_polygon(Place(-17, -179), [(175, -20), (-175, -20), (-175, -15), (175, -15)])
    True
    """
    longitudes, latitudes = np.array(corners, dtype=float).T
    steps = np.diff(longitudes)
    steps = np.where(np.abs(steps) == 360, steps, (steps + 180) % 360 - 180)
    x = longitudes[0] + np.concatenate([[0], np.cumsum(steps)])
    longitude = x.min() + (place.longitude - x.min()) % 360
    next_x, next_latitudes = np.roll(x, -1), np.roll(latitudes, -1)
    spans = (latitudes > place.latitude) != (next_latitudes > place.latitude)
    share = (place.latitude - latitudes[spans]) / (next_latitudes - latitudes)[spans]
    return bool(np.count_nonzero(x[spans] + share * (next_x - x)[spans] > longitude) % 2)
