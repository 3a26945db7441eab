"""The search for the centroid's depth, time and position, and the source's duration."""

import math
from dataclasses import dataclass, replace

import numpy as np

from solvers.appraisal.limitations import Kind, is_at_depth_edge
from solvers.arrays import Array
from solvers.earth.geometry import path_between
from solvers.inversion.depths import DEPTH_LADDER_KM, depths_within, search_range_km
from solvers.inversion.regional_waves.bands import WAVE_SPEED_KM_S, is_split
from solvers.methods.regional.fitting import Fit, invert, invert_again, variance_reduction_percent
from solvers.methods.regional.settings import RegionalSettings
from solvers.quality.predictors import shallowness

EXPLOSION_KM = 3.0
DEEPEST_SUSPECT_KM = 35.0  # catalogs give shallow events default depths down to here

COMPASS = [(math.cos(a), math.sin(a)) for a in np.radians([0, 60, 120, 180, 240, 300])]
# A step sideways changes the waves' phases as Mrt and Mrp of a shallow source do, and so does a
# crust that differs by direction. At the surface, a step that gains this much is taken by half.
_CHANCE_GAIN = 0.08
_RIM = 0.9  # of the radius of the search
_SPARE_PERIODS = (0.15, 0.3)
_DURATION_FACTORS = (0.5, 1.0, 1.5, 2.1, 3.0)
_AUDIBLE_PERIODS = 0.2  # a source that is over within this share of the shortest period is a point

Probe = tuple[float, float, float]
"""A place that was tried, in km north and east of the epicentre, and its fit in percent."""


@dataclass(frozen=True)
class CentroidSearch:
    """The fit at the best centroid, and the places that were tried on the way."""

    fit: Fit
    probes: tuple[Probe, ...]


def trial_depths_km(around_km: float, sea_floor_km: float, settings: RegionalSettings) -> Array:
    """Return the depths to try: those configured, else a wide range. None lies in the sea."""
    top_km, bottom_km = search_range_km(around_km)
    top_km, bottom_km = settings.depth_km or (top_km * (around_km > DEEPEST_SUSPECT_KM), bottom_km)
    if top_km > DEPTH_LADDER_KM[-1] or bottom_km <= sea_floor_km:
        return np.zeros(0)
    return depths_within(DEPTH_LADDER_KM, (top_km, bottom_km), sea_floor_km)


def search_centroid(fit: Fit, settings: RegionalSettings) -> CentroidSearch:
    """Find the best depth and time, then the duration, then the position, and the depth again."""
    moved = _search_position(_with_best_duration(_widened(fit, settings)), settings)
    return replace(moved, fit=_widened(moved.fit, settings))


def edges(fit: Fit, settings: RegionalSettings) -> dict[Kind, bool]:
    """Return whether the position, the time and the depth each lie at the edge of their search."""
    depths_km = fit.data.space.depths_km
    away_km = path_between(fit.data.event.place, fit.data.space.place).distance_km
    is_searched = depths_km[-1] > EXPLOSION_KM
    return {
        Kind.POSITION_AT_EDGE: 0 < _RIM * _radius_km(fit, settings) <= away_km,
        Kind.TIME_AT_EDGE: fit.is_at_edge_in_time,
        Kind.DEPTH_AT_EDGE: is_searched and is_at_depth_edge(fit.depth_km, depths_km),
    }


def _widened(fit: Fit, settings: RegionalSettings) -> Fit:
    """A best depth or time at the edge of the search means that the catalog's was far off."""
    while fit.depth_km in (depths_km := fit.data.space.depths_km)[[0, -1]]:
        more_km = trial_depths_km(fit.depth_km, fit.data.space.synthesiser.sea_floor_km, settings)
        if np.isin(more_km, depths_km).all():
            break
        fit = invert_again(fit, depths_km=np.union1d(depths_km, more_km))
    for spare_s in (periods / fit.data.observed.band.high_hz for periods in _SPARE_PERIODS):
        if fit.is_at_edge_in_time and spare_s > fit.data.space.spare_s:
            data = replace(fit.data, space=replace(fit.data.space, spare_s=spare_s))
            fit = invert(data, fit.priors, fit.constraint, fit.weights)
    return fit


def _with_best_duration(fit: Fit) -> Fit:
    """The triangle is drawn toward twice the centroid time, since it starts at the origin."""
    synthesiser, observed = fit.data.space.synthesiser, fit.data.observed
    usual_s = synthesiser.source_function.duration_s
    is_point = usual_s * max(band.high_hz for band in observed.bands) < _AUDIBLE_PERIODS
    if is_point or is_split(observed.band, synthesiser.settings):
        return fit
    expected_s = math.sqrt(usual_s * max(2 * fit.time_s, usual_s / 2))
    remembering = replace(synthesiser, kept_spectra={})

    def cost(duration_s: float) -> float:
        other = replace(remembering, duration_s=duration_s)
        probe = invert_again(fit, synthesiser=other, depths_km=np.array([fit.depth_km]))
        return probe.cost + 3 * math.log(duration_s / expected_s) ** 2

    best_s = min((factor * usual_s for factor in _DURATION_FACTORS), key=cost)
    if best_s == usual_s:
        return fit
    return invert_again(fit, synthesiser=replace(synthesiser, duration_s=best_s))


def _radius_km(fit: Fit, settings: RegionalSettings) -> float:
    band = fit.data.observed.band
    if is_split(band, settings) and settings.position_radius_km is None:
        return 0.0
    return min(settings.usual_radius_km(fit.data.event), 0.4 * WAVE_SPEED_KM_S / band.high_hz)


def _search_position(fit: Fit, settings: RegionalSettings) -> CentroidSearch:
    """A pattern search at the best depth, then the depth search again where it ends."""
    radius_km, space = _radius_km(fit, settings), fit.data.space
    if radius_km == 0:
        return CentroidSearch(fit, ())
    nearby = space.synthesiser.around(fit.data.observed, fit.depth_km, radius_km)
    probes = []

    def cost(offset_km: tuple[float, float]) -> float:
        place, depths_km = space.place.moved(*offset_km), np.array([fit.depth_km])
        moved = invert_again(fit, synthesiser=nearby, place=place, depths_km=depths_km)
        probes.append((*offset_km, variance_reduction_percent(moved, moved.best)))
        return moved.cost + 2 * (math.hypot(*offset_km) / radius_km) ** 2

    lowest = at_home = cost((0.0, 0.0))
    best_km = (0.0, 0.0)
    for step_km in (radius_km / 2, radius_km / 3, radius_km / 6):
        steps = [(best_km[0] + step_km * n, best_km[1] + step_km * e) for n, e in COMPASS]
        lowest, best_km = min((lowest, best_km), *((cost(step), step) for step in steps))
    if gain := 1 - math.exp(2 * (lowest - at_home) / fit.data.independent_data):
        is_at_rim = math.hypot(*best_km) >= _RIM * radius_km
        chance = _CHANCE_GAIN * shallowness(fit.candidates.normal[fit.best].sum(axis=0))
        share = 1 if is_at_rim else gain**2 / (gain**2 + chance**2)
        fit = invert_again(fit, place=space.place.moved(*(share * km for km in best_km)))
    return CentroidSearch(fit, tuple(probes))
