"""Mw from the low-frequency level of S spectra (Brune, 1970)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft

from solvers.appraisal.evidence import Evidence, MwEstimate
from solvers.arrays import Array
from solvers.earth.layered import LayeredModel
from solvers.inversion.direct_waves.seismograms import NOISE_S, Seismogram
from solvers.records.arrivals import Arrival
from solvers.records.filters import rising_edge
from solvers.records.lessons import Lessons
from solvers.source.tensor import moment_magnitude

_MEAN_RADIATION, _FREE_SURFACE = 0.63, 2.0
_WHOLE_OVER_VERTICAL = 2.6
_FARTHEST_KM = 80.0  # beyond it, the Moho and the loss on the way decide the level
_SPECTRUM_HZ = np.geomspace(0.3, 30, 21)
_CORNERS_HZ = np.geomspace(0.4, 50, 29)
_T_STARS_S = np.linspace(0, 0.15, 16)
_MIN_SIGNAL_TO_NOISE = 3.0
_LEAST_FREQUENCIES = 5
_SHARED_SIGMA, _STATION_SIGMA = 0.25, 0.25  # sites and paths that no model holds


def station_mw(
    station: Seismogram, p_s: float, s_s: float, model: LayeredModel, depth_km: float
) -> float | None:
    """Return one station's Mw, or None if too little of its spectrum is above the noise."""
    range_km = math.hypot(station.path.distance_km, depth_km)
    start_s, length_s = max(s_s - 1, (p_s + s_s) / 2), min(4 + 0.05 * range_km, NOISE_S)
    if range_km > _FARTHEST_KM or start_s + length_s > station.end_s:
        return None
    velocity = station.velocity_m_s(_SPECTRUM_HZ[0] / 2, math.inf, slice(None))
    signal = _power(station, velocity, start_s, length_s)
    noise = _power(station, velocity, p_s - 0.5 - length_s, length_s)
    lowest_hz = max(
        1.5 / length_s, station.lowest_hz, station.channels[0].response.lowest_usable_hz(0.1)
    )
    is_clear = (signal > _MIN_SIGNAL_TO_NOISE**2 * noise) & (lowest_hz <= _SPECTRUM_HZ)
    is_clear &= 0.7 * station.highest_hz >= _SPECTRUM_HZ
    if is_clear.sum() < _LEAST_FREQUENCIES:
        return None
    level_m_s = _level_m_s(_SPECTRUM_HZ[is_clear], np.sqrt(signal[is_clear]))
    level_m_s *= _WHOLE_OVER_VERTICAL if len(station.channels) == 1 else 1
    source, site = (model.layer_at(model.water_depth_km + km) for km in (depth_km, 0.3))
    stiffness = math.sqrt(
        source.density_g_cm3 * site.density_g_cm3 * source.vs_km_s**5 * site.vs_km_s
    )
    moment_nm = 4e15 * math.pi * stiffness * range_km * level_m_s
    return round(float(moment_magnitude(moment_nm / (_MEAN_RADIATION * _FREE_SURFACE))), 2)


def _power(station: Seismogram, velocity: Array, start_s: float, length_s: float) -> Array:
    """Of displacement, smoothed over a fifth of the frequency, as for a piece of the full length."""
    piece, interval_s = station.between(velocity, start_s, start_s + length_s), station.interval_s
    if (count := piece.shape[1]) < 8:
        return np.full(len(_SPECTRUM_HZ), np.inf)
    taper = rising_edge(np.arange(count) * interval_s, 0, 0.4)
    samples = 2 ** (2 * count).bit_length()
    spectra = fft.rfft(piece * taper * taper[::-1], samples)[:, 1:] * interval_s
    power = _smoothing(samples, interval_s) @ (abs(spectra) ** 2).sum(axis=0)
    return np.asarray(power * length_s / (count * interval_s))


@lru_cache(maxsize=16)
def _smoothing(samples: int, interval_s: float) -> Array:
    """From the power of velocity at the Fourier frequencies to that of displacement at ours."""
    frequencies_hz = np.fft.rfftfreq(samples, interval_s)[1:]
    weights = np.exp(-0.5 * (np.log(frequencies_hz / _SPECTRUM_HZ[:, None]) / 0.15) ** 2) + 1e-30
    return np.asarray(weights / weights.sum(axis=1)[:, None] / (2 * np.pi * frequencies_hz) ** 2)


def _level_m_s(frequencies_hz: Array, spectrum_m_s: Array) -> float:
    """Of the best spectrum level / (1 + (f / corner)^2) exp(-pi f t*), after Brune (1970). The level
    is read at the lowest frequencies, so that the corner matters little."""
    shapes = -np.log1p((frequencies_hz / _CORNERS_HZ[:, None, None]) ** 2)
    shapes = shapes - np.pi * frequencies_hz * _T_STARS_S[:, None]
    levels = (np.log(spectrum_m_s) - shapes).reshape(-1, len(frequencies_hz))
    return float(np.exp(levels[levels.std(axis=1).argmin(), :_LEAST_FREQUENCIES].mean()))


def median_mw(found: Sequence[Arrival], lessons: Lessons) -> MwEstimate | None:
    """Return the stations' median Mw and the error of that median, or None if none gives one."""
    mws = [a.mw - lessons.of(a.station, a.fingerprint).mw_excess for a in found if a.mw is not None]
    if not mws:
        return None
    scatter = max(1.48 * float(np.median(np.abs(np.subtract(mws, np.median(mws))))), _STATION_SIGMA)
    return MwEstimate(float(np.median(mws)), scatter / math.sqrt(len(mws)))


def with_spectral_mw(evidence: Evidence, median: MwEstimate | None) -> Evidence:
    """Add the Mw of the S spectra to a waveform method's evidence, if there is one."""
    if median is None:
        return evidence
    estimate = MwEstimate(median.mw, math.hypot(_SHARED_SIGMA, median.sigma))
    own_mw = evidence.tensor.mw
    note = f"the waveforms give Mw {own_mw:.2f}, and S spectra {estimate.mw:.2f}"
    shown = {"spectral_mw": estimate.mw, "spectral_mw_sigma": estimate.sigma, "waveform_mw": own_mw}
    details = evidence.details | {name: round(value, 2) for name, value in shown.items()}
    return replace(evidence, spectral_mw=estimate, notes=(*evidence.notes, note), details=details)
