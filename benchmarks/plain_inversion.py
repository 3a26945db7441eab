"""The baseline for inversion: the same search, as one would first write it."""

import numpy as np

from solvers.inversion.depths import DEPTH_LADDER_KM
from solvers.inversion.least_squares import Constraint
from solvers.inversion.priors import Priors
from solvers.inversion.regional_waves.bands import candidate_bands
from solvers.inversion.regional_waves.observations import observe
from solvers.inversion.regional_waves.synthetics import Synthesiser
from solvers.methods.regional.data import InversionData, SearchSpace
from solvers.methods.regional.fitting import invert
from solvers.methods.regional.settings import RegionalSettings
from solvers.methods.regional.weights import default_weights

ITERATIONS = 6
SHIFT_COST = 0.1


def regional_fit(problem):
    """Our inversion in the first band and the configured model, with no editing and no search."""
    settings = RegionalSettings()
    observed = observe(problem, candidate_bands(problem.event, settings)[0], settings)
    models = {name: problem.model_to(name) for name in observed.stations}
    synthesiser = Synthesiser(models, problem.event, settings, problem.cache)
    space = SearchSpace(synthesiser, problem.event.place, DEPTH_LADDER_KM[:18])
    data = InversionData.of(observed, space)
    return invert(data, Priors.of(problem, settings), Constraint.DEVIATORIC, default_weights(data))


def plain_inversion(fit):
    """For each depth and time: np.linalg.lstsq on the waveforms, then each station's best shift."""
    data = fit.data
    scales = data.terms.tapers * np.sqrt(fit.trace_weights)[:, None]
    records, lags = data.terms.lagged * scales[:, None], data.limits.lags
    groups = [np.flatnonzero(data.groups == group) for group in np.unique(data.groups)]
    best = (np.inf, None)
    for depth in range(len(data.space.depths_km)):
        kernels = data.kernels[:, depth, :5] * scales[:, None]
        matrix = kernels.swapaxes(1, 2).reshape(-1, 5)
        for centroid in data.limits.centroid:
            chosen = np.full(len(records), centroid - lags[0])
            for _ in range(ITERATIONS + 1):
                samples = records[np.arange(len(records)), chosen].ravel()
                tensor = np.linalg.lstsq(matrix, samples)[0]
                total = 0.0
                for rows in groups:
                    reach = data.limits.per_trace[rows[0]]
                    costs = ((records[rows] - (tensor @ kernels[rows])[:, None]) ** 2).sum(
                        axis=(0, 2)
                    )
                    costs += (
                        SHIFT_COST
                        * ((lags - centroid) / reach) ** 2
                        * (records[rows] ** 2).sum()
                        / len(lags)
                    )
                    costs[np.abs(lags - centroid) > round(reach)] = np.inf
                    chosen[rows], total = costs.argmin(), total + costs.min()
            best = min(best, (total / (samples @ samples), tensor), key=lambda pair: pair[0])
    return best[1]
