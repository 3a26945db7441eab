"""The geometry of figures, as numbers and SVG paths. Templates add all text, so it is escaped."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import contourpy
import numpy as np

from service.publish.documents import Document
from solvers.arrays import Array
from solvers.source.faults import nodal_planes
from solvers.source.focal_sphere import p_radiation, projected
from solvers.source.tensor import MomentTensor

_MESH = np.linspace(-1.06, 1.06, 45)
_DRAWN_MECHANISMS = 60


def polyline(x: Sequence[float] | Array, y: Sequence[float] | Array, decimals: int = 1) -> str:
    points = np.column_stack([x, y]).round(decimals).astype(float if decimals else int)
    return "M" + " ".join(map(str, points.ravel().tolist()))


def on_focal_sphere(azimuth_deg: float, plunge_deg: float) -> tuple[float, float]:
    """Lower hemisphere, equal area, in a circle of radius 100 with north up."""
    return on_drawn_sphere(*projected(azimuth_deg, plunge_deg))


def on_drawn_sphere(east: float, north: float) -> tuple[float, float]:
    """From the unit circle to the frame of `on_focal_sphere`."""
    return round(100 * east, 1), round(-100 * north, 1)


def beachball(tensor_use_nm: Sequence[float], decimals: int = 0) -> str:
    """The outline of the compressional regions, in the frame of `on_focal_sphere`."""
    return _beachball(tuple(tensor_use_nm), decimals)


@lru_cache(maxsize=2048)
def _beachball(tensor_use_nm: tuple[float, ...], decimals: int) -> str:
    rings = compressional_rings(tensor_use_nm)
    return "".join(polyline(100 * ring[:, 0], -100 * ring[:, 1], decimals) + "Z" for ring in rings)


def compressional_rings(tensor_use_nm: Sequence[float]) -> list[Array]:
    """Return closed outlines of (east, north) in the unit circle. Those of holes run clockwise."""
    east, north = np.meshgrid(_MESH, _MESH)
    amplitude = p_radiation(MomentTensor.from_use(tensor_use_nm), east, north)
    generator = contourpy.contour_generator(east, north, amplitude, fill_type="OuterOffset")
    rings = []
    for points, offsets in zip(*generator.filled(0, 1e3)[:2], strict=True):
        points = np.asarray(points)
        inside = points / np.maximum(np.hypot(*points.T), 1)[:, None]
        rings += np.split(inside, np.asarray(offsets)[1:-1])
    return rings


def mechanism_ensemble(cloud_use_nm: Sequence[Sequence[float]]) -> dict[str, str]:
    """Paths of the nodal lines and of the P and T axes, in the frame of `on_focal_sphere`."""
    paths = {"planes": "", "p": "", "t": ""}
    turn = np.linspace(0, np.pi, 19)
    for use_nm in cloud_use_nm[:: math.ceil(len(cloud_use_nm) / _DRAWN_MECHANISMS)]:
        tensor = MomentTensor.from_use(use_nm)
        for plane in nodal_planes(tensor):
            dip = math.radians(plane.dip_deg)
            azimuths_deg = plane.strike_deg + np.degrees(
                np.arctan2(np.sin(turn) * math.cos(dip), np.cos(turn))
            )
            plunges_deg = np.degrees(np.arcsin(np.sin(turn) * math.sin(dip)))
            points = np.array(list(map(on_focal_sphere, azimuths_deg, plunges_deg)))
            paths["planes"] += polyline(points[:, 0], points[:, 1])
        axes = tensor.principal_axes()
        for name, axis in (("p", axes.p), ("t", axes.t)):
            paths[name] += "M{} {}h0".format(*on_focal_sphere(axis.azimuth_deg, axis.plunge_deg))
    return paths


def source_type_ensemble(cloud_use_nm: Sequence[Sequence[float]]) -> str:
    """Dots on the diamond whose corners, 100 from its centre, are pure CLVD and pure volume change."""
    shares = (MomentTensor.from_use(use_nm).decomposition() for use_nm in cloud_use_nm[:300])
    return "".join(f"M{100 * each.clvd:.1f} {-100 * each.iso:.1f}h0" for each in shares)


def round_step(at_least: float) -> float:
    power = 10.0 ** math.floor(math.log10(at_least))
    return next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= at_least)


@dataclass(frozen=True)
class Scale:
    """Maps values between `low` and `high` to pixels between `start` and `end`."""

    low: float
    high: float
    start: float
    end: float

    @classmethod
    def around(
        cls, values: Sequence[float], start: float, end: float, margin: float = 0.08
    ) -> "Scale":
        low, high = min(values), max(values)
        room = margin * (high - low) if high > low else 0.1 * abs(high) or 1.0
        return cls(low - room, high + room, start, end)

    def widened(self, span: float) -> "Scale":
        middle = (self.low + self.high) / 2
        return Scale(middle - span / 2, middle + span / 2, self.start, self.end)

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low)
        return round(float(self.start + share * (self.end - self.start)), 1)

    def ticks(self) -> list[float]:
        step = round_step((self.high - self.low) / 6)
        counts = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [count * step for count in counts]


def full_scale_m(traces: Sequence[Document]) -> float:
    """The peak of some fitted traces, and of the other earthquakes' waves that were taken out."""
    return float(
        max(
            each["peak_m"] * max([1000, *map(abs, each.get("others", ()))]) / 1000
            for each in traces
        )
    )


def wiggle(thousandths: Sequence[int], gain: float) -> str:
    """A trace with one unit across for each sample, and 100 up for the full scale."""
    heights = np.rint(-0.1 * gain * np.array(thousandths)).astype(int)
    return f"M0 {heights[0]}l1 " + " 1 ".join(
        map(str, np.diff(heights, append=heights[-1]).tolist())
    )
