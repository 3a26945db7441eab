"""The line of a cross-section, and how a mechanism looks from its side."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from service.catalog.period import Shock
from solvers.arrays import Array
from solvers.earth.geometry import KM_PER_DEGREE

_WIDEST_KM = 3000.0  # beyond it, depths along one line tell nothing


@dataclass(frozen=True)
class Profile:
    """A line through the middle of the epicentres, from A to B, on a flat Earth."""

    longitude: float
    latitude: float
    azimuth_deg: float

    @classmethod
    def through(cls, shocks: Sequence[Shock], azimuth_deg: float | None) -> "Profile | None":
        """By default it runs the way that the epicentres spread most. None if they lie far apart."""
        longitudes = np.radians([each.longitude for each in shocks])
        longitude = math.degrees(np.angle(np.exp(1j * longitudes).mean()))
        latitude = float(np.mean([each.latitude for each in shocks]))
        east_north_km = cls(longitude, latitude, 0)._offsets_km(shocks)
        if np.ptp(east_north_km, axis=0).max() > _WIDEST_KM:
            return None
        if azimuth_deg is None:
            east, north = np.linalg.eigh(east_north_km.T @ east_north_km)[1][:, -1]
            azimuth_deg = round(math.degrees(math.atan2(east, north))) % 180
        return cls(longitude, latitude, azimuth_deg)

    @property
    def _direction(self) -> Array:
        azimuth = math.radians(self.azimuth_deg)
        return np.array([math.sin(azimuth), math.cos(azimuth)])

    @property
    def _km_per_deg(self) -> Array:
        return KM_PER_DEGREE * np.array([max(math.cos(math.radians(self.latitude)), 0.01), 1])

    def _offsets_km(self, shocks: Sequence[Shock]) -> Array:
        offsets_deg = [
            ((each.longitude - self.longitude + 180) % 360 - 180, each.latitude - self.latitude)
            for each in shocks
        ]
        return np.asarray(np.array(offsets_deg) * self._km_per_deg)

    def along_km(self, shocks: Sequence[Shock]) -> Array:
        return np.asarray(self._offsets_km(shocks) @ self._direction)

    def place_at(self, along_km: float) -> tuple[float, float]:
        """Return the longitude and the latitude."""
        east_deg, north_deg = along_km * self._direction / self._km_per_deg
        return self.longitude + east_deg, self.latitude + north_deg

    def seen_from_the_side(self, tensor_use_nm: Sequence[float]) -> tuple[float, ...]:
        """Return the tensor whose usual beachball is this one's far hemisphere, as seen with A on
        the left and the surface at the top."""
        rr, tt, pp, rt, rp, tp = tensor_use_nm
        east, north = self._direction
        # The rows are the viewer's own up, south and east: toward the viewer, down, and toward B.
        turn = np.array([[0, east, north], [-1, 0, 0], [0, -north, east]])
        seen = turn @ np.array([[rr, rt, rp], [rt, tt, tp], [rp, tp, pp]]) @ turn.T
        return tuple(seen[(0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)].tolist())
