"""One method on one event's records: the unit of work of `solve`, `replay` and the daemon alike.

A task carries all that it needs, so a worker touches neither the database nor the buffer.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from threadpoolctl import threadpool_limits

from service.config.schema import Settings
from service.ingest.inventory import Epoch
from service.ingest.segments import Segment, by_channel, join
from service.ingest.triggers import Trigger
from service.pipeline.plan import Decision
from solvers.earth.atlas import Atlas
from solvers.earth.geometry import Place
from solvers.greens.cache import ArrayCache
from solvers.methods.protocol import Choices, Problem
from solvers.methods.registry import METHODS
from solvers.methods.results import Refusal, Solution
from solvers.quality.agreement import Opinion
from solvers.records.channel import Channel, Exclusion, Reason, station_of


@dataclass(frozen=True)
class Task:
    method: str
    trigger: Trigger
    channels: tuple[Channel, ...]
    segments: tuple[Segment, ...]
    exclusions: tuple[Exclusion, ...]
    station_places: dict[str, Place]
    settings: Settings
    atlas: Atlas
    usable_band_hz: tuple[float, float] = (0, math.inf)
    choices: Choices = field(default_factory=Choices)
    path_delays_s: dict[tuple[str, str], float] = field(default_factory=dict)
    earlier: tuple[Opinion, ...] = ()


@dataclass(frozen=True)
class Outcome:
    result: Solution | Refusal
    solve_s: float


def make_task(
    decision: Decision,
    trigger: Trigger,
    epochs: Sequence[Epoch],
    segments: Sequence[Segment],
    settings: Settings,
    atlas: Atlas,
) -> Task:
    requested = {request.channel for request in decision.requests}
    picked = {pick.station for pick in trigger.picks}
    return Task(
        decision.method,
        trigger,
        tuple(e.channel for e in epochs if e.id in requested and isinstance(e.channel, Channel)),
        tuple(segments),
        decision.exclusions,
        {station_of(e.id): e.place for e in epochs if station_of(e.id) in picked},
        settings,
        atlas,
    )


@cache
def _cache_in(directory: Path) -> ArrayCache:
    return ArrayCache(directory)


def run_task(task: Task) -> Outcome:
    started, settings = time.perf_counter(), task.settings
    segments = by_channel(task.segments)
    absent = tuple(
        Exclusion(channel.id, Reason.NO_DATA, "no samples in the window")
        for channel in task.channels
        if channel.id not in segments
    )
    problem = Problem(
        task.trigger.as_event(settings.triggers.default_depth_km),
        tuple(
            join(c, segments[c.id], task.trigger.time) for c in task.channels if c.id in segments
        ),
        task.atlas,
        settings.screening,
        settings.grading,
        task.usable_band_hz,
        task.station_places,
        _cache_in(settings.cache_dir),
        task.choices,
        task.path_delays_s,
        task.earlier,
    )
    if problem.records:
        with threadpool_limits(1):  # our matrices are small, and workers run side by side
            result = METHODS[task.method].solve(problem, settings.of_method(task.method))
    else:
        reason = f"none of the {len(absent)} channels has samples in the window"
        result = Refusal(task.method, "no-data", reason)
    result = replace(result, exclusions=(*result.exclusions, *absent, *task.exclusions))
    return Outcome(result, time.perf_counter() - started)
