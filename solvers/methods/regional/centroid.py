"""The search for the centroid's depth, time and position, and the source's duration."""

import math
from dataclasses import replace

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import path_between
from solvers.inversion.regional_waves.bands import WAVE_SPEED_KM_S, is_split
from solvers.inversion.regional_waves.synthetics import (
    DEPTH_LADDER_KM,
    Synthesiser,
    search_range_km,
)
from solvers.methods.regional.fitting import Fit, variance_reduction_percent
from solvers.methods.regional.settings import RegionalSettings
from solvers.quality.grade import depth_edge
from solvers.quality.symptoms import shallowness

EXPLOSION_KM = 3.0
DEEPEST_SUSPECT_KM = 35.0  # catalogs give shallow events default depths down to here

_COMPASS = [(math.cos(a), math.sin(a)) for a in np.radians([0, 60, 120, 180, 240, 300])]
# A step sideways changes the waves' phases as Mrt and Mrp of a shallow source do, and so does a
# crust that differs by direction. At the surface, a step that gains this much is taken by half.
_CHANCE_GAIN = 0.08
_RIM = 0.9  # of the radius of the search
_SPARE_PERIODS = (0.15, 0.3)
_DURATION_FACTORS = (0.5, 1.0, 1.5, 2.1, 3.0)
_AUDIBLE_PERIODS = 0.2  # a source that is over within this share of the shortest period is a point


def trial_depths_km(
    around_km: float, synthesisers: list[Synthesiser], settings: RegionalSettings
) -> Array:
    waters_km = (model.water_depth_km for each in synthesisers for model in each.models.values())
    water_km = max(waters_km, default=0)
    ladder = DEPTH_LADDER_KM[water_km < DEPTH_LADDER_KM]
    low_km, high_km = search_range_km(around_km)
    low_km, high_km = settings.depth_km or (low_km * (around_km > DEEPEST_SUSPECT_KM), high_km)
    inside = ladder[(ladder >= low_km) & (ladder <= high_km)]
    if inside.size or low_km > ladder[-1] or high_km <= water_km:
        return inside
    return ladder[[np.abs(ladder - (low_km + high_km) / 2).argmin()]]


def at_best_centroid(fit: Fit, settings: RegionalSettings) -> Fit:
    fit = _with_best_duration(_widened(fit, settings))
    return _widened(_at_best_position(fit, settings), settings)


def edges(fit: Fit, settings: RegionalSettings) -> tuple[str, ...]:
    trials = fit.material.trials
    away_km = path_between(trials.synthesiser.event.place, trials.place).distance_km
    return (
        ("position",) * (0 < _RIM * _radius_km(fit, settings) <= away_km)
        + ("centroid time",) * fit.is_at_edge_in_time
        + (
            ()
            if trials.depths_km[-1] <= EXPLOSION_KM
            else depth_edge(fit.depth_km, trials.depths_km)
        )
    )


def _widened(fit: Fit, settings: RegionalSettings) -> Fit:
    """A best depth or time at the edge of the search means that the catalog's was far off."""
    while fit.depth_km in (depths_km := fit.material.trials.depths_km)[[0, -1]]:
        more_km = trial_depths_km(fit.depth_km, [fit.material.trials.synthesiser], settings)
        if np.isin(more_km, depths_km).all():
            break
        fit = fit.trying(depths_km=np.union1d(depths_km, more_km))
    for spare_s in (periods / fit.material.observed.band.high_hz for periods in _SPARE_PERIODS):
        if fit.is_at_edge_in_time and spare_s > fit.material.trials.spare_s:
            trials = replace(fit.material.trials, spare_s=spare_s)
            fit = replace(fit, material=replace(fit.material, trials=trials))
    return fit


def _with_best_duration(fit: Fit) -> Fit:
    """The triangle is drawn toward twice the centroid time, since it starts at the origin."""
    synthesiser, observed = fit.material.trials.synthesiser, fit.material.observed
    usual_s = synthesiser.source_function.duration_s
    if usual_s * max(band.high_hz for band in observed.bands) < _AUDIBLE_PERIODS or is_split(
        observed.band, synthesiser.settings
    ):
        return fit
    expected_s = math.sqrt(usual_s * max(2 * fit.time_s, usual_s / 2))

    def cost(duration_s: float) -> float:
        other = replace(synthesiser, duration_s=duration_s)
        probe = fit.trying(synthesiser=other, depths_km=np.array([fit.depth_km]))
        return probe.cost + 3 * math.log(duration_s / expected_s) ** 2

    best_s = min((factor * usual_s for factor in _DURATION_FACTORS), key=cost)
    return (
        fit
        if best_s == usual_s
        else fit.trying(synthesiser=replace(synthesiser, duration_s=best_s))
    )


def _radius_km(fit: Fit, settings: RegionalSettings) -> float:
    band, event = fit.material.observed.band, fit.material.trials.synthesiser.event
    if is_split(band, settings) and settings.position_radius_km is None:
        return 0.0
    return min(settings.usual_radius_km(event), 0.4 * WAVE_SPEED_KM_S / band.high_hz)


def _at_best_position(fit: Fit, settings: RegionalSettings) -> Fit:
    """A pattern search at the best depth, then the depth search again where it ends."""
    radius_km, trials = _radius_km(fit, settings), fit.material.trials
    if radius_km == 0:
        return fit
    nearby = trials.synthesiser.around(fit.material.observed, fit.depth_km, radius_km)
    probes = []

    def cost(offset_km: tuple[float, float]) -> float:
        place, depths_km = trials.place.moved(*offset_km), np.array([fit.depth_km])
        moved = fit.trying(synthesiser=nearby, place=place, depths_km=depths_km)
        probes.append((*offset_km, variance_reduction_percent(moved, moved.best)))
        return moved.cost + 2 * (math.hypot(*offset_km) / radius_km) ** 2

    lowest = at_home = cost((0.0, 0.0))
    best_km = (0.0, 0.0)
    for step_km in (radius_km / 2, radius_km / 3, radius_km / 6):
        steps = [(best_km[0] + step_km * n, best_km[1] + step_km * e) for n, e in _COMPASS]
        lowest, best_km = min((lowest, best_km), *((cost(step), step) for step in steps))
    fit = replace(fit, probes=tuple(probes))
    gain = 1 - math.exp(2 * (lowest - at_home) / fit.material.independent_data)
    is_at_rim = math.hypot(*best_km) >= _RIM * radius_km
    chance = _CHANCE_GAIN * shallowness(fit.candidates.normal[fit.best].sum(axis=0))
    if not gain:
        return fit
    share = 1 if is_at_rim else gain**2 / (gain**2 + chance**2)
    return fit.trying(place=trials.place.moved(*(share * km for km in best_km)))
