"""The probability of every double couple, on a grid that is refined where that is high."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from solvers.arrays import Array
from solvers.source.faults import (
    angle_between_frames_deg,
    double_couples_ned,
    nodal_planes,
    principal_frames,
)
from solvers.source.tensor import MomentTensor

_LEAST_DIP_DEG = 45.0  # every double couple has a plane at least this steep
_CELL_DEG = np.array([15.0, 11.25, 15.0])  # of strike, dip and rake
_CORNERS = np.array(list(product((-0.25, 0.25), repeat=3)))
_REFINEMENTS, _REFINED_CELLS = 2, 120
_SAMPLES = 300
_LEAST_SHARE = 0.1  # of the probability, for a solution to be listed


@dataclass(frozen=True)
class Mode:
    """A distinct solution: a unit tensor, and its share of the probability."""

    unit_ned: Array
    share: float


def sample_posterior(log_density: Callable[[Array], Array]) -> Array:
    """Return unit tensors that are drawn in proportion to a density over all orientations.

    The draw is systematic, so the same readings always give the same solution.
    """
    angles_deg, sizes = _coarse_grid_deg(), np.ones(len(_coarse_grid_deg()))
    logs = _log_masses(angles_deg, sizes, log_density)
    for _ in range(_REFINEMENTS):
        order = np.argsort(-logs)
        split, kept = order[:_REFINED_CELLS], order[_REFINED_CELLS:]
        offsets_deg = sizes[split, None, None] * _CORNERS * _CELL_DEG
        parts_deg = (angles_deg[split, None] + offsets_deg).reshape(-1, 3)
        part_sizes = np.repeat(sizes[split] / 2, len(_CORNERS))
        logs = np.r_[logs[kept], _log_masses(parts_deg, part_sizes, log_density)]
        angles_deg, sizes = np.r_[angles_deg[kept], parts_deg], np.r_[sizes[kept], part_sizes]
    total = np.cumsum(np.exp(logs - logs.max()))
    drawn = np.searchsorted(total, total[-1] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    return double_couples_ned(angles_deg[np.random.default_rng(0).permutation(drawn)])


@cache
def _coarse_grid_deg() -> Array:
    spans = (0, 360), (_LEAST_DIP_DEG, 90), (-180, 180)
    axes = (np.arange(a + step / 2, b, step) for (a, b), step in zip(spans, _CELL_DEG, strict=True))
    return np.array(list(product(*axes)))


def _log_masses(angles_deg: Array, sizes: Array, log_density: Callable[[Array], Array]) -> Array:
    """A mechanism whose other plane is steep too lies on the grid twice, and counts half each time."""
    dip, rake = np.radians(angles_deg[:, 1:]).T
    is_twice = abs(np.sin(rake) * np.sin(dip)) < np.cos(np.radians(_LEAST_DIP_DEG))
    volumes = np.sin(dip) * sizes**3 / (1 + is_twice)
    return np.asarray(np.log(volumes) + log_density(double_couples_ned(angles_deg)))


def distinct_modes(samples_ned: Array, distinct_deg: float) -> list[Mode]:
    """Return the mean of the densest cluster of samples, then of the densest among the rest, and so
    on. A cluster reaches `distinct_deg` from its centre."""
    modes: list[Mode] = []
    rest_ned, frames = samples_ned, principal_frames(samples_ned)
    while len(rest_ned) >= _LEAST_SHARE * len(samples_ned):
        # The product of two unit double couples is about 2 cos(2 x their Kagan angle).
        products = rest_ned @ (rest_ned * [1, 1, 1, 2, 2, 2]).T
        centre_ned = rest_ned[np.exp(2 * products).sum(axis=1).argmax()]
        for _ in range(3):
            angles_deg = angle_between_frames_deg(frames, principal_frames(centre_ned))
            is_inside = angles_deg < distinct_deg
            centre_ned = rest_ned[is_inside].mean(axis=0)
        share = float(is_inside.sum() / len(samples_ned))
        if modes and share < _LEAST_SHARE:
            break
        modes.append(Mode(nodal_planes(MomentTensor.from_ned(centre_ned))[0].tensor().ned, share))
        rest_ned, frames = rest_ned[~is_inside], frames[~is_inside]
    return sorted(modes, key=lambda mode: -mode.share)
