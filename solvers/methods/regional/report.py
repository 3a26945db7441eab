"""From the final fit to a solution with its uncertainty."""

from dataclasses import replace
from typing import Literal

import numpy as np

from solvers.earth.geometry import offset_km
from solvers.earth.layered import with_changed_crust
from solvers.inversion.centroid_scans import position_figure, time_figure
from solvers.inversion.editing import amplitude_scale
from solvers.inversion.figures import Figure
from solvers.inversion.protocol import Problem
from solvers.inversion.regional_waves.bands import candidate_bands, is_split, signal_window
from solvers.inversion.regional_waves.observations import Observations
from solvers.inversion.regional_waves.report import waveform_fits
from solvers.inversion.regional_waves.synthetics import Synthesiser
from solvers.inversion.results import Centroid, Solution, Trial, WaveformFit
from solvers.methods.regional.centroid import edges
from solvers.methods.regional.crust import FittedCrust
from solvers.methods.regional.fitting import (
    Fit,
    comparison,
    family,
    variance_reduction_percent,
)
from solvers.methods.regional.inversion import Constraint
from solvers.methods.regional.material import Material
from solvers.methods.regional.settings import NAME, RegionalSettings
from solvers.methods.regional.source_type import Details
from solvers.methods.regional.symptoms import symptoms_of
from solvers.quality import error_model
from solvers.quality.agreement import UNRESOLVED, VOLUME_CHANGES
from solvers.quality.grade import judge
from solvers.quality.ripeness import Ripeness, growth
from solvers.quality.symptoms import Spread

_PERTURBATIONS = ((0.96, 1.15), (1.04, 0.85))  # factors on the crust's speeds and thickness
_CONSTRAINTS: dict[Constraint, Literal["zero trace", "double couple"]] = {
    Constraint.DEVIATORIC: "zero trace",
    Constraint.DOUBLE_COUPLE: "double couple",
}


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


def as_solution(
    problem: Problem,
    fit: Fit,
    settings: RegionalSettings,
    *,
    rivals: list[Synthesiser],
    crust: FittedCrust | None,
    unedited: Observations,
    details: Details,
) -> Solution:
    material, sources = fit.material, family(fit)
    observed, trials, compared = material.observed, material.trials, comparison(fit)
    scale = amplitude_scale([compared], [fit.trace_weights])
    tensor = fit.tensor().scaled(scale)
    clouds = [sources.posterior(fit.priors.costs).scaled(scale), sources.bootstrap().scaled(scale)]
    seen = ripeness(problem, fit, settings)
    rupture_seen = seen.rupture_seen(max(tensor.mw, problem.event.magnitude), fit.time_s)
    symptoms = symptoms_of(fit, tensor, clouds, rivals, settings)
    symptoms = replace(
        symptoms,
        models=symptoms.models + (crust.unresolved if crust else Spread()),
        known=growth(rupture_seen),
        edited_share=max(1 - len(material.traces) / len(unedited.cuts), 0),
        unseen_share=max(seen.unseen_share, 0),
    )
    bounds = error_model.bounds(NAME, symptoms)
    if crust:
        details = details | crust.change.details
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
        constraint=_CONSTRAINTS.get(fit.constraint, "general"),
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
        symptoms=symptoms,
        is_lower_bound=rupture_seen < 1,
        influences=sources.influences(observed.stations),
        figures=_scans(fit),
        edited_fits=_edited_fits(fit, unedited, scale),
    )


def _scans(fit: Fit) -> tuple[Figure, ...]:
    """A later centroid can trade against the stations' shifts, so the fit counts their cost."""
    found, trials = fit.candidates, fit.material.trials
    rows = np.flatnonzero(found.depth_index == found.depth_index[fit.best])
    times_s = found.centroid_lag[rows] * fit.material.observed.grid.interval_s
    best_percent = variance_reduction_percent(fit, fit.best)
    fits_percent = best_percent - 100 * (found.misfit[rows] - found.misfit[fit.best])
    figures = [time_figure(times_s, fits_percent, fit.time_s, best_percent)]
    if fit.probes:
        centroid_km = offset_km(trials.synthesiser.event.place, trials.place)
        figures.insert(0, position_figure(fit.probes, centroid_km))
    return tuple(figures)


def _edited_fits(fit: Fit, unedited: Observations, scale: float) -> tuple[WaveformFit, ...]:
    kept = fit.material.observed.cuts
    cuts = {trace: cut for trace, cut in unedited.cuts.items() if trace not in kept}
    if not cuts:
        return ()
    trials = replace(fit.material.trials, depths_km=np.array([fit.depth_km]))
    edited = Material.of(replace(unedited, cuts=cuts), trials)
    column = fit.candidates.centroid_lag[fit.best] - edited.limits.lags[0]
    kernels, tapers = edited.kernels[:, 0, : fit.constraint.unknowns], edited.terms.tapers
    return waveform_fits(
        edited.observed,
        tapers=tapers,
        records_m=edited.terms.lagged[:, column] * tapers,
        synthetics_m=scale * fit.candidates.coefficients[fit.best] @ kernels * tapers,
        weights=np.ones(len(cuts)),
        lags_s=np.full(len(cuts), fit.time_s),
        centroid_time_s=fit.time_s,
    )
