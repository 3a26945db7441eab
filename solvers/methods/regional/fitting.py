"""One inversion over depth and centroid time, at a given position and in given models."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.inversion import editing, least_squares
from solvers.inversion.depths import DEPTH_LADDER_KM
from solvers.inversion.least_squares import Constraint
from solvers.inversion.priors import Priors
from solvers.inversion.rivals.gain import MODEL_MISFIT, Gain
from solvers.inversion.weighting import membership, station_index
from solvers.methods.regional.data import InversionData
from solvers.methods.regional.weights import Weights, robust_weights
from solvers.quality.resampling import LinearFamily, misfit_cost
from solvers.source.tensor import MomentTensor
from solvers.source.time_functions import typical_duration_s

_GUARD_IN_BOUNDS = 0.4  # the guard is a guess, and should not narrow the bounds in full
_FAMILY = 60  # candidates; the rest are hopeless


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `invert`. Fits that are compared must share their weights."""

    data: InversionData
    priors: Priors
    constraint: Constraint
    weights: Weights
    candidates: least_squares.Candidates
    prior_costs: Array
    costs: Array
    """The negative log posterior of each candidate."""

    @property
    def trace_weights(self) -> Array:
        return np.array([self.weights[trace] for trace in self.data.traces])

    @property
    def best(self) -> int:
        return int(self.costs.argmin())

    @property
    def cost(self) -> float:
        return float(self.costs.min())

    @property
    def misfit(self) -> float:
        return max(float(self.candidates.misfit[self.best]), 0)

    @property
    def depth_km(self) -> float:
        return float(self.data.space.depths_km[self.candidates.depth_index[self.best]])

    @property
    def time_s(self) -> float:
        return float(self.candidates.centroid_lag[self.best] * self.data.observed.grid.interval_s)

    @property
    def lags_s(self) -> Array:
        """How far the best source moves each record, its centroid time included."""
        lags = self.data.limits.lags[self.candidates.lag_index[self.best][self.data.groups]]
        return np.asarray(lags * self.data.observed.grid.interval_s)

    @property
    def is_at_edge_in_time(self) -> bool:
        return self.candidates.centroid_lag[self.best] in self.data.limits.centroid[[0, -1]]

    @property
    def kernels(self) -> Array:
        """[trace, unknown, time] at the best depth."""
        return self.data.kernels[
            :, self.candidates.depth_index[self.best], : self.constraint.unknowns
        ]

    def tensor(self, candidate: int | None = None) -> MomentTensor:
        """Return a candidate's tensor; by default, the best one's."""
        coefficients = self.candidates.coefficients[self.best if candidate is None else candidate]
        return MomentTensor.from_ned(self.constraint.basis_ned @ coefficients)


def invert(data: InversionData, priors: Priors, constraint: Constraint, weights: Weights) -> Fit:
    """Find the best tensor and shifts for every trial depth and centroid time, and rank them."""
    by_trace = np.array([weights[trace] for trace in data.traces])
    found = least_squares.solve_with_shifts(
        data.terms, by_trace, data.groups, data.limits, constraint
    )
    prior_costs = _prior_costs(data, found, priors)
    costs = misfit_cost(found.misfit, data.independent_data) + prior_costs
    costs += priors.costs(found.coefficients @ constraint.basis_ned.T)
    return Fit(data, priors, constraint, weights, found, prior_costs, costs)


def invert_again(
    fit: Fit, constraint: Constraint | None = None, weights: Weights | None = None, **space: Any
) -> Fit:
    """Invert a fit's records with another constraint, other weights or other `SearchSpace` fields."""
    data = fit.data
    if space:
        data = InversionData.of(data.observed, replace(data.space, **space))
    return invert(data, fit.priors, constraint or fit.constraint, weights or fit.weights)


def reweighted(fit: Fit, **space: Any) -> Fit:
    """Invert again, with less weight on the traces that this fit explains worst."""
    return invert_again(fit, weights=robust_weights(fit.data, comparison(fit)), **space)


def _prior_costs(data: InversionData, found: least_squares.Candidates, priors: Priors) -> Array:
    """The pulls toward the catalog's depth and time."""
    event, duration_s = data.event, typical_duration_s(data.event.magnitude)
    late_s = found.centroid_lag * data.observed.grid.interval_s - duration_s / 2
    time_term = (late_s / (data.settings.time_error_s + duration_s)) ** 2
    return time_term / 2 + priors.depth_costs(event, data.space.depths_km[found.depth_index])


def variance_reduction_percent(fit: Fit, candidate: int) -> float:
    """Return the share of the weighted energy that a candidate explains, without its shifts' cost."""
    found = fit.candidates
    shifts = found.shift_cost[candidate].sum() / found.energy[candidate].sum()
    return float(100 * (1 - found.misfit[candidate] + shifts))


def comparison(fit: Fit) -> editing.Comparison:
    """Return the shifted records and the best source's synthetics."""
    found, data = fit.candidates, fit.data
    lag_index = found.lag_index[fit.best][data.groups]
    return editing.Comparison(
        traces=data.traces,
        records=data.terms.lagged[np.arange(len(data.traces)), lag_index],
        synthetics=found.coefficients[fit.best] @ fit.kernels,
        tapers=data.terms.tapers,
        expected_energy=data.expected_energy,
        bands=data.observed.bands,
        interval_s=data.observed.grid.interval_s,
    )


def gain_over(fit: Fit, other: Fit) -> Gain:
    """Return how much better one fit of the same traces explains the stations than another."""
    summing = membership(station_index(fit.data.traces)) * fit.trace_weights
    misfits = []
    for compared in map(comparison, (other, fit)):
        energies = summing @ (compared.observed**2).sum(axis=1)
        residuals = summing @ ((compared.observed - compared.predicted) ** 2).sum(axis=1)
        misfits.append(residuals / np.maximum(energies, 1e-300) + MODEL_MISFIT)
    return Gain.of(np.log(misfits[0] / misfits[1]), energies)


def family(fit: Fit) -> LinearFamily:
    """Return the best candidates, each with its lags held."""
    found, data, rows = fit.candidates, fit.data, np.argsort(fit.costs)[:_FAMILY]
    by_station = membership(station_index(data.traces)) @ membership(data.groups).T > 0
    by_group = found.normal, found.cross, found.energy, found.shift_cost
    normal, cross, energy, penalty = (
        np.einsum("sg,cg...->cs...", by_station * 1.0, t[rows], optimize=True) for t in by_group
    )
    depths_km = data.space.depths_km[found.depth_index[rows]]
    return LinearFamily(
        normal=normal,
        cross=cross,
        energy=energy,
        penalty=penalty,
        prior_costs=fit.prior_costs[rows],
        depths_km=depths_km,
        widths=np.interp(depths_km, DEPTH_LADDER_KM, np.gradient(DEPTH_LADDER_KM)),
        basis_ned=fit.constraint.basis_ned,
        independent_data=data.independent_data,
        damping=found.damping[rows] * _GUARD_IN_BOUNDS,
    )
