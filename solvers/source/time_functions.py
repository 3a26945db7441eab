"""Moment-rate functions of unit area that start at time zero."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from solvers.arrays import Array
from solvers.source.tensor import moment_of_magnitude_nm

Shape = Literal["triangle", "trapezoid", "empirical"]

LEAST_DELAY = 0.3
"""No centroid follows its origin sooner than this share of the typical half duration."""


@dataclass(frozen=True)
class SourceTimeFunction:
    """`rise_share` is the part of the duration that a trapezoid takes to rise; `samples` are the
    values of an empirical pulse at even steps from its start to its end."""

    shape: Shape
    duration_s: float
    rise_share: float = 0.25
    samples: tuple[float, ...] = ()

    def spectrum(self, frequencies_hz: Array) -> Array:
        """Return the spectrum of the moment rate. A trapezoid is two boxcars convolved; an
        empirical pulse is a row of triangles.

        >>> abs(SourceTimeFunction("triangle", 1.0).spectrum(np.array([0.0, 2.0]))).round(9)
        array([1., 0.])
        """
        if self.shape == "empirical":
            times_s = np.linspace(0, self.duration_s, len(self.samples))
            delays = np.exp(-2j * np.pi * np.outer(frequencies_hz, times_s))
            weights = np.array(self.samples) / sum(self.samples)
            return delays @ weights * np.sinc(frequencies_hz * times_s[1]) ** 2
        rise_s = self.duration_s * (0.5 if self.shape == "triangle" else self.rise_share)
        size = np.sinc(frequencies_hz * rise_s) * np.sinc(
            frequencies_hz * (self.duration_s - rise_s)
        )
        return size * np.exp(-1j * np.pi * frequencies_hz * self.duration_s)

    @property
    def centroid_s(self) -> float:
        if self.shape == "empirical":
            times_s = np.linspace(0, self.duration_s, len(self.samples))
            return float(np.average(times_s, weights=self.samples))
        return self.duration_s / 2


def typical_duration_s(mw: float) -> float:
    """Return twice the half duration of the Global CMT scaling, 2.26e-6 M0^(1/3)."""
    return float(2 * 2.26e-6 * moment_of_magnitude_nm(mw) ** (1 / 3))


def typical_rupture_length_km(mw: float) -> float:
    """Return the diameter of a circular crack with a stress drop of 3 MPa: M0 = 16 drop a^3 / 7."""
    return float(2e-3 * (7 * moment_of_magnitude_nm(mw) / (16 * 3e6)) ** (1 / 3))
