"""How well the records determine the source."""

import numpy as np

from solvers.arrays import Array
from solvers.methods.regional.fitting import Fit
from solvers.methods.regional.inversion import solve_normal
from solvers.methods.regional.synthetics import DEPTH_LADDER_KM
from solvers.quality.uncertainty import Uncertainty, from_clouds, plausibility, station_weights

_REPLICATES = 300
_PROPOSALS = 6000


def uncertainty(fit: Fit, rejected_share: float) -> Uncertainty:
    """`rejected_share` of the traces were edited out, which flatters the fit of the rest."""
    settings = fit.settings
    doubt = max(fit.candidates.misfit[fit.best], 0) + rejected_share / 2
    floor = Uncertainty(
        settings.model_kagan_deg * (1 + 2 * doubt), settings.model_mw_sigma * (1 + 2 * doubt)
    )
    clouds = [cloud @ fit.basis_ned.T for cloud in (_bootstrap(fit), _posterior(fit))]
    return from_clouds(fit.tensor(fit.best).ned, clouds, floor)


def _bootstrap(fit: Fit) -> Array:
    """Reweight the stations and choose depth, time and tensor again. This shows dependence on a
    few stations, but says nothing when there are only a few."""
    found = fit.candidates
    station_of_group = np.zeros(fit.groups.max() + 1, dtype=int)
    station_of_group[fit.groups] = fit.station_index
    weights = station_weights(len(fit.observed.stations), _REPLICATES)[:, station_of_group]
    normal, cross, energy, shift_cost = (
        np.tensordot(weights, terms, (1, 1))
        for terms in (found.normal, found.cross, found.energy, found.shift_cost)
    )
    coefficients = solve_normal(normal, cross)
    misfit = 1 - ((coefficients * cross).sum(axis=2) - shift_cost) / energy
    return coefficients[np.arange(_REPLICATES), fit.cost_of(misfit).argmin(axis=1)]


def _posterior(fit: Fit) -> Array:
    """Sample the tensors that fit about as well. This shows what the geometry cannot resolve."""
    found, random = fit.candidates, np.random.default_rng(0)
    unknowns = found.coefficients.shape[1]
    freedom = max(fit.independent_data - unknowns, 1.0)
    variance = np.maximum(found.misfit, 1e-6) * found.energy.sum(axis=1) / freedom
    values, vectors = np.linalg.eigh(found.normal.sum(axis=1))
    spreads = np.sqrt(variance[:, None] / np.maximum(values, 1e-9 * values[:, -1:]))
    spacing_km = np.interp(fit.depths_km, DEPTH_LADDER_KM, np.gradient(DEPTH_LADDER_KM))
    evidence = np.log(spreads).sum(axis=1) + np.log(spacing_km[found.depth_index]) - fit.costs
    odds = np.exp(evidence - evidence.max())
    chosen = random.choice(len(odds), _PROPOSALS, p=odds / odds.sum())
    draws = random.standard_normal((_PROPOSALS, unknowns))
    steps = vectors[chosen] @ (spreads[chosen] * draws)[..., None]
    proposals = found.coefficients[chosen] + steps[..., 0]
    odds = plausibility(proposals @ fit.basis_ned.T, unknowns)
    return proposals[random.choice(_PROPOSALS, 3 * _REPLICATES, p=odds / odds.sum())]
