"""How much each trace counts, which are left out, and how late each path runs."""

from dataclasses import replace

import numpy as np

from solvers.arrays import Array
from solvers.inversion import editing
from solvers.inversion.centroid.iteration import Fit
from solvers.inversion.centroid.waves import WaveSet, about_kind
from solvers.inversion.editing import Comparison
from solvers.quality.uncertainty import azimuth_weights
from solvers.records.channel import Exclusion, Reason

_LOUDEST = 6.0  # times the expected energy, beyond which a trace gains no more say
_NOISE_PENALTY = 3.0
_MAX_DELAY_PERIODS = 0.35
_DELAY_COST = 0.15  # share of a trace's energy that a delay at its bound must explain
_UPSAMPLING = 4
_IN_PHASE = 0.7


def _base_weights(waves: WaveSet) -> Array:
    """Traces count alike, except those that are noisy or crowded in azimuth."""
    index = editing.station_index(waves.traces)
    firsts = np.unique(index, return_index=True)[1]
    crowding = azimuth_weights(np.array([waves.paths[row].azimuth_deg for row in firsts]))[index]
    scale = np.maximum(waves.expected_energy, waves.energy / _LOUDEST)
    return np.asarray(waves.kind.weight * crowding / (scale + _NOISE_PENALTY * waves.noise_energy))


def with_expectations(fit: Fit) -> tuple[Fit, list[Exclusion]]:
    """First weights, from the size of an average mechanism's waves, without gross outliers."""
    sets, rejections = [], []
    for waves, kernels in zip(fit.sets, fit.kernels, strict=True):
        per_unit = ((kernels[:, :5] * waves.tapers[:, None]) ** 2).sum(axis=(1, 2))
        expected = editing.expected_energy(waves.traces, waves.energy, per_unit)
        waves = replace(waves, expected_energy=expected)
        sets.append(replace(waves, weights=_base_weights(waves) * (not waves.kind.needs_delays)))
        rejections.append(
            editing.gross_amplitudes(waves.traces, waves.energy, expected, fit.settings)
        )
    if not any(waves.weights.any() for waves in sets):
        sets = [replace(waves, weights=_base_weights(waves)) for waves in sets]
    return _without(fit.reweighted(sets), rejections)


def edited(fit: Fit) -> tuple[Fit, list[Exclusion]]:
    """Robust weights and no outliers. A wave that needs its delay is kept only if it then fits."""
    sets, rejections = [], []
    for waves, comparison in zip(fit.sets, fit.comparisons, strict=True):
        weights = _base_weights(waves) * comparison.robust_factors(waves.groups)
        sets.append(replace(waves, weights=weights))
        rejected = comparison.outliers(fit.settings)
        if waves.kind.needs_delays:
            for trace, correlation in zip(waves.traces, comparison.correlations, strict=True):
                if correlation < _IN_PHASE and not trace.is_insisted:
                    detail = f"its correlation is {correlation:.2f} after the phase correction"
                    rejected.setdefault(trace, trace.left_out(Reason.MISFIT, detail))
        rejections.append(rejected)
    return _without(fit.reweighted(sets), rejections)


def _without(fit: Fit, rejections: list[editing.Rejections]) -> tuple[Fit, list[Exclusion]]:
    sets, exclusions = [], []
    for waves, rejected in zip(fit.sets, rejections, strict=True):
        exclusions += [about_kind(each, waves.kind, len(fit.sets)) for each in rejected.values()]
        kept = np.array([trace not in rejected for trace in waves.traces])
        if kept.any():
            sets.append(waves.keeping(kept))
    return (replace(fit, sets=tuple(sets)) if exclusions else fit), exclusions


def with_delays(fit: Fit) -> Fit:
    pairs = zip(fit.sets, fit.comparisons, strict=True)
    sets = (replace(w, delays_s=_delays_s(w, c)) if w.kind.delay_share else w for w, c in pairs)
    return replace(fit, sets=tuple(sets))


def _delays_s(waves: WaveSet, comparison: Comparison) -> Array:
    """The lag of best correlation for each path, within a bound that grows with its length."""
    length, interval_s = waves.grid.samples, waves.grid.interval_s
    spectra = np.fft.rfft([waves.observed * waves.tapers, comparison.synthetics], length)
    matches = np.fft.irfft(spectra[0] * spectra[1].conj(), _UPSAMPLING * length) * _UPSAMPLING
    longest_s = _MAX_DELAY_PERIODS / waves.kind.band.centre_hz
    reach = int(2 * longest_s * _UPSAMPLING / interval_s)
    lags = np.arange(-reach, reach + 1)
    totals_s = waves.delays_s[:, None] + lags * interval_s / _UPSAMPLING
    travel_s = np.array([path.distance_km / 3.9 for path in waves.paths])
    bounds_s = np.minimum(waves.kind.delay_share * travel_s, longest_s)[:, None]
    sizes = np.sqrt(waves.energy * (comparison.predicted**2).sum(axis=1))[:, None]
    surprises = (totals_s - waves.known_delays_s[:, None]) / bounds_s
    gains = matches[:, lags] - _DELAY_COST * sizes * surprises**2
    gains = np.where(np.abs(totals_s) <= bounds_s, gains / waves.expected_energy[:, None], -1e9)
    pooled = np.zeros((waves.groups.max() + 1, len(lags)))
    np.add.at(pooled, waves.groups, gains)
    return totals_s[np.arange(len(totals_s)), pooled.argmax(axis=1)[waves.groups]]
