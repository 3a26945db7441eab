"""The windows behind a method's evidence, in the one form on which its rivals are scored."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import Place
from solvers.records.traces import Trace


@dataclass(frozen=True, eq=False, kw_only=True)
class WindowSet:
    """Traces that share a time axis, before any was left out for its fit.

    Every array has a row for each trace. `kernels` are the synthetics of the elementary tensors as
    [trace, trial, tensor, time], at the evidence's centroid time. Each of the `trials` is a place and
    a depth in km, and the first is the evidence's centroid. The traces of one of the `groups` share
    a time shift of up to `reach_s`.
    """

    traces: tuple[Trace, ...]
    interval_s: float
    shortest_period_s: float
    tapers: Array
    weights: Array
    groups: Array
    reach_s: Array
    trials: tuple[tuple[Place, float], ...]
    kernels: Array
    is_aligned: bool = False
    """Each trace is aligned on its own onset, so the windows say nothing of when the source began."""

    @cached_property
    def weighting(self) -> Array:
        """The weight of every sample in a sum of squares."""
        return np.asarray(self.weights[:, None] * self.tapers**2)

    @cached_property
    def records(self) -> Array:
        return np.nan_to_num([trace.displacement_m for trace in self.traces])

    @property
    def energy(self) -> float:
        """The weighted energy of all the records inside their windows."""
        return float((self.weighting * self.records**2).sum())

    def keeping(self, is_kept: Array) -> "WindowSet":
        """Return the set with only some of its traces."""
        rows = np.flatnonzero(is_kept)
        return replace(
            self,
            traces=tuple(self.traces[row] for row in rows),
            tapers=self.tapers[rows],
            weights=self.weights[rows],
            groups=np.unique(self.groups[rows], return_inverse=True)[1],
            reach_s=self.reach_s[rows],
            kernels=self.kernels[rows],
        )
