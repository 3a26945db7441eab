"""Time shifts between records and synthetics, which stand for what the Earth model gets wrong."""

import numpy as np
from scipy import fft

from solvers.arrays import Array


def correlation_by_lag(
    records: Array, synthetics: Array, length: int, upsampling: int = 1
) -> Array:
    """Return the sum of record(t + lag) synthetic(t) along the last axis, for every lag.

    Both are padded to `length` samples. Negative lags are at the end, as negative indices are.
    """
    products = np.fft.rfft(records, length) * np.fft.rfft(synthetics, length).conj()
    return np.fft.irfft(products, upsampling * length) * upsampling


def best_lag(by_lag: Array) -> int:
    """Return the lag, with its sign, at which a result of `correlation_by_lag` is greatest."""
    return (int(by_lag.argmax()) + len(by_lag) // 2) % len(by_lag) - len(by_lag) // 2


def shift_penalty(shifts: Array, limits: Array, energy_at_limit: Array) -> Array:
    """Return what a shift must explain to be taken: its square, scaled to the given energy at its
    limit."""
    return np.asarray(energy_at_limit * (shifts / np.maximum(limits, 1e-9)) ** 2)


def delayed(values: Array, samples: Array | float) -> Array:
    """Return band-limited series later by any number of samples, with zeros where nothing is known.

    `samples` is one number, or one for each series.

    >>> delayed(np.array([1.0, 2, 3, 4]), -1).round(6) + 0
    array([2., 3., 4., 0.])
    """
    count, samples = values.shape[-1], np.asarray(samples)[..., None]
    length = fft.next_fast_len(count + int(np.abs(samples).max()) + 2, real=True)
    turns = np.exp(-2j * np.pi * fft.rfftfreq(length) * samples)
    return np.asarray(fft.irfft(fft.rfft(values, length) * turns, length)[..., :count])
