"""What the final fit tells about its own errors."""

import math
from dataclasses import replace

import numpy as np

from solvers.earth.layered import with_changed_crust
from solvers.inversion.depths import nearest_depths_km
from solvers.inversion.protocol import Problem
from solvers.inversion.regional_waves.bands import candidate_bands, is_split, signal_window
from solvers.inversion.regional_waves.synthetics import Synthesiser
from solvers.inversion.weighting import noise_energy
from solvers.methods.regional.fitting import Fit, comparison, invert_again
from solvers.methods.regional.settings import RegionalSettings
from solvers.quality import predictors
from solvers.quality.predictors import ErrorPredictors, Ranges, Spread
from solvers.quality.ripeness import Ripeness
from solvers.quality.stability import Waves, stability
from solvers.quality.uncertainty import Ensemble
from solvers.source.faults import kagan_angle_deg
from solvers.source.tensor import MomentTensor
from solvers.source.time_functions import typical_duration_s, typical_rupture_length_km

_PERTURBATIONS = ((0.96, 1.15), (1.04, 0.85))  # factors on the crust's speeds and thickness


def error_predictors(
    fit: Fit, tensor: MomentTensor, ensembles: list[Ensemble], settings: RegionalSettings
) -> ErrorPredictors:
    """Return those that this one fit shows. `ensembles` are the posterior and the bootstrap."""
    data, weights, found = fit.data, fit.trace_weights, fit.candidates
    noise = weights @ noise_energy(data.traces, data.terms.tapers)
    shares = weights * data.expected_energy
    high_hz = float(np.average([band.high_hz for band in data.observed.bands], weights=shares))
    size_mw = max(tensor.mw, data.event.magnitude - 0.3)
    lengths = typical_rupture_length_km(size_mw) / np.hypot(data.distances_km, fit.depth_km)
    waves = Waves.of(data.traces, fit.kernels, comparison(fit).records, data.terms.tapers, weights)
    moves = stability([waves], found.damping[fit.best], fit.constraint.basis_ned)
    return ErrorPredictors(
        ranges=Ranges.of(ensembles, 1.5 + 0.08 * fit.depth_km),
        model_scale=Spread(settings.model_kagan_deg, settings.model_mw_sigma),
        posterior=Spread.of(tensor.ned, ensembles[0].tensors_ned),
        stations=Spread.of(tensor.ned, ensembles[1].tensors_ned),
        bands=moves.bands,
        waves=moves.waves,
        misfit=predictors.unexplained(fit.misfit, noise / (weights @ data.recorded_energy)),
        sparseness=predictors.sparseness(len(data.observed.stations)),
        one_sidedness=predictors.one_sidedness(data.azimuths_deg.tolist()),
        lack_of_love=predictors.lack_of_love([(t.station, t.component) for t in data.traces]),
        model_validity_ratio=high_hz / settings.sensitive_hz,
        shallowness=predictors.shallowness(found.normal[fit.best].sum(axis=0)),
        extent=math.hypot(
            np.average(np.minimum(lengths, 3), weights=shares),
            (typical_duration_s(size_mw) * high_hz) ** 2 / 2,
        ),
        unlocated=float(data.event.is_relocated),
        slow_ground=fit.priors.waves.slow_ground * min(high_hz / settings.sensitive_hz, 1),
    )


def perturbed(synthesiser: Synthesiser) -> list[Synthesiser]:
    """Return two whose Earth models are about as wrong as a local model usually is."""
    models, others = synthesiser.models, []
    for factors in _PERTURBATIONS:
        changed = {model: with_changed_crust(model, *factors) for model in set(models.values())}
        others.append(replace(synthesiser, models={n: changed[m] for n, m in models.items()}))
    return others


def spread_in_other_models(fit: Fit, synthesisers: list[Synthesiser]) -> Spread:
    """Return how far the source moves in other Earth models, or in perturbed ones if there is none."""
    best, space = fit.tensor(), fit.data.space
    depths_km = nearest_depths_km(space.depths_km, fit.depth_km, 3)
    duration_s = space.synthesiser.duration_s
    others = [
        invert_again(fit, synthesiser=replace(each, duration_s=duration_s), depths_km=depths_km)
        for each in synthesisers or perturbed(space.synthesiser)
    ]
    # A model that fits far worse is not a plausible alternative.
    credence = np.array([min(fit.misfit / max(other.misfit, 1e-9), 1) for other in others])
    angles_deg = np.array([kagan_angle_deg(other.tensor().ned, best.ned) for other in others])
    steps = np.array([other.tensor().mw - best.mw for other in others])
    return Spread(*(math.sqrt(np.mean(credence * each**2)) for each in (angles_deg, steps)))


def ripeness(problem: Problem, fit: Fit) -> Ripeness:
    """Return how much the records hold of the windows of the event's first band, which short records
    may have had to leave."""
    data, band = fit.data, fit.data.observed.band
    usual = candidate_bands(problem.event, data.settings, problem.usable_band_hz)
    if usual and not is_split(band, data.settings):
        band = usual[0]
    last_s = {record.channel.id: record.end_s for record in problem.records}
    windows = [signal_window(problem.event, km, band) for km in data.distances_km]
    starts_s, ends_s = np.array([(window.start_s, window.end_s) for window in windows]).T
    seen_s = np.minimum([last_s[trace.channels[0]] for trace in data.traces], ends_s) - starts_s
    weights = fit.trace_weights * data.expected_energy
    return Ripeness.of(seen_s, ends_s - starts_s, weights, 1 / band.low_hz)
