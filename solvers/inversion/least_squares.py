"""Least squares with bounded time shifts (Zhu and Helmberger, 1996), on correlations computed once.

For a trace d, kernels G and a lag l, the misfit of a tensor m is E[l] - 2 m.b[l] + m'Am with
A = G G', b[l] = G d(t + l) and E[l] = |d(t + l)|^2. The Z and R of a station share one lag, and its
T has another, because Rayleigh and Love waves err differently.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from solvers.arrays import Array
from solvers.inversion.protocol import Window
from solvers.inversion.shifts import shift_penalty
from solvers.inversion.weighting import membership
from solvers.quality.resampling import solve_normal
from solvers.source.faults import double_couples_ned
from solvers.source.tensor import ELEMENTARY_NED, matrices

_ITERATIONS = 6
SHIFT_COST = 0.1  # share of a trace's energy that a shift to its bound must explain
# A shallow source hardly excites its vertical elements, which could then take any size. They are
# held to that of the others as firmly as this many independent data would hold them.
_GUARDING_DATA = 20.0
_GRID_STEP_DEG = 20
_TURNS = 3


class Constraint(Enum):
    """Near the surface a change of volume looks just like a vertical CLVD. FULL then takes it for
    the former, and OPEN leaves that open."""

    DOUBLE_COUPLE = auto()
    DEVIATORIC = auto()
    FULL = auto()
    OPEN = auto()

    @property
    def guard(self) -> Array:
        """1 on the diagonal for each elementary tensor that is guarded."""
        flags = [0, self.unknowns == 6, 0, 1, 1, self is Constraint.OPEN]
        return np.diag(np.array(flags[: self.unknowns], float))

    @property
    def basis_ned(self) -> Array:
        """The elementary tensors whose coefficients are the unknowns, as columns."""
        return ELEMENTARY_NED[:, : self.unknowns]

    @property
    def unknowns(self) -> int:
        return 6 if self in (Constraint.FULL, Constraint.OPEN) else 5


@dataclass(frozen=True)
class ShiftLimits:
    """In samples: the trial centroid times, and how far each trace may move from one."""

    centroid: Array
    per_trace: Array

    @classmethod
    def of(
        cls, centroid_s: Window, per_trace_s: Array, interval_s: float, step: int
    ) -> "ShiftLimits":
        """Convert the limits from seconds to samples, with a trial centroid time at every `step`."""
        first, last = (
            round(s / (step * interval_s)) for s in (centroid_s.start_s, centroid_s.end_s)
        )
        return cls(step * np.arange(first, last + 1), per_trace_s / interval_s)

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


def correlate(records: Array, tapers: Array, kernels: Array, lags: Array) -> Correlations:
    """Compute A, b and E for every trace, depth and lag. Records are NaN where they are unknown."""
    before, after = max(-lags[0], 0), max(lags[-1], 0)
    padded = np.pad(records, ((0, 0), (before, after)), constant_values=np.nan)

    def at_lags(values: Array) -> Array:
        """A view, since a copy for each lag would cost more than all the sums."""
        windows = sliding_window_view(values, records.shape[1], axis=1)
        return windows[:, lags[0] + before : lags[-1] + before + 1]

    tapers = tapers.copy()
    # Before a record starts the ground is at rest; after it ends nothing is known.
    started = np.maximum.accumulate(np.isfinite(records), axis=1)
    tapers[started & ~np.isfinite(at_lags(padded)[:, -1])] = 0
    padded = np.nan_to_num(padded)
    lagged = at_lags(padded)
    normal = np.empty((*kernels.shape[:3], kernels.shape[2]))
    cross = np.empty((*kernels.shape[:3], len(lags)))
    for row, taper in enumerate(tapers):
        first, last = np.flatnonzero(taper)[[0, -1]] if taper.any() else (0, 0)
        own = kernels[row, ..., first : last + 1]
        weighted = own * taper[first : last + 1] ** 2
        normal[row] = weighted @ own.swapaxes(1, 2)
        cross[row] = weighted @ np.ascontiguousarray(lagged[row, :, first : last + 1]).T
    energy = np.einsum("nlt,nt->nl", at_lags(padded**2), tapers**2)
    return Correlations(normal, cross, energy, tapers, lagged)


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
    damping: Array


def shift_costs(shifts: Array, reach: Array, energy: Array) -> Array:
    """Return the cost of each shift as [..., group, lag]; infinite beyond a group's `reach`.
    `energy` is [group, lag]."""
    cost = shift_penalty(shifts, reach[:, None], SHIFT_COST * energy.mean(axis=1)[:, None])
    return np.where(np.abs(shifts) <= np.rint(reach)[:, None], cost, np.inf)


def solve_with_shifts(
    terms: Correlations, weights: Array, groups: Array, limits: ShiftLimits, constraint: Constraint
) -> Candidates:
    """Alternate between the tensor and the lags, starting from no shifts at each centroid time."""
    unknowns = constraint.unknowns
    solve = _best_double_couple if constraint is Constraint.DOUBLE_COUPLE else solve_normal
    summing = membership(groups) * weights
    normal = np.tensordot(summing, terms.normal[..., :unknowns, :unknowns], 1).swapaxes(0, 1)
    cross = np.tensordot(summing, terms.cross[:, :, :unknowns], 1).swapaxes(0, 1)
    energy = summing @ terms.energy
    (depths, group_count), times = normal.shape[:2], len(limits.centroid)
    depth_index, time_index = np.divmod(np.arange(depths * times), times)

    reach = np.zeros(group_count)
    reach[groups] = limits.per_trace
    cost = shift_costs(limits.lags - limits.centroid[:, None, None], reach, energy)
    # Single precision is enough to choose lags by, once the terms are of the size of one.
    unit = np.abs(cross).max() or 1.0
    gains = (cross / unit).swapaxes(1, 2).reshape(depths, unknowns, -1).astype(np.float32)
    losses = ((energy + cost) / energy.mean()).astype(np.float32)

    at_depth, at_time, columns = depth_index[:, None], time_index[:, None], np.arange(group_count)
    lag_index, total_normal = cost.argmin(axis=2)[time_index], normal.sum(axis=1)[depth_index]
    strength = (total_normal[:, 0, 0] + total_normal[:, 2, 2]) / 2 / _GUARDING_DATA
    misfit = np.full(len(depth_index), 0.3)
    for iteration in range(_ITERATIONS + 1):
        own_cross, own_energy = cross[at_depth, columns, :, lag_index], energy[columns, lag_index]
        own_cost, total_cross = cost[at_time, columns, lag_index], own_cross.sum(axis=1)
        damping = (strength * np.clip(misfit, 0, 1))[:, None, None] * constraint.guard
        coefficients = solve(total_normal + damping, total_cross)
        explained = (coefficients * total_cross).sum(axis=1)
        misfit = 1 - (explained - own_cost.sum(axis=1)) / own_energy.sum(axis=1)
        if iteration < _ITERATIONS:
            scaled = (-2 * unit / energy.mean() * coefficients).astype(np.float32)
            totals = scaled.reshape(depths, times, unknowns) @ gains
            totals = totals.reshape(depths, *losses.shape)
            totals += losses
            lag_index = totals.argmin(axis=3).reshape(lag_index.shape)
    return Candidates(
        depth_index=depth_index,
        centroid_lag=limits.centroid[time_index],
        coefficients=coefficients,
        lag_index=lag_index,
        misfit=misfit,
        normal=normal[depth_index],
        cross=own_cross,
        energy=own_energy,
        shift_cost=own_cost,
        damping=damping,
    )


@cache
def _double_couples() -> Array:
    """A coarse grid of them, up to their sign, as coefficients."""
    axes = (np.arange(first, end, _GRID_STEP_DEG) for first, end in ((0, 360), (10, 91), (-90, 90)))
    angles_deg = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    return _coefficients(double_couples_ned(angles_deg))


def _coefficients(ned: Array) -> Array:
    return np.asarray(ned @ np.linalg.pinv(ELEMENTARY_NED)[:5].T)


def _best_double_couple(normal: Array, cross: Array) -> Array:
    """The best on a grid, then turned: with its null axis n held, n'Mn = 0 is linear in M."""
    grid, elements = _double_couples(), matrices(ELEMENTARY_NED[:, :5].T)
    sizes = normal.reshape(-1, 25) @ (grid[:, :, None] * grid[:, None]).reshape(-1, 25).T
    coefficients = grid[((cross @ grid.T) ** 2 / sizes).argmax(axis=1)]
    free = solve_normal(normal, cross)
    for _ in range(_TURNS):
        null = np.linalg.eigh(np.tensordot(coefficients, elements, 1))[1][..., 1]
        slope = np.einsum("ci,eij,cj->ce", null, elements, null)
        pull = solve_normal(normal, slope)
        coefficients = free - pull * ((slope * free).sum(1) / (slope * pull).sum(1))[:, None]
    _, vectors = np.linalg.eigh(np.tensordot(coefficients, elements, 1))
    pure = (vectors * [-1, 0, 1]) @ vectors.swapaxes(1, 2)
    unit = np.tensordot(pure, elements, ((1, 2), (1, 2)))
    scale = (unit * cross).sum(axis=1) / np.einsum("ci,cij,cj->c", unit, normal, unit)
    return np.asarray(unit * scale[:, None])
