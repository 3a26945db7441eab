"""Whether one account of the records fits the stations better than another."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array

MODEL_MISFIT = 0.05
"""It is added to each station's misfit, since no Earth model is trusted to fit better."""

_STANDARD_ERRORS = 2.0


@dataclass(frozen=True)
class Gain:
    """The mean over stations of the logarithm of the ratio of two misfits, and its standard error.

    Each station has its own unknown error, so one that no account fits decides nothing.
    """

    mean: float
    error: float

    @classmethod
    def of(cls, log_ratios: Array, energies: Array) -> "Gain":
        """Average the stations, each by the weighted amplitude of its records."""
        weights = np.sqrt(energies) / np.sqrt(energies).sum()
        mean, crowding = float(weights @ log_ratios), float(weights @ weights)
        if crowding > 0.99:  # one station cannot show its own error
            return cls(mean, math.inf)
        return cls(mean, math.sqrt(weights @ (log_ratios - mean) ** 2 * crowding / (1 - crowding)))

    @property
    def at_least(self) -> float:
        """What is left of it when chance is allowed for."""
        return self.mean - _STANDARD_ERRORS * self.error

    def exceeds(self, least: float) -> bool:
        """Return whether it is larger than `least`, and too large for chance."""
        return self.mean > least and self.at_least > 0
