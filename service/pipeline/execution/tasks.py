"""One method on one event's records: the unit of work of `solve`, `replay` and the daemon alike.

A task carries all that it needs, so a worker touches neither the database nor the buffer.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path

from threadpoolctl import threadpool_limits

from service.config.schema import Settings
from service.ingest.catalogs.triggers import Trigger
from service.ingest.earth.models import load_velocity_models, whole_earth_of
from service.ingest.matching import with_networks
from service.ingest.stations.inventory import Epoch, matches
from service.ingest.waveforms.segments import Segment, by_channel, join
from service.pipeline.execution.headers import doubts_of_headers
from service.pipeline.execution.station_terms import configured_delays, configured_gains
from service.pipeline.planning.plan import Decision
from solvers.appraisal.evidence import Refusal
from solvers.appraisal.solution import Solution
from solvers.appraisal.summary import SolutionSummary
from solvers.earth.geometry import Place
from solvers.earth.spherical import SphericalModel, prem
from solvers.earth.velocity_models import VelocityModels
from solvers.greens.cache import ArrayCache
from solvers.inversion.own_origin import moved_back, moved_to
from solvers.inversion.protocol import Choices, Event, Problem
from solvers.inversion.rivals.attribution import foreshock_notes
from solvers.methods.registry import METHODS
from solvers.records.channel import Channel, Exclusion, Reason, station_of, with_shared_sites
from solvers.records.counts import not_in_counts
from solvers.records.lessons import Lessons
from solvers.records.terms import Curve
from solvers.records.traces import with_force_included

_FOR_WANT_OF_RECORDS = Reason.GAP, Reason.NO_DATA


@lru_cache(maxsize=2000)
def _fingerprint(channel: Channel) -> str:
    return channel.fingerprint


@dataclass(frozen=True)
class Task:
    method: str
    trigger: Trigger
    channels: tuple[Channel, ...]
    segments: tuple[Segment, ...]
    exclusions: tuple[Exclusion, ...]
    station_places: dict[str, Place]
    settings: Settings
    velocity_models: VelocityModels
    usable_band_hz: tuple[float, float] = (0, math.inf)
    choices: Choices = field(default_factory=Choices)
    path_delays_s: dict[tuple[str, str], Curve] = field(default_factory=dict)
    log_gains: dict[str, Curve] = field(default_factory=dict)
    """By channel, as learnt. Configured ones go first."""
    earlier: tuple[SolutionSummary, ...] = ()
    late: frozenset[str] = frozenset()
    """The channels whose records were still coming in."""
    whole_earth: SphericalModel | None = None
    """None for PREM."""
    lessons: Lessons = field(default_factory=Lessons)
    leaves_first_motions: bool = False

    @property
    def can_do_without_records(self) -> bool:
        return METHODS[self.method].solves_picks and bool(self.trigger.first_motions)

    @property
    def gains_in_use(self) -> dict[str, Curve]:
        return self.log_gains | configured_gains(self.settings, self.channels)

    @property
    def fingerprints(self) -> dict[str, str]:
        return {channel.id: _fingerprint(channel) for channel in self.channels}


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
    velocity_models: VelocityModels,
) -> Task:
    requested = {request.channel for request in decision.requests}
    picks = with_networks(trigger.picks, (each.id for each in epochs))
    trigger = trigger.model_copy(update={"picks": picks})
    picked = {pick.station for pick in trigger.picks}
    return Task(
        decision.method,
        trigger,
        tuple(e.channel for e in epochs if e.id in requested and isinstance(e.channel, Channel)),
        tuple(segments),
        decision.exclusions,
        {station_of(e.id): e.place for e in epochs if station_of(e.id) in picked},
        settings,
        velocity_models,
        whole_earth=whole_earth_of(settings, decision.method),
        leaves_first_motions=decision.leaves_first_motions,
    )


@cache
def cache_in(directory: Path) -> ArrayCache:
    return ArrayCache(directory)


def _channels_of(task: Task) -> list[Channel]:
    gains = task.gains_in_use
    return [
        with_force_included(replace(c, log_gain=gains.get(c.id, Curve())), task.choices.included)
        for c in with_shared_sites(task.channels)
    ]


def problem_of(task: Task) -> Problem:
    settings, segments, channels = task.settings, by_channel(task.segments), _channels_of(task)
    doubted, _ = doubts_of_headers(channels, segments)
    records = tuple(
        join(channel, segments[channel.id], task.trigger.time)
        for channel in channels
        if channel.id in segments and channel.id not in doubted
        if channel.force_included or not matches(channel.id, task.choices.excluded)
    )
    return Problem(
        event=task.trigger.as_event(settings.triggers.default_depth_km, bool(channels)),
        records=records,
        velocity_models=task.velocity_models,
        screening=settings.screening,
        grading=settings.grading,
        usable_band_hz=task.usable_band_hz,
        station_places=task.station_places,
        cache=cache_in(settings.cache_dir),
        choices=replace(
            task.choices, excluded=(*task.choices.excluded, *settings.stations.exclude)
        ),
        path_delays_s=task.path_delays_s,
        calibrated_delays_s=configured_delays(settings, channels),
        earlier=task.earlier,
        whole_earth=task.whole_earth or prem(),
        lessons=task.lessons,
        leaves_first_motions=task.leaves_first_motions,
    )


def run_task(task: Task) -> Outcome:
    started, problem = time.perf_counter(), problem_of(task)
    doubted, clock_notes = doubts_of_headers(_channels_of(task), by_channel(task.segments))
    recorded, event = (
        {record.channel.id for record in problem.records} | set(doubted),
        problem.event,
    )
    converted = not_in_counts(problem.records, event.place, event.depth_km, event.magnitude)
    absent, unfit = [*doubted.values(), *converted], {each.channel for each in converted}
    problem = replace(
        problem, records=tuple(r for r in problem.records if r.channel.id not in unfit)
    )

    def blamed(exclusion: Exclusion) -> Exclusion:
        is_late = exclusion.channel in task.late and exclusion.reason in _FOR_WANT_OF_RECORDS
        return replace(exclusion, reason=Reason.LATE) if is_late else exclusion

    for channel in task.channels:
        if channel.id not in recorded and matches(channel.id, task.choices.excluded):
            absent.append(Exclusion(channel.id, Reason.OPERATOR, "it is on the list of exclusions"))
        elif channel.id not in recorded:
            absent.append(Exclusion(channel.id, Reason.NO_DATA, "no samples in the window"))
    if problem.records or task.can_do_without_records:
        with threadpool_limits(1):  # our matrices are small, and workers run side by side
            own = task.trigger.own_origin
            origin = own.since(task.trigger.time) if own else None
            method, settings = METHODS[task.method], task.settings.of_method(task.method)
            result = moved_back(method.solve(moved_to(problem, origin), settings), origin)
    elif converted:
        reason = (
            f"the records are not in counts: {converted[0].channel}: {converted[0].detail}; "
            "state their unit, as with --unit m/s"
        )
        result = Refusal(task.method, "no-data", reason)
    elif doubted:
        first = next(iter(doubted.values()))
        reason = f"the records' headers speak against their use: {first.channel}: {first.detail}"
        result = Refusal(task.method, "no-data", reason)
    else:
        reason = f"none of the {len(absent)} channels has samples in the window"
        result = Refusal(task.method, "no-data", reason)
    result = replace(
        result, exclusions=(*map(blamed, (*result.exclusions, *absent)), *task.exclusions)
    )
    if isinstance(result, Solution):
        notes, crust = [*result.notes, *clock_notes], task.velocity_models.crust
        notes += foreshock_notes(result, task.trigger.magnitude or event.magnitude)
        if crust and any(model.name.startswith(crust.name) for model in result.models):
            notes.append(f"the crust is from {crust.name}, by {crust.credit}")
        notes += _set_first_motions(result, task.choices)
        result = replace(result, notes=(*notes, *_put_back(result, task.choices.included)))
    return Outcome(result, time.perf_counter() - started)


def _set_first_motions(solution: Solution, choices: Choices) -> list[str]:
    """Say which of an operator's first motions the method took, and which it could not."""
    read = {arrival.station for arrival in solution.arrivals}
    taken = [name for name, _ in choices.polarities if name in read]
    notes = [f"an operator chose the first motion at {', '.join(taken)}"] if taken else []
    if others := [name for name, _ in choices.polarities if name not in read]:
        notes.append(
            f"the first motion chosen at {', '.join(others)} had no effect, "
            f"since {solution.method} read no P wave there"
        )
    return notes


def _put_back(solution: Solution, patterns: Sequence[str]) -> list[str]:
    """Nobody should take a channel for tested that could not be used after all."""
    used = {name for each in solution.fits or solution.arrivals for name in each.channels}
    used |= {fit.channels[0][:-1] + fit.component[0] for fit in solution.fits}
    taken = [pattern for pattern in patterns if any(matches(name, [pattern]) for name in used)]
    notes = (
        [f"an operator put back {', '.join(taken)}, whatever the screening says"] if taken else []
    )
    for pattern in (pattern for pattern in patterns if pattern not in taken):
        sensor = pattern[:-1] + "?" if pattern[-1] in "RT" else pattern
        causes = (each.detail for each in solution.exclusions if matches(each.channel, [sensor]))
        notes.append(
            f"{pattern} could not be put back: {next(causes, 'the method does not use it')}"
        )
    return notes


def prepare_task(task: Task) -> None:
    """Build the Green's functions that a task will need, while its waves are still travelling."""
    if prepare := METHODS[task.method].prepare:
        with threadpool_limits(1):
            problem = problem_of(replace(task, trigger=task.trigger.at_own_origin(), segments=()))
            prepare(problem, task.channels, task.settings.of_method(task.method))


def warm_up(settings: Settings) -> None:
    """Load compiled code, and build what a typical event of each planned kind needs."""
    corners = settings.triggers.polygon
    place = Place(corners[0][1], corners[0][0]) if corners else Place(0, 0)
    velocity_models, cache = load_velocity_models(settings), cache_in(settings.cache_dir)
    for name, method in METHODS.items():
        rules = [rule for rule in settings.plan.rules if rule.method == name]
        rules = [rule for rule in rules if rule.magnitude[1] > settings.triggers.min_magnitude]
        if method.prepare and rules:
            magnitude = max(rules[0].magnitude[0], settings.triggers.min_magnitude)
            event = Event(place, settings.triggers.default_depth_km, magnitude)
            earth = whole_earth_of(settings, name) or prem()
            problem = Problem(event, (), velocity_models, cache=cache, whole_earth=earth)
            with threadpool_limits(1):
                method.prepare(problem, (), settings.of_method(name))
