"""How many independent numbers a set of records holds. Every likelihood is scaled by that count.

Stations share the errors of one Earth model, so more of them help only up to a ceiling. The error
model was fitted with these ceilings: fit it again after changing one.
"""

from enum import Enum

from solvers.arrays import Array


class DataKind(Enum):
    """What is fitted. The value is the ceiling."""

    REGIONAL_WAVEFORMS = 300
    TELESEISMIC_WAVEFORMS = 200
    REFINED_WAVEFORMS = 120
    DIRECT_AMPLITUDES = 110
    NEAR_SOURCE_PULSES = 90
    RUPTURE_SPECTRA = 80
    PHASE_SPECTRA = 60
    AMPLITUDE_SPECTRA = 50


def independent_data(count: float, kind: DataKind) -> float:
    """Return how many of `count` numbers are independent: 1 / (1 / count + 1 / ceiling)."""
    return 1 / (1 / max(count, 1) + 1 / kind.value)


def numbers_in_windows(
    widths_hz: Array | float, tapers: Array, interval_s: float, most_per_trace: int
) -> float:
    """Return what all windows hold, up to `most_per_trace` on average. One of length T in a band of
    width B holds 2 B T numbers."""
    numbers = 2 * widths_hz * interval_s * (tapers**2).sum(axis=1)
    return float(min(numbers.sum(), most_per_trace * len(numbers)))
