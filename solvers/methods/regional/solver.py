"""The regional inversion. `invert_waveforms` lists its steps.

They are run in one band after another until the result is good enough, and from other origins too
if the P waves do not bear out the catalog's.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.appraisal.appraise import appraise
from solvers.appraisal.evidence import Evidence, Refusal, tally, too_few_stations
from solvers.appraisal.grade import Grade
from solvers.appraisal.limitations import Kind, has_kind, limitations_where
from solvers.appraisal.summary import CLEAR_GAIN, Overlap
from solvers.arrays import Array
from solvers.earth.geometry import path_between
from solvers.inversion.editing import gross_amplitudes
from solvers.inversion.least_squares import Constraint
from solvers.inversion.priors import Priors
from solvers.inversion.protocol import Problem
from solvers.inversion.regional_waves.bands import candidate_bands, is_split, other_bands
from solvers.inversion.regional_waves.observations import Observations, empty_observations
from solvers.inversion.regional_waves.selection import observe_each
from solvers.inversion.regional_waves.settings import BandChoice
from solvers.inversion.regional_waves.synthetics import Synthesiser
from solvers.methods.regional.centroid import search_centroid, trial_depths_km
from solvers.methods.regional.crust import FittedCrust, can_invert_crust, with_fitted_crust
from solvers.methods.regional.data import InversionData, SearchSpace
from solvers.methods.regional.dense_network import near_stations
from solvers.methods.regional.evidence import as_evidence
from solvers.methods.regional.fitting import (
    Fit,
    comparison,
    gain_over,
    invert,
    invert_again,
    reweighted,
)
from solvers.methods.regional.predictors import perturbed, ripeness, spread_in_other_models
from solvers.methods.regional.relocation.grid import Grid
from solvers.methods.regional.relocation.grid_search import origin_grid_search, table
from solvers.methods.regional.relocation.relocate import relocate
from solvers.methods.regional.settings import NAME, RegionalSettings
from solvers.methods.regional.source_type import PhaseRatio, decide_source_type, phase_ratio
from solvers.methods.regional.weights import default_weights
from solvers.methods.regional.windows import in_band, without_neighbours
from solvers.records.channel import Channel
from solvers.records.filters import Band

_EDITING_ROUNDS = 2
_ENOUGH_TRACES = 15  # with so many that fit, noise is not what limits a solution
_MORE_TRACES = 1.3
_LEAST_TRACES = 3
_EARLY_PERIODS = 0.1  # how far an ordinary error of the Earth model advances a centroid
_P_SPEED_KM_S = 6.0
_UNSEEN = 0.15  # of the windows; a first answer does not wait for a fitted crust
_GROWING_REACH_KM = (250, 600, np.inf)


def gather_evidence(problem: Problem, settings: RegionalSettings) -> Evidence | Refusal:
    """Look for the origin, and invert the waveforms from each plausible one in its best band."""
    settings, bands = _as_chosen(problem, settings.for_paths_of(problem))
    if not bands:
        reason = "the records' usable band leaves out the periods needed at this magnitude"
        return Refusal(NAME, "no-usable-band", reason)
    priors = Priors.of(problem, settings)
    result = _from_best_origin(problem, bands, settings, priors)
    is_good = isinstance(result, Evidence) and _rank(result, problem).grade.is_publishable
    if is_good or settings.bands or not (dense := near_stations(problem, priors.waves)):
        return result
    short = _in_best_band(dense[0], [dense[1]], settings, priors)
    if priors.waves.has_slow_top and isinstance(short, Evidence):
        return short  # the other was fitted in a model that the onsets refute
    solved = [each for each in (result, short) if isinstance(each, Evidence)]
    return min(solved, key=lambda each: _rank(each, problem), default=result)


def _from_best_origin(
    problem: Problem, bands: list[Band], settings: RegionalSettings, priors: Priors
) -> Evidence | Refusal:
    """`priors` are those of the catalog's origin."""

    def in_best_band(moved: Problem) -> Evidence | Refusal:
        own = priors if moved.event == problem.event else Priors.of(moved, settings)
        return _in_best_band(moved, bands, settings, own)

    if not settings.repair_radius_km:
        return in_best_band(problem)
    search = origin_grid_search(problem, bands, settings)
    result = relocate(problem, search, in_best_band)
    if isinstance(result, Refusal) or not search.has_onsets:
        return result
    # From another place, an earlier source can still have made those onsets.
    travel_s = path_between(problem.event.place, result.centroid.place).distance_km / _P_SPEED_KM_S
    allowed_s = settings.time_error_s + _EARLY_PERIODS / result.band_hz[1]
    is_early = result.centroid.time_s < -float(np.hypot(allowed_s, travel_s))
    early = limitations_where({Kind.BEFORE_ORIGIN: is_early})
    return replace(result, limitations=(*result.limitations, *early))


def invert_waveforms(
    problem: Problem,
    observed: Observations,
    settings: RegionalSettings,
    priors: Priors,
    ratio: PhaseRatio | None,
) -> Evidence | Refusal:
    """Invert one set of traces from one origin."""
    event, velocity_models = problem.event, problem.velocity_models

    # 1. Compute synthetics at the trial depths, and leave out traces of an impossible size.
    if refusal := _too_little(observed, settings):
        return refusal
    synthesisers = _synthesisers(problem, observed, settings)
    depths_km = priors.plausible_depths_km(event, _depths_km(problem, synthesisers, settings))
    if not depths_km.size:
        reason = "no trial depth lies in the solid part of the model, above 700 km"
        return Refusal(NAME, "depth-out-of-range", reason, observed.exclusions)
    data = InversionData.of(observed, SearchSpace(synthesisers[0], event.place, depths_km))
    gross = gross_amplitudes(data.traces, data.recorded_energy, data.expected_energy, settings)
    data = data.without(gross)
    if refusal := _too_little(data.observed, settings):
        return refusal

    # 2. Invert for the tensor, depth, time and station shifts, in the Earth model that fits best.
    constraint = Constraint.FULL if settings.tensor == "full" else Constraint.DEVIATORIC
    fit = invert(data, priors, constraint, default_weights(data))
    synthesisers = _best_first(fit, synthesisers, is_first_mapped=bool(velocity_models.crust))
    if synthesisers[0] is not data.space.synthesiser:
        data = InversionData.of(data.observed, replace(data.space, synthesiser=synthesisers[0]))
        fit = invert(data, priors, constraint, default_weights(data))

    # 3. Solve it together with any earthquakes that overlap it, and take their waves out.
    separation = without_neighbours(data)
    if separation.traces:
        observed = observed.with_traces(separation.traces)
        data = replace(data, observed=data.observed.with_traces(separation.traces))
        fit = invert(data, priors, constraint, default_weights(data))
    screened = data.observed

    # 4. Give less weight to the traces that fit poorly, and leave out the faulty ones.
    for _ in range(_EDITING_ROUNDS):
        fit = reweighted(fit)
        if rejected := comparison(fit).outliers(settings):
            data = fit.data.without(rejected)
            if refusal := _too_little(data.observed, settings):
                return refusal
            fit = invert(data, priors, constraint, fit.weights)

    # 5. Search the centroid's position and the source's duration.
    centroid, crust = search_centroid(fit, settings), FittedCrust()

    # 6. Adjust the crust to the event, and if that changes it search the centroid again.
    fit = centroid.fit
    if can_invert_crust(fit, velocity_models) and ripeness(problem, fit).unseen_share < _UNSEEN:
        fit, crust = with_fitted_crust(fit, velocity_models)
        if crust.change:
            centroid = search_centroid(reweighted(fit, place=event.place), settings)

    # 7. Test whether the source changes its volume.
    source_type = decide_source_type(centroid.fit, ratio, settings)
    fit = source_type.fit
    if problem.choices.tensor == "double-couple":
        fit = invert_again(fit, Constraint.DOUBLE_COUPLE)

    # 8. See how far the source moves in other Earth models, and gather all that bears on its errors.
    return as_evidence(
        problem,
        fit,
        settings,
        unedited=observed,
        screened=screened,
        separation=separation,
        probes=centroid.probes,
        crust=crust,
        source_type=source_type,
        in_other_models=spread_in_other_models(fit, synthesisers[1:3]),
    )


def _in_best_band(
    problem: Problem, bands: list[Band], settings: RegionalSettings, priors: Priors
) -> Evidence | Refusal:
    """Long periods forgive a poor Earth model, so it begins again in a higher band only if they
    fail, and that band has clearly more traces or may tell a neighbour apart."""
    ratio = None if settings.tensor == "deviatoric" else phase_ratio(problem)
    others = other_bands(problem.event, settings, problem.usable_band_hz)
    ranked: list[tuple[_Rank, Evidence]] = []
    refusals, losses = [], {}
    for band in bands:
        banded = in_band(problem, band, settings)
        observed = observe_each(banded, band, others, settings)
        losses[band] = tally(observed.exclusions)
        most_traces = max((len(each.fits) for _, each in ranked), default=-1)
        if len(observed.cuts) <= _MORE_TRACES * most_traces and not problem.event.neighbours:
            continue
        result = invert_waveforms(banded, observed, settings, priors, ratio)
        if isinstance(result, Refusal):
            refusals.append(result)
            continue
        if result.changes_volume:
            return result
        ranked.append((rank := _rank(result, problem), result))
        is_plenty = len(result.fits) >= _ENOUGH_TRACES and result.variance_reduction_percent > 50
        is_plenty &= not banded.event.neighbours
        if not rank.is_far_off and (is_plenty or rank.grade.is_publishable):
            break
    if not ranked:
        return refusals[0]
    best = min(ranked, key=lambda pair: pair[0])[1]
    passed_over = [
        f"{band.low_hz:g}-{band.high_hz:g} Hz was passed over (channels left out: {lost})"
        for band, lost in losses.items()
        if band.low_hz < best.band_hz[0] and lost
    ]
    best = replace(best, notes=(*best.notes, *passed_over))
    # S spectra tell the size of an earthquake only.
    return priors.added_to(
        best, with_mw=not has_kind(best.limitations, Kind.UNRESOLVED_SOURCE_TYPE)
    )


class _Rank(NamedTuple):
    """Of the results in several bands, the least is the best."""

    is_far_off: bool
    grade: Grade
    kagan_90_deg: float


def _rank(evidence: Evidence, problem: Problem) -> _Rank:
    appraisal = appraise(evidence, problem.grading)
    # So far from the catalog's size, the long waves are likely another earthquake's.
    is_far_off = abs(evidence.tensor.mw - problem.event.magnitude) > 1
    is_far_off |= any(each.overlap is Overlap.DOMINANT for each in evidence.other_sources)
    return _Rank(is_far_off, appraisal.grade, appraisal.uncertainty.kagan_90_deg)


def prepare(problem: Problem, channels: Sequence[Channel], settings: RegionalSettings) -> None:
    """Compute the Green's functions that an event will need, before its records arrive."""
    settings, bands = _as_chosen(problem, settings)
    event = problem.event
    typical = {f"{km}": event.place.moved(km, 0) for km in (50, 250)}
    places = {channel.station: channel.place for channel in channels} or typical
    observed = empty_observations(event, places, bands[0], settings)
    distances_km = {
        (name, bands[0]): np.array([site.path.distance_km]) for name, site in observed.sites.items()
    }
    synthesisers = _synthesisers(problem, observed, settings)
    if not (depths_km := _depths_km(problem, synthesisers, settings)[-1:]).size:
        return
    for each in synthesisers + (perturbed(synthesisers[0]) if len(synthesisers) == 1 else []):
        for reach_km in _GROWING_REACH_KM:  # as the early passes will need them
            within_km = {route: km for route, km in distances_km.items() if km[0] <= reach_km}
            each.functions(observed, within_km, depths_km)
    if settings.repair_radius_km and not is_split(bands[0], settings):
        grid = Grid.of(event, places, bands[0], settings)
        for model in set(synthesisers[0].models.values()):
            table(problem, grid, model, depths_km, settings)


def _as_chosen(problem: Problem, settings: RegionalSettings) -> tuple[RegionalSettings, list[Band]]:
    """Return the settings under an analyst's choices, and the bands to begin in."""
    choices = problem.choices
    settings = settings.overridden(
        depth_km=choices.depth_range_km,
        tensor="deviatoric" if choices.tensor == "double-couple" else choices.tensor,
        repair_radius_km=0.0 if choices.holds_origin else None,
    )
    if choices.band_hz:
        only = BandChoice(from_magnitude=0, bands_hz=(choices.band_hz,))
        return settings.overridden(bands=(only,)), [Band(*choices.band_hz)]
    return settings, candidate_bands(problem.event, settings, problem.usable_band_hz)


def _synthesisers(
    problem: Problem, observed: Observations, settings: RegionalSettings
) -> list[Synthesiser]:
    """If any path has no configured model, one for the global crust and one for each fallback; the
    fit then decides among them. Where onsets have aligned the windows in the first, it stays."""
    places = {name: site.place for name, site in observed.sites.items()}
    choices = problem.velocity_models.choices(problem.event.place, places)
    choices = choices[:1] if is_split(observed.band, settings) else choices
    return [Synthesiser(models, problem.event, settings, problem.cache) for models in choices]


def _depths_km(
    problem: Problem, synthesisers: list[Synthesiser], settings: RegionalSettings
) -> Array:
    sea_floor_km = max(each.sea_floor_km for each in synthesisers)
    return trial_depths_km(problem.event.depth_km, sea_floor_km, settings)


def _best_first(
    fit: Fit, synthesisers: list[Synthesiser], is_first_mapped: bool
) -> list[Synthesiser]:
    """A generic crust that fits a little better than the mapped one still gives a worse moment, so
    it must gain clearly."""
    if len(synthesisers) == 1:
        return synthesisers
    depths_km = fit.data.space.depths_km[::2]
    fits = [invert_again(fit, synthesiser=each, depths_km=depths_km) for each in synthesisers]
    order = np.argsort([each.cost for each in fits], kind="stable").tolist()
    if is_first_mapped and not gain_over(fits[order[0]], fits[0]).exceeds(CLEAR_GAIN):
        order = [0, *(index for index in order if index)]
    return [synthesisers[index] for index in order]


def _too_little(observed: Observations, settings: RegionalSettings) -> Refusal | None:
    if (found := len(observed.stations)) < settings.min_stations:
        return too_few_stations(NAME, found, settings.min_stations, observed.exclusions)
    if len(observed.cuts) < _LEAST_TRACES:
        reason = (
            f"fewer than three usable components; channels left out: {tally(observed.exclusions)}"
        )
        return Refusal(NAME, "too-few-stations", reason, observed.exclusions)
    return None
