"""How much each trace counts, which are left out, and how late each path runs."""

from dataclasses import replace

import numpy as np

from solvers.arrays import Array
from solvers.inversion import editing
from solvers.inversion.centroid.iteration import Fit, invert
from solvers.inversion.centroid.waves import WaveSet, about_kind
from solvers.inversion.editing import Comparison
from solvers.inversion.shifts import correlation_by_lag, shift_penalty
from solvers.inversion.weighting import trace_weights
from solvers.records.channel import Exclusion, Reason

_MAX_DELAY_PERIODS = 0.35
_DELAY_COST = 0.15  # share of a trace's energy that a delay at its bound must explain
_UPSAMPLING = 4
_IN_PHASE = 0.7


def _base_weights(waves: WaveSet) -> Array:
    azimuths_deg = np.array([path.azimuth_deg for path in waves.paths])
    energies = {"recorded": waves.energy, "expected": waves.expected_energy}
    return waves.kind.weight * trace_weights(waves.traces, azimuths_deg, waves.tapers, **energies)


def with_expectations(fit: Fit) -> tuple[Fit | None, list[Exclusion]]:
    """Invert with first weights, from the size of an average mechanism's waves, and without gross
    outliers. The fit is None if no trace with weight is left."""
    sets, rejections = [], []
    for waves, kernels in zip(fit.sets, fit.kernels, strict=True):
        per_unit = ((kernels[:, :5] * waves.tapers[:, None]) ** 2).sum(axis=(1, 2))
        expected = editing.expected_energy(waves.traces, waves.energy, per_unit)
        waves = replace(waves, expected_energy=expected)
        sets.append(replace(waves, weights=_base_weights(waves) * (not waves.kind.needs_delays)))
        rejections.append(
            editing.gross_amplitudes(waves.traces, waves.energy, expected, fit.setup.settings)
        )
    if not any(waves.weights.any() for waves in sets):
        sets = [replace(waves, weights=_base_weights(waves)) for waves in sets]
    return _without(fit, sets, rejections)


def edited(fit: Fit) -> tuple[Fit | None, list[Exclusion]]:
    """Reweight the traces robustly and leave out the outliers. A wave that needs its delay is kept
    only if it then fits."""
    sets, rejections = [], []
    for waves, comparison in zip(fit.sets, fit.comparisons, strict=True):
        weights = _base_weights(waves) * comparison.robust_factors(waves.groups)
        sets.append(replace(waves, weights=weights))
        rejected = comparison.outliers(fit.setup.settings)
        if waves.kind.needs_delays:
            for trace, correlation in zip(waves.traces, comparison.correlations, strict=True):
                if correlation < _IN_PHASE and not trace.is_force_included:
                    detail = f"its correlation is {correlation:.2f} after the phase correction"
                    rejected.setdefault(trace, trace.left_out(Reason.MISFIT, detail))
        rejections.append(rejected)
    return _without(fit, sets, rejections)


def _without(
    fit: Fit, weighted: list[WaveSet], rejections: list[editing.Rejections]
) -> tuple[Fit | None, list[Exclusion]]:
    sets, kernels, exclusions = [], [], []
    for waves, own, rejected in zip(weighted, fit.kernels, rejections, strict=True):
        exclusions += [about_kind(each, waves.kind, len(weighted)) for each in rejected.values()]
        if (kept := np.array([trace not in rejected for trace in waves.traces])).any():
            sets.append(waves.keeping(kept))
            kernels.append(own[kept])
    is_left = any(waves.weights.any() for waves in sets)
    return invert(fit.setup, sets, fit.source, kernels) if is_left else None, exclusions


def with_delays(fit: Fit) -> Fit:
    """Measure each path's phase correction against the fit's synthetics, and invert again."""
    pairs = zip(fit.sets, fit.comparisons, strict=True)
    sets = [replace(w, delays_s=_delays_s(w, c)) if w.kind.delay_share else w for w, c in pairs]
    return invert(fit.setup, sets, fit.source)


def delay_bounds_s(waves: WaveSet) -> Array:
    """Return the largest phase correction of each trace, which grows with the length of its path."""
    travel_s = np.array([path.distance_km / 3.9 for path in waves.paths])
    longest_s = _MAX_DELAY_PERIODS / waves.kind.band.centre_hz
    return np.minimum(waves.kind.delay_share * travel_s, longest_s)


def _delays_s(waves: WaveSet, comparison: Comparison) -> Array:
    """The lag of best correlation for each path, within its bound."""
    length, interval_s = waves.grid.samples, waves.grid.interval_s
    matches = correlation_by_lag(
        waves.observed * waves.tapers, comparison.synthetics, length, _UPSAMPLING
    )
    longest_s = _MAX_DELAY_PERIODS / waves.kind.band.centre_hz
    reach = int(2 * longest_s * _UPSAMPLING / interval_s)
    lags = np.arange(-reach, reach + 1)
    totals_s = waves.delays_s[:, None] + lags * interval_s / _UPSAMPLING
    bounds_s = delay_bounds_s(waves)[:, None]
    sizes = np.sqrt(waves.energy * (comparison.predicted**2).sum(axis=1))[:, None]
    surprises_s = totals_s - waves.known_delays_s[:, None]
    gains = matches[:, lags] - shift_penalty(surprises_s, bounds_s, _DELAY_COST * sizes)
    gains = np.where(np.abs(totals_s) <= bounds_s, gains / waves.expected_energy[:, None], -1e9)
    pooled = np.zeros((waves.groups.max() + 1, len(lags)))
    np.add.at(pooled, waves.groups, gains)
    return totals_s[np.arange(len(totals_s)), pooled.argmax(axis=1)[waves.groups]]
