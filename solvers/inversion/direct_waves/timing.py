"""The onsets of P and S at a local network, and the speeds that explain them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array
from solvers.earth.speed_change import SpeedChange
from solvers.earth.travel_times import Profile
from solvers.inversion.direct_waves.seismograms import Seismogram
from solvers.inversion.protocol import Event, Window
from solvers.records.lessons import Lessons, StationLesson
from solvers.records.picks import S_OVER_P_DELAY, change_point, p_onset_s

LEAST_ONSETS = 6  # fewer do not tell the speeds

_SLOWINGS = np.arange(-2, 11) * 0.15
_FACTORS = np.exp(np.arange(-4, 5) * 0.025)
_ORIGIN_TIMES_S = np.linspace(-0.8, 0.8, 17)
_SIGMA_SLOWING, _SIGMA_LOG_FACTOR, _SIGMA_ORIGIN_S = 0.4, 0.05, 0.15
_SURFACE_KM_S = np.array([[4.0], [2.3]])  # of P and S, for the stations' differences in height
_S_CONTRAST = 5.0  # in power


@dataclass(frozen=True, eq=False)
class Timing:
    """Arrays are [P or S, station]. An onset that was not found is NaN."""

    speeds: SpeedChange
    gain: float
    """In log probability, of these speeds' slow top over the best without one."""
    due_s: Array
    """Without the stations' learnt delays."""
    onsets_s: Array
    best_s: Array
    """The onsets, or where they must be."""


def p_wave_window(travel_s: float) -> Window:
    """Return when P may begin. In slow ground it takes twice as long as in an ordinary crust."""
    return Window(0.9 * travel_s - 1, travel_s + 1 + min(travel_s, 1.5 + 0.15 * travel_s))


def tolerance_s(times_s: Array) -> Array:
    """Return how far an onset may lie from a model that fits the others."""
    return 0.3 + 0.05 * times_s


def time_the_waves(
    event: Event,
    stations: Sequence[Seismogram],
    profile: Profile,
    depth_km: float,
    lessons: Lessons,
    is_adjustable: bool,
) -> Timing:
    """Pick P and S, fit the speeds to them, and pick again where an onset does not fit."""
    distances_km = np.array([each.path.distance_km for each in stations])
    heights_km = np.array([event.depth_km + each.channels[0].elevation_km for each in stations])
    terms = [lessons.of(each.station, each.channels[0].fingerprint) for each in stations]
    verticals = [each.as_record(each.velocity_m_s(1, 15)[0]) for each in stations]

    onsets_s = np.full((2, len(stations)), np.nan)
    for n, travel_s in enumerate(profile.rays("P", depth_km, distances_km)[0].tolist()):
        window, picked_s = p_wave_window(travel_s), event.pick_s(stations[n].station, "P")
        if picked_s is None or not window.start_s <= picked_s <= window.end_s:
            picked_s = p_onset_s(verticals[n], window.start_s, window.end_s)
        if picked_s is not None:
            s_s = event.pick_s(stations[n].station, "S") or _s_onset_s(stations[n], picked_s)
            onsets_s[:, n] = picked_s, s_s

    delays_s, climbs_s = _delays_s(terms), (heights_km - depth_km) / _SURFACE_KM_S
    speeds, gain, due_s = _fit(
        onsets_s - delays_s - climbs_s, distances_km, profile, depth_km, lessons, is_adjustable
    )
    due_s += climbs_s
    expected_s = due_s + delays_s
    limits_s = tolerance_s(expected_s[0])
    for n in np.flatnonzero(~(abs(onsets_s[0] - expected_s[0]) < limits_s)).tolist():
        earliest_s = expected_s[0, n] - limits_s[n]
        onsets_s[0, n] = p_onset_s(verticals[n], earliest_s, earliest_s + 2 * limits_s[n] + 0.3)
    onsets_s[1, ~(abs(onsets_s[1] - expected_s[1]) < S_OVER_P_DELAY * limits_s)] = np.nan
    late_s = np.nan_to_num(onsets_s[0] - expected_s[0]) * [[1], [S_OVER_P_DELAY]]
    best_s = np.where(np.isnan(onsets_s), expected_s + late_s, onsets_s)
    best_s[1] = np.maximum(best_s[1], best_s[0] + 0.15)
    return Timing(speeds, gain, due_s, onsets_s, best_s)


def _delays_s(terms: Sequence[StationLesson]) -> Array:
    return np.reshape([(each.p_delay_s, each.s_delay_s) for each in terms], (-1, 2)).T


def _s_onset_s(station: Seismogram, p_s: float) -> float:
    """Return where the shaking clearly rises to its peak, at vp/vs from 1.45 to 2.25, or NaN."""
    earliest_s, latest_s = p_s + max(0.45 * p_s, 0.25), 2.25 * p_s + 0.3
    motion = station.velocity_m_s(1, 8, slice(-2, None))
    power = (motion**2).sum(axis=0)
    first, earliest, last = map(
        station.index, (p_s + max(p_s / 4, 0.15), earliest_s, latest_s + 0.5)
    )
    if last - earliest < 8 or (peak := earliest + int(power[earliest:last].argmax())) - first < 8:
        return np.nan
    onset = first + change_point(motion[:, first : peak + 3])
    onset_s = station.start_s + onset * station.interval_s
    is_clear = power[onset : peak + 3].mean() > _S_CONTRAST * power[first:onset].mean()
    return onset_s if is_clear and earliest_s <= onset_s <= latest_s else np.nan


def _fit(
    onsets_s: Array,
    distances_km: Array,
    profile: Profile,
    depth_km: float,
    lessons: Lessons,
    is_adjustable: bool,
) -> tuple[SpeedChange, float, Array]:
    """A grid search with heavy tails, around what earlier events have shown."""
    usual, looseness = lessons.speeds, 1 / np.sqrt(1 + min(lessons.timed_events, 15))
    if not is_adjustable:
        usual = SpeedChange()
    is_free = is_adjustable and np.isfinite(onsets_s).sum() >= LEAST_ONSETS
    slowings = _SLOWINGS if is_free else np.array([usual.slowing])
    p_factors, s_factors = (
        _FACTORS if is_free else np.array([own]) for own in (usual.p_factor, usual.s_factor)
    )

    def times_s(slowing: float) -> Array:
        slowed = SpeedChange(slowing).of_profile(profile)
        return np.array([slowed.rays(phase, depth_km, distances_km)[0] for phase in ("P", "S")])

    travel_s = np.array([times_s(each) for each in slowings])

    def costs_of(phase: int, factors: Array, usual_factor: float) -> Array:
        """[slowing, origin time, factor]"""
        seen = np.isfinite(onsets_s[phase])
        due_s = travel_s[:, phase, seen][:, None, None] / factors[:, None]
        misses_s = onsets_s[phase, seen] - due_s - _ORIGIN_TIMES_S[:, None, None]
        misses = misses_s / (0.06 + 0.03 * np.abs(onsets_s[phase, seen]))
        surprise = np.log(factors / usual_factor) / (_SIGMA_LOG_FACTOR * looseness)
        return np.asarray(2 * np.log1p(misses**2 / 3).sum(axis=-1) + surprise**2 / 2)

    costs = costs_of(0, p_factors, usual.p_factor)[..., None]
    costs = costs + costs_of(1, s_factors, usual.s_factor)[:, :, None]
    costs += (_ORIGIN_TIMES_S[:, None, None] / _SIGMA_ORIGIN_S) ** 2 / 2
    surprise = (slowings - usual.slowing) / (_SIGMA_SLOWING * looseness)
    costs += surprise[:, None, None, None] ** 2 / 2
    slowing, origin, p, s = np.unravel_index(costs.argmin(), costs.shape)
    found = slowings[slowing], p_factors[p], s_factors[s]
    gain = float(costs[np.abs(slowings).argmin()].min() - costs.min())
    due_s = travel_s[slowing] / np.array(found[1:])[:, None] + _ORIGIN_TIMES_S[origin]
    return SpeedChange(*np.round(found, 3).tolist()), gain, due_s
