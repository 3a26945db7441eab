"""First arrivals in a flat Earth, of uniform layers or with their steps smoothed."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, Self

import numpy as np

from solvers.arrays import Array
from solvers.earth.layered import MANTLE_KM_S, LayeredModel

Phase = Literal["P", "S"]

_SINES = np.sin(np.linspace(0, np.pi / 2, 721))
_THIN_TOPS_KM = np.r_[0:3:0.25, 3:8:0.5, 8:20:1, 20:70:2.5]


@dataclass(frozen=True)
class Ray:
    """The take-off angle is measured from straight down."""

    time_s: float
    takeoff_deg: float


def p_and_s_times_s(
    model: LayeredModel, depth_km: float, distance_km: float
) -> tuple[float, float]:
    """Return the travel times of the first P and the first S wave."""
    p, s = (first_arrival(model, phase, depth_km, distance_km) for phase in ("P", "S"))
    return p.time_s, s.time_s


@lru_cache(maxsize=1024)
def first_arrival(model: LayeredModel, phase: Phase, depth_km: float, distance_km: float) -> Ray:
    """Return the earliest ray from a depth below the model's top to its solid surface."""
    floor_km = model.water_depth_km
    solid = model.table[:, 2] > 0
    speeds = model.table[solid, 1 if phase == "P" else 2]
    (time_s,), (takeoff_deg,) = _first_arrivals(
        model.tops_km[solid] - floor_km, speeds, depth_km - floor_km, np.array([distance_km])
    )
    return Ray(float(time_s), float(takeoff_deg))


@dataclass(frozen=True, eq=False)
class Profile:
    """Speeds in thin layers below the solid surface. In a model's own few layers, all distant rays
    would leave at one of a few angles, as they do in no real crust."""

    tops_km: Array
    vp_km_s: Array
    vs_km_s: Array

    @classmethod
    def of(cls, model: LayeredModel) -> Self:
        """Let the crust's speeds change evenly between the middles of its layers."""
        solid = model.table[:, 2] > 0
        own_km, table = model.tops_km[solid] - model.water_depth_km, model.table[solid]
        count = int(np.argmax(np.append(table[:, 1] >= MANTLE_KM_S, True)))
        moho_km = own_km[count] if count < len(own_km) else np.inf
        crust_km = _THIN_TOPS_KM[moho_km > _THIN_TOPS_KM]
        speeds = [table[count:, column] for column in (1, 2)]
        if count:
            old, new = _middles_km(own_km)[:count], _middles_km(crust_km)
            speeds = [np.r_[np.interp(new, old, table[:count, n]), speeds[n - 1]] for n in (1, 2)]
        return cls(np.r_[crust_km, own_km[count:]], *speeds)

    @property
    def middles_km(self) -> Array:
        return _middles_km(self.tops_km)

    def rays(self, phase: Phase, depth_km: float, distances_km: Array) -> tuple[Array, Array]:
        """Return the times of the first arrivals, and their take-off angles from straight down."""
        speeds = self.vp_km_s if phase == "P" else self.vs_km_s
        return _first_arrivals(self.tops_km, speeds, depth_km, distances_km, _SINES[::4])


def _middles_km(tops_km: Array) -> Array:
    return np.asarray(tops_km + np.diff(tops_km, append=tops_km[-1] + 2) / 2)


def _first_arrivals(
    tops_km: Array, speeds: Array, depth_km: float, distances_km: Array, sines: Array = _SINES
) -> tuple[Array, Array]:
    """The earliest of the direct wave and the head waves: t = p x + sum h sqrt(1/v^2 - p^2)."""
    depth_km, thicknesses_km = max(depth_km, 1e-3), np.diff(tops_km, append=np.inf)
    above_km, x_km = np.clip(depth_km - tops_km, 0, thicknesses_km), distances_km[:, None]
    crossed = np.count_nonzero(above_km)

    # The direct ray is where t(p) is greatest, and t is flat there, so a grid suffices.
    slownesses = sines / speeds[:crossed].max()
    vertical = np.sqrt(np.maximum(speeds[:crossed] ** -2 - slownesses[:, None] ** 2, 0))
    direct_s = slownesses * x_km + vertical @ above_km[:crossed]
    upward = np.pi - np.arcsin(np.minimum(slownesses[direct_s.argmax(1)] * speeds[crossed - 1], 1))

    is_faster = speeds > np.maximum.accumulate(np.r_[0, speeds[:-1]])
    guides = np.flatnonzero(is_faster & (tops_km >= depth_km))
    legs_km = 2 * np.clip(tops_km[guides, None] - tops_km, 0, thicknesses_km) - above_km
    eta = np.sqrt(np.maximum(speeds**-2 - speeds[guides, None] ** -2, 1e-12))
    head_s = x_km / speeds[guides] + (legs_km * eta).sum(axis=1)
    head_s[x_km < (legs_km / eta).sum(axis=1) / speeds[guides]] = np.inf

    times_s = np.column_stack([direct_s.max(axis=1), head_s])
    downward, first = np.r_[0, np.arcsin(speeds[crossed - 1] / speeds[guides])], times_s.argmin(1)
    return times_s.min(axis=1), np.degrees(np.where(first > 0, downward[first], upward))
