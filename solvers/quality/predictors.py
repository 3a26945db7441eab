"""What a method can tell about its own solution, from which the error model makes the bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import azimuthal_gap_deg
from solvers.quality.uncertainty import Ensemble
from solvers.source.faults import kagan_angle_deg
from solvers.source.tensor import moment_magnitude, non_double_couple_share, scalar_moment_nm

_ENOUGH_LOVE = 0.1  # share of the traces
_MANY_STATIONS = 10


@dataclass(frozen=True)
class Spread:
    """Of the mechanism, nine times out of ten; and of Mw, as a sigma."""

    kagan_deg: float = 0.0
    mw: float = 0.0

    @classmethod
    def of(cls, best_ned: Array, tensors_ned: Array) -> "Spread":
        """Measure how far 90 % of some tensors lie from the best, in mechanism and in Mw."""
        mws = moment_magnitude(scalar_moment_nm(tensors_ned))
        return cls(
            float(np.quantile(kagan_angle_deg(tensors_ned, best_ned), 0.9)),
            float(np.quantile(np.abs(mws - moment_magnitude(scalar_moment_nm(best_ned))), 0.68)),
        )

    @classmethod
    def widest(cls, best_ned: Array, ensembles: Sequence[Ensemble]) -> "Spread":
        """Return the spread of the ensemble whose mechanisms lie farthest from the best."""
        spreads = (cls.of(best_ned, each.tensors_ned) for each in ensembles)
        return max(spreads, key=lambda each: each.kagan_deg)

    def __add__(self, other: "Spread") -> "Spread":
        """As independent errors do."""
        return Spread(math.hypot(self.kagan_deg, other.kagan_deg), math.hypot(self.mw, other.mw))


@dataclass(frozen=True)
class Ranges:
    """What the ensembles cover nine times out of ten. `depth_step_km` is how finely the method can
    tell depths apart at best, or 0 if it takes the depth on trust."""

    depth_km: tuple[float, float]
    depth_step_km: float
    non_double_couple: tuple[float, float]

    @classmethod
    def of(cls, ensembles: Sequence[Ensemble], depth_step_km: float = 0.0) -> "Ranges":
        """Collect the depths and the non-double-couple shares of some ensembles."""
        depths_km = _widest([ensemble.depths_km for ensemble in ensembles])
        shares = _widest([non_double_couple_share(ensemble.tensors_ned) for ensemble in ensembles])
        return cls(depths_km, depth_step_km, shares)

    @property
    def stated_shares(self) -> tuple[float, float] | None:
        """None for a method that allows only double couples."""
        low, high = self.non_double_couple
        return (round(low, 3), round(high, 3)) if high > 1e-6 else None


def _widest(samples: Sequence[Array]) -> tuple[float, float]:
    ends = np.array([np.quantile(each, (0.05, 0.95)) for each in samples])
    return float(ends.min()), float(ends.max())


@dataclass(frozen=True)
class ErrorPredictors:
    """Each is 0 where it gives no reason for doubt, or where a method cannot have it."""

    ranges: Ranges
    model_scale: Spread
    """The method's settings for the error of the Earth model."""
    posterior: Spread
    """Of the sources that fit about as well."""
    stations: Spread = Spread()
    """As stations are given more or less weight."""
    bands: Spread = Spread()
    """Likewise for the longer and the shorter periods of each kind of wave."""
    waves: Spread = Spread()
    """Likewise for the kinds of wave, with the transverse components apart."""
    models: Spread = Spread()
    """In other Earth models that fit about as well."""
    volume: Spread = Spread()
    """If the source were free to change its volume."""
    known: Spread = Spread()
    """From causes that are too rare to fit, and count as they are."""
    misfit: float = 0.0
    """The share of the energy that neither the source nor noise explains."""
    edited_share: float = 0.0
    sparseness: float = 0.0
    """One over the root of the number of stations."""
    one_sidedness: float = 0.0
    lack_of_love: float = 0.0
    model_validity_ratio: float = 0.0
    """How far the method is taken beyond the waves that its model suits; about 1 at the limit."""
    shallowness: float = 0.0
    """1 for a source that does not excite Mrt and Mrp, and 0 if as much as the other elements."""
    extent: float = 0.0
    """The size of the rupture against the distances and periods."""
    unseen_share: float = 0.0
    """Of the windows, in records that stop early."""
    unlocated: float = 0.0
    """1 if nothing bears out the hypocentre, or it is from long waves."""
    slow_ground: float = 0.0
    """How much slower than the model the ground is where short waves pass; 1 in a caldera. Such
    ground also varies sideways, which no layered model holds."""


def unexplained(misfit: float, noise_share: float) -> float:
    """Return the part of a misfit that noise does not explain. Noise is only estimated, so it
    excuses half of a misfit at most."""
    return float(max(misfit - noise_share, misfit / 2, 0))


def sparseness(stations: int) -> float:
    """Return the predictor for few stations, 1 / sqrt(n)."""
    return 1 / math.sqrt(stations)


def lack_of_love(traces: Sequence[tuple[str, str]]) -> float:
    """Return the predictor for few transverse traces, from each (station, component). Love waves
    check the Rayleigh waves; so do many stations."""
    transverse_share = float(np.mean([component == "T" for _, component in traces]))
    stations = len({station for station, _ in traces})
    return max(1 - transverse_share / _ENOUGH_LOVE, 0) * min(_MANY_STATIONS / stations, 1)


def one_sidedness(azimuths_deg: Sequence[float]) -> float:
    """Return 0 for stations all round, 1 for a single direction. Opposite azimuths see nearly the
    same radiation, so they count as one. Errors of the Earth model do not cancel from one side.

    >>> round(one_sidedness([0, 60, 120]), 2), round(one_sidedness([10, 10, 190]), 2)
    (0.0, 1.0)
    """
    gap_deg = azimuthal_gap_deg([2 * azimuth for azimuth in azimuths_deg]) / 2
    return max((gap_deg - 60) / 120, 0)


def shallowness(normal: Array) -> float:
    """Return the predictor for a shallow source, from the normal matrix of the elementary tensors."""
    sizes = np.diagonal(normal)
    return max(1 - math.sqrt(sizes[[3, 4]].sum() / sizes[[0, 2]].sum()), 0)
