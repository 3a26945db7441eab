"""Fitting numbers of the Earth model, while each source and its lags follow freely."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array
from solvers.earth.crust_change import LEAST_GAIN
from solvers.inversion.least_squares import SHIFT_COST
from solvers.inversion.regional_waves.synthetics import Synthesiser
from solvers.methods.regional.fitting import Fit, comparison, invert_again
from solvers.quality.resampling import HIDDEN_MISFIT, solve_normal

_LONGEST_STEP, _FARTHEST = 1.5, 3.5  # in usual errors


@dataclass(frozen=True)
class Effort:
    """`probe` is the step for derivatives, in usual errors; it must be well within a cycle.
    `shares` of a step are tried until one helps."""

    iterations: int
    probe: float
    shares: tuple[float, ...]


@dataclass(frozen=True)
class Linearised:
    """The cost changes by x'Hx / 2 - g'x for a step x, and the source's coefficients by Sx."""

    hessian: Array
    gradient: Array
    source_slopes: Array


@dataclass(frozen=True)
class Descent:
    """Where it ended, and by how much the cost fell."""

    deviations: Array
    fits: Sequence[Fit]
    linearised: list[Linearised]
    gain: float


def descend(
    fits: Sequence[Fit],
    changed: Callable[[Fit, Array], Synthesiser],
    deviations: Array,
    effort: Effort,
) -> Descent:
    """Take Gauss-Newton steps on all fits together. The deviations are in usual errors, and are
    drawn toward zero. The fits are those at the first `deviations`."""

    def cost(fits: Sequence[Fit], deviations: Array) -> float:
        return sum(fit.cost for fit in fits) + float(deviations @ deviations) / 2

    first_cost, identity = cost(fits, deviations), np.eye(len(deviations))
    for _ in range(effort.iterations):
        probes = deviations + effort.probe * identity
        local = [
            _linearised(fit, [changed(fit, probe) for probe in probes], effort.probe)
            for fit in fits
        ]
        gradient = sum((each.gradient for each in local), -deviations)
        step = np.linalg.solve(sum((each.hessian for each in local), identity), gradient)
        if step @ gradient < LEAST_GAIN:
            break
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        for share in effort.shares:
            moved = np.clip(deviations + share * step, -_FARTHEST, _FARTHEST)
            trials = [invert_again(fit, synthesiser=changed(fit, moved)) for fit in fits]
            if cost(trials, moved) < cost(fits, deviations):
                fits, deviations = trials, moved
                break
        else:
            break
    return Descent(deviations, fits, local, first_cost - cost(fits, deviations))


def _linearised(fit: Fit, stepped: Sequence[Synthesiser], step: float) -> Linearised:
    """Each of `stepped` has one number of the fit's models raised by `step`."""
    found, data, compared = fit.candidates, fit.data, comparison(fit)
    unknowns, coefficients = fit.constraint.unknowns, found.coefficients[fit.best]
    depths_km = np.array([fit.depth_km])
    slopes = [
        coefficients @ each.kernels(data.observed, data.space.place, depths_km)[:, 0, :unknowns]
        - compared.synthetics
        for each in stepped
    ]
    later = -np.gradient(compared.synthetics, axis=1)[:, None]
    # The source, the centroid time, the model, the residual, and last the group's own lag.
    columns = np.concatenate(
        [
            fit.kernels,
            later,
            np.stack(slopes, axis=1) / step,
            (compared.records - compared.synthetics)[:, None],
            later,
        ],
        axis=1,
    )
    columns *= compared.tapers[:, None] * np.sqrt(fit.trace_weights)[:, None, None]
    products = _without_lags(fit, columns @ columns.swapaxes(1, 2))
    products[:unknowns, :unknowns] += found.damping[fit.best]

    source = unknowns + 1
    followed = solve_normal(products[:source, :source], products[source:, :source])
    reduced = products[source:, source:] - followed @ products[:source, source:]
    variance = np.hypot(fit.misfit, HIDDEN_MISFIT) * found.energy[fit.best].sum()
    reduced *= data.independent_data / variance
    return Linearised(reduced[:-1, :-1], reduced[:-1, -1], -followed[:-1, :unknowns].T)


def _without_lags(fit: Fit, by_trace: Array) -> Array:
    """Each group's lag is eliminated, with what the inversion charges for it."""
    found, data = fit.candidates, fit.data
    by_group = np.zeros((data.groups.max() + 1, *by_trace.shape[1:]))
    np.add.at(by_group, data.groups, by_trace)
    reach = np.zeros(len(by_group))
    reach[data.groups] = data.limits.per_trace
    stiffness = SHIFT_COST * found.energy[fit.best] / np.maximum(reach, 1e-3) ** 2
    shifts = data.limits.lags[found.lag_index[fit.best]] - found.centroid_lag[fit.best]
    coupling = by_group[:, -1, :-1].copy()
    coupling[:, -1] -= stiffness * shifts
    sizes = np.maximum(by_group[:, -1, -1] + stiffness, 1e-300)
    return np.asarray(by_group[:, :-1, :-1].sum(axis=0) - (coupling.T / sizes) @ coupling)
