"""The steps of a regional inversion: band, model, editing, centroid, source type."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from solvers.inversion import editing
from solvers.inversion.direct_waves.arrivals import arrivals
from solvers.inversion.direct_waves.magnitude import with_spectral_mw
from solvers.inversion.priors import Priors
from solvers.inversion.protocol import Problem
from solvers.inversion.regional_waves.bands import candidate_bands, is_split, other_bands
from solvers.inversion.regional_waves.observations import Observations, empty_observations
from solvers.inversion.regional_waves.selection import observe_each
from solvers.inversion.regional_waves.settings import BandChoice
from solvers.inversion.regional_waves.synthetics import (
    Synthesiser,
)
from solvers.inversion.results import Refusal, Solution, tally, too_few_stations
from solvers.methods.regional.centroid import at_best_centroid, trial_depths_km
from solvers.methods.regional.crust import can_tell, with_fitted_crust
from solvers.methods.regional.fitting import Fit, comparison
from solvers.methods.regional.inversion import Constraint
from solvers.methods.regional.material import Material, Trials
from solvers.methods.regional.repair import with_trigger_repaired
from solvers.methods.regional.report import as_solution, perturbed, ripeness
from solvers.methods.regional.settings import NAME, RegionalSettings
from solvers.methods.regional.source_type import (
    PhaseRatio,
    phase_ratio,
    with_source_type,
)
from solvers.methods.regional.survey import survey, table
from solvers.methods.regional.survey_grid import Grid
from solvers.methods.regional.weights import default_weights, robust_weights
from solvers.quality.agreement import UNRESOLVED
from solvers.records.channel import Channel
from solvers.records.filters import Band

_EDITING_ROUNDS = 2
_ENOUGH_TRACES = 15  # with so many that fit, noise is not what limits a solution
_MORE_TRACES = 1.3
_LEAST_TRACES = 3
_GENERIC_MISFIT_SHARE = 0.7  # a generic crust must leave less to replace the mapped one
_UNSEEN = 0.15  # of the windows; a first answer does not wait for a fitted crust
_GROWING_REACH_KM = (250, 600, np.inf)


def _as_chosen(problem: Problem, settings: RegionalSettings) -> tuple[RegionalSettings, list[Band]]:
    choices = problem.choices
    if choices.depth_range_km:
        settings = settings.model_copy(update={"depth_km": choices.depth_range_km})
    if choices.tensor:
        linear = "full" if choices.tensor == "full" else "deviatoric"
        settings = settings.model_copy(update={"tensor": linear})
    if choices.holds_origin:
        settings = settings.model_copy(update={"repair_radius_km": 0.0})
    if choices.band_hz:
        only = BandChoice(from_magnitude=0, bands_hz=(choices.band_hz,))
        return settings.model_copy(update={"bands": (only,)}), [Band(*choices.band_hz)]
    return settings, candidate_bands(problem.event, settings, problem.usable_band_hz)


def solve(problem: Problem, settings: RegionalSettings) -> Solution | Refusal:
    places = {record.channel.station: record.channel.place for record in problem.records}
    settings = settings.for_model_good_to(problem.atlas.good_to_hz(problem.event.place, places))
    settings, bands = _as_chosen(problem, settings)
    if not bands:
        reason = "the records' usable band leaves out the periods needed at this magnitude"
        return Refusal(NAME, "no-usable-band", reason)
    solve_there = partial(_in_best_band, bands=bands, settings=settings)
    if not settings.repair_radius_km:
        return solve_there(problem)
    return with_trigger_repaired(problem, survey(problem, bands, settings), solve_there)


def _in_best_band(
    problem: Problem, bands: list[Band], settings: RegionalSettings
) -> Solution | Refusal:
    """Long periods forgive a poor Earth model, so it begins again in a higher band only if they
    fail, and that band has clearly more to offer."""
    ratio = None if settings.tensor == "deviatoric" else phase_ratio(problem)
    others = other_bands(problem.event, settings, problem.usable_band_hz)
    direct = arrivals(problem) if settings.direct_waves else []
    priors = Priors.of(problem, settings, direct)
    solutions: list[Solution] = []
    refusals, losses = [], {}
    for band in bands:
        observed = observe_each(problem, band, others, settings)
        losses[band] = observed.exclusions
        if len(observed.cuts) <= _MORE_TRACES * max((len(s.fits) for s in solutions), default=-1):
            continue
        result = _solve_band(problem, observed, settings, priors, ratio)
        if isinstance(result, Refusal):
            refusals.append(result)
            continue
        if result.opinion.changes_volume:
            return result
        solutions.append(result)
        is_plenty = len(result.fits) >= _ENOUGH_TRACES and result.variance_reduction_percent > 50
        if not _is_far_off(result, problem) and (is_plenty or result.verdict.grade.is_publishable):
            break
    if not solutions:
        return refusals[0]
    best = min(
        solutions,
        key=lambda s: (_is_far_off(s, problem), s.verdict.grade, s.uncertainty.kagan_90_deg),
    )
    passed_over = [
        f"{band.low_hz:g}-{band.high_hz:g} Hz was passed over, with channels {tally(exclusions)}"
        for band, exclusions in losses.items()
        if band.low_hz < best.band_hz[0] and tally(exclusions)
    ]
    best = replace(best, notes=(*best.notes, *passed_over))
    is_earthquake = best.details.get("source_type") != UNRESOLVED
    return with_spectral_mw(best, direct, problem) if is_earthquake else best


def _is_far_off(solution: Solution, problem: Problem) -> bool:
    """In size, as when the long waves are another earthquake's."""
    return abs(solution.tensor.mw - problem.event.magnitude) > 1


def prepare(problem: Problem, channels: Sequence[Channel], settings: RegionalSettings) -> None:
    settings, bands = _as_chosen(problem, settings)
    event = problem.event
    typical = {f"{km}": event.place.moved(km, 0) for km in (50, 250)}
    places = {channel.station: channel.place for channel in channels} or typical
    observed = empty_observations(event, places, bands[0], settings)
    distances_km = {
        (name, bands[0]): np.array([site.path.distance_km]) for name, site in observed.sites.items()
    }
    synthesisers = _synthesisers(problem, observed, settings)
    depths_km = trial_depths_km(event.depth_km, synthesisers, settings)[-1:]
    for each in synthesisers + (perturbed(synthesisers[0]) if len(synthesisers) == 1 else []):
        if depths_km.size:
            for reach_km in _GROWING_REACH_KM:  # as the early passes will need them
                within_km = {route: km for route, km in distances_km.items() if km[0] <= reach_km}
                each.functions(observed, within_km, depths_km)
    if depths_km.size and settings.repair_radius_km and not is_split(bands[0], settings):
        grid = Grid.of(event, places, bands[0], settings)
        for model in set(synthesisers[0].models.values()):
            table(problem, grid, model, depths_km, settings)


def _solve_band(
    problem: Problem,
    observed: Observations,
    settings: RegionalSettings,
    priors: Priors,
    ratio: PhaseRatio | None,
) -> Solution | Refusal:
    if refusal := _refusal(observed, settings):
        return refusal
    event, synthesisers = problem.event, _synthesisers(problem, observed, settings)
    depths_km = trial_depths_km(event.depth_km, synthesisers, settings)
    if not depths_km.size:
        reason = "no trial depth lies in the solid part of the model, between 1 and 700 km"
        return Refusal(NAME, "depth-out-of-range", reason, observed.exclusions)

    material = Material.of(observed, Trials(synthesisers[0], event.place, depths_km))
    material = material.without(
        editing.gross_amplitudes(
            material.traces, material.recorded_energy, material.expected_energy, settings
        )
    )
    if refusal := _refusal(material.observed, settings):
        return refusal
    constraint = Constraint.FULL if settings.tensor == "full" else Constraint.DEVIATORIC
    fit = Fit(material, priors, constraint, default_weights(material))
    if len(synthesisers) > 1:
        synthesisers = _best_first(fit, synthesisers, is_first_mapped=bool(problem.atlas.crust))
        if synthesisers[0] is not material.trials.synthesiser:
            fit = fit.trying(synthesiser=synthesisers[0])
            fit = replace(fit, weights=default_weights(fit.material))
    for _ in range(_EDITING_ROUNDS):
        fit = replace(fit, weights=robust_weights(fit.material, comparison(fit)))
        if rejected := comparison(fit).outliers(settings):
            fit = replace(fit, material=fit.material.without(rejected))
            if refusal := _refusal(fit.material.observed, settings):
                return refusal
    fit, crust = at_best_centroid(fit, settings), None
    if can_tell(fit, problem.atlas) and ripeness(problem, fit, settings).unseen_share < _UNSEEN:
        fit, crust = with_fitted_crust(fit, problem.atlas)
        if crust.change:
            fit = replace(fit, weights=robust_weights(fit.material, comparison(fit)))
            fit = at_best_centroid(fit.trying(place=event.place), settings)
    fit, source_type = with_source_type(fit, ratio, settings)
    if problem.choices.tensor == "double-couple":
        fit = replace(fit, constraint=Constraint.DOUBLE_COUPLE)
    return as_solution(
        problem,
        fit,
        settings,
        rivals=synthesisers[1:3] or perturbed(fit.material.trials.synthesiser),
        crust=crust,
        unedited=observed,
        details=source_type,
    )


def _best_first(
    fit: Fit, synthesisers: list[Synthesiser], is_first_mapped: bool
) -> list[Synthesiser]:
    """A generic crust that fits a little better than the mapped one still gives a worse moment."""
    depths_km = fit.material.trials.depths_km[::2]
    costs = [fit.trying(synthesiser=each, depths_km=depths_km).cost for each in synthesisers]
    if is_first_mapped:
        costs[0] += fit.material.independent_data / 2 * math.log(_GENERIC_MISFIT_SHARE)
    return [synthesisers[index] for index in np.argsort(costs, kind="stable")]


def _refusal(observed: Observations, settings: RegionalSettings) -> Refusal | None:
    found, exclusions = len(observed.stations), list(observed.exclusions)
    needed = settings.min_stations
    if found >= needed and len(observed.cuts) < _LEAST_TRACES:
        reason = f"fewer than three usable components; channels left out: {tally(exclusions)}"
        return Refusal(NAME, "too-few-stations", reason, observed.exclusions)
    return too_few_stations(NAME, found, needed, exclusions) if found < needed else None


def _synthesisers(
    problem: Problem, observed: Observations, settings: RegionalSettings
) -> list[Synthesiser]:
    """If any path has no configured model, one for the global crust and one for each fallback; the
    fit then decides among them. Where onsets have aligned the windows in the first, it stays."""
    atlas, event = problem.atlas, problem.event
    places = {name: site.place for name, site in observed.sites.items()}
    choices = atlas.choices(event.place, places)[: 1 if is_split(observed.band, settings) else None]
    return [Synthesiser(models, event, settings, problem.cache) for models in choices]
