"""The pipeline for a bundle: plan, solve and prefer, with no daemon and no database."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from service.config.schema import Settings
from service.ingest.bundles import Bundle
from service.ingest.inventory import matches
from service.ingest.models import load_atlas
from service.ingest.segments import within
from service.pipeline.plan import Decision, plan
from service.pipeline.preference import rank
from service.pipeline.tasks import Outcome, make_task, run_task
from solvers.earth.atlas import Atlas, Province
from solvers.methods.results import Solution
from solvers.records.channel import Exclusion, Reason


@dataclass(frozen=True)
class BundleResult:
    decisions: list[Decision]
    outcomes: list[Outcome]

    @property
    def preferred(self) -> Solution | None:
        solutions = [each.result for each in self.outcomes if isinstance(each.result, Solution)]
        return min(
            solutions, key=lambda each: rank(each.verdict.grade, each.uncertainty), default=None
        )


def solve_bundle(
    bundle: Bundle,
    settings: Settings,
    method: str | None = None,
    usable_band_hz: tuple[float, float] = (0, math.inf),
    on_start: Callable[[str], None] = lambda method: None,
) -> BundleResult:
    trigger = bundle.trigger
    atlas = Atlas((Province(bundle.model),)) if bundle.model else load_atlas(settings.models)
    epochs = bundle.inventory.at(trigger.time)
    recorded = {segment.channel for segment in bundle.segments}
    undescribed = tuple(
        Exclusion(channel, Reason.NO_METADATA, "the metadata have no epoch at the origin time")
        for channel in sorted(recorded - {epoch.id for epoch in epochs})
        if matches(channel, settings.stations.include)
    )
    decisions = [
        replace(decision, exclusions=decision.exclusions + undescribed)
        for decision in plan(trigger, epochs, settings, recorded.__contains__, method)
    ]
    outcomes = []
    for decision in decisions:
        if decision.is_chosen:
            on_start(decision.method)
            segments = within(bundle.segments, decision.requests)
            task = make_task(decision, trigger, epochs, segments, settings, atlas)
            outcomes.append(run_task(replace(task, usable_band_hz=usable_band_hz)))
    return BundleResult(decisions, outcomes)
