"""The baseline for inversion: the same search, as one would first write it."""

import numpy as np

from service.ingest.waveforms.segments import by_channel, join
from solvers.earth.atlas import Atlas, Province
from solvers.inversion.priors import Priors
from solvers.inversion.protocol import Problem
from solvers.inversion.regional_waves.bands import candidate_bands
from solvers.inversion.regional_waves.observations import observe
from solvers.inversion.regional_waves.synthetics import DEPTH_LADDER_KM, Synthesiser
from solvers.methods.regional.fitting import Fit
from solvers.methods.regional.inversion import Constraint
from solvers.methods.regional.material import Material, Trials
from solvers.methods.regional.settings import RegionalSettings
from solvers.methods.regional.weights import default_weights
from tests.support.shared_data import bundle

ITERATIONS = 6
SHIFT_COST = 0.1


def regional_fit(name):
    event, settings = bundle(name), RegionalSettings()
    segments, time = by_channel(event.segments), event.trigger.time
    records = tuple(
        join(epoch.channel, segments[epoch.id], time) for epoch in event.inventory.at(time)
    )
    problem = Problem(event.trigger.as_event(10), records, Atlas((Province(event.model),)))
    observed = observe(problem, candidate_bands(problem.event, settings)[0], settings)
    synthesiser = Synthesiser(
        dict.fromkeys(observed.stations, event.model), problem.event, settings, problem.cache
    )
    material = Material.of(observed, Trials(synthesiser, problem.event.place, DEPTH_LADDER_KM[:18]))
    return Fit(
        material, Priors.of(problem, settings), Constraint.DEVIATORIC, default_weights(material)
    )


def plain_inversion(fit):
    """For each depth and time: np.linalg.lstsq on the waveforms, then each station's best shift."""
    material = fit.material
    scales = material.terms.tapers * np.sqrt(fit.trace_weights)[:, None]
    records, lags = material.terms.lagged * scales[:, None], material.limits.lags
    groups = [np.flatnonzero(material.groups == group) for group in np.unique(material.groups)]
    best = (np.inf, None)
    for depth in range(len(material.trials.depths_km)):
        kernels = material.kernels[:, depth, :5] * scales[:, None]
        matrix = kernels.swapaxes(1, 2).reshape(-1, 5)
        for centroid in material.limits.centroid:
            chosen = np.full(len(records), centroid - lags[0])
            for _ in range(ITERATIONS + 1):
                data = records[np.arange(len(records)), chosen].ravel()
                tensor = np.linalg.lstsq(matrix, data)[0]
                total = 0.0
                for rows in groups:
                    reach = material.limits.per_trace[rows[0]]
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
            best = min(best, (total / (data @ data), tensor), key=lambda pair: pair[0])
    return best[1]
