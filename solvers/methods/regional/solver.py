"""The steps of a regional inversion: band, model, editing, centroid, uncertainty."""

import math
from dataclasses import replace

import numpy as np

from solvers.arrays import Array
from solvers.methods.protocol import Problem
from solvers.methods.regional import editing
from solvers.methods.regional.bands import candidate_bands
from solvers.methods.regional.fitting import Fit
from solvers.methods.regional.observations import Observations, observe_best_band
from solvers.methods.regional.resampling import uncertainty
from solvers.methods.regional.settings import NAME, RegionalSettings
from solvers.methods.regional.synthetics import DEPTH_LADDER_KM, Synthesiser
from solvers.methods.results import (
    Centroid,
    Refusal,
    Solution,
    Trial,
    WaveformFit,
    too_few_stations,
)
from solvers.quality.grade import judge
from solvers.source.time_functions import (
    SourceTimeFunction,
    typical_duration_s,
    typical_rupture_length_km,
)

_EDITING_ROUNDS = 2
_LOCATION_ERROR_KM = 10.0
_COMPASS = [(math.cos(a), math.sin(a)) for a in np.radians([0, 60, 120, 180, 240, 300])]


def solve(problem: Problem, settings: RegionalSettings) -> Solution | Refusal:
    bands = candidate_bands(problem.event, settings, problem.usable_band_hz)
    if not bands:
        reason = "the records' usable band leaves out the periods needed at this magnitude"
        return Refusal(NAME, "no-usable-band", reason)
    observed = observe_best_band(problem, bands, settings)
    if refusal := _refusal(observed, settings):
        return refusal
    synthesisers = _synthesisers(problem, observed, settings)
    depths_km = _trial_depths_km(problem.event.depth_km, synthesisers, settings)
    if not depths_km.size:
        reason = "no trial depth lies in the solid part of the model, between 1 and 700 km"
        return Refusal(NAME, "depth-out-of-range", reason, observed.exclusions)

    screened = len(observed.traces)
    fit = Fit(problem.event, settings, observed, synthesisers[0], problem.event.place, depths_km)
    if rejected := editing.gross_amplitudes(fit):
        fit = replace(fit, observed=observed.without(rejected))
    if refusal := _refusal(fit.observed, settings):
        return refusal
    weights = fit.default_weights()
    others = (replace(fit, synthesiser=other, weights=weights) for other in synthesisers[1:])
    for other in others:
        fit = min(fit, other, key=lambda candidate: candidate.cost)
    for _ in range(_EDITING_ROUNDS):
        fit = fit.reweighted(fit.robust_weights())
        if rejected := editing.outliers(fit):
            fit = replace(fit, observed=fit.observed.without(rejected))
            if refusal := _refusal(fit.observed, settings):
                return refusal
    fit = _at_best_position(_with_depths_widened(fit))
    return _solution(problem, fit, 1 - len(fit.traces) / screened)


def _refusal(observed: Observations, settings: RegionalSettings) -> Refusal | None:
    found = len(observed.stations)
    if found < settings.min_stations:
        return too_few_stations(NAME, found, settings.min_stations, list(observed.exclusions))
    return None


def _synthesisers(
    problem: Problem, observed: Observations, settings: RegionalSettings
) -> list[Synthesiser]:
    """One for each fallback model, if any path needs one; the fit then decides among them."""
    atlas, event = problem.atlas, problem.event
    known = {
        name: atlas.along(event.place, name, observed.sites[name].place)
        for name in observed.stations
    }
    source_function = SourceTimeFunction("triangle", typical_duration_s(event.magnitude))
    return [
        Synthesiser(
            {name: model or fallback for name, model in known.items()},
            source_function,
            settings.spherical,
            problem.cache,
        )
        for fallback in atlas.fallbacks[: 1 if all(known.values()) else None]
    ]


def _trial_depths_km(
    around_km: float, synthesisers: list[Synthesiser], settings: RegionalSettings
) -> Array:
    water_km = max(model.water_depth_km for each in synthesisers for model in each.models.values())
    ladder = DEPTH_LADDER_KM[water_km < DEPTH_LADDER_KM]
    reach_km = 25 + 0.3 * abs(around_km)
    low_km, high_km = settings.depth_km or (around_km - reach_km, around_km + reach_km)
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


def _at_best_position(fit: Fit) -> Fit:
    """A pattern search at the best depth, then the depth search again where it ends."""
    radius_km = fit.settings.position_radius_km
    if radius_km is None:
        radius_km = _LOCATION_ERROR_KM + typical_rupture_length_km(fit.event.magnitude) / 2
    if radius_km == 0:
        return fit
    probe = replace(fit, depths_km=np.array([fit.depth_km]))

    def cost(offset_km: tuple[float, float]) -> float:
        moved = replace(probe, place=fit.place.moved(*offset_km))
        return moved.cost + 2 * (math.hypot(*offset_km) / radius_km) ** 2

    lowest, best_km = probe.cost, (0.0, 0.0)
    for step_km in (radius_km / 2, radius_km / 3, radius_km / 6):
        trials = [(best_km[0] + step_km * n, best_km[1] + step_km * e) for n, e in _COMPASS]
        lowest, best_km = min((lowest, best_km), *((cost(trial), trial) for trial in trials))
    if best_km == (0.0, 0.0):
        return fit
    return replace(fit, place=fit.place.moved(*best_km))


def _solution(problem: Problem, fit: Fit, rejected_share: float) -> Solution:
    observed, found = fit.observed, fit.candidates
    bounds = uncertainty(fit, rejected_share)
    fit_percent = fit.variance_reduction_percent(fit.best)
    by_depth = fit.costs.reshape(len(fit.depths_km), -1)
    best_by_depth = by_depth.argmin(axis=1) + by_depth.shape[1] * np.arange(len(by_depth))
    time_s = float(found.centroid_lag[fit.best] * observed.grid.interval_s)
    return Solution(
        method=NAME,
        tensor=fit.tensor(fit.best),
        centroid=Centroid(fit.place, fit.depth_km, time_s),
        source_function=fit.synthesiser.source_function,
        constraint="zero trace" if fit.settings.tensor == "deviatoric" else "general",
        waves="combined",
        band_hz=(observed.band.low_hz, observed.band.high_hz),
        models=tuple(dict.fromkeys(fit.synthesiser.models[name] for name in observed.stations)),
        variance_reduction_percent=fit_percent,
        uncertainty=bounds,
        verdict=judge(bounds, fit_percent, len(observed.stations), problem.grading),
        fits=_waveform_fits(fit),
        exclusions=observed.exclusions,
        depth_scan=tuple(
            Trial(fit.tensor(index), float(depth_km), fit.variance_reduction_percent(index))
            for index, depth_km in zip(best_by_depth, fit.depths_km, strict=True)
        ),
    )


def _waveform_fits(fit: Fit) -> tuple[WaveformFit, ...]:
    observed, found, interval_s = fit.observed, fit.candidates, fit.observed.grid.interval_s
    lags = fit.limits.lags[found.lag_index[fit.best][fit.groups]]
    weights = fit.trace_weights * fit.expected_energy
    fits = []
    for index, trace in enumerate(fit.traces):
        inside, path = fit.terms.tapers[index] > 0, observed.sites[trace.station].path
        fits.append(
            WaveformFit(
                trace.station,
                trace.component,
                trace.channels,
                path.distance_km,
                path.azimuth_deg,
                weight=float(weights[index] / weights.max()),
                shift_s=float((lags[index] - found.centroid_lag[fit.best]) * interval_s),
                start_s=float(observed.times_s[inside][0] + lags[index] * interval_s),
                interval_s=interval_s,
                observed_m=fit.waveforms_m[0][index, inside],
                synthetic_m=fit.waveforms_m[1][index, inside],
                place=observed.sites[trace.station].place,
            )
        )
    return tuple(sorted(fits, key=lambda each: each.distance_km))
