"""The pipeline for a bundle: plan, solve and prefer, with no daemon and no database."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from service.config.fields import channel_pattern
from service.config.schema import Settings
from service.errors import InputError
from service.ingest.bundles import Bundle
from service.ingest.catalogs.triggers import Trigger
from service.ingest.earth.models import load_atlas
from service.ingest.stations.inventory import matches
from service.ingest.waveforms.segments import within
from service.pipeline.events.assessment import Assessment, assess
from service.pipeline.execution.tasks import Outcome, make_task, run_task
from service.pipeline.planning.plan import Decision, plan
from solvers.earth.atlas import Province
from solvers.inversion.results import Refusal, Solution
from solvers.methods.registry import METHODS
from solvers.quality.agreement import Opinion
from solvers.quality.grade import Verdict
from solvers.records.channel import Exclusion, Reason


@dataclass(frozen=True)
class BundleResult:
    """`trigger` is the one that was planned for, with our own Mw if that was needed."""

    trigger: Trigger
    decisions: list[Decision]
    outcomes: list[Outcome]

    @cached_property
    def _solutions(self) -> list[Solution]:
        return [each.result for each in self.outcomes if isinstance(each.result, Solution)]

    @cached_property
    def assessment(self) -> Assessment | None:
        return assess(self.trigger, [solution.opinion for solution in self._solutions])

    @property
    def ranked(self) -> list[Solution]:
        """The best first, each with its own grade."""
        ranking = self.assessment.ranking if self.assessment else ()
        return [self._solutions[index] for index in ranking]

    @property
    def opinions(self) -> tuple[Opinion, ...]:
        return tuple(solution.opinion for solution in self.ranked)

    @cached_property
    def preferred(self) -> Solution | None:
        """With the grade that a dispute has left it."""
        if (assessment := self.assessment) is None:
            return None
        best = self._solutions[assessment.preferred]
        if not assessment.dispute:
            return best
        shortfalls = (assessment.dispute, *best.verdict.shortfalls)
        return replace(best, verdict=Verdict(assessment.grade, shortfalls))

    @property
    def refusals(self) -> list[Refusal]:
        return [each.result for each in self.outcomes if isinstance(each.result, Refusal)]

    @property
    def others(self) -> list[Solution | Refusal]:
        return [*self.ranked[1:], *self.refusals]


def check_method(method: str | None) -> None:
    if method not in (None, *METHODS):
        raise InputError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")


def excluding(settings: Settings, exclude: Iterable[str], bundle: Bundle, option: str) -> Settings:
    """`option` is what the user called these patterns."""
    channels = bundle.inventory.channels_open_after(-math.inf)
    channels += [channel[:-1] + rotated for channel in channels for rotated in "RT"]
    try:
        patterns = [channel_pattern(part) for entry in exclude for part in entry.split(",")]
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
    for pattern in patterns:
        if not any(matches(channel, [pattern]) for channel in channels):
            raise InputError(f"{option}: no channel of the bundle matches {pattern}")
    stations = settings.stations.model_copy(
        update={"exclude": (*settings.stations.exclude, *patterns)}
    )
    return settings.model_copy(update={"stations": stations})


def solve_bundle(
    bundle: Bundle,
    settings: Settings,
    method: str | None = None,
    usable_band_hz: tuple[float, float] = (0, math.inf),
    on_start: Callable[[str], None] = lambda method: None,
) -> BundleResult:
    """If our Mw is far from the catalog's, the event is planned and solved again with it."""
    solver = _Solver(bundle, settings, usable_band_hz, on_start)
    result = solver.solve(bundle.trigger, method)
    if not (own_mw := result.assessment and result.assessment.replanning_mw):
        return result
    again = solver.solve(bundle.trigger.model_copy(update={"own_mw": own_mw}), method)
    return again if again.preferred else result


@dataclass(frozen=True)
class _Solver:
    bundle: Bundle
    settings: Settings
    usable_band_hz: tuple[float, float]
    on_start: Callable[[str], None]

    def solve(self, trigger: Trigger, forced: str | None) -> BundleResult:
        decisions = self._plan(trigger, forced)
        earlier: tuple[Opinion, ...] = ()
        if forced and METHODS[forced].builds_on_earlier:
            basic = [
                d for d in self._plan(trigger, None) if not METHODS[d.method].builds_on_earlier
            ]
            earlier = BundleResult(trigger, basic, self._run(trigger, basic, ())).opinions
        return BundleResult(trigger, decisions, self._run(trigger, decisions, earlier))

    def _plan(self, trigger: Trigger, forced: str | None) -> list[Decision]:
        epochs, settings = self.bundle.inventory.at(trigger.time), self.settings
        recorded = {segment.channel for segment in self.bundle.segments}
        undescribed = tuple(
            Exclusion(channel, Reason.NO_METADATA, "the metadata have no epoch at the origin time")
            for channel in sorted(recorded - {epoch.id for epoch in epochs})
            if matches(channel, settings.stations.include)
        )
        # Early stages only save waiting, and a bundle has all its data.
        last_stages = {
            d.method: d for d in plan(trigger, epochs, settings, recorded.__contains__, forced)
        }
        return [replace(d, exclusions=d.exclusions + undescribed) for d in last_stages.values()]

    def _run(
        self, trigger: Trigger, decisions: list[Decision], earlier: tuple[Opinion, ...]
    ) -> list[Outcome]:
        bundle, settings = self.bundle, self.settings
        atlas, epochs = (
            load_atlas(settings.models, settings.phase_maps),
            bundle.inventory.at(trigger.time),
        )
        if bundle.model:
            atlas = replace(atlas, provinces=(Province(bundle.model),))
        outcomes: list[Outcome] = []
        for decision in sorted(decisions, key=lambda each: METHODS[each.method].builds_on_earlier):
            if decision.is_chosen:
                self.on_start(decision.method)
                segments = within(bundle.segments, decision.requests)
                task = make_task(decision, trigger, epochs, segments, settings, atlas)
                known = BundleResult(trigger, decisions, outcomes).opinions + earlier
                task = replace(task, usable_band_hz=self.usable_band_hz, earlier=known)
                outcomes.append(run_task(task))
        return outcomes
