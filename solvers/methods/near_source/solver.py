"""The steps of a near-source inversion: onsets, windows, source function, grid search."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers.greens.interface import FrequencyGrid
from solvers.greens.wavenumber.integration import CompleteWavefield
from solvers.inversion.direct_waves.arrivals import arrivals
from solvers.inversion.direct_waves.magnitude import with_spectral_mw
from solvers.inversion.priors import Priors
from solvers.inversion.protocol import Problem
from solvers.inversion.results import (
    Centroid,
    Refusal,
    Solution,
    Trial,
    WaveformFit,
    too_few_stations,
)
from solvers.methods.near_source import windows
from solvers.methods.near_source.cover import fitted_cover
from solvers.methods.near_source.misfit import StationTerms
from solvers.methods.near_source.search import Search, global_grid_deg
from solvers.methods.near_source.settings import NAME, NearSourceSettings
from solvers.methods.near_source.stations import (
    Station,
    candidate_bands,
    expected_duration_s,
    prepare,
    pulse_length_s,
)
from solvers.methods.near_source.synthetics import synthesise
from solvers.quality import error_model
from solvers.quality.grade import judge
from solvers.quality.symptoms import Ranges, Spread, Symptoms, one_sidedness, sparseness
from solvers.quality.uncertainty import Cloud
from solvers.records.channel import Channel, Exclusion, Reason
from solvers.source.tensor import MomentTensor, moment_magnitude
from solvers.source.time_functions import typical_rupture_length_km

_MIN_STATIONS_TO_OUTVOTE = 3
_HOME_ADVANTAGE = 0.05
_MIN_STATIONS_TO_LOCATE = 3
_STEEP_RAYS = 1.5  # distance over depth
_MISTIMED_MW_SIGMA = 0.5


def solve(problem: Problem, settings: NearSourceSettings) -> Solution | Refusal:
    """A cell of a global crust is far wider than these paths, so it competes with a generic one."""
    result, atlas = _solve(problem, settings), problem.atlas
    if atlas.crust is None or atlas.local(problem.event.place):
        return result
    generic = _solve(replace(problem, atlas=atlas.generic), settings)
    return min(result, generic, key=_misfit)


def _misfit(result: Solution | Refusal) -> float:
    if isinstance(result, Refusal):
        return math.inf
    layered_percent = float(result.details.get("layered_variance_reduction") or 0)
    return 100 - max(result.variance_reduction_percent, layered_percent)


def _solve(problem: Problem, settings: NearSourceSettings) -> Solution | Refusal:
    event, choices = problem.event, problem.choices
    if choices.depth_range_km:
        event = replace(event, depth_km=float(np.clip(event.depth_km, *choices.depth_range_km)))
    if choices.band_hz:
        settings = settings.model_copy(update={"band_hz": choices.band_hz})
    problem = replace(problem, event=event)
    bands = candidate_bands(event, settings, problem.usable_band_hz)
    if not bands:
        return Refusal(NAME, "no-usable-band", "the configured band is outside the usable band")
    stations, exclusions = prepare(problem, bands, settings)
    if not stations:
        return too_few_stations(NAME, 0, 1, exclusions)
    if sum(len(station.traces) for station in stations) < 3:
        reason = "fewer than three usable components cannot determine a mechanism"
        return Refusal(NAME, "too-few-stations", reason, tuple(exclusions))

    duration_s = expected_duration_s(event, settings)
    pulse_s = pulse_length_s(event, settings, bands[0])
    terms = [_terms(station, duration_s, pulse_s, settings) for station in stations]
    found = arrivals(problem) if settings.direct_waves else []
    priors = Priors.of(problem, settings, found)
    functions = windows.source_functions(stations, duration_s, pulse_s, settings)
    search = Search(terms, functions[len(functions) // 4], priors, settings)
    if rejected := _wrong_gains(search):
        exclusions += [exclusion for each in rejected.values() for exclusion in each]
        search = replace(search, terms=[t for i, t in enumerate(terms) if i not in rejected])

    # The pulse shape hardly depends on the exact mechanism, so a sparser grid chooses it.
    sparse_deg = global_grid_deg(settings, coarsening=2)
    trials = (replace(search, source_function=function) for function in functions)
    search = min(trials, key=lambda trial: trial.scan(sparse_deg).costs.min())
    if not search.distinct:
        reason = "no mechanism within the search limits resembles the records"
        return Refusal(NAME, "no-fit", reason, tuple(exclusions))
    return with_spectral_mw(_solution(problem, search, exclusions), found, problem)


def _terms(
    station: Station, duration_s: float, pulse_s: float, settings: NearSourceSettings
) -> StationTerms:
    synthetics = synthesise(station, settings.t_star_s)
    factors = dict[str, float](station.override.weights.items())
    weights = np.array([factors.get(trace.component, 1.0) for trace in station.traces])
    tapers = windows.tapers(synthetics, duration_s, pulse_s)
    return StationTerms(synthetics, tapers * np.sqrt(weights)[:, None])


def _wrong_gains(search: Search) -> dict[int, list[Exclusion]]:
    """Stations whose amplitude, for an average mechanism, is beyond what a site can explain."""
    if len(search.terms) < _MIN_STATIONS_TO_OUTVOTE:
        return {}
    moments = 1 / np.sqrt(search.scan(global_grid_deg(search.settings, 3)).matches.y.mean(axis=0))
    limit = search.settings.max_amplitude_ratio
    return {
        index: [
            trace.left_out(
                Reason.WRONG_GAIN, f"{ratio:.2g} times the amplitude that the other stations imply"
            )
            for trace in search.terms[index].synthetics.station.traces
        ]
        for index, ratio in enumerate(moments / np.median(moments))
        if not 1 / limit < ratio < limit
        if not any(trace.insisted for trace in search.terms[index].synthetics.station.traces)
    }


def _symptoms(
    problem: Problem, search: Search, best: MomentTensor, clouds: list[Cloud], cover_sigma: float
) -> Symptoms:
    """The method assumes steep rays and a point source."""
    stations, settings = [each.synthetics.station for each in search.terms], search.settings
    flatness = search.weights @ [s.path.distance_km / s.height_km for s in stations]
    length_km = typical_rupture_length_km(max(best.mw, problem.event.magnitude))
    # A large step from the catalog's magnitude points to amplification that all sites share.
    surprise = (best.mw - problem.event.magnitude) / 4
    # The hypocentre is taken on trust, and only the times of P and S can bear it out.
    is_located = sum(station.is_timed for station in stations) >= _MIN_STATIONS_TO_LOCATE
    mistimed = _MISTIMED_MW_SIGMA * max(2 * _mistimed_share(stations) - 1, 0)
    return Symptoms(
        ranges=Ranges.of(clouds),
        model_scale=Spread(settings.model_kagan_deg, settings.model_mw_sigma),
        posterior=Spread.of(best.ned, clouds[0].tensors_ned),
        stations=Spread.of(best.ned, clouds[1].tensors_ned),
        known=Spread(mw=math.hypot(surprise, mistimed, cover_sigma)),
        misfit=search.distinct[0].misfit,
        sparseness=sparseness(len(stations)),
        one_sidedness=one_sidedness([station.path.azimuth_deg for station in stations]),
        strain=float(flatness / _STEEP_RAYS),
        extent=float(search.weights @ [length_km / min(s.range_km, s.height_km) for s in stations]),
        unlocated=float(not is_located),
    )


def _mistimed_share(stations: list[Station]) -> float:
    return sum(not station.is_timed for station in stations) / len(stations)


def _has_own_amplitudes(search: Search) -> bool:
    """Whether the analyst has set what the layered model would otherwise decide."""
    overrides = [each.synthetics.station.override for each in search.terms]
    given = (o.amplification or o.t_star_s or o.density_g_cm3 for o in overrides)
    return bool(search.settings.t_star_s or any(given))


def _solution(problem: Problem, search: Search, exclusions: list[Exclusion]) -> Solution:
    event, stations = problem.event, [each.synthetics.station for each in search.terms]
    scale, details, notes = 1.0, {}, search.priors.notes(search.distinct[0].unit_ned)
    if interrupted := sum(station.is_interrupted for station in stations):
        notes += (f"{Reason.OTHER_EARTHQUAKE}: its waves cut {interrupted} stations short",)
    models, cover_sigma = {station.name: station.model for station in stations}, 0.0
    cover = fitted_cover(search, problem.atlas) if search.settings.cross_check else None
    if cover and (check := cover.check).moment_nm > 0:
        details = {
            "whole_space_mw": round(float(moment_magnitude(search.distinct[0].moment_nm)), 2),
            "layered_mw": round(float(moment_magnitude(check.moment_nm)), 2),
            "layered_variance_reduction": round(100 * (1 - check.misfit), 1),
        }
        # The mechanism and the alignment were tuned to the whole space, which gives it an edge.
        fits_as_well = check.misfit < search.distinct[0].misfit + _HOME_ADVANTAGE
        if fits_as_well and not _has_own_amplitudes(search):
            scale = check.moment_nm / search.distinct[0].moment_nm
            notes += ("Mw is from the complete wavefield of the layered model",)
            models, cover_sigma = cover.models, cover.mw_sigma
            details |= cover.change.details
    mechanisms = tuple(
        Trial(
            MomentTensor.from_ned(m.unit_ned * m.moment_nm * scale),
            event.depth_km,
            100 * (1 - m.misfit),
        )
        for m in search.distinct
    )
    best = mechanisms[0]
    clouds = [cloud.scaled(scale) for cloud in search.clouds(event.depth_km)]
    symptoms = _symptoms(problem, search, best.tensor, clouds, cover_sigma)
    bounds = error_model.bounds(NAME, symptoms)
    edges = ("time of P and S",) * (_mistimed_share(stations) > 0.5)
    return Solution(
        method=NAME,
        tensor=best.tensor,
        centroid=Centroid(event.place, event.depth_km, search.source_function.centroid_s),
        source_function=search.source_function,
        constraint="double couple",
        waves="body waves",
        band_hz=(min(station.band.low_hz for station in stations), stations[0].band.high_hz),
        models=tuple(dict.fromkeys(models.values())),
        variance_reduction_percent=best.variance_reduction_percent,
        uncertainty=bounds,
        verdict=judge(
            bounds, best.variance_reduction_percent, len(stations), problem.grading, edges
        ),
        fits=_waveform_fits(search),
        exclusions=tuple(exclusions),
        mechanisms=mechanisms,
        cloud=clouds[0].sample(),
        notes=notes,
        details=dict(details),
        edges=edges,
        symptoms=symptoms,
        influences=search.influences(),
    )


def _waveform_fits(search: Search) -> tuple[WaveformFit, ...]:
    best, fits = search.distinct[0], []
    for terms, speed, weight in zip(search.terms, best.speed_index, search.weights, strict=True):
        station = terms.synthetics.station
        kernels = terms.synthetics.kernels(search.source_function)[speed]
        synthetics_m = best.moment_nm * best.unit_ned @ kernels * terms.windows
        s_onset_s = station.p_onset_s + terms.synthetics.s_minus_p_s[speed]
        for index, trace in enumerate(station.traces):
            inside = terms.windows[index] > 0
            fits.append(
                WaveformFit(
                    station.name,
                    trace.component,
                    trace.channels,
                    station.path.distance_km,
                    station.path.azimuth_deg,
                    weight=float(weight / search.weights.max()),
                    shift_s=float(s_onset_s - station.s_travel_s),
                    start_s=float(station.p_onset_s + station.times_s[inside][0]),
                    interval_s=station.interval_s,
                    observed_m=terms.observed_m[index, inside],
                    synthetic_m=synthetics_m[index, inside],
                    place=station.place,
                    period_s=1 / station.band.centre_hz if trace.component == "T" else None,
                    passband=station.band,
                )
            )
    return tuple(sorted(fits, key=lambda each: each.distance_km))


def prepare_engine(
    problem: Problem, channels: Sequence[Channel], settings: NearSourceSettings
) -> None:
    """Nothing is worth caching, but the cross-check's compiled code takes a moment to load."""
    if settings.cross_check:
        engine = CompleteWavefield(problem.atlas.at(problem.event.place))
        engine.spectra(np.array([20.0]), np.array([1.0]), FrequencyGrid(8, 1))
