"""Taking the waves of known neighbours out of an event's records, and carrying their error along."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from solvers.appraisal.summary import OtherSource, Overlap
from solvers.appraisal.windows import WindowSet
from solvers.arrays import Array
from solvers.inversion.protocol import Event, Neighbour, Window
from solvers.inversion.rivals.sliding import UNKNOWNS, SlidingKernels
from solvers.inversion.rivals.sources import (
    JointFit,
    Placed,
    TrialSource,
    fit_together,
    gain,
    placed,
)
from solvers.quality.predictors import Spread
from solvers.quality.resampling import solve_normal
from solvers.quality.uncertainty import station_weights
from solvers.records.traces import Trace
from solvers.source.tensor import ELEMENTARY_NED
from solvers.source.time_functions import typical_duration_s

_LEAST_GAIN = 0.05
_RELATIVE_ERROR_S = 0.5  # of the origin times of neighbours, which one network has picked
_UNSEEN_ERROR = 0.15  # of a tensor, from errors of the Earth model that all stations share
_REPLICATES = 200


@dataclass(frozen=True)
class Separation:
    """`traces` maps each trace to what is left of it without the neighbours. `carried` is the error
    that the event's source gets from theirs."""

    other_sources: tuple[OtherSource, ...] = ()
    traces: dict[Trace, Trace] = field(default_factory=dict)
    carried: Spread = field(default_factory=Spread)


def overlapping(event: Event, window_of: Callable[[Event], Window]) -> list[Neighbour]:
    """Return the neighbours whose waves pass a typical station during the event's own."""
    own, found = window_of(event), []
    for neighbour in event.neighbours:
        theirs, delay_s = window_of(neighbour.event), neighbour.time_s
        if theirs.start_s + delay_s < own.end_s and theirs.end_s + delay_s > own.start_s:
            found.append(neighbour)
    return found


def _as_listed(
    sets: Sequence[WindowSet], kernels: Sequence[Array], magnitude: float, origin_s: float
) -> Placed:
    """A source where the catalog has it. A long rupture's centroid time is known less well."""
    half_s = typical_duration_s(magnitude) / 2
    span = Window(origin_s - _RELATIVE_ERROR_S, origin_s + 2 * half_s + _RELATIVE_ERROR_S)
    reach_s = max(-span.start_s, span.end_s)
    sliding = [SlidingKernels(w, own, reach_s) for w, own in zip(sets, kernels, strict=True)]
    source = TrialSource(sliding, span, size=10 ** (1.5 * magnitude))
    return placed(source, sliding[0].trials // 2, origin_s + half_s)


def separate(
    sets: Sequence[WindowSet],
    event: Event,
    kernels: Sequence[Sequence[Array]],
    time_error_s: float,
) -> Separation:
    """Solve an event together with its neighbours, and take out their waves if both are needed.

    The windows hold the event's kernels, and `kernels` those of each neighbour. All are for a
    centroid at time zero, and the middle trial is near the catalog's depth.
    """
    starts = [_as_listed(sets, [each.kernels for each in sets], event.magnitude, 0.0)]
    starts += [
        _as_listed(sets, own, each.magnitude, each.time_s)
        for each, own in zip(event.neighbours, kernels, strict=True)
    ]
    common = Window(-time_error_s, time_error_s)
    alone, others, both = (
        fit_together(sets, each, common) for each in (starts[:1], starts[1:], starts)
    )
    of_event, of_others = gain(both, others), gain(both, alone)
    if of_event.exceeds(_LEAST_GAIN) and are_distinct(both, event.magnitude):
        overlap = Overlap.TAKEN_OUT if of_others.mean > _LEAST_GAIN else Overlap.NOT_NEEDED
    else:
        overlap = Overlap.DOMINANT if gain(others, alone).mean > _LEAST_GAIN else Overlap.NOT_NEEDED
    least = min(of_event.mean, of_others.mean)
    found = tuple(
        OtherSource(each.name, both.delay_s(number), both.tensor(number).mw, overlap, least)
        for number, each in enumerate(event.neighbours, 1)
    )
    if overlap is not Overlap.TAKEN_OUT:
        return Separation(found)
    traces = {
        trace: replace(trace, displacement_m=trace.displacement_m - others_m, others_m=others_m)
        for windows, waves in zip(sets, both.synthetics(range(1, len(starts))), strict=True)
        for trace, others_m in zip(windows.traces, waves, strict=True)
    }
    return Separation(found, traces, _carried(both))


def are_distinct(fit: JointFit, magnitude: float) -> bool:
    """Return whether any other source lies far enough in time from the first to be another
    earthquake. Closer ones are parts of one rupture of this size, or two origins of it."""
    apart_s = max(abs(fit.delay_s(n) - fit.delay_s(0)) for n in range(1, len(fit.sources)))
    return apart_s > typical_duration_s(magnitude) + 2 * _RELATIVE_ERROR_S


def _carried(fit: JointFit) -> Spread:
    """How far the first source moves when the others are drawn from their own errors: those of
    reweighted stations, and one that no station shows."""
    best, normal = fit.coefficients, fit.terms[0].sum(axis=0) + fit.damping
    errors = (fit.solved(station_weights(len(fit.stations), _REPLICATES)) - best)[:, UNKNOWNS:]
    sizes = np.sqrt((best.reshape(-1, UNKNOWNS)[1:] ** 2).mean(axis=1)).repeat(UNKNOWNS)
    errors += _UNSEEN_ERROR * sizes * np.random.default_rng(0).standard_normal(errors.shape)
    moves = solve_normal(normal[:UNKNOWNS, :UNKNOWNS], errors @ normal[UNKNOWNS:, :UNKNOWNS])
    basis_ned = ELEMENTARY_NED[:, :UNKNOWNS].T
    return Spread.of(best[:UNKNOWNS] @ basis_ned, (best[:UNKNOWNS] - moves) @ basis_ned)
