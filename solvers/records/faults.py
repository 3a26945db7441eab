"""Where in a record something went wrong. Every finder takes a record without gaps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array
from solvers.records.channel import Reason, Record
from solvers.records.response import Motion

_FULL_SCALE_24_BIT = 2**23
_BLOCK = 16  # samples
_SLOW_S = 0.5
_GLITCH_CONTRAST = 10.0
_HARMFUL_SPIKE, _HARMFUL_STEP = 0.3, 0.02  # of the record's largest sound swing
_LATER_CONTRAST = 3.0


@dataclass(frozen=True)
class Fault:
    start_s: float
    end_s: float
    reason: Reason
    detail: str


def clipping(record: Record, max_velocity_m_s: float) -> Iterator[Fault]:
    """A sensor takes minutes to recover, so nothing after the first clipped sample is trusted."""
    counts, response = record.counts, record.channel.response
    swing = counts - np.median(counts[:: 1 + len(counts) // 2000])
    signs = []
    if response.sensor.motion is Motion.VELOCITY:
        detail = f"over {1e3 * max_velocity_m_s:g} mm/s, beyond a seismometer's linear range"
        speed = np.abs(_as_velocity(swing, response.motion, record.interval_s))
        signs.append((speed > max_velocity_m_s * abs(response.sensitivity), detail))
    # A digitiser's own filter lets clipped counts overshoot its full scale.
    extremes = np.array([counts.max(), -counts.min()]) / _FULL_SCALE_24_BIT
    if response.removed is None and ((extremes > 0.9) & (extremes < 1.3)).all():
        signs.append((np.abs(counts) > 0.9 * _FULL_SCALE_24_BIT, "24-bit full scale both ways"))
    # Once integrated, a flat top is a static offset.
    for side in (swing, -swing) if response.motion is response.sensor.motion else ():
        if _piles_up(side):
            signs.append((side > 0.97 * side.max(), "the peaks are cut flat"))
    found = [(int(is_clipped.argmax()), detail) for is_clipped, detail in signs if is_clipped.any()]
    if found:
        index, detail = min(found)
        yield Fault(record.start_s + index * record.interval_s, math.inf, Reason.CLIPPED, detail)


def _as_velocity(swing: Array, motion: Motion, interval_s: float) -> Array:
    if motion is Motion.DISPLACEMENT:
        return np.gradient(swing, interval_s)
    if motion is Motion.ACCELERATION:
        return np.cumsum(swing - swing.mean()) * interval_s
    return swing


def _piles_up(swing: Array) -> bool:
    """Even a sine wave spends only 0.6 times as long in the top 3 % of its peak as in the 17 %
    below. A ceiling collects far more, whatever its level."""
    peak = swing.max()
    at_top = np.count_nonzero(swing > 0.97 * peak)
    just_below = np.count_nonzero(swing > 0.8 * peak) - at_top
    return bool(at_top >= 8 and at_top > 1.5 * just_below and len(np.unique(swing)) > 100)


def glitches(record: Record) -> Iterator[Fault]:
    """Jumps within a sample or two, which no ground motion makes behind an anti-alias filter."""
    counts = record.counts
    jumps = np.abs(np.diff(counts))
    blocks = jumps[: len(jumps) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    if len(blocks) < 7:
        return
    peaks = np.pad(blocks.max(axis=1), 3, mode="edge")
    around = np.max([peaks[:-6], peaks[1:-5], peaks[5:-1], peaks[6:]], axis=0)
    suspects = np.flatnonzero(peaks[3:-3] > _GLITCH_CONTRAST * around)
    if not suspects.size:
        return
    swing = np.ptp(
        np.delete(counts[: blocks.size].reshape(blocks.shape), suspects, axis=0), axis=1
    ).max()
    # At 1 Hz a sharp S wave is over in a sample or two, but leaves its filter ringing.
    isolation = 25 if record.interval_s >= _SLOW_S else 5
    for block in suspects.tolist():
        index = block * _BLOCK + int(blocks[block].argmax())
        first, last = max(index - _BLOCK, 0), min(index + _BLOCK, len(jumps))
        if np.count_nonzero(jumps[first:last] > jumps[index] / isolation) > 4:
            continue
        lasting = np.median(counts[index + 1 : last + 1]) - np.median(counts[first : index + 1])
        is_step = abs(lasting) > jumps[index] / 2
        if jumps[index] > (_HARMFUL_STEP if is_step else _HARMFUL_SPIKE) * swing:
            time_s, margin_s = record.start_s + index * record.interval_s, 3 * record.interval_s
            reason = Reason.STEP if is_step else Reason.SPIKE
            yield Fault(
                time_s - margin_s,
                time_s + margin_s,
                reason,
                f"a {reason} of {jumps[index]:.3g} counts",
            )


def later_earthquake(record: Record, onset_s: float, strongest_by_s: float) -> Iterator[Fault]:
    """High frequencies die away after the S wave, so they mark the start of any new event."""
    first, last = record.index(onset_s), record.index(strongest_by_s)
    if not first < last < len(record.counts) - 2:
        return
    shaking = np.abs(np.diff(record.counts, 2))
    own = shaking[first:last].max()
    if (ratio := shaking[last:].max() / max(own, 1e-30)) > _LATER_CONTRAST:
        start_s = record.start_s + (last + int((shaking[last:] > own).argmax())) * record.interval_s
        detail = f"new shaking, {ratio:.0f} times this event's"
        yield Fault(start_s, math.inf, Reason.OTHER_EARTHQUAKE, detail)
