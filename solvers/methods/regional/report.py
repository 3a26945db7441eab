"""From the final fit to a solution with its uncertainty."""

import math
from dataclasses import replace

import numpy as np

from solvers.earth.layered import with_changed_crust
from solvers.inversion.protocol import Problem
from solvers.inversion.regional_waves.report import waveform_fits
from solvers.inversion.regional_waves.synthetics import Synthesiser
from solvers.inversion.results import Centroid, Solution, Trial
from solvers.methods.regional.fitting import Fit
from solvers.methods.regional.settings import NAME
from solvers.methods.regional.source_type import Details
from solvers.quality.grade import judge
from solvers.quality.uncertainty import Uncertainty, from_clouds, model_doubt, one_sidedness
from solvers.source.faults import kagan_angle_deg

_PERTURBATIONS = ((0.96, 1.15), (1.04, 0.85))  # factors on the crust's speeds and thickness
_RELOCATION_DEG = 9.0  # what an epicentre that is 10 km off does to a mechanism
_SENSITIVE_HZ = 0.12  # from about here up, structure that no layered model holds takes over


def perturbed(synthesiser: Synthesiser) -> list[Synthesiser]:
    """Earth models that are about as wrong as a local model usually is."""
    variants = [
        {model: with_changed_crust(model, *factors) for model in set(synthesiser.models.values())}
        for factors in _PERTURBATIONS
    ]
    return [
        replace(
            synthesiser, models={name: variant[model] for name, model in synthesiser.models.items()}
        )
        for variant in variants
    ]


def _model_error(fit: Fit, rivals: list[Synthesiser], edited_share: float) -> Uncertainty:
    """What other models give, or a floor that grows with misfit, editing, gap and frequency."""
    settings, best = fit.settings, fit.tensor()
    nearest = np.sort(np.argsort(np.abs(fit.depths_km - fit.depth_km))[:3])
    others = [replace(fit, synthesiser=rival, depths_km=fit.depths_km[nearest]) for rival in rivals]
    # A model that fits far worse is not a plausible alternative.
    credence = np.array([min(fit.misfit / max(other.misfit, 1e-9), 1) for other in others])
    angles_deg = np.array([kagan_angle_deg(other.tensor().ned, best.ned) for other in others])
    steps = np.array([other.tensor().mw - best.mw for other in others])
    azimuths_deg = [fit.observed.sites[name].path.azimuth_deg for name in fit.observed.stations]
    noise_share = fit.trace_weights @ fit.noise_energy / (fit.trace_weights @ fit.recorded_energy)
    doubt = model_doubt(
        fit.misfit,
        noise_share,
        edited_share,
        [(trace.station, trace.component) for trace in fit.traces],
    )
    doubt += 2.5 * one_sidedness(azimuths_deg) ** 2
    roughness = math.hypot(1, min(fit.observed.band.high_hz / _SENSITIVE_HZ, 2))
    kagan_deg = max(
        settings.model_kagan_deg * doubt * roughness, np.sqrt(np.mean(credence * angles_deg**2))
    )
    return Uncertainty(
        math.hypot(kagan_deg, _RELOCATION_DEG * fit.event.is_relocated),
        max(settings.model_mw_sigma * doubt * roughness, np.sqrt(np.mean(credence * steps**2))),
    )


def as_solution(
    problem: Problem,
    fit: Fit,
    rivals: list[Synthesiser],
    edited_share: float,
    details: Details,
    edges: tuple[str, ...],
) -> Solution:
    observed, tensor, family = fit.observed, fit.tensor(), fit.family()
    clouds = [family.posterior(fit.priors.costs), family.bootstrap()]
    floor = _model_error(fit, rivals, edited_share)
    bounds = from_clouds(tensor.ned, clouds, floor, depth_error_km=1.5 + 0.08 * fit.depth_km)
    fit_percent = fit.variance_reduction_percent(fit.best)
    by_depth = fit.costs.reshape(len(fit.depths_km), -1)
    best_by_depth = by_depth.argmin(axis=1) + by_depth.shape[1] * np.arange(len(by_depth))
    time_s = float(fit.candidates.centroid_lag[fit.best] * observed.grid.interval_s)
    lags = fit.limits.lags[fit.candidates.lag_index[fit.best][fit.groups]]
    notes = fit.priors.notes(tensor.ned)
    if details.get("source_type") in ("explosive", "implosive"):
        notes += (f"the source is {details['source_type']}: its change of volume is significant",)
    return Solution(
        method=NAME,
        tensor=tensor,
        centroid=Centroid(fit.place, fit.depth_km, time_s),
        source_function=fit.synthesiser.source_function,
        constraint="zero trace" if fit.unknowns == 5 else "general",
        waves="combined",
        band_hz=(observed.band.low_hz, observed.band.high_hz),
        models=tuple(dict.fromkeys(fit.synthesiser.models[name] for name in observed.stations)),
        variance_reduction_percent=fit_percent,
        uncertainty=bounds,
        verdict=judge(bounds, fit_percent, len(observed.stations), problem.grading, edges),
        fits=waveform_fits(
            observed,
            tapers=fit.terms.tapers,
            records_m=fit.comparison.observed,
            synthetics_m=fit.comparison.predicted,
            weights=fit.trace_weights * fit.expected_energy,
            lags_s=lags * observed.grid.interval_s,
            centroid_time_s=time_s,
        ),
        exclusions=tuple(dict.fromkeys(observed.exclusions)),
        depth_scan=tuple(
            Trial(fit.tensor(index), float(depth_km), fit.variance_reduction_percent(index))
            for index, depth_km in zip(best_by_depth, fit.depths_km, strict=True)
        ),
        notes=notes,
        cloud=clouds[0].sample(),
        details=details,
        edges=edges,
    )
