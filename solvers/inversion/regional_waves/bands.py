"""Frequency bands and time windows by magnitude and distance."""

import math
from collections.abc import Iterable

from solvers.inversion.protocol import Event, Window
from solvers.inversion.regional_waves.settings import RegionalWaveSettings
from solvers.records.filters import Band
from solvers.source.time_functions import typical_duration_s

_FASTEST_P_KM_S = 8.3
_SLOWEST_GROUP_KM_S = 2.7
_SURFACE_WAVE_KM_S = 3.0
_MIN_BANDWIDTH = 1.5
_NOISE_PERIODS = 4
_STEEP_RAYS = 3.0
MANY_MODES_HZ = 0.11
SHORT_WAVES_HZ = 0.3  # from here up, a table over distances or places would be too large
WAVE_SPEED_KM_S = 3.5
_DENSE_NETWORK_HZ = (0.5, 1.5)


# From each magnitude up, where to begin, and where to begin again if that fails.
_FIRST_BANDS_HZ = (
    (-math.inf, ((0.06, 0.14), (0.1, 0.25), (0.25, 0.6))),
    (3.3, ((0.04, 0.1), (0.06, 0.14), (0.1, 0.25), (0.25, 0.6))),
    (3.8, ((0.025, 0.06), (0.04, 0.1), (0.1, 0.25), (0.25, 0.6))),
    (4.3, ((0.02, 0.05), (0.03, 0.08), (0.05, 0.12))),
    (5.6, ((0.01, 0.04), (0.02, 0.05), (0.03, 0.08))),
    (6.5, ((0.006, 0.025), (0.01, 0.04), (0.02, 0.05))),
    (7.2, ((0.006, 0.025), (0.01, 0.03))),
    (7.8, ((0.003, 0.012), (0.006, 0.025))),
)
_LADDER_HZ = (
    *((0.003, 0.012), (0.006, 0.025), (0.01, 0.04), (0.02, 0.05), (0.03, 0.08)),
    *((0.04, 0.1), (0.06, 0.14), (0.1, 0.25), (0.25, 0.6)),
)
_SHORTEST_DURATIONS = 1.3  # at shorter periods the source is no point in time


def _usable(bands_hz: Iterable[tuple[float, float]], usable_hz: tuple[float, float]) -> list[Band]:
    bands = []
    for low_hz, high_hz in bands_hz:
        band = Band(max(low_hz, usable_hz[0]), min(high_hz, usable_hz[1]))
        if band.high_hz / band.low_hz >= min(_MIN_BANDWIDTH, high_hz / low_hz):
            bands.append(band)
    return bands


def candidate_bands(
    event: Event, settings: RegionalWaveSettings, usable_hz: tuple[float, float] = (0, math.inf)
) -> list[Band]:
    """Return the bands in which an inversion may begin, in order of preference."""
    own = sorted((row.from_magnitude, row.bands_hz) for row in settings.bands)
    rows = own or list(_FIRST_BANDS_HZ)
    bands_hz = next((bands for low, bands in rows[::-1] if low <= event.magnitude), rows[0][1])
    return _usable(bands_hz, usable_hz)


def other_bands(
    event: Event, settings: RegionalWaveSettings, usable_hz: tuple[float, float] = (0, math.inf)
) -> list[Band]:
    """Return the bands to which single stations may move, the longest first. A user's table allows
    none."""
    rungs_hz = (band for band in _LADDER_HZ if _is_a_point(event, band[1]))
    bands = [] if settings.bands else _usable(rungs_hz, usable_hz)
    return [band for band in bands if not is_split(band, settings)]


def dense_network_band(event: Event, usable_hz: tuple[float, float]) -> Band | None:
    """Return the band for the nearest stations of a dense network, if the event is small enough."""
    bands = _usable([_DENSE_NETWORK_HZ], usable_hz)
    return next((band for band in bands if _is_a_point(event, band.high_hz)), None)


def _is_a_point(event: Event, frequency_hz: float) -> bool:
    return frequency_hz * _SHORTEST_DURATIONS * typical_duration_s(event.magnitude) <= 1


def signal_window(event: Event, distance_km: float, band: Band) -> Window:
    """Return the window from before the earliest possible P wave until the filtered surface waves
    have passed."""
    range_km = math.hypot(distance_km, event.depth_km)
    ringing_s = 1.3 / band.low_hz + typical_duration_s(event.magnitude)
    return Window(range_km / _FASTEST_P_KM_S, range_km / _SLOWEST_GROUP_KM_S + ringing_s)


def shortest_record_s(event: Event, distance_km: float, band: Band) -> float:
    """Return the time that a record must reach to be of use. A record that stops or clips in the
    coda of the surface waves is still worth having."""
    return math.hypot(distance_km, event.depth_km) / _SURFACE_WAVE_KM_S + 0.8 / band.low_hz


def usable_after_s(event: Event, distance_km: float, settings: RegionalWaveSettings) -> float:
    """Return when a station is first of use: in the highest of the first bands that still reaches
    so far, short of the split ones."""
    first, *later = candidate_bands(event, settings)
    reaching = [
        b for b in later if not is_split(b, settings) and distance_km <= reach_km(b, settings)
    ]
    return min(shortest_record_s(event, distance_km, band) for band in (first, *reaching))


def reach_km(band: Band, settings: RegionalWaveSettings) -> float:
    """Return the greatest distance at which a band is used."""
    return settings.max_wavelengths * WAVE_SPEED_KM_S / band.centre_hz


def complete_within_km(event: Event, band: Band, settings: RegionalWaveSettings) -> float:
    """Return the distance within which the complete wavefield is used. Trapped modes fail near the
    source and above a deep one, and at high frequencies there are too many of them."""
    if not settings.complete_within_km:
        return 0.0
    short_waves_km = reach_km(band, settings) if band.high_hz > MANY_MODES_HZ else 0
    return max(settings.complete_within_km, _STEEP_RAYS * event.depth_km, short_waves_km)


def is_split(band: Band, settings: RegionalWaveSettings) -> bool:
    """Return whether P and S get windows of their own in a band."""
    return band.high_hz >= settings.split_windows_from_hz


def largest_shift_s(distance_km: float, band: Band, settings: RegionalWaveSettings) -> float:
    """Return how far a trace may be shifted in time, short of skipping a cycle."""
    by_distance_s = settings.shift_s + settings.shift_s_per_km * distance_km
    return min(by_distance_s, settings.max_shift_periods / band.high_hz)


def centroid_time_range_s(event: Event, settings: RegionalWaveSettings) -> Window:
    """Return the centroid times to search, counted from the origin time."""
    duration_s = typical_duration_s(event.magnitude)
    return Window(-settings.time_error_s, settings.time_error_s + 1.5 * duration_s)


def record_window(
    event: Event, distance_km: float, band: Band, settings: RegionalWaveSettings
) -> Window:
    """Return the signal's window, with noise before it and room to shift it."""
    signal = signal_window(event, distance_km, band)
    room_s = largest_shift_s(distance_km, band, settings)
    room_s += centroid_time_range_s(event, settings).end_s
    start_s = signal.start_s + event.span.start_s - _NOISE_PERIODS / band.low_hz
    return Window(start_s, signal.end_s + room_s)


def needed_window(event: Event, distance_km: float, settings: RegionalWaveSettings) -> Window:
    """Return the stretch of record to ask for. A station beyond the reach of the first band needs a
    longer one."""
    bands = candidate_bands(event, settings)
    if distance_km > reach_km(bands[0], settings):
        reaching = [b for b in other_bands(event, settings) if distance_km <= reach_km(b, settings)]
        bands += reaching[-1:]
    return Window.around(record_window(event, distance_km, band, settings) for band in bands)
