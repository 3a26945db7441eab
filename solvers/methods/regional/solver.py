"""The steps of a regional inversion: band, model, editing, centroid, source type."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import path_between
from solvers.inversion import editing
from solvers.inversion.priors import Priors
from solvers.inversion.protocol import Problem
from solvers.inversion.regional_waves.bands import WAVE_SPEED_KM_S, candidate_bands, is_split
from solvers.inversion.regional_waves.observations import Observations, empty_observations, observe
from solvers.inversion.regional_waves.synthetics import (
    DEPTH_LADDER_KM,
    Synthesiser,
    search_range_km,
)
from solvers.inversion.results import Refusal, Solution, tally, too_few_stations
from solvers.methods.regional.fitting import Fit
from solvers.methods.regional.repair import with_trigger_repaired
from solvers.methods.regional.report import as_solution, perturbed
from solvers.methods.regional.settings import NAME, RegionalSettings
from solvers.methods.regional.source_type import (
    EXPLOSION_DEPTHS_KM,
    PhaseRatio,
    phase_ratio,
    with_source_type,
)
from solvers.methods.regional.survey import Grid, survey, table
from solvers.quality.grade import depth_edge
from solvers.records.channel import Channel, Reason
from solvers.records.filters import Band

_EDITING_ROUNDS = 2
_ENOUGH_TRACES = 15
_RIM = 0.9  # of the radius of the search
_SPARE_PERIODS = (0.15, 0.3)
_COMPASS = [(math.cos(a), math.sin(a)) for a in np.radians([0, 60, 120, 180, 240, 300])]


def _as_chosen(problem: Problem, settings: RegionalSettings) -> tuple[RegionalSettings, list[Band]]:
    choices = problem.choices
    if choices.depth_range_km:
        settings = settings.model_copy(update={"depth_km": choices.depth_range_km})
    bands = candidate_bands(problem.event, settings, problem.usable_band_hz)
    return settings, [Band(*choices.band_hz)] if choices.band_hz else bands


def solve(problem: Problem, settings: RegionalSettings) -> Solution | Refusal:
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
    """Long periods forgive a poor Earth model, so a higher band is tried only if they fail."""
    ratio = None if settings.tensor == "deviatoric" else phase_ratio(problem)
    if ratio and ratio.p_value < settings.isotropic_p_value:
        depths_km = settings.depth_km or EXPLOSION_DEPTHS_KM
        settings = settings.model_copy(update={"tensor": "full", "depth_km": depths_km})
    results: list[Solution | Refusal] = []
    most_traces, losses = 0, {}
    for band in bands:
        observed = observe(problem, band, settings)
        traces = len({(trace.station, trace.component) for trace in observed.traces})
        losses[band] = observed.exclusions
        if refusal := _drowned(observed, traces):
            results.append(refusal)
            continue
        if results and traces <= 1.3 * most_traces:
            continue
        most_traces = traces
        results.append(result := _solve_band(problem, observed, settings, ratio))
        if isinstance(result, Solution) and result.verdict.grade.is_publishable:
            break
        if (
            isinstance(result, Solution)
            and traces >= _ENOUGH_TRACES
            and result.variance_reduction_percent > 50
        ):
            break  # noise is not what limits it
    solutions = [result for result in results if isinstance(result, Solution)]
    if not solutions:
        return results[0]
    best = min(solutions, key=lambda each: (each.verdict.grade, each.uncertainty.kagan_90_deg))
    passed_over = [
        f"{band.low_hz:g}-{band.high_hz:g} Hz was passed over, with channels {tally(exclusions)}"
        for band, exclusions in losses.items()
        if band.low_hz < best.band_hz[0] and tally(exclusions)
    ]
    return replace(best, notes=(*best.notes, *passed_over))


def _drowned(observed: Observations, traces: int) -> Refusal | None:
    """Where another earthquake covers nearly every channel, a few pass the screening by chance."""
    covered = sum(each.reason is Reason.OTHER_EARTHQUAKE for each in observed.exclusions)
    if traces >= _ENOUGH_TRACES or covered <= 3 * traces:
        return None
    reason = f"the waves of another earthquake cover {covered} channels and leave {traces}"
    return Refusal(NAME, Reason.OTHER_EARTHQUAKE, reason, observed.exclusions)


def prepare(problem: Problem, channels: Sequence[Channel], settings: RegionalSettings) -> None:
    settings, bands = _as_chosen(problem, settings)
    event = problem.event
    typical = {f"{km}": event.place.moved(km, 0) for km in (50, 250)}
    places = {channel.station: channel.place for channel in channels} or typical
    observed = empty_observations(event, places, bands[0], settings)
    distances_km = {
        name: np.array([site.path.distance_km]) for name, site in observed.sites.items()
    }
    synthesisers = _synthesisers(problem, observed, settings)
    depths_km = _trial_depths_km(event.depth_km, synthesisers, settings)[-1:]
    for each in synthesisers + (perturbed(synthesisers[0]) if len(synthesisers) == 1 else []):
        if depths_km.size:
            each.functions(observed, distances_km, depths_km)
    if depths_km.size and settings.repair_radius_km and not is_split(bands[0], settings):
        grid = Grid.of(event, places, bands[0], settings)
        for model in set(synthesisers[0].models.values()):
            table(problem, grid, model, depths_km, settings)


def _solve_band(
    problem: Problem, observed: Observations, settings: RegionalSettings, ratio: PhaseRatio | None
) -> Solution | Refusal:
    if refusal := _refusal(observed, settings):
        return refusal
    event, synthesisers = problem.event, _synthesisers(problem, observed, settings)
    depths_km = _trial_depths_km(event.depth_km, synthesisers, settings)
    if not depths_km.size:
        reason = "no trial depth lies in the solid part of the model, between 1 and 700 km"
        return Refusal(NAME, "depth-out-of-range", reason, observed.exclusions)

    priors, unknowns = Priors.of(problem, settings), 6 if settings.tensor == "full" else 5
    fit = Fit(event, settings, observed, synthesisers[0], priors, event.place, depths_km, unknowns)
    fit = fit.without(
        editing.gross_amplitudes(fit.traces, fit.recorded_energy, fit.expected_energy, settings)
    )
    if refusal := _refusal(fit.observed, settings):
        return refusal
    if len(synthesisers) > 1:
        probe = replace(fit, depths_km=depths_km[::2], weights=fit.default_weights())
        synthesisers.sort(key=lambda each: replace(probe, synthesiser=each).cost)
        fit = (
            fit if synthesisers[0] is fit.synthesiser else replace(fit, synthesiser=synthesisers[0])
        )
    for _ in range(_EDITING_ROUNDS):
        fit = fit.changed(weights=fit.robust_weights())
        if rejected := fit.comparison.outliers(settings):
            fit = fit.without(rejected)
            if refusal := _refusal(fit.observed, settings):
                return refusal
    fit = _with_times_widened(_with_depths_widened(fit))
    fit = _with_times_widened(_with_depths_widened(_at_best_position(fit)))
    fit, source_type = with_source_type(fit, ratio)
    rivals = synthesisers[1:3] or perturbed(fit.synthesiser)
    edited_share = 1 - len(fit.traces) / len(observed.cuts)
    return as_solution(problem, fit, rivals, edited_share, source_type, _edges(fit))


def _edges(fit: Fit) -> tuple[str, ...]:
    radius_km = _radius_km(fit)
    is_at_rim = 0 < _RIM * radius_km <= path_between(fit.event.place, fit.place).distance_km
    is_explosion = fit.settings.depth_km is EXPLOSION_DEPTHS_KM
    return (
        ("position",) * is_at_rim
        + ("centroid time",) * fit.is_at_edge_in_time
        + (() if is_explosion else depth_edge(fit.depth_km, fit.depths_km))
    )


def _refusal(observed: Observations, settings: RegionalSettings) -> Refusal | None:
    found, exclusions = len(observed.stations), list(observed.exclusions)
    needed = settings.min_stations
    return too_few_stations(NAME, found, needed, exclusions) if found < needed else None


def _synthesisers(
    problem: Problem, observed: Observations, settings: RegionalSettings
) -> list[Synthesiser]:
    """One for each fallback model, if any path needs one; the fit then decides among them. Where
    onsets have aligned the windows in the first model, no other is tried."""
    atlas, event = problem.atlas, problem.event
    known = {
        name: atlas.along(event.place, name, site.place) for name, site in observed.sites.items()
    }
    has_choice = not all(known.values()) and not is_split(observed.band, settings)
    return [
        Synthesiser(
            {n: model or fallback for n, model in known.items()}, event, settings, problem.cache
        )
        for fallback in atlas.fallbacks[: None if has_choice else 1]
    ]


def _trial_depths_km(
    around_km: float, synthesisers: list[Synthesiser], settings: RegionalSettings
) -> Array:
    waters_km = (model.water_depth_km for each in synthesisers for model in each.models.values())
    water_km = max(waters_km, default=0)
    ladder = DEPTH_LADDER_KM[water_km < DEPTH_LADDER_KM]
    low_km, high_km = settings.depth_km or search_range_km(around_km)
    inside = ladder[(ladder >= low_km) & (ladder <= high_km)]
    if inside.size or low_km > ladder[-1] or high_km <= water_km:
        return inside
    return ladder[[np.abs(ladder - (low_km + high_km) / 2).argmin()]]


def _with_depths_widened(fit: Fit) -> Fit:
    """A best depth at the edge of the search means that the catalog's depth was far off."""
    while fit.depth_km in fit.depths_km[[0, -1]]:
        more_km = _trial_depths_km(fit.depth_km, [fit.synthesiser], fit.settings)
        if np.isin(more_km, fit.depths_km).all():
            break
        fit = replace(fit, depths_km=np.union1d(fit.depths_km, more_km))
    return fit


def _with_times_widened(fit: Fit) -> Fit:
    for spare_s in (periods / fit.observed.band.high_hz for periods in _SPARE_PERIODS):
        if fit.is_at_edge_in_time and spare_s > fit.spare_s:
            fit = replace(fit, spare_s=spare_s)
    return fit


def _radius_km(fit: Fit) -> float:
    settings, band = fit.settings, fit.observed.band
    if is_split(band, settings) and settings.position_radius_km is None:
        return 0.0
    return min(settings.usual_radius_km(fit.event), 0.4 * WAVE_SPEED_KM_S / band.high_hz)


def _at_best_position(fit: Fit) -> Fit:
    """A pattern search at the best depth, then the depth search again where it ends."""
    radius_km = _radius_km(fit)
    if radius_km == 0:
        return fit
    nearby = fit.synthesiser.around(fit.observed, fit.depth_km, radius_km)
    probe = replace(fit, synthesiser=nearby, depths_km=np.array([fit.depth_km]))

    def cost(offset_km: tuple[float, float]) -> float:
        moved = replace(probe, place=fit.place.moved(*offset_km))
        return moved.cost + 2 * (math.hypot(*offset_km) / radius_km) ** 2

    lowest, best_km = probe.cost, (0.0, 0.0)
    for step_km in (radius_km / 2, radius_km / 3, radius_km / 6):
        trials = [(best_km[0] + step_km * n, best_km[1] + step_km * e) for n, e in _COMPASS]
        lowest, best_km = min((lowest, best_km), *((cost(trial), trial) for trial in trials))
    return fit if best_km == (0.0, 0.0) else replace(fit, place=fit.place.moved(*best_km))
