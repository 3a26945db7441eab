"""From the final fit to a solution with its uncertainty."""

import math
from dataclasses import replace

import numpy as np

from solvers.earth.layered import with_changed_crust
from solvers.inversion.editing import amplitude_scale
from solvers.inversion.protocol import Problem
from solvers.inversion.regional_waves.bands import candidate_bands, is_split, signal_window
from solvers.inversion.regional_waves.report import waveform_fits
from solvers.inversion.regional_waves.synthetics import Synthesiser
from solvers.inversion.results import Centroid, Solution, Trial
from solvers.methods.regional.centroid import edges
from solvers.methods.regional.crust import FittedCrust
from solvers.methods.regional.fitting import (
    Fit,
    comparison,
    family,
    nearest_depths_km,
    variance_reduction_percent,
)
from solvers.methods.regional.settings import NAME, RegionalSettings
from solvers.methods.regional.source_type import UNRESOLVED, Details
from solvers.quality.agreement import VOLUME_CHANGES
from solvers.quality.grade import judge
from solvers.quality.ripeness import Ripeness
from solvers.quality.uncertainty import Uncertainty, from_clouds, model_doubt, one_sidedness
from solvers.source.faults import kagan_angle_deg
from solvers.source.time_functions import typical_duration_s, typical_rupture_length_km

_PERTURBATIONS = ((0.96, 1.15), (1.04, 0.85))  # factors on the crust's speeds and thickness
_RELOCATION_DEG = 9.0  # what an epicentre that is 10 km off does to a mechanism
_SHALLOW_DEG = 9.0
_EXTENT_DEG, _EXTENT_MW = 45.0, 0.3  # for a rupture as long as the stations are far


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


def ripeness(problem: Problem, fit: Fit, settings: RegionalSettings) -> Ripeness:
    """Against the windows of the event's first band, which short records may have had to leave."""
    event, material = problem.event, fit.material
    usual = candidate_bands(event, settings, problem.usable_band_hz)[:1]
    band = (
        usual[0]
        if usual and not is_split(material.observed.band, settings)
        else material.observed.band
    )
    ends_s = {record.channel.id: record.end_s for record in problem.records}
    windows = [signal_window(event, km, band) for km in material.distances_km]
    seen_s = np.array(
        [
            min(ends_s[t.channels[0]], w.end_s) - w.start_s
            for t, w in zip(material.traces, windows, strict=True)
        ]
    )
    unseen = 1 - seen_s / [window.end_s - window.start_s for window in windows]
    return Ripeness(
        unseen_share=float(
            np.average(unseen, weights=fit.trace_weights * material.expected_energy)
        ),
        seen_s=float(np.quantile(seen_s, 0.8)),
        longest_period_s=1 / band.low_hz,
    )


def _shallow_deg(fit: Fit) -> float:
    """The less the source excites Mrt and Mrp, the more of the model's error ends up in them."""
    sizes = np.diagonal(fit.candidates.normal[fit.best].sum(axis=0))
    excitation = sizes[[3, 4]].sum() / sizes[[0, 2]].sum()
    return _SHALLOW_DEG * min(math.sqrt(fit.misfit / excitation), 3)


def _model_error(
    fit: Fit, settings: RegionalSettings, rivals: list[Synthesiser], edited_share: float
) -> Uncertainty:
    """What other models give, or a floor that grows with misfit, editing, gap and frequency; and
    what a point source and a location of our own leave out."""
    material, best, weights = fit.material, fit.tensor(), fit.trace_weights
    observed, own = material.observed, material.trials.synthesiser
    depths_km = nearest_depths_km(fit, 3)
    others = [
        fit.trying(synthesiser=replace(rival, duration_s=own.duration_s), depths_km=depths_km)
        for rival in rivals
    ]
    # A model that fits far worse is not a plausible alternative.
    credence = np.array([min(fit.misfit / max(other.misfit, 1e-9), 1) for other in others])
    angles_deg = np.array([kagan_angle_deg(other.tensor().ned, best.ned) for other in others])
    steps = np.array([other.tensor().mw - best.mw for other in others])
    azimuths_deg = [observed.sites[name].path.azimuth_deg for name in observed.stations]
    noise_share = weights @ material.noise_energy / (weights @ material.recorded_energy)
    components = [(trace.station, trace.component) for trace in material.traces]
    doubt = model_doubt(fit.misfit, noise_share, edited_share, components)
    doubt += 2.5 * one_sidedness(azimuths_deg) ** 2
    say = weights * material.expected_energy
    high_hz = np.average([band.high_hz for band in observed.bands], weights=say)
    doubt *= math.hypot(1, min(high_hz / settings.sensitive_hz, 2))
    size_mw = max(best.mw, own.event.magnitude - 0.3)
    ranges_km = np.hypot(material.distances_km, fit.depth_km)
    extent = math.hypot(
        np.average(np.minimum(typical_rupture_length_km(size_mw) / ranges_km, 3), weights=say),
        (typical_duration_s(size_mw) * high_hz) ** 2 / 2,
    )
    kagan_deg = max(settings.model_kagan_deg * doubt, np.sqrt(np.mean(credence * angles_deg**2)))
    mw_sigma = max(settings.model_mw_sigma * doubt, np.sqrt(np.mean(credence * steps**2)))
    return Uncertainty(
        math.hypot(
            kagan_deg,
            _shallow_deg(fit),
            _EXTENT_DEG * extent,
            _RELOCATION_DEG * own.event.is_relocated,
        ),
        math.hypot(mw_sigma, _EXTENT_MW * extent),
    )


def as_solution(
    problem: Problem,
    fit: Fit,
    settings: RegionalSettings,
    *,
    rivals: list[Synthesiser],
    crust: FittedCrust | None,
    edited_share: float,
    details: Details,
) -> Solution:
    material, sources = fit.material, family(fit)
    observed, trials, compared = material.observed, material.trials, comparison(fit)
    scale = amplitude_scale([compared], [fit.trace_weights])
    tensor = fit.tensor().scaled(scale)
    clouds = [sources.posterior(fit.priors.costs).scaled(scale), sources.bootstrap().scaled(scale)]
    floor = _model_error(fit, settings, rivals, edited_share)
    if crust:
        floor = Uncertainty(
            math.hypot(floor.kagan_90_deg, crust.unresolved.kagan_90_deg),
            math.hypot(floor.mw_sigma, crust.unresolved.mw_sigma),
        )
        details = details | crust.change.details
    bounds = from_clouds(tensor.ned, clouds, floor, depth_error_km=1.5 + 0.08 * fit.depth_km)
    seen = ripeness(problem, fit, settings)
    rupture_seen = seen.rupture_seen(max(tensor.mw, problem.event.magnitude), fit.time_s)
    bounds = seen.widened(bounds, fit.misfit, rupture_seen)
    fit_percent, at_edge = variance_reduction_percent(fit, fit.best), edges(fit, settings)
    by_depth = fit.costs.reshape(len(trials.depths_km), -1)
    best_by_depth = by_depth.argmin(axis=1) + by_depth.shape[1] * np.arange(len(by_depth))
    lags = material.limits.lags[fit.candidates.lag_index[fit.best][material.groups]]
    notes = fit.priors.notes(tensor.ned)
    if details.get("source_type") in VOLUME_CHANGES:
        notes += (f"the source is {details['source_type']}: its change of volume is significant",)
    verdict = judge(bounds, fit_percent, len(observed.stations), problem.grading, at_edge)
    if details.get("source_type") == UNRESOLVED:
        verdict = verdict.held_for("a source that is not as likely an explosion or a collapse")
    return Solution(
        method=NAME,
        tensor=tensor,
        centroid=Centroid(trials.place, fit.depth_km, fit.time_s),
        source_function=trials.synthesiser.source_function,
        constraint="zero trace" if fit.constraint.unknowns == 5 else "general",
        waves="combined",
        band_hz=(observed.band.low_hz, observed.band.high_hz),
        models=tuple(dict.fromkeys(trials.synthesiser.models[name] for name in observed.stations)),
        variance_reduction_percent=fit_percent,
        uncertainty=bounds,
        verdict=verdict,
        fits=waveform_fits(
            observed,
            tapers=material.terms.tapers,
            records_m=compared.observed,
            synthetics_m=scale * compared.predicted,
            weights=fit.trace_weights * material.expected_energy,
            lags_s=lags * observed.grid.interval_s,
            centroid_time_s=fit.time_s,
        ),
        exclusions=tuple(dict.fromkeys(observed.exclusions)),
        depth_scan=tuple(
            Trial(
                fit.tensor(index).scaled(scale),
                float(depth_km),
                variance_reduction_percent(fit, index),
            )
            for index, depth_km in zip(best_by_depth, trials.depths_km, strict=True)
        ),
        notes=notes,
        cloud=clouds[0].sample(),
        details=details,
        edges=at_edge,
        is_lower_bound=rupture_seen < 1,
    )
