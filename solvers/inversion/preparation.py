"""From one sensor's records to traces. Every method takes these steps, with its own band and windows:

1. `usable_segments` cuts each record to what its gaps and faults leave.
2. `displacement_trace` removes the instrument, filters, and measures the noise and the signal.
3. `clear_components` leaves out what is noisy, turns the rest to Z, R and T, and obeys exclusions.
"""

import math
from collections.abc import Sequence

import numpy as np

from solvers.arrays import Array
from solvers.inversion.protocol import Event, Problem, Window
from solvers.records.channel import Exclusion, Reason, Record, UnusableError
from solvers.records.filters import Band, displacement_m
from solvers.records.screening import Needs, usable_segment
from solvers.records.traces import Trace, are_independent, as_recorded, is_excluded, rotated


def at_rest_until_s(event: Event, onset_s: float, records: Sequence[Record], band: Band) -> float:
    """Return when the waves of the event's earliest neighbour begin, given the event's own onset.

    If the records start too late to show that, the neighbour's waves count as noise.
    """
    earliest_s = onset_s + event.span.start_s
    is_recorded = max(record.start_s for record in records) < earliest_s - 1 / band.high_hz
    return earliest_s if is_recorded else onset_s


def usable_segments(
    problem: Problem, records: Sequence[Record], needs: Needs
) -> tuple[list[Record], list[Exclusion]]:
    """Return the usable segment of each record that has one, and why the others have none."""
    segments, exclusions = [], []
    for record in records:
        try:
            segments.append(usable_segment(record, needs, problem.screening, problem.inspections))
        except UnusableError as error:
            exclusions.append(error.about(record.channel.id))
    return segments, exclusions


def displacement_trace(
    segment: Record,
    band: Band,
    onset_s: float,
    times_s: Array,
    signal: Window,
    noise: Window | None = None,
) -> Trace:
    """Return a segment's band-passed displacement at evenly spaced times; NaN where it has none.

    The noise is measured in the later half of the time before the onset, unless a window is given.
    """
    noise = noise or Window((segment.start_s + onset_s) / 2, onset_s)
    step_s = times_s[1] - times_s[0]
    earlier = max(math.ceil((times_s[0] - noise.start_s) / step_s), 0)
    all_s = np.concatenate([times_s[0] - step_s * np.arange(earlier, 0, -1), times_s])
    motion_m = displacement_m(segment, band, onset_s, all_s)
    noise_m = _rms(motion_m[(all_s >= noise.start_s) & (all_s < noise.end_s)])
    signal_m = _rms(motion_m[(all_s >= signal.start_s) & (all_s <= signal.end_s)])
    return as_recorded(segment.channel, motion_m[earlier:], noise_m, signal_m)


def clear_components(
    problem: Problem, traces: Sequence[Trace], min_signal_to_noise: float
) -> tuple[list[Trace], list[Exclusion]]:
    """Return one sensor's Z, R and T, from its channels that stand clear of the noise.

    A quiet channel near a node is worth keeping, so each channel's noise is held against the
    strongest clear signal of its sensor too.
    """
    signals_m = (t.signal_m for t in traces if t.signal_m >= min_signal_to_noise * t.noise_m)
    least_m, clear, kept, exclusions = max(signals_m, default=0.0) / 2, [], [], []
    for trace in traces:
        ratio = max(trace.signal_m, least_m) / max(trace.noise_m, 1e-30)
        if ratio >= min_signal_to_noise or trace.force_included:
            clear.append(trace)
        elif trace.is_noise_of_baseline:
            detail = (
                "a tilt or drift of the accelerometer is assumed, and the signal in this band is "
                f"only {ratio:.1f} times what that could cause; {min_signal_to_noise:g} is needed"
            )
            exclusions.append(trace.left_out(Reason.BASELINE, detail))
        else:
            detail = f"the signal is {ratio:.1f} times the noise; {min_signal_to_noise:g} is needed"
            exclusions.append(trace.left_out(Reason.NOISY, detail))
    level = [trace for trace in clear if abs(trace.direction_neu[2]) < 0.5]
    if level and not are_independent(level):
        detail = "the sensor's horizontals are described as nearly parallel"
        exclusions += [trace.left_out(Reason.BAD_METADATA, detail) for trace in level]
        clear = [trace for trace in clear if trace not in level]
    for trace in rotated(clear, problem.paths[clear[0].station].radial_deg) if clear else ():
        exclusion = trace.left_out(Reason.OPERATOR, "it is on the list of exclusions")
        if is_excluded(exclusion.channel, problem.choices.excluded) and not trace.is_force_included:
            exclusions.append(exclusion)
        else:
            kept.append(trace)
    return kept, exclusions


def _rms(values: Array) -> float:
    """Of the finite values; zero if there are none."""
    finite = values[np.isfinite(values)]
    return math.sqrt(finite @ finite / finite.size) if finite.size else 0.0
