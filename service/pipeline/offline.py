"""The pipeline for a bundle: plan, solve and prefer, with no daemon and no database."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from service.config.fields import channel_pattern
from service.config.schema import Settings
from service.errors import InputError
from service.ingest.bundles import RECIPE_FILE, Bundle
from service.ingest.catalogs.triggers import Trigger
from service.ingest.earth.models import load_velocity_models
from service.ingest.matching import with_networks
from service.ingest.solved_events import configured_examples
from service.ingest.stations.inventory import matches
from service.ingest.waveforms.segments import Request, within
from service.pipeline.assessment.assess import Assessment, assess
from service.pipeline.assessment.cases import Candidate, Case
from service.pipeline.assessment.combining import missing_combination
from service.pipeline.assessment.doubts import Scrutiny
from service.pipeline.execution.recipes import read_recipe
from service.pipeline.execution.tasks import Outcome, Task, make_task, run_task
from service.pipeline.planning.overrides import Overrides
from service.pipeline.planning.plan import Decision, picked_channel, plan
from solvers.appraisal.evidence import Refusal
from solvers.appraisal.solution import Solution, build_solution, combined_solution
from solvers.appraisal.summary import SolutionSummary
from solvers.earth.velocity_models import VelocityModels
from solvers.inversion.direct_waves.learning import lessons_from
from solvers.inversion.protocol import Choices
from solvers.methods.registry import METHODS
from solvers.records.channel import Exclusion, Reason
from solvers.records.lessons import Lessons

_OF_PICKS = next(name for name, method in METHODS.items() if method.solves_picks)
_NO_MW = f"the records give no Mw; ask for the method {_OF_PICKS} to get a mechanism without one"


@dataclass(frozen=True)
class BundleResult:
    """`trigger` is the one that was last planned for, with our own Mw and origin if they were
    needed. `before` is the pass that called for them. With `needs_mw`, a solution without an Mw is
    listed as a refusal, though it may have a part in a combination."""

    trigger: Trigger
    settings: Settings
    decisions: list[Decision]
    outcomes: list[Outcome]
    before: "BundleResult | None" = None
    needs_mw: bool = False

    @cached_property
    def _solved(self) -> list[tuple[Solution, Trigger]]:
        own = [(e.result, self.trigger) for e in self.outcomes if isinstance(e.result, Solution)]
        return (self.before._solved if self.before else []) + own

    @cached_property
    def _all(self) -> list[tuple[Solution, Candidate]]:
        """Each method's own solutions, and then their combination."""
        own = [(each, Candidate(each.summary, trigger)) for each, trigger in self._solved]
        case = Case(self.trigger, [candidate for _, candidate in own], is_wanted=True)
        found = missing_combination(Scrutiny(case, self.settings.triggers), self.settings.grading)
        if found is None:
            return own
        members, rupture = [own[i][0] for i in found.selection.members], found.selection.rupture
        whole = combined_solution(
            members, found.appraisal, None if rupture is None else own[rupture][0]
        )
        return [*own, (whole, found.candidate)]

    @cached_property
    def assessment(self) -> Assessment | None:
        candidates = [candidate for _, candidate in self._all]
        return assess(Case(self.trigger, candidates, is_wanted=True), self.settings.triggers)

    @property
    def ranked(self) -> list[Solution]:
        """The best of each method's own, the best first, each with its own grade."""
        by_method: dict[str, Solution] = {}
        for index in self.assessment.ranking if self.assessment else ():
            solution = self._all[index][0]
            if not solution.parts and (solution.summary.has_mw or not self.needs_mw):
                by_method.setdefault(solution.method, solution)
        return list(by_method.values())

    @property
    def summaries(self) -> tuple[SolutionSummary, ...]:
        """What later methods may build on."""
        foundations = self.assessment.foundations if self.assessment else ()
        return tuple(self._solved[index][0].summary for index in foundations)

    @cached_property
    def preferred(self) -> Solution | None:
        """With the grade that a dispute or a doubt has left it."""
        if (assessment := self.assessment) is None:
            return None
        best = self._all[assessment.preferred][0]
        return build_solution(best, replace(assessment.appraisal, parts=best.parts))

    @property
    def refusals(self) -> list[Refusal]:
        outcomes = map(_refused_without_mw, self.outcomes) if self.needs_mw else self.outcomes
        return [each.result for each in outcomes if isinstance(each.result, Refusal)]

    @property
    def others(self) -> list[Solution | Refusal]:
        is_combined = bool(self.preferred and self.preferred.parts)
        return [*self.ranked[0 if is_combined else 1 :], *self.refusals]


def _refused_without_mw(outcome: Outcome) -> Outcome:
    found = outcome.result
    if isinstance(found, Refusal) or found.summary.has_mw:
        return outcome
    return replace(outcome, result=Refusal(found.method, "no-data", _NO_MW, found.exclusions))


def _only_with_mw(result: BundleResult) -> BundleResult:
    """Return the result for one who gave records, and so counts on an Mw in every solution."""
    if result.preferred is None or result.preferred.summary.has_mw:
        return replace(result, needs_mw=True)
    outcomes = list(map(_refused_without_mw, result.outcomes))
    before = result.before and _only_with_mw(result.before)
    return replace(result, outcomes=outcomes, before=before, needs_mw=True)


def check_method(method: str | None) -> None:
    if method not in (None, *METHODS):
        raise InputError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")


def excluding(
    settings: Settings, exclude: Iterable[str], bundles: Bundle | list[Bundle], option: str
) -> Settings:
    """`option` is what the user called these patterns."""
    channels = set()
    for bundle in bundles if isinstance(bundles, list) else [bundles]:
        own = bundle.inventory.channels_open_after(-math.inf)
        picks = with_networks(bundle.trigger.picks, bundle.inventory.sites)
        channels |= {*own, *(channel[:-1] + rotated for channel in own for rotated in "RT")}
        channels |= {picked_channel(pick.station) for pick in picks}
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
    overrides: Overrides | None = None,
) -> BundleResult:
    """If our Mw or origin is far from the catalog's, the event is planned and solved again.
    A bundle that the daemon kept repeats its job, unless another method or origin is asked for.
    A solution lacks an Mw only if the bundle has no records, or its method was asked for.
    An origin or a magnitude among the `overrides` is held."""
    overrides, trigger = overrides or Overrides(), bundle.trigger
    if overrides.changes_trigger:
        trigger = overrides.applied_to(trigger, settings.triggers.default_depth_km)
    recipe = read_recipe(bundle.recipe_file) if bundle.recipe_file else None
    if (
        recipe
        and method in (None, recipe.method)
        and recipe.is_for(trigger)
        and not overrides.changes_trigger
    ):
        _check(overrides, bundle, recipe.method)
        on_start(recipe.method)
        task = recipe.task(bundle, settings)
        choices = _on_top(overrides.choices, task.choices)
        task = replace(task, usable_band_hz=usable_band_hz, choices=choices)
        requests = tuple(Request(each.id, -math.inf, math.inf) for each in task.channels)
        picked_at = None if requests else task.trigger.time
        decision = Decision(task.method, f"{RECIPE_FILE} names it", requests, picked_at=picked_at)
        return BundleResult(task.trigger, task.settings, [decision], [run_task(task)])
    solver = _Solver(bundle, settings, usable_band_hz, on_start, overrides.choices)
    if method is None and (overrides.band_hz or overrides.tensor):
        method = solver.first_method(trigger)
    _check(overrides, bundle, method)
    result = solver.solve(trigger, method, None)
    while (
        not overrides.changes_trigger
        and result.assessment
        and (again := result.assessment.replanned)
    ):
        result = solver.solve(again, method, result)
    return _only_with_mw(result) if bundle.segments and method != _OF_PICKS else result


def _check(overrides: Overrides, bundle: Bundle, method: str | None) -> None:
    if overrides != Overrides():
        channels = [epoch.id for epoch in bundle.inventory.at(bundle.trigger.time)]
        picks = with_networks(bundle.trigger.picks, bundle.inventory.sites)
        overrides.model_copy(update={"method": method}).check(channels, {p.station for p in picks})


def _on_top(given: Choices, recorded: Choices) -> Choices:
    return replace(recorded, **{name: value for name, value in vars(given).items() if value})


def task_of(bundle: Bundle, settings: Settings, method: str) -> Task | str:
    """What the method would be given, or why it would not be run."""
    solver = _Solver(bundle, settings, (0, math.inf), lambda method: None)
    decision = next(each for each in solver.plan(bundle.trigger, method) if each.method == method)
    return solver.task(decision, bundle.trigger) if decision.is_chosen else decision.reason


@dataclass(frozen=True)
class _Solver:
    bundle: Bundle
    settings: Settings
    usable_band_hz: tuple[float, float]
    on_start: Callable[[str], None]
    choices: Choices = field(default_factory=Choices)

    def first_method(self, trigger: Trigger) -> str:
        """A band or a kind of tensor suits one method, and a combination would keep neither. So
        take the planned method with the most channels among those that can honour them."""
        tensor = self.choices.tensor
        able = [
            decision
            for decision in self.plan(trigger, None)
            if decision.is_chosen and not METHODS[decision.method].builds_on_earlier
            if tensor in (None, *METHODS[decision.method].tensors)
        ]
        best = min(able, key=lambda d: (d.method == _OF_PICKS, -len(d.requests)), default=None)
        return best.method if best else "regional"

    def solve(
        self, trigger: Trigger, forced: str | None, before: BundleResult | None
    ) -> BundleResult:
        result = BundleResult(trigger, self.settings, self.plan(trigger, forced), [], before)
        earlier: tuple[SolutionSummary, ...] = ()
        if forced and METHODS[forced].builds_on_earlier:
            basic = [d for d in self.plan(trigger, None) if not METHODS[d.method].builds_on_earlier]
            earlier = self._run(replace(result, decisions=basic, before=None), ()).summaries
        return self._run(result, earlier)

    def plan(self, trigger: Trigger, forced: str | None) -> list[Decision]:
        epochs, settings = self.bundle.inventory.at(trigger.time), self.settings
        recorded = {segment.channel for segment in self.bundle.segments}
        undescribed = tuple(
            Exclusion(channel, Reason.NO_METADATA, "the metadata have no epoch at the origin time")
            for channel in sorted(recorded - {epoch.id for epoch in epochs})
            if matches(channel, settings.stations.include)
        )
        # Early stages only save waiting, and a bundle has all its data.
        is_of_picks = not (recorded or forced)
        forced = _OF_PICKS if is_of_picks else forced  # whatever the magnitude
        made = plan(
            trigger,
            epochs,
            settings,
            recorded.__contains__,
            forced,
            is_all_recorded=True,
            force_included=self.choices.included,
        )
        if is_of_picks:
            return [decision for decision in made if decision.method == forced]
        last_stages = {decision.method: decision for decision in made}
        return [replace(d, exclusions=d.exclusions + undescribed) for d in last_stages.values()]

    @cached_property
    def _velocity_models(self) -> VelocityModels:
        velocity_models, model = load_velocity_models(self.settings), self.bundle.model
        return velocity_models.with_only(model) if model else velocity_models

    def task(self, decision: Decision, trigger: Trigger) -> Task:
        epochs = self.bundle.inventory.at(trigger.time)
        segments = within(self.bundle.segments, decision.requests)
        task = make_task(decision, trigger, epochs, segments, self.settings, self._velocity_models)
        return replace(
            task,
            usable_band_hz=self.usable_band_hz,
            lessons=self._lessons(trigger),
            choices=self.choices,
        )

    def _lessons(self, trigger: Trigger) -> Lessons:
        event = trigger.as_event(self.settings.triggers.default_depth_km, needs_magnitude=False)
        examples = configured_examples(self.settings, trigger.time)
        return lessons_from(examples, event.place, event.depth_km)

    def _run(self, result: BundleResult, earlier: tuple[SolutionSummary, ...]) -> BundleResult:
        chosen = [decision for decision in result.decisions if decision.is_chosen]
        for decision in sorted(chosen, key=lambda each: METHODS[each.method].builds_on_earlier):
            is_outdated = result.assessment and result.assessment.replanned
            if is_outdated and METHODS[decision.method].builds_on_earlier:
                break
            self.on_start(decision.method)
            task = replace(self.task(decision, result.trigger), earlier=earlier or result.summaries)
            result = replace(result, outcomes=[*result.outcomes, run_task(task)])
        return result
