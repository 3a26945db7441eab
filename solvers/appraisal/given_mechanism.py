"""How well a mechanism from elsewhere fits the traces of a solution.

Only its moment is free: M0 = max(sum w d.s / sum w s.s, 0), for records d, synthetics s of unit
moment, and weights w that make the stations count alike.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers.appraisal.evidence import WaveformFit
from solvers.arrays import Array
from solvers.source.tensor import MomentTensor


def fits_of_mechanism(fits: Sequence[WaveformFit], tensor: MomentTensor) -> list[WaveformFit]:
    """Return the traces, which must have kernels, with the synthetics of this mechanism."""
    pairs = [(fit, tensor.ned @ fit.kernels_m) for fit in fits if fit.kernels_m is not None]
    weights = _weights(fits)
    cross = weights @ [fit.observed_m @ unit_m for fit, unit_m in pairs]
    energy = weights @ [unit_m @ unit_m for _, unit_m in pairs]
    moment_nm = max(cross / energy, 0) if energy else 0
    return [replace(fit, synthetic_m=moment_nm * unit_m) for fit, unit_m in pairs]


def pooled_variance_reduction_percent(fits: Sequence[WaveformFit]) -> float:
    """Return the share of the records' weighted energy that their synthetics explain."""
    weights = _weights(fits)
    residual = weights @ [((fit.observed_m - fit.synthetic_m) ** 2).sum() for fit in fits]
    return float(100 * (1 - residual / (weights @ [(fit.observed_m**2).sum() for fit in fits])))


def _weights(fits: Sequence[WaveformFit]) -> Array:
    """The traces of one station and band share a scale, so a nodal one counts little."""
    groups = [(fit.station, fit.passband) for fit in fits]
    energies = np.array([(fit.observed_m**2).sum() for fit in fits], float)
    scales = [energies[[group == own for group in groups]].mean() for own in groups]
    return np.array([fit.weight for fit in fits]) / np.maximum(scales, 1e-300)
