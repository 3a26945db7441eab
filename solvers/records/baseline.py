"""Baseline correction of accelerograms, after Iwan, Moser and Peng (1985)."""

from dataclasses import replace

import numpy as np

from solvers.records.channel import Record

_SHAKING_SHARE = 0.95  # of the squared acceleration, by the end of strong motion
_MIN_TAIL_S = 5.0


def with_level_baseline(record: Record, onset_s: float) -> Record:
    """Take out one offset during the shaking and another after it, so that the ground ends at rest.

    The second is the slope of the final velocity. The first follows from continuity of velocity.
    A record that ends too soon to show that slope is returned as it is.
    """
    first, times_s = record.index(onset_s), record.times_s
    acceleration = record.counts - record.counts[:first].mean()
    shaking = acceleration[first:] - np.median(acceleration[first:])
    energy = np.cumsum(shaking**2)
    last = first + int(np.searchsorted(energy, _SHAKING_SHARE * energy[-1])) + 1
    if last >= len(times_s) or record.end_s - times_s[last] < _MIN_TAIL_S:
        return record
    velocity = np.cumsum(acceleration) * record.interval_s
    slope, at_end = np.polyfit(times_s[last:] - times_s[last], velocity[last:], 1)
    acceleration[first:last] -= at_end / (times_s[last] - times_s[first])
    acceleration[last:] -= slope
    return replace(record, counts=acceleration)
