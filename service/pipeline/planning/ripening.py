"""When a job is solved before its last waves are in."""

import bisect

from service.pipeline.planning.plan import Decision

_FIRST_STATIONS = 2  # fewer are never published
_EAGER_STEP, _STEP_PER_PASS = 1.06, 0.012  # each failure makes a quick success less likely
_PUBLISHED_STEP = 1.8
_ARCHIVE_STEP = 1.5  # a web service is no stream, and must not be polled like one
_LEAST_PAUSE_S = 3.0


def first_pass(decision: Decision) -> float:
    usable_at = decision.usable_at
    return (
        min(usable_at[_FIRST_STATIONS - 1], decision.due)
        if len(usable_at) >= _FIRST_STATIONS
        else decision.due
    )


def next_pass(
    decision: Decision,
    origin_time: float,
    now: float,
    passes: int,
    is_published: bool,
    is_streamed: bool,
) -> float:
    """Often until there is an answer; then only once the records are nearly twice as long and more
    stations have come. The last pass is when the job is due."""
    step = _PUBLISHED_STEP if is_published else _EAGER_STEP + _STEP_PER_PASS * passes
    step = step if is_streamed else max(step, _ARCHIVE_STEP)
    time = max(origin_time + step * (now - origin_time), now + _LEAST_PAUSE_S)
    if is_published:
        coming = decision.usable_at[bisect.bisect(decision.usable_at, now) :]
        time = max(time, coming[0]) if coming else decision.due
    is_worth_it = origin_time + (1 + step) / 2 * (time - origin_time) < decision.due
    return time if is_worth_it else decision.due
