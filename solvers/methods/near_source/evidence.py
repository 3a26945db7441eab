"""From the grid search to the method's evidence."""

import math
from dataclasses import replace

import numpy as np

from solvers.appraisal.evidence import Centroid, Details, Evidence, ScanPoint, WaveformFit
from solvers.appraisal.limitations import Kind, limitations_where
from solvers.appraisal.windows import WindowSet
from solvers.arrays import Array
from solvers.earth.crust_change import CrustChange
from solvers.inversion.protocol import Event, Problem
from solvers.inversion.weighting import station_index
from solvers.methods.near_source.search import Search
from solvers.methods.near_source.sediments import SedimentLayer
from solvers.methods.near_source.settings import NAME
from solvers.methods.near_source.stations import Station
from solvers.methods.near_source.synthetics import ALIGNMENT_PERIODS
from solvers.quality.predictors import ErrorPredictors, Ranges, Spread, one_sidedness, sparseness
from solvers.quality.uncertainty import Ensemble
from solvers.records.channel import Exclusion
from solvers.source.tensor import ELEMENTARY_NED, MomentTensor, moment_magnitude
from solvers.source.time_functions import typical_rupture_length_km

_HOME_ADVANTAGE = 0.05
_MIN_STATIONS_TO_LOCATE = 3
_STEEP_RAYS = 1.5  # distance over depth
_MISTIMED_MW_SIGMA = 0.5


def _error_predictors(
    problem: Problem,
    search: Search,
    best: MomentTensor,
    ensembles: list[Ensemble],
    sediment_sigma: float,
) -> ErrorPredictors:
    """The method assumes steep rays and a point source."""
    stations, settings = search.stations, search.settings
    flatness = search.weights @ [s.path.distance_km / s.height_km for s in stations]
    length_km = typical_rupture_length_km(max(best.mw, problem.event.magnitude))
    # A large step from the catalog's magnitude points to amplification that all sites share.
    surprise = (best.mw - problem.event.magnitude) / 4
    # The hypocentre is taken on trust, and only the times of P and S can bear it out.
    is_located = sum(station.is_timed for station in stations) >= _MIN_STATIONS_TO_LOCATE
    mistimed = _MISTIMED_MW_SIGMA * max(2 * _mistimed_share(stations) - 1, 0)
    return ErrorPredictors(
        ranges=Ranges.of(ensembles),
        model_scale=Spread(settings.model_kagan_deg, settings.model_mw_sigma),
        posterior=Spread.of(best.ned, ensembles[0].tensors_ned),
        stations=Spread.of(best.ned, ensembles[1].tensors_ned),
        known=Spread(mw=math.hypot(surprise, mistimed, sediment_sigma)),
        misfit=search.distinct[0].misfit,
        sparseness=sparseness(len(stations)),
        one_sidedness=one_sidedness([station.path.azimuth_deg for station in stations]),
        model_validity_ratio=float(flatness / _STEEP_RAYS),
        extent=float(search.weights @ [length_km / min(s.range_km, s.height_km) for s in stations]),
        unlocated=float(not is_located),
        slow_ground=search.priors.waves.slow_ground,
    )


def _mistimed_share(stations: list[Station]) -> float:
    return sum(not station.is_timed for station in stations) / len(stations)


def _has_own_amplitudes(search: Search) -> bool:
    """Whether the analyst has set what the layered model would otherwise decide."""
    overrides = [station.override for station in search.stations]
    given = (o.amplification or o.t_star_s or o.density_g_cm3 for o in overrides)
    return bool(search.settings.t_star_s or any(given))


def as_evidence(
    problem: Problem, search: Search, sediments: SedimentLayer | None, exclusions: list[Exclusion]
) -> Evidence:
    """Take the mechanism from the whole space, and Mw from the layered model if that fits as well."""
    event, stations, first = problem.event, search.stations, search.distinct[0]
    scale, notes, details = 1.0, tuple[str, ...](), Details()
    if interrupted := sum(station.is_interrupted for station in stations):
        notes += (
            f"another earthquake's waves cut the records short at {interrupted} of the stations",
        )
    models, change, sediment_sigma = {s.name: s.model for s in stations}, CrustChange(), 0.0
    if sediments and (check := sediments.check).moment_nm > 0:
        details = {
            "whole_space_mw": round(float(moment_magnitude(first.moment_nm)), 2),
            "layered_mw": round(float(moment_magnitude(check.moment_nm)), 2),
            "layered_variance_reduction": round(100 * (1 - check.misfit), 1),
        }
        # The mechanism and the alignment were tuned to the whole space, which gives it an edge.
        if check.misfit < first.misfit + _HOME_ADVANTAGE and not _has_own_amplitudes(search):
            scale = check.moment_nm / first.moment_nm
            notes += ("Mw is from the complete wavefield of the layered model",)
            models, change, sediment_sigma = sediments.models, sediments.change, sediments.mw_sigma
    mechanisms = tuple(
        ScanPoint(
            MomentTensor.from_ned(m.unit_ned * m.moment_nm * scale),
            event.depth_km,
            100 * (1 - m.misfit),
        )
        for m in search.distinct
    )
    best = mechanisms[0]
    ensembles = [ensemble.scaled(scale) for ensemble in search.ensembles(event.depth_km)]
    return Evidence(
        method=NAME,
        tensor=best.tensor,
        centroid=Centroid(event.place, event.depth_km, search.source_function.centroid_s),
        source_function=search.source_function,
        constraint="double couple",
        waves="body waves",
        band_hz=(min(station.band.low_hz for station in stations), stations[0].band.high_hz),
        models=tuple(dict.fromkeys(models.values())),
        variance_reduction_percent=best.variance_reduction_percent,
        crust_change=change,
        fits=_waveform_fits(search),
        exclusions=tuple(exclusions),
        mechanisms=mechanisms,
        ensemble=ensembles[0].sample(),
        notes=notes,
        details=details | change.details,
        limitations=limitations_where({Kind.ONSETS_AT_EDGE: _mistimed_share(stations) > 0.5}),
        predictors=_error_predictors(problem, search, best.tensor, ensembles, sediment_sigma),
        influences=search.influences(),
        windows=lambda: [_window_set(search, event)],
    )


def _window_set(search: Search, event: Event) -> WindowSet:
    """Each station at its measured S speed. Their time axes are padded to one length."""
    length, traces = max(len(station.times_s) for station in search.stations), []
    tapers, kernels, weights = [], [], []

    def padded(values: Array) -> Array:
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, length - values.shape[-1])])

    for terms, station, weight in zip(search.terms, search.stations, search.weights, strict=True):
        by_speed = terms.synthetics.kernels(search.source_function)
        traces += [replace(t, displacement_m=padded(t.displacement_m)) for t in station.traces]
        tapers += list(padded(terms.windows))
        kernels += list(padded(ELEMENTARY_NED[:, :5].T @ by_speed[len(by_speed) // 2]))
        weights += [weight / (terms.observed_m**2).sum()] * len(station.traces)
    period_s = 1 / search.stations[0].band.high_hz
    return WindowSet(
        traces=tuple(traces),
        interval_s=search.stations[0].interval_s,
        shortest_period_s=period_s,
        tapers=np.array(tapers),
        weights=np.array(weights),
        groups=station_index(traces),
        reach_s=np.full(len(traces), ALIGNMENT_PERIODS[-1] * period_s),
        trials=((event.place, event.depth_km),),
        kernels=np.array(kernels)[:, None],
        is_aligned=True,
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
                    station=station.name,
                    component=trace.component,
                    channels=trace.channels,
                    distance_km=station.path.distance_km,
                    azimuth_deg=station.path.azimuth_deg,
                    weight=float(weight / search.weights.max()),
                    shift_s=float(s_onset_s - station.s_travel_s),
                    start_s=float(station.p_onset_s + station.times_s[inside][0]),
                    interval_s=station.interval_s,
                    observed_m=terms.observed_m[index, inside],
                    synthetic_m=synthetics_m[index, inside],
                    place=station.place,
                    period_s=1 / station.band.centre_hz if trace.component == "T" else None,
                    passband=station.band,
                    kernels_m=(kernels[index] * terms.windows[index])[:, inside],
                )
            )
    return tuple(sorted(fits, key=lambda each: each.distance_km))
