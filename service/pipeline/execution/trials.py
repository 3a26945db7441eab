"""Solving an event again as an operator asks."""

from collections.abc import Sequence
from dataclasses import replace

from service.errors import InputError
from service.ingest.catalogs.triggers import Trigger
from service.ingest.stations.inventory import Epoch
from service.pipeline.events.cases import planning_trigger
from service.pipeline.events.review import ReviewDesk, UnknownEventError
from service.pipeline.execution.assignments import new_job
from service.pipeline.execution.runner import Runner
from service.pipeline.planning.overrides import Overrides
from service.pipeline.planning.plan import Decision, plan
from service.store.tables import UNFINISHED, Event
from solvers.methods.registry import METHODS


class _RepeatedError(Exception):
    """Ends the transaction, so that the review log gets no second entry."""

    def __init__(self, job_id: int) -> None:
        self.job_id = job_id


def queue_trial(
    desk: ReviewDesk,
    runner: Runner,
    event_id: str,
    operator: str,
    overrides: Overrides,
    comment: str = "",
) -> int:
    """Return the job's number. Asking again for a trial that has not ended gives the same job."""
    with desk.database.reading() as session:
        if (event := session.get(Event, event_id)) is None:
            raise UnknownEventError(event_id)
        trigger, method = planning_trigger(event), overrides.method or method_tried(event)
    trigger = overrides.applied_to(trigger, runner.settings.triggers.default_depth_km)
    epochs = runner.epochs_for_review(event_id, trigger.time)
    method = method or first_method(runner, trigger, epochs)
    overrides = overrides.model_copy(update={"method": method})
    overrides.velocity_models(runner.velocity_models)
    overrides.check([epoch.id for epoch in epochs], {pick.station for pick in trigger.picks})
    decision = trial_decision(runner, trigger, epochs, overrides)
    if not decision.is_chosen:
        raise InputError(f"{method} cannot be used: {decision.reason}")
    if decision.usable_from:  # it is solved once, with the records so far
        decision = replace(decision.as_of(runner.clock()), usable_from={})
        if not decision.is_chosen:
            raise InputError(f"the waves that {method} needs are still to come")
    wish = overrides.model_dump(mode="json")
    try:
        with desk.acting(event_id, operator, "solve", comment) as (_, event, action):
            for job in event.jobs:
                if job.state in UNFINISHED and (job.operator, job.wish) == (operator, wish):
                    raise _RepeatedError(job.id)
            job = new_job(event, trigger, decision)
            job.operator, job.wish = operator, wish
            event.jobs.append(job)
            action.detail = overrides.in_words()
    except _RepeatedError as repeated:
        return repeated.job_id
    return job.id


def method_tried(event: Event) -> str | None:
    own = event.preferred if event.preferred and event.preferred.method in METHODS else None
    tried = own or next(iter(event.jobs), None)
    return tried.method if tried else None


def first_method(runner: Runner, trigger: Trigger, epochs: Sequence[Epoch]) -> str:
    """For an event that was never planned, or that no row of the table fits."""
    decisions = plan(trigger, epochs, runner.settings, runner.sources.has_source)
    basic = (d.method for d in decisions if d.is_chosen and not METHODS[d.method].builds_on_earlier)
    return next(basic, "regional")


def trial_decision(
    runner: Runner, trigger: Trigger, epochs: Sequence[Epoch], overrides: Overrides
) -> Decision:
    """Of the overrides' method, whatever the magnitude."""
    settings = runner.settings
    exclude = (*settings.stations.exclude, *overrides.exclude)
    stations = settings.stations.model_copy(update={"exclude": exclude})
    decisions = plan(
        trigger,
        epochs,
        settings.model_copy(update={"stations": stations}),
        runner.sources.has_source,
        forced=overrides.method,
        force_included=overrides.include,
    )
    return next(each for each in decisions if each.method == overrides.method)
