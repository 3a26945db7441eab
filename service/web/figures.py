"""The geometry of figures, as numbers and SVG paths. Templates add all text, so it is escaped."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import contourpy
import numpy as np

from solvers.arrays import Array
from solvers.source.tensor import MomentTensor, matrices

_MESH = np.linspace(-1.06, 1.06, 45)


def polyline(x: Sequence[float] | Array, y: Sequence[float] | Array, decimals: int = 1) -> str:
    return "M" + "L".join(f"{a:.{decimals}f} {b:.{decimals}f}" for a, b in zip(x, y, strict=True))


def on_focal_sphere(azimuth_deg: float, plunge_deg: float) -> tuple[float, float]:
    """Lower hemisphere, equal area, in a circle of radius 100 with north up."""
    radius = 100 * math.sqrt(2) * math.sin(math.radians(90 - plunge_deg) / 2)
    azimuth = math.radians(azimuth_deg)
    return round(radius * math.sin(azimuth), 1), round(-radius * math.cos(azimuth), 1)


def beachball(tensor_use_nm: Sequence[float]) -> str:
    """The outline of the compressional regions, in the frame of `on_focal_sphere`."""
    return _beachball(tuple(tensor_use_nm))


@lru_cache(maxsize=2048)
def _beachball(tensor_use_nm: tuple[float, ...]) -> str:
    east, north = np.meshgrid(_MESH, _MESH)
    squared = np.minimum(east**2 + north**2, 1.5)
    rays = np.stack([north * np.sqrt(2 - squared), east * np.sqrt(2 - squared), 1 - squared], -1)
    tensor = MomentTensor.from_use(tensor_use_nm)
    amplitude = np.einsum("...i,ij,...j", rays, matrices(tensor.ned / tensor.moment_nm), rays)
    generator = contourpy.contour_generator(east, north, amplitude, fill_type="OuterOffset")
    outlines = []
    for points, offsets in zip(*generator.filled(0, 1e3)[:2], strict=True):
        points = np.asarray(points)
        inside = points / np.maximum(np.hypot(*points.T), 1)[:, None]
        for ring in np.split(inside, np.asarray(offsets)[1:-1]):
            outlines.append(polyline(100 * ring[:, 0], -100 * ring[:, 1], 0) + "Z")
    return "".join(outlines)


@dataclass(frozen=True)
class Scale:
    """Maps values between `low` and `high` to pixels between `start` and `end`."""

    low: float
    high: float
    start: float
    end: float

    @classmethod
    def around(cls, values: Sequence[float], start: float, end: float) -> "Scale":
        margin = 0.08 * (max(values) - min(values)) or 1.0
        return cls(min(values) - margin, max(values) + margin, start, end)

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low)
        return round(self.start + share * (self.end - self.start), 1)

    def ticks(self) -> list[float]:
        rough = (self.high - self.low) / 5
        power = 10 ** math.floor(math.log10(rough))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
        counts = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [count * step for count in counts]


def wiggle(thousandths: Sequence[int], gain: float) -> str:
    """A trace across a box 300 wide and 60 high, centred on zero."""
    return polyline(np.linspace(0, 300, len(thousandths)), -0.029 * gain * np.array(thousandths))
