"""One inversion over depth and centroid time, at a given position and in given models."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.inversion import editing
from solvers.inversion.priors import Priors
from solvers.inversion.regional_waves.synthetics import DEPTH_LADDER_KM
from solvers.methods.regional import inversion
from solvers.methods.regional.inversion import Constraint
from solvers.methods.regional.material import Material
from solvers.methods.regional.weights import Weights
from solvers.quality.resampling import LinearFamily, misfit_cost
from solvers.source.tensor import ELEMENTARY_NED, MomentTensor
from solvers.source.time_functions import typical_duration_s

_GUARD_IN_BOUNDS = 0.4  # the guard is a guess, and should not narrow the bounds in full
_FAMILY = 60  # candidates; the rest are hopeless


@dataclass(frozen=True, eq=False)
class Fit:
    """`dataclasses.replace` gives it under other assumptions. Fits that are compared must share
    their weights."""

    material: Material
    priors: Priors
    constraint: Constraint
    weights: Weights
    probes: tuple[tuple[float, float, float], ...] = ()
    """Where the centroid was looked for, in km north and east of the epicentre, and the fit there."""

    def trying(self, **changes: Any) -> "Fit":
        """With other `Trials`."""
        trials = replace(self.material.trials, **changes)
        return replace(self, material=Material.of(self.material.observed, trials))

    @cached_property
    def trace_weights(self) -> Array:
        return np.array([self.weights[trace] for trace in self.material.traces])

    @cached_property
    def candidates(self) -> inversion.Candidates:
        material = self.material
        return inversion.invert(
            material.terms, self.trace_weights, material.groups, material.limits, self.constraint
        )

    @property
    def basis_ned(self) -> Array:
        return ELEMENTARY_NED[:, : self.constraint.unknowns]

    @cached_property
    def prior_costs(self) -> Array:
        """Weak pulls toward the catalog's depth and time, which decide only when the data do not."""
        found, trials = self.candidates, self.material.trials
        event, settings = trials.synthesiser.event, trials.synthesiser.settings
        duration_s = typical_duration_s(event.magnitude)
        late_s = found.centroid_lag * self.material.observed.grid.interval_s - duration_s / 2
        deeper_km = trials.depths_km[found.depth_index] - event.depth_km
        time_term = (late_s / (settings.time_error_s + duration_s)) ** 2
        # Catalog depths are sometimes far off, so this pull levels out.
        depth_term = 2 * np.log1p((deeper_km / (12 + 0.2 * abs(event.depth_km))) ** 2)
        return (time_term + depth_term) / 2

    @cached_property
    def costs(self) -> Array:
        """The negative log posterior of each candidate."""
        found, count = self.candidates, self.material.independent_data
        other_evidence = self.priors.costs(found.coefficients @ self.basis_ned.T)
        return misfit_cost(found.misfit, count) + self.prior_costs + other_evidence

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
        return float(self.material.trials.depths_km[self.candidates.depth_index[self.best]])

    @property
    def time_s(self) -> float:
        lag = self.candidates.centroid_lag[self.best]
        return float(lag * self.material.observed.grid.interval_s)

    @property
    def is_at_edge_in_time(self) -> bool:
        return self.candidates.centroid_lag[self.best] in self.material.limits.centroid[[0, -1]]

    def tensor(self, candidate: int | None = None) -> MomentTensor:
        coefficients = self.candidates.coefficients[self.best if candidate is None else candidate]
        return MomentTensor.from_ned(self.basis_ned @ coefficients)


def nearest_depths_km(fit: Fit, count: int) -> Array:
    depths_km = fit.material.trials.depths_km
    return depths_km[np.sort(np.argsort(np.abs(depths_km - fit.depth_km))[:count])]


def variance_reduction_percent(fit: Fit, candidate: int) -> float:
    found = fit.candidates
    shifts = found.shift_cost[candidate].sum() / found.energy[candidate].sum()
    return float(100 * (1 - found.misfit[candidate] + shifts))


def comparison(fit: Fit) -> editing.Comparison:
    """The shifted records and the best source's synthetics."""
    found, material = fit.candidates, fit.material
    lag_index = found.lag_index[fit.best][material.groups]
    kernels = material.kernels[:, found.depth_index[fit.best], : fit.constraint.unknowns]
    return editing.Comparison(
        traces=material.traces,
        records=material.terms.lagged[np.arange(len(material.traces)), lag_index],
        synthetics=found.coefficients[fit.best] @ kernels,
        tapers=material.terms.tapers,
        expected_energy=material.expected_energy,
        bands=material.observed.bands,
        interval_s=material.observed.grid.interval_s,
    )


def family(fit: Fit) -> LinearFamily:
    """The best candidates, each with its lags held."""
    found, material, rows = fit.candidates, fit.material, np.argsort(fit.costs)[:_FAMILY]
    membership = np.zeros((material.station_index.max() + 1, material.groups.max() + 1))
    membership[material.station_index, material.groups] = 1
    by_group = found.normal, found.cross, found.energy, found.shift_cost
    normal, cross, energy, penalty = (
        np.einsum("sg,cg...->cs...", membership, t[rows], optimize=True) for t in by_group
    )
    depths_km = material.trials.depths_km[found.depth_index[rows]]
    return LinearFamily(
        normal=normal,
        cross=cross,
        energy=energy,
        penalty=penalty,
        prior_costs=fit.prior_costs[rows],
        depths_km=depths_km,
        widths=np.interp(depths_km, DEPTH_LADDER_KM, np.gradient(DEPTH_LADDER_KM)),
        basis_ned=fit.basis_ned,
        independent_data=material.independent_data,
        damping=found.damping[rows] * _GUARD_IN_BOUNDS,
    )
