"""The first motion, the amplitudes and the pulse of one station's direct waves."""

import math
from collections.abc import Sequence

import numpy as np

from solvers.arrays import Array
from solvers.inversion.direct_waves.seismograms import Seismogram
from solvers.records.arrivals import (
    AMPLITUDE_BANDS_HZ,
    PULSE_INTERVAL_S,
    PULSE_LEAD_S,
    PULSE_SAMPLES,
    Amplitude,
)

_POLARITY_HIGH_HZ = (4.0, 8.0, 16.0)
_THRESHOLDS = ((3, 0.04), (4, 0.1), (6, 0.25))  # in sigmas of the noise, and shares of the peak
_SLOWEST_FOR_POLARITY_HZ = 7.9  # the highest usable frequency
_CLEAR_S, _CLEAR_P, _CLEAR_PULSE = 2.5, 1.3, 6.0  # times the noise
_PULSE_BAND_HZ = (1.5, 8.0)
_P_MOTION_HZ, _P_MOTION_S = (1.0, 6.0), 0.4
_SHAKING_HZ, _S_WAVE_S, _CLEAR_SHAKING = (2.0, 8.0), 3.3, 4.0
_SIMILAR, _MARGIN = 0.8, 0.15  # correlations


def first_motion(station: Seismogram, onset_s: float) -> float:
    """Return how far nine readings agree that the ground first moves up: 1 if all do, -1 if all
    have it move down. Each takes the first swing over a threshold, in one of three bands."""
    if station.highest_hz < _SLOWEST_FOR_POLARITY_HZ:
        return 0.0
    votes = []
    for high_hz in _POLARITY_HIGH_HZ:
        motion = station.velocity_m_s(0.7, high_hz)[0]
        rise_s = 0.15 + 1.2 / min(high_hz, 0.6 * station.highest_hz)
        noise = station.between(motion, onset_s - 2, onset_s - 0.15)
        swing = station.between(motion, onset_s - 0.1, onset_s + rise_s)
        if min(len(noise), len(swing)) < 4:
            return 0.0
        for sigmas, share in _THRESHOLDS:
            clear = swing[abs(swing) > max(sigmas * noise.std(), share * abs(swing).max())]
            votes.append(np.sign(clear[:1]).sum())
    return float(np.mean(votes))


def p_motion(station: Seismogram, onset_s: float) -> float:
    """Return the correlation of Z and R in the start of P, or 0 without horizontals. Whatever the
    source, P moves the ground up and away or down and toward it, so sound sensors give about 1."""
    if len(station.channels) < 3:
        return 0.0
    motion = station.velocity_m_s(*_P_MOTION_HZ, slice(2))
    z, r = station.between(motion, onset_s, onset_s + _P_MOTION_S)
    return float(z @ r / (np.linalg.norm(z) * np.linalg.norm(r) + 1e-100))


def log_amplitudes(
    station: Seismogram, p_s: float, s_s: float, range_km: float
) -> dict[Amplitude, tuple[float | None, ...]]:
    """Return the peaks of P and S in each band. A P wave near its node is kept if S is clear."""
    kinds = (
        (Amplitude.P, Amplitude.SV, Amplitude.SH)
        if len(station.channels) == 3
        else (Amplitude.P_VERTICAL, Amplitude.S_VERTICAL)
    )
    by_band: list[list[float | None]] = []
    for low_hz, high_hz in AMPLITUDE_BANDS_HZ:
        length_s, between_s = 2 / math.sqrt(low_hz), s_s - 0.1 * (s_s - p_s)
        end_s = s_s + 0.3 + 1.5 * length_s
        by_band.append([None] * len(kinds))
        if station.lowest_hz <= low_hz <= station.highest_hz / 3 and end_s < station.end_s:
            motion = abs(station.displacement_m(low_hz, high_hz))
            windows = (
                (p_s - 2.3, p_s - 0.3),
                (p_s, min(p_s + length_s, between_s)),
                (between_s, end_s),
            )
            noise, p, s = (station.between(motion, *w).max(axis=1, initial=0) for w in windows)
            if math.hypot(*s) > _CLEAR_S * math.hypot(*noise) > 0:
                p_m = math.hypot(*p[:2])
                peaks_m = (
                    p_m * (p_m > _CLEAR_P * math.hypot(*noise[:2])),
                    math.hypot(*s[:2]),
                    *s[2:],
                )
                by_band[-1] = [round(math.log10(m * range_km), 2) if m else None for m in peaks_m]
    return dict(zip(kinds, zip(*by_band, strict=True), strict=True))


def stray_shaking(station: Seismogram, p_s: float, s_s: float) -> float | None:
    """Return the peak of the horizontals before or after the S wave, over their peak within it.
    None without horizontals, or if the record is short or noisy."""
    start_s, end_s = s_s - 0.1 * (s_s - p_s), s_s + _S_WAVE_S
    if len(station.channels) < 3 or end_s >= station.end_s:
        return None
    motion = np.linalg.norm(station.velocity_m_s(*_SHAKING_HZ, slice(1, None)), axis=0)
    windows = (p_s - 2.3, p_s - 0.3), (p_s, start_s), (start_s, end_s), (end_s, station.end_s)
    noise, before, within, after = (station.between(motion, *w).max(initial=0) for w in windows)
    is_clear = within > 0 and max(before, within, after) > _CLEAR_SHAKING * noise
    return float(max(before, after) / within) if is_clear else None


def pulse(station: Seismogram, onset_s: float) -> tuple[int, ...]:
    """Return the start of the P wave, or nothing unless it is far above the noise."""
    before, own = _pulses(station, np.array([onset_s - 1.3, onset_s]))
    peak = abs(own).max()
    is_clear = peak > _CLEAR_PULSE * abs(before).max() > 0
    return tuple(np.rint(100 * own / peak).astype(int).tolist()) if is_clear else ()


def likeness(
    station: Seismogram, due_s: float, tolerance_s: float, pulses: Sequence[Sequence[int]]
) -> float:
    """Return the correlation of P with the most similar of some earlier pulses, negative if it is
    reversed, or 0 unless one is clearly alike. Half a cycle away it must not be as alike reversed."""
    if not pulses:
        return 0.0
    own = _pulses(station, due_s + np.arange(-tolerance_s, tolerance_s, PULSE_INTERVAL_S / 4))
    units = [
        each / (np.linalg.norm(each, axis=1, keepdims=True) + 1e-100) for each in (own, pulses)
    ]
    correlations = units[0] @ units[1].T
    same, opposite = correlations.max(), -correlations.min()
    is_clear = max(same, opposite) > _SIMILAR and abs(same - opposite) > _MARGIN
    return float(same if same > opposite else -opposite) * bool(is_clear)


def _pulses(station: Seismogram, onsets_s: Array) -> Array:
    record = station.as_record(station.velocity_m_s(*_PULSE_BAND_HZ)[0])
    times_s = onsets_s[:, None] - PULSE_LEAD_S + PULSE_INTERVAL_S * np.arange(PULSE_SAMPLES)
    return np.asarray(np.interp(times_s, record.times_s, record.counts))
