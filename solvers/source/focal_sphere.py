"""The lower focal hemisphere in equal-area projection, as a circle of radius one."""

import math

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Array
from solvers.source.tensor import MomentTensor, matrices


def projected(azimuth_deg: float, plunge_deg: float) -> tuple[float, float]:
    """Return where a direction falls on the lower hemisphere's projection, east and north."""
    radius = math.sqrt(2) * math.sin(math.radians(90 - plunge_deg) / 2)
    azimuth = math.radians(azimuth_deg)
    return radius * math.sin(azimuth), radius * math.cos(azimuth)


def p_radiation(tensor: MomentTensor, east: Array, north: Array) -> Array:
    """Return the P radiation per unit moment, positive for compression. It goes on smoothly a
    little beyond the rim."""
    squared = np.minimum(east**2 + north**2, 1.5)
    rays = np.stack([north * np.sqrt(2 - squared), east * np.sqrt(2 - squared), 1 - squared], -1)
    unit = matrices(tensor.ned / tensor.moment_nm)
    return np.asarray(np.einsum("...i,ij,...j", rays, unit, rays))


def radiation(unit_ned: Array, azimuths_deg: ArrayLike, takeoffs_deg: ArrayLike) -> Array:
    """Return that of P, SV and SH, as [wave, mechanism, ray] (Aki and Richards, 2002, eq. 4.89)."""
    azimuth, takeoff = np.radians(azimuths_deg), np.radians(takeoffs_deg)
    level = np.array([np.cos(azimuth), np.sin(azimuth), 0 * azimuth])
    down = np.array([[0], [0], [1]])
    ray = np.sin(takeoff) * level + np.cos(takeoff) * down
    motions = np.array(
        [ray, np.cos(takeoff) * level - np.sin(takeoff) * down, [-level[1], level[0], level[2]]]
    )
    rows, columns = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]
    patterns = motions[:, rows] * ray[columns] + motions[:, columns] * ray[rows]
    patterns[:, :3] /= 2
    return np.asarray(unit_ned.astype(np.float32) @ patterns.astype(np.float32))
