"""P and S at the nearest stations: first motion, ratio of amplitudes and spectrum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import path_between
from solvers.earth.layered import LayeredModel
from solvers.earth.travel_times import first_arrival, p_and_s_times_s
from solvers.inversion.preparation import usable_segments
from solvers.inversion.protocol import Problem
from solvers.records import traces as tracing
from solvers.records.channel import Record
from solvers.records.filters import Band, displacement_m
from solvers.records.picks import S_OVER_P_DELAY, find_p_onset_s, first_motion
from solvers.records.screening import Needs

LARGEST_MAGNITUDE = 5.0  # above it, the corner frequency is below what a short window holds

_FARTHEST_KM = 100.0
_MOST_STATIONS = 20
_SLOWEST_RATE_HZ = 8.0
_RATIO_BAND = Band(1.0, 2.0, poles=2)
_SPECTRUM_HZ = np.geomspace(0.3, 15, 18)
_MIN_SIGNAL_TO_NOISE = 3.0


@dataclass(frozen=True, eq=False)
class Arrival:
    """`ray_ned` leaves the source. `polarity` is 0 and the ratio None where they are unclear.
    `spectrum_m_s` is that of S on all components, at the frequencies where it is above the noise."""

    station: str
    model: LayeredModel
    range_km: float
    ray_ned: Array
    polarity: int
    log_s_over_p: float | None
    frequencies_hz: Array
    spectrum_m_s: Array


def ray_ned(model: LayeredModel, depth_km: float, distance_km: float, azimuth_deg: float) -> Array:
    """Return the unit vector along which the first P wave leaves the source."""
    takeoff_deg = first_arrival(model, "P", depth_km, distance_km).takeoff_deg
    takeoff, azimuth = np.radians([takeoff_deg, azimuth_deg])
    return np.append(
        np.sin(takeoff) * np.array([np.cos(azimuth), np.sin(azimuth)]), np.cos(takeoff)
    )


def arrivals(problem: Problem) -> list[Arrival]:
    """Read the direct waves at the nearest stations of a small event."""
    if problem.event.magnitude >= LARGEST_MAGNITUDE:
        return []
    stations, away_km = problem.stations, {n: path.distance_km for n, path in problem.paths.items()}
    found: list[Arrival] = []
    for name in sorted(stations, key=away_km.__getitem__):
        if away_km[name] <= _FARTHEST_KM and len(found) < _MOST_STATIONS:
            each = (_arrival(problem, name, sensor) for sensor in _sensors(problem, stations[name]))
            found += filter(None, [next(filter(None, each), None)])
    return found


def _sensors(problem: Problem, records: list[Record]) -> list[list[Record]]:
    """Those with three components, seismometers first and the steepest component first."""
    fast = [record for record in records if record.interval_s <= 1 / _SLOWEST_RATE_HZ]
    fast.sort(key=lambda r: (r.channel.response.sensor.motion, -abs(r.channel.dip_deg)))
    excluded = problem.choices.excluded
    return [
        members
        for members in tracing.by_sensor(fast)
        if len(members) == 3
        and not any(
            tracing.is_excluded(r.channel.sensor + c, excluded) for r in members for c in "ZRT"
        )
    ]


def _arrival(problem: Problem, station: str, records: list[Record]) -> Arrival | None:
    event, channel = problem.event, records[0].channel
    path = path_between(event.place, channel.place)
    model = problem.model_to(station) or problem.velocity_models.at(event.place)
    depth_km = max(event.depth_km + channel.elevation_km, 0.5)
    p_s, s_s = p_and_s_times_s(model, depth_km, path.distance_km)
    tolerance_s, length_s = 1.0 + 0.1 * p_s, 4.0 + 0.05 * path.distance_km
    end_s = s_s + 2 * tolerance_s + length_s
    earliest_s, latest_s = p_s - tolerance_s, min(p_s + tolerance_s, s_s)
    span = {"start_s": earliest_s - length_s - 2, "end_s": end_s + 2}
    needs = Needs(band=_RATIO_BAND, onset_s=earliest_s, needed_s=end_s, peak_by_s=end_s, **span)
    records, exclusions = usable_segments(problem, records, needs)
    # A neighbour's waves take about as long to get here, and last about as long.
    disturbed_s = [
        each.time_s for each in event.neighbours if abs(each.time_s) < end_s - earliest_s
    ]
    if exclusions or any(delay_s < 2 * tolerance_s for delay_s in disturbed_s):
        return None
    onset_s = find_p_onset_s(records, p_s, tolerance_s=tolerance_s, latest_s=latest_s)
    if onset_s is None:
        return None
    s_s = max(s_s + S_OVER_P_DELAY * (onset_s - p_s), onset_s + 0.3)
    frequencies_hz, spectrum_m_s = _spectrum(
        records, onset_s, s_s, length_s, problem.usable_band_hz
    )
    if disturbed_s:  # only the first motion is its own
        frequencies_hz, spectrum_m_s = frequencies_hz[:0], spectrum_m_s[:0]
    return Arrival(
        station=station,
        model=model,
        range_km=math.hypot(path.distance_km, depth_km),
        ray_ned=ray_ned(model, depth_km, path.distance_km, path.azimuth_deg),
        polarity=first_motion(records[0], onset_s),
        log_s_over_p=None if disturbed_s else _log_s_over_p(records, onset_s, s_s),
        frequencies_hz=frequencies_hz,
        spectrum_m_s=spectrum_m_s,
    )


def _log_s_over_p(records: Sequence[Record], p_s: float, s_s: float) -> float | None:
    times_s = np.arange(p_s - 2, s_s + 2.5, 0.02)
    sizes_m = np.linalg.norm(
        [displacement_m(r, _RATIO_BAND, p_s - 0.1, times_s) for r in records], axis=0
    )
    spans_s = (p_s - 2, p_s - 0.3), (p_s, min(p_s + 1.5, s_s - 0.2)), (s_s - 0.2, s_s + 2.5)
    insides = ((times_s >= start_s) & (times_s <= end_s) for start_s, end_s in spans_s)
    noise_m, p_m, s_m = (np.nanmax(sizes_m[inside], initial=0) for inside in insides)
    is_clear = s_s - p_s > 1 and p_m > _MIN_SIGNAL_TO_NOISE * noise_m and s_m > 0
    return math.log10(s_m / p_m) if is_clear else None


def _spectrum(
    records: Sequence[Record],
    p_s: float,
    s_s: float,
    length_s: float,
    usable_hz: tuple[float, float],
) -> tuple[Array, Array]:
    start_s = max(s_s - 1, (p_s + s_s) / 2)
    signal = sum(_power(each.between(start_s, start_s + length_s), length_s) for each in records)
    noise = sum(_power(each.between(p_s - 0.5 - length_s, p_s - 0.5), length_s) for each in records)
    lowest_hz = max(1.5 / length_s, usable_hz[0], records[0].channel.response.lowest_usable_hz(0.1))
    highest_hz = min(0.35 / records[0].interval_s, usable_hz[1])
    is_clear = (signal > _MIN_SIGNAL_TO_NOISE**2 * noise) & (lowest_hz <= _SPECTRUM_HZ)
    is_clear &= highest_hz >= _SPECTRUM_HZ
    return _SPECTRUM_HZ[is_clear], np.sqrt(signal)[is_clear]


def _power(piece: Record, length_s: float) -> Array:
    """Of displacement, smoothed over a fifth of the frequency, as for a piece of the full length."""
    count = len(piece.counts)
    if count < 8:
        return np.full(len(_SPECTRUM_HZ), np.inf)
    edge = np.minimum(np.arange(count), np.arange(count)[::-1]) * piece.interval_s / 0.4
    tapered = (piece.counts - piece.counts.mean()) * np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
    frequencies_hz, weights = _smoothing(4 * count, piece.interval_s)
    spectrum = np.fft.rfft(tapered, 4 * count)[1:] * piece.interval_s
    spectrum /= piece.channel.gain(frequencies_hz)
    power = np.abs(spectrum / piece.channel.response.counts_per_metre(frequencies_hz)) ** 2
    return np.asarray(weights @ power * length_s / (count * piece.interval_s))


@lru_cache(maxsize=4)
def _smoothing(samples: int, interval_s: float) -> tuple[Array, Array]:
    """The Fourier frequencies above zero, and their weights in each of ours."""
    frequencies_hz = np.fft.rfftfreq(samples, interval_s)[1:]
    weights = np.exp(-0.5 * (np.log(frequencies_hz / _SPECTRUM_HZ[:, None]) / 0.15) ** 2) + 1e-30
    return frequencies_hz, weights / weights.sum(axis=1)[:, None]
