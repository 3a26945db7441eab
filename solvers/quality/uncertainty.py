"""From a cloud of acceptable sources to stated bounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import azimuthal_gap_deg
from solvers.source.faults import kagan_angle_deg
from solvers.source.tensor import (
    MomentTensor,
    matrices,
    moment_magnitude,
    non_double_couple_share,
    scalar_moment_nm,
)

_USUAL_EPSILON = 0.15
_WIDEST_CLOUD_SHARE = (
    0.88  # the widest of several estimates overstates; see benchmarks/calibration.py
)


@dataclass(frozen=True)
class Uncertainty:
    """The true mechanism should lie within `kagan_90_deg` nine times out of ten."""

    kagan_90_deg: float
    mw_sigma: float
    depth_90_km: tuple[float, float] | None = None
    non_double_couple_90: tuple[float, float] | None = None


@dataclass(frozen=True)
class Cloud:
    tensors_ned: Array
    depths_km: Array

    def scaled(self, factor: float) -> "Cloud":
        return Cloud(factor * self.tensors_ned, self.depths_km)

    def sample(self, count: int = 40) -> tuple[MomentTensor, ...]:
        return tuple(map(MomentTensor.from_ned, self.tensors_ned[:count]))


def station_weights(stations: int, replicates: int) -> Array:
    """A Bayesian bootstrap, seeded so that the same records always give the same bounds."""
    draws = np.random.default_rng(stations).exponential(size=(replicates, stations))
    return draws / draws.mean(axis=1, keepdims=True)


def effective_count(observations: float, ceiling: float) -> float:
    """Stations share the errors of one Earth model, so more of them help only up to a point."""
    return 1 / (1 / observations + 1 / ceiling)


def plausibility(ned: Array, unknowns: int, is_any_type: bool = False) -> Array:
    """The prior density of tensors, to weigh samples that least squares drew without one.

    Every magnitude is as likely as any other, which is M0^-unknowns; without this, an element that
    the data barely see could inflate the moment at no cost. Sources are mostly near a double
    couple, but the tail is heavy, so data can say otherwise. `is_any_type` drops that.
    """
    values = np.linalg.eigvalsh(matrices(ned))
    values -= values.mean(axis=-1, keepdims=True)
    epsilon = (not is_any_type) * values[..., 1] / np.abs(values).max(axis=-1)
    moments_nm = scalar_moment_nm(ned)
    return (moments_nm / np.median(moments_nm)) ** -unknowns / (
        1 + (epsilon / _USUAL_EPSILON) ** 2
    ) ** 2


def from_clouds(
    best_ned: Array, clouds: Sequence[Cloud], floor: Uncertainty, depth_error_km: float = 0.0
) -> Uncertainty:
    """The widest of several clouds, with the error that no resampling can see added to it."""
    best_mw = moment_magnitude(scalar_moment_nm(best_ned))
    tensors = [cloud.tensors_ned for cloud in clouds]
    kagan_deg = max(np.quantile(kagan_angle_deg(each, best_ned), 0.9) for each in tensors)
    mw_spread = max(
        np.quantile(np.abs(moment_magnitude(scalar_moment_nm(each)) - best_mw), 0.68)
        for each in tensors
    )
    top_km, bottom_km = _widest([cloud.depths_km for cloud in clouds])
    shares = _widest([non_double_couple_share(each) for each in tensors])
    return Uncertainty(
        min(float(np.hypot(_WIDEST_CLOUD_SHARE * kagan_deg, floor.kagan_90_deg)), 120.0),
        float(np.hypot(mw_spread, floor.mw_sigma)),
        (round(max(top_km - depth_error_km, 0), 1), round(bottom_km + depth_error_km, 1))
        if depth_error_km
        else None,
        (round(shares[0], 3), round(shares[1], 3)) if shares[1] > 1e-6 else None,
    )


def _widest(samples: Sequence[Array]) -> tuple[float, float]:
    ends = np.array([np.quantile(each, (0.05, 0.95)) for each in samples])
    return float(ends.min()), float(ends.max())


def model_doubt(
    misfit: float, noise_share: float, edited_share: float, traces: Sequence[tuple[str, str]]
) -> float:
    """A factor on the error of the Earth model, for the (station, component) that were used.

    It grows with the misfit that noise does not explain, steeply once that is large; with editing,
    which flatters the fit; with so few stations that a faulty one cannot be outvoted; and without
    the check that Love waves give, unless many stations make up for it.
    """
    misfit, stations = (
        max(misfit - noise_share, misfit / 2),
        len({station for station, _ in traces}),
    )
    transverse_share = float(np.mean([component == "T" for _, component in traces]))
    lack_of_love = max(1 - transverse_share / 0.1, 0) * min(10 / stations, 1)
    return (
        1
        + 2 * misfit
        + 8 * max(misfit - 0.35, 0)
        + max(edited_share, 0)
        + (3 / stations) ** 2
        + lack_of_love
    )


def one_sidedness(azimuths_deg: Sequence[float]) -> float:
    """0 for stations all round, 1 for a single direction. Opposite azimuths see nearly the same
    radiation, so they count as one. Errors of the Earth model do not cancel from one side.

    >>> round(one_sidedness([0, 60, 120]), 2), round(one_sidedness([10, 10, 190]), 2)
    (0.0, 1.0)
    """
    gap_deg = azimuthal_gap_deg([2 * azimuth for azimuth in azimuths_deg]) / 2
    return max((gap_deg - 60) / 120, 0)


def azimuth_weights(azimuths_deg: Array, width_deg: float = 20.0) -> Array:
    """Stations in one direction share their say, so that a cluster cannot outvote the rest.

    >>> azimuth_weights(np.array([0, 0, 0, 0, 180])).round(2)
    array([0.5, 0.5, 0.5, 0.5, 1. ])
    """
    apart_deg = (azimuths_deg[:, None] - azimuths_deg + 180) % 360 - 180
    return 1 / np.sqrt(np.exp(-0.5 * (apart_deg / width_deg) ** 2).sum(axis=1))
