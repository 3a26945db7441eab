"""Stated bounds, and the clouds of acceptable sources that they start from."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array
from solvers.source.tensor import (
    MomentTensor,
    matrices,
    scalar_moment_nm,
)

_USUAL_EPSILON = 0.15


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


def azimuth_weights(azimuths_deg: Array, width_deg: float = 20.0) -> Array:
    """Stations in one direction share their say, so that a cluster cannot outvote the rest.

    >>> azimuth_weights(np.array([0, 0, 0, 0, 180])).round(2)
    array([0.5, 0.5, 0.5, 0.5, 1. ])
    """
    apart_deg = (azimuths_deg[:, None] - azimuths_deg + 180) % 360 - 180
    return 1 / np.sqrt(np.exp(-0.5 * (apart_deg / width_deg) ** 2).sum(axis=1))
