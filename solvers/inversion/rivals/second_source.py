"""A source at another time, beside the solution or in its place, where no catalog lists one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.appraisal.windows import WindowSet
from solvers.arrays import Array
from solvers.inversion.protocol import Window
from solvers.inversion.rivals.sliding import SlidingKernels
from solvers.inversion.rivals.sources import (
    JointFit,
    Placed,
    TrialSource,
    fit_together,
    improved,
    placed,
    scan,
)

_LEAST_REACH_S, _REACH_PERIODS = 45.0, 2.0
_MOST_STATIONS = 30
_SAME_CYCLE = 0.3  # of the shortest period


@dataclass(frozen=True)
class TimeSearch:
    """Delays count from the solution's centroid time.

    `single` is the solution, fitted again to these windows. `elsewhen` is the best single source in
    another cycle, and `pair` the best two. `explained` is the share of the energy that the first of
    those two explains together with a second at each of `delays_s`.
    """

    single: JointFit
    elsewhen: JointFit
    pair: JointFit
    delays_s: Array
    explained: Array


def search_time(sets: Sequence[WindowSet], due_s: float) -> TimeSearch:
    """Look for other sources. `due_s` is the delay at which the catalog's origin has its centroid."""
    stations = sorted({trace.station for each in sets for trace in each.traces})
    chosen = stations[:: math.ceil(len(stations) / _MOST_STATIONS)]
    sets = [w.keeping(np.isin([trace.station for trace in w.traces], chosen)) for w in sets]
    sets = [each for each in sets if each.traces]
    periods_s = [each.shortest_period_s for each in sets]
    reach_s, cycle_s = (
        max(_LEAST_REACH_S, _REACH_PERIODS * max(periods_s)),
        _SAME_CYCLE * min(periods_s),
    )
    kernels = [SlidingKernels(w, w.kernels, abs(due_s) + reach_s + cycle_s) for w in sets]
    still = Window(0, 0)
    anytime = TrialSource(kernels, Window(min(due_s, 0) - reach_s, max(due_s, 0) + reach_s))

    def near(trial: int, delay_s: float) -> Placed:
        span = Window(delay_s - cycle_s, delay_s + cycle_s)
        return placed(replace(anytime, delays_s=span), trial, delay_s)

    def best_apart(delays_s: Array, explained: Array, taken_s: float) -> Placed:
        explained = np.where(np.abs(delays_s - taken_s) > cycle_s / 2, explained, 0)
        trial, step = np.unravel_index(explained.argmax(), explained.shape)
        return near(int(trial), float(delays_s[step]))

    single = fit_together(sets, [near(0, 0)], still)
    unshifted = replace(single, shifts_s=[0 * each for each in single.shifts_s])
    delays_s, alone = scan(unshifted, [], anytime)
    is_other_cycle = np.abs(delays_s - single.sources[0].delay_s) > 2 * cycle_s
    elsewhen = fit_together(sets, [best_apart(delays_s, alone * is_other_cycle, np.inf)], still)

    # The solution may be a blend of two, which lies between them and has drawn the shifts with it.
    pairs = []
    at_origin = near(int(alone[:, np.abs(delays_s - due_s).argmin()].argmax()), due_s)
    for start, first in (single, single.sources[0]), (unshifted, at_origin):
        explained = scan(start, [first], anytime)[1]
        second = best_apart(delays_s, explained, first.delay_s)
        pairs.append((improved(replace(start, sources=[first, second])), explained.max(axis=0)))
    pair, explained = min(pairs, key=lambda each: each[0].misfit)
    return TimeSearch(single, elsewhen, pair, delays_s, explained)
