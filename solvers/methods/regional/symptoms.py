"""What the final fit tells about its own errors."""

import math
from dataclasses import replace

import numpy as np

from solvers.inversion.regional_waves.synthetics import Synthesiser
from solvers.methods.regional.fitting import Fit, comparison, nearest_depths_km
from solvers.methods.regional.inversion import Constraint
from solvers.methods.regional.settings import RegionalSettings
from solvers.quality import symptoms
from solvers.quality.stability import Waves, stability
from solvers.quality.symptoms import Ranges, Spread, Symptoms
from solvers.quality.uncertainty import Cloud
from solvers.source.faults import kagan_angle_deg
from solvers.source.tensor import MomentTensor
from solvers.source.time_functions import typical_duration_s, typical_rupture_length_km


def symptoms_of(
    fit: Fit,
    tensor: MomentTensor,
    clouds: list[Cloud],
    rivals: list[Synthesiser],
    settings: RegionalSettings,
) -> Symptoms:
    """`clouds` are the posterior and the bootstrap."""
    material, weights, found = fit.material, fit.trace_weights, fit.candidates
    observed, event = material.observed, material.trials.synthesiser.event
    noise_share = weights @ material.noise_energy / (weights @ material.recorded_energy)
    say = weights * material.expected_energy
    high_hz = float(np.average([band.high_hz for band in observed.bands], weights=say))
    size_mw = max(tensor.mw, event.magnitude - 0.3)
    ranges_km = np.hypot(material.distances_km, fit.depth_km)
    moves = stability([_weighted(fit)], found.damping[fit.best], fit.basis_ned)
    return Symptoms(
        ranges=Ranges.of(clouds, 1.5 + 0.08 * fit.depth_km),
        model_scale=Spread(settings.model_kagan_deg, settings.model_mw_sigma),
        posterior=Spread.of(tensor.ned, clouds[0].tensors_ned),
        stations=Spread.of(tensor.ned, clouds[1].tensors_ned),
        bands=moves.bands,
        waves=moves.waves,
        models=_in_other_models(fit, rivals),
        volume=_if_volume_were_free(fit) if settings.tensor == "auto" else Spread(),
        misfit=symptoms.unexplained(fit.misfit, noise_share),
        sparseness=symptoms.sparseness(len(observed.stations)),
        one_sidedness=symptoms.one_sidedness(
            [observed.sites[name].path.azimuth_deg for name in observed.stations]
        ),
        lack_of_love=symptoms.lack_of_love([(t.station, t.component) for t in material.traces]),
        strain=min(high_hz / settings.sensitive_hz, 2),
        shallowness=symptoms.shallowness(found.normal[fit.best].sum(axis=0)),
        extent=math.hypot(
            np.average(np.minimum(typical_rupture_length_km(size_mw) / ranges_km, 3), weights=say),
            (typical_duration_s(size_mw) * high_hz) ** 2 / 2,
        ),
        unlocated=float(event.is_relocated),
    )


def _weighted(fit: Fit) -> Waves:
    material = fit.material
    factors = np.sqrt(fit.trace_weights)[:, None] * material.terms.tapers
    kernels = material.kernels[:, fit.candidates.depth_index[fit.best], : fit.constraint.unknowns]
    return Waves(
        kernels=kernels * factors[:, None],
        records=comparison(fit).records * factors,
        is_transverse=np.array([trace.component == "T" for trace in material.traces]),
    )


def _if_volume_were_free(fit: Fit) -> Spread:
    """A change of volume that is too weak to be proved still turns the tensor that leaves it out."""
    return Spread.of(fit.tensor().ned, replace(fit, constraint=Constraint.FULL).tensor().ned[None])


def _in_other_models(fit: Fit, rivals: list[Synthesiser]) -> Spread:
    best, duration_s = fit.tensor(), fit.material.trials.synthesiser.duration_s
    depths_km = nearest_depths_km(fit, 3)
    others = [
        fit.trying(synthesiser=replace(rival, duration_s=duration_s), depths_km=depths_km)
        for rival in rivals
    ]
    # A model that fits far worse is not a plausible alternative.
    credence = np.array([min(fit.misfit / max(other.misfit, 1e-9), 1) for other in others])
    angles_deg = np.array([kagan_angle_deg(other.tensor().ned, best.ned) for other in others])
    steps = np.array([other.tensor().mw - best.mw for other in others])
    return Spread(*(math.sqrt(np.mean(credence * each**2)) for each in (angles_deg, steps)))
