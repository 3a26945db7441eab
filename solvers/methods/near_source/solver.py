"""The steps of a near-source inversion: onsets, windows, source function, grid search."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers.appraisal.evidence import Evidence, Refusal, too_few_stations
from solvers.greens.interface import FrequencyGrid
from solvers.greens.wavenumber.integration import CompleteWavefield
from solvers.inversion.editing import MIN_STATIONS_TO_OUTVOTE, Rejections, amplitude_outliers
from solvers.inversion.priors import Priors
from solvers.inversion.protocol import Problem
from solvers.methods.near_source import windows
from solvers.methods.near_source.evidence import as_evidence
from solvers.methods.near_source.misfit import StationTerms
from solvers.methods.near_source.search import Search, global_grid_deg
from solvers.methods.near_source.sediments import fit_sediment_layer
from solvers.methods.near_source.settings import NAME, NearSourceSettings
from solvers.methods.near_source.stations import (
    Station,
    candidate_bands,
    expected_duration_s,
    prepare,
    pulse_length_s,
)
from solvers.methods.near_source.synthetics import synthesise
from solvers.records.channel import Channel


def gather_evidence(problem: Problem, settings: NearSourceSettings) -> Evidence | Refusal:
    """Search the double couples. A cell of a global crust is far wider than these paths, so that
    crust competes with a generic one."""
    mapped, results = problem.velocity_models, [_invert(problem, settings)]
    if mapped.crust and not mapped.local(problem.event.place):
        results.append(_invert(replace(problem, velocity_models=mapped.generic), settings))
    return min(results, key=lambda pair: pair[1])[0]


def _invert(problem: Problem, settings: NearSourceSettings) -> tuple[Evidence | Refusal, float]:
    """Return the result, and the least misfit of the whole space and the layered model."""
    event, choices = problem.event, problem.choices
    if choices.depth_range_km:
        event = replace(event, depth_km=float(np.clip(event.depth_km, *choices.depth_range_km)))
    settings = settings.overridden(band_hz=choices.band_hz)
    problem = replace(problem, event=event)
    bands = candidate_bands(event, settings, problem.usable_band_hz)
    if not bands:
        return Refusal(
            NAME, "no-usable-band", "the configured band is outside the usable band"
        ), math.inf
    stations, exclusions = prepare(problem, bands, settings)
    if not stations:
        return too_few_stations(NAME, 0, 1, exclusions), math.inf
    if sum(len(station.traces) for station in stations) < 3:
        reason = "fewer than three usable components cannot determine a mechanism"
        return Refusal(NAME, "too-few-stations", reason, tuple(exclusions)), math.inf

    duration_s = expected_duration_s(event, settings)
    pulse_s = pulse_length_s(event, settings, bands[0])
    terms = [_terms(station, duration_s, pulse_s, settings) for station in stations]
    priors = Priors.of(problem, settings)
    functions = windows.source_functions(stations, duration_s, pulse_s, settings)
    search = Search(terms, functions[len(functions) // 4], priors, settings)
    if rejected := _wrong_gains(search):
        exclusions += rejected.values()
        sound = [each for each in terms if each.synthetics.station.traces[0] not in rejected]
        search = replace(search, terms=sound)

    # The pulse shape hardly depends on the exact mechanism, so a sparser grid chooses it.
    sparse_deg = global_grid_deg(settings, coarsening=2)
    trials = (replace(search, source_function=function) for function in functions)
    search = min(trials, key=lambda trial: trial.scan(sparse_deg).costs.min())
    if not search.distinct:
        reason = "no mechanism within the search limits resembles the records"
        return Refusal(NAME, "no-fit", reason, tuple(exclusions)), math.inf
    sediments = (
        fit_sediment_layer(search, problem.velocity_models) if settings.cross_check else None
    )
    evidence = priors.added_to(as_evidence(problem, search, sediments, exclusions))
    return evidence, min(search.distinct[0].misfit, sediments.check.misfit if sediments else 1)


def _terms(
    station: Station, duration_s: float, pulse_s: float, settings: NearSourceSettings
) -> StationTerms:
    synthetics = synthesise(station, settings.t_star_s)
    factors = dict[str, float](station.override.weights.items())
    weights = np.array([factors.get(trace.component, 1.0) for trace in station.traces])
    tapers = windows.tapers(synthetics, duration_s, pulse_s)
    return StationTerms(synthetics, tapers * np.sqrt(weights)[:, None])


def _wrong_gains(search: Search) -> Rejections:
    """Stations whose amplitude, for an average mechanism, is beyond what a site can explain."""
    if len(search.terms) < MIN_STATIONS_TO_OUTVOTE:
        return {}
    moments = 1 / np.sqrt(search.scan(global_grid_deg(search.settings, 3)).matches.y.mean(axis=0))
    limit, rejected = search.settings.max_amplitude_ratio, Rejections()
    for station, ratio in zip(search.stations, moments / np.median(moments), strict=True):
        if not any(trace.force_included for trace in station.traces):
            rejected |= amplitude_outliers(
                station.traces, np.full(len(station.traces), ratio), (1 / limit, limit)
            )
    return rejected


def prepare_engine(
    problem: Problem, channels: Sequence[Channel], settings: NearSourceSettings
) -> None:
    """Load the cross-check's compiled code before the records arrive. Nothing else is worth
    caching."""
    if settings.cross_check:
        engine = CompleteWavefield(problem.velocity_models.at(problem.event.place))
        engine.spectra(np.array([20.0]), np.array([1.0]), FrequencyGrid(8, 1))
