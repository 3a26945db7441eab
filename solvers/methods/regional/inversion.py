"""Least squares with bounded time shifts, on correlations computed once.

For a trace d, kernels G and a lag l, the misfit of a tensor m is E[l] - 2 m.b[l] + m'Am with
A = G G', b[l] = G d(t + l) and E[l] = |d(t + l)|^2. The Z and R of a station share one lag, and its
T has another, because Rayleigh and Love waves err differently.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from solvers.arrays import Array
from solvers.inversion.protocol import Window
from solvers.inversion.regional_waves.observations import Observations
from solvers.quality.resampling import solve_normal

_ITERATIONS = 6
_SHIFT_COST = 0.1  # share of a trace's energy that a shift to its bound must explain


@dataclass(frozen=True)
class ShiftLimits:
    """In samples: the trial centroid times, and how far each trace may move from one."""

    centroid: Array
    per_trace: Array

    @classmethod
    def of(cls, centroid_s: Window, per_trace_s: Array, interval_s: float) -> "ShiftLimits":
        first, last = centroid_s.start_s / interval_s, centroid_s.end_s / interval_s
        return cls(np.arange(round(first), round(last) + 1), per_trace_s / interval_s)

    @property
    def lags(self) -> Array:
        reach = math.ceil(self.per_trace.max())
        return np.arange(self.centroid[0] - reach, self.centroid[-1] + reach + 1)


@dataclass(frozen=True)
class Correlations:
    """A as [trace, depth, i, j], b as [trace, depth, i, lag] and E as [trace, lag]."""

    normal: Array
    cross: Array
    energy: Array
    tapers: Array
    lagged: Array
    """The records as [trace, lag, time]."""


def correlate(observed: Observations, kernels: Array, lags: Array) -> Correlations:
    records = np.array([trace.displacement_m for trace in observed.traces])
    before, after = max(-lags[0], 0), max(lags[-1], 0)
    padded = np.pad(records, ((0, 0), (before, after)), constant_values=np.nan)
    lagged = sliding_window_view(padded, records.shape[1], axis=1)[:, lags + before]
    tapers = np.array([observed.taper(trace) for trace in observed.traces])
    # Before a record starts the ground is at rest; after it ends nothing is known.
    started = np.maximum.accumulate(np.isfinite(records), axis=1)
    tapers[started & ~np.isfinite(lagged[:, -1])] = 0
    lagged = np.nan_to_num(lagged)
    normal = np.empty((*kernels.shape[:3], kernels.shape[2]))
    cross = np.empty((*kernels.shape[:3], len(lags)))
    for row, taper in enumerate(tapers):
        first, last = np.flatnonzero(taper)[[0, -1]] if taper.any() else (0, 0)
        own = kernels[row, ..., first : last + 1]
        weighted = own * taper[first : last + 1] ** 2
        normal[row], cross[row] = (
            weighted @ own.swapaxes(1, 2),
            weighted @ lagged[row, :, first : last + 1].T,
        )
    return Correlations(
        normal,
        cross,
        np.einsum("nlt,nt->nl", lagged**2, tapers**2),
        tapers,
        lagged,
    )


@dataclass(frozen=True)
class Candidates:
    """The best source for each pair of depth and centroid time, along the first axis.

    `normal`, `cross` and `energy` are the weighted terms of each group at its chosen lag, and
    `misfit` is the unexplained share of the energy, with the cost of the shifts.
    """

    depth_index: Array
    centroid_lag: Array
    coefficients: Array
    lag_index: Array
    misfit: Array
    normal: Array
    cross: Array
    energy: Array
    shift_cost: Array


def invert(
    terms: Correlations, weights: Array, groups: Array, limits: ShiftLimits, unknowns: int
) -> Candidates:
    """Alternate between the tensor and the lags, starting from no shifts at each centroid time."""
    membership = (groups == np.arange(groups.max() + 1)[:, None]) * weights
    normal = np.tensordot(membership, terms.normal[..., :unknowns, :unknowns], 1).swapaxes(0, 1)
    cross = np.tensordot(membership, terms.cross[:, :, :unknowns], 1).swapaxes(0, 1)
    energy = membership @ terms.energy
    depths, group_count = normal.shape[:2]
    depth_index = np.repeat(np.arange(depths), len(limits.centroid))
    centroid_lag = np.tile(limits.centroid, depths)
    normal, cross = normal[depth_index], cross[depth_index]

    reach = np.zeros(group_count)
    reach[groups] = limits.per_trace
    shifts = np.abs(limits.lags - centroid_lag[:, None, None]).astype(float)
    shares = shifts / np.maximum(reach, 1e-9)[:, None]
    cost = _SHIFT_COST * shares**2 * energy.mean(axis=1)[:, None]
    cost = np.where(shifts <= np.rint(reach)[:, None], cost, np.inf)

    rows, columns = np.ogrid[: len(depth_index), :group_count]
    lag_index, total_normal = cost.argmin(axis=2), normal.sum(axis=1)
    for _ in range(_ITERATIONS):
        coefficients = solve_normal(total_normal, cross[rows, columns, :, lag_index].sum(axis=1))
        match = (coefficients[:, None, None, :] @ cross)[:, :, 0]
        lag_index = (energy - 2 * match + cost).argmin(axis=2)
    cross, energy = cross[rows, columns, :, lag_index], energy[columns, lag_index]
    cost = cost[rows, columns, lag_index]
    coefficients = solve_normal(total_normal, cross.sum(axis=1))
    explained = (coefficients * cross.sum(axis=1)).sum(axis=1)
    misfit = 1 - (explained - cost.sum(axis=1)) / energy.sum(axis=1)
    return Candidates(
        depth_index, centroid_lag, coefficients, lag_index, misfit, normal, cross, energy, cost
    )
