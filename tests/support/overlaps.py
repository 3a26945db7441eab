"""Real records that are added to each other, or that carry a fault at many stations."""

from dataclasses import replace

import numpy as np

from solvers.records.channel import station_of
from tests.support.helpers import moved

_FADE_S = 5.0


def _summed(first, second, delay_s, factor):
    """The second fades in and out, so that its ends make no steps."""
    fade = np.sin(np.linspace(0, np.pi / 2, max(round(_FADE_S / first.interval_s), 2))) ** 2
    part = factor * (second.counts - np.median(second.counts[: len(fade)]))
    part[: len(fade)] *= fade
    part[-len(fade) :] *= fade[::-1]
    rows = np.arange(len(part)) + round((second.start + delay_s - first.start) / first.interval_s)
    is_inside = (rows >= 0) & (rows < len(first.counts))
    counts = first.counts.astype(float)
    counts[rows[is_inside]] += part[is_inside]
    return replace(first, counts=np.rint(counts).astype(np.int32))


def with_second(bundle, other, delay_s, step_mw=0.0, sign=1):
    """A bundle whose records also hold the other's earthquake so much later, and that one's trigger.

    `step_mw` changes its size, and a `sign` of -1 exchanges its P and T axes.
    """
    shift_s = bundle.trigger.time + delay_s - other.trigger.time
    theirs = {each.channel: each for each in other.segments}
    segments = [
        _summed(each, theirs[each.channel], shift_s, sign * 10 ** (1.5 * step_mw))
        for each in bundle.segments
        if each.channel in theirs and theirs[each.channel].interval_s == each.interval_s
    ]
    magnitude = round(other.trigger.magnitude + step_mw, 2)
    second = moved(other.trigger, 0, shift_s, "second", magnitude=magnitude, picks=())
    return replace(bundle, segments=segments), second


def reversed_at(bundle, stations=None, letters="ZNE12"):
    """With these components reversed at these stations, or at all."""

    def is_faulty(channel):
        return channel[-1] in letters and (stations is None or station_of(channel) in stations)

    segments = [
        replace(s, counts=-s.counts) if is_faulty(s.channel) else s for s in bundle.segments
    ]
    return replace(bundle, segments=segments)


def exchanged(bundle):
    """With the horizontals of every station exchanged."""
    other = str.maketrans("NE12", "EN21")
    segments = [
        replace(each, channel=each.channel[:-1] + each.channel[-1].translate(other))
        for each in bundle.segments
    ]
    return replace(bundle, segments=segments)
