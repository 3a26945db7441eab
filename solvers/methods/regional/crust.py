"""The crust adjusted together with the source, and what stays unknown of it."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Array
from solvers.earth.atlas import Atlas
from solvers.earth.crust_change import LEAST_GAIN, ONE_EVENT_TELLS, CrustChange
from solvers.inversion.regional_waves.bands import is_split
from solvers.inversion.regional_waves.synthetics import Synthesiser
from solvers.methods.regional.fitting import Fit, nearest_depths_km
from solvers.methods.regional.linearising import Effort, Linearised, descend
from solvers.quality.symptoms import Spread

_LEAST_STATIONS = 4
_WORST_MISFIT = 0.6  # beyond it the waves are not those of this source in any such crust
_EFFORT = Effort(iterations=3, probe=0.15, shares=(1, 0.4))
_DEPTHS = 5
_DRAWS = 200


@dataclass(frozen=True)
class FittedCrust:
    """`change` is none if the records do not ask for one. `unresolved` is the error of the source
    that follows from what they leave open."""

    change: CrustChange
    unresolved: Spread


def can_tell(fit: Fit, atlas: Atlas) -> bool:
    """Onsets align split windows in the first model, and a place of our own finding has taken up
    the errors of the travel times."""
    observed, synthesiser = fit.material.observed, fit.material.trials.synthesiser
    return (
        any(atlas.is_adjustable(synthesiser.models[name]) for name in observed.stations)
        and len(observed.stations) >= _LEAST_STATIONS
        and fit.misfit <= _WORST_MISFIT
        and not is_split(observed.band, synthesiser.settings)
        and not synthesiser.event.is_relocated
    )


def with_fitted_crust(fit: Fit, atlas: Atlas) -> tuple[Fit, FittedCrust]:
    start = fit.material.trials.synthesiser

    def changed(_: Fit, deviations: Array) -> Synthesiser:
        models = atlas.adjusted(start.models, CrustChange.of(deviations))
        return replace(start, models=models, is_passing=True)

    zero = np.zeros(ONE_EVENT_TELLS)
    probe = fit.trying(synthesiser=changed(fit, zero), depths_km=nearest_depths_km(fit, _DEPTHS))
    end = descend([probe], changed, zero, _EFFORT)
    unresolved = _unresolved(end.fits[0], end.linearised[0])
    if end.gain < LEAST_GAIN:
        return fit, FittedCrust(CrustChange(), unresolved)
    adjusted = fit.trying(synthesiser=changed(fit, end.deviations))
    return adjusted, FittedCrust(CrustChange.of(end.deviations), unresolved)


def _unresolved(fit: Fit, local: Linearised) -> Spread:
    covariance = np.linalg.inv(local.hessian + np.eye(len(local.hessian)))
    draws = np.random.default_rng(0).multivariate_normal(0 * local.gradient, covariance, _DRAWS)
    coefficients = fit.candidates.coefficients[fit.best] + draws @ local.source_slopes.T
    return Spread.of(fit.tensor().ned, coefficients @ fit.basis_ned.T)
