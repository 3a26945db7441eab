"""The normal equations of a source at many delays at once.

The windows stay where they are while the source's synthetics slide through them. Every sum over a
window is then a correlation, and one Fourier transform gives it for all delays.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from solvers.appraisal.windows import WindowSet
from solvers.arrays import Array
from solvers.inversion.shifts import delayed

UNKNOWNS = 5
"""Each source is deviatoric."""

_SAMPLES_PER_PERIOD = 4
_ROWS, _COLUMNS = np.triu_indices(UNKNOWNS)


def at_lags(spectra: Array, length: int, lags: Array) -> Array:
    """Return real series of an even length at any lags in samples, from their spectra. Frequency is
    the first axis of those, and the lag that of the result.

    >>> at_lags(np.fft.rfft([1.0, 2, 3, 4]), 4, np.array([1, -1])).round(6)
    array([2., 4.])
    """
    turns = np.exp(2j * np.pi * np.outer(lags, fft.rfftfreq(length)))
    turns[:, 1:-1] *= 2  # for the negative frequencies
    return np.asarray(np.tensordot(turns, spectra, 1).real / length)


class SlidingKernels:
    """One source's kernels, [trace, trial, tensor, time], ready for delays of up to `reach_s`."""

    def __init__(self, windows: WindowSet, kernels: Array, reach_s: float) -> None:
        self._interval_s, self._kernels = windows.interval_s, kernels[:, :, :UNKNOWNS]
        self._step = max(int(windows.shortest_period_s / _SAMPLES_PER_PERIOD / self._interval_s), 1)
        self._roots = np.sqrt(self._step * windows.weighting[:, :: self._step])
        count = self._roots.shape[1] + reach_s / (self._step * self._interval_s)
        self._length = 2 * fft.next_fast_len(math.ceil(count / 2) + 1)

        # Single precision will do once each trace is of the size of one.
        coarse = self._kernels[..., :: self._step]
        sizes = np.abs(coarse).max(axis=(1, 2, 3)) + 1e-300
        coarse = (coarse / sizes[:, None, None, None]).astype(np.float32)
        spectra = fft.rfft(coarse, self._length).conj() * sizes[:, None, None, None]
        self._spectra = (
            np.moveaxis(spectra, -1, 0).reshape(spectra.shape[-1], len(sizes), -1).copy()
        )
        squares = fft.rfft(coarse[:, :, _ROWS] * coarse[:, :, _COLUMNS], self._length).conj()
        weighting = fft.rfft((self._roots * sizes[:, None]) ** 2, self._length)
        self._squares = np.einsum("nf,nkpf->fkp", weighting, squares)

    @property
    def trials(self) -> int:
        return int(self._kernels.shape[1])

    def at(self, trial: int, delay_s: float) -> Array:
        """Return the kernels of one trial, delayed."""
        return delayed(self._kernels[:, trial], delay_s / self._interval_s)

    def products(self, held: Sequence[Array], records: Array, delays_s: Array) -> Array:
        """Return the weighted products of all columns, as [trial, delay, column, column]. The columns
        are those that are `held`, then this source's, and last the records."""
        rows = np.hstack([*held, records[:, None]])[..., :: self._step] * self._roots[:, None]
        count, lags = rows.shape[1] + UNKNOWNS, delays_s / (self._step * self._interval_s)
        free = np.arange(count - UNKNOWNS - 1, count - 1)
        fixed = np.setdiff1d(np.arange(count), free)
        spectra = fft.rfft(rows * self._roots[:, None], self._length).T @ self._spectra
        between = at_lags(spectra, self._length, lags).reshape(len(lags), len(fixed), -1, UNKNOWNS)
        within = at_lags(self._squares, self._length, lags).swapaxes(0, 1)

        products = np.empty((self.trials, len(lags), count, count))
        products[..., fixed[:, None], fixed] = (rows @ rows.swapaxes(1, 2)).sum(axis=0)
        products[..., fixed[:, None], free] = between.transpose(2, 0, 1, 3)
        products[..., free[:, None], fixed] = between.transpose(2, 0, 3, 1)
        products[..., free[_ROWS], free[_COLUMNS]] = within
        products[..., free[_COLUMNS], free[_ROWS]] = within
        return products
