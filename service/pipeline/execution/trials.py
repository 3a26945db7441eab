"""Solving an event again as an operator asks."""

from service.errors import InputError
from service.pipeline.events.cases import planning_trigger
from service.pipeline.events.review import ReviewDesk, UnknownEventError
from service.pipeline.execution.assignments import new_job
from service.pipeline.execution.runner import Runner
from service.pipeline.planning.overrides import Overrides
from service.pipeline.planning.plan import plan
from service.store.tables import Event


def queue_trial(
    desk: ReviewDesk,
    runner: Runner,
    event_id: str,
    operator: str,
    overrides: Overrides,
    comment: str = "",
) -> int:
    """Returns the job's number."""
    settings = runner.settings
    with desk.database.reading() as session:
        if (event := session.get(Event, event_id)) is None:
            raise UnknownEventError(event_id)
        trigger, tried = (
            planning_trigger(event),
            event.preferred or next(iter(event.jobs), None),
        )
    if not (method := overrides.method or (tried and tried.method)):
        raise InputError("no method has been tried on this event; name one")
    overrides = overrides.model_copy(update={"method": method})
    overrides.atlas(runner.atlas)
    epochs = runner.epochs_for_review(event_id, trigger.time)
    overrides.check_exclusions([epoch.id for epoch in epochs])
    exclude = (*settings.stations.exclude, *overrides.exclude)
    stations = settings.stations.model_copy(update={"exclude": exclude})
    settings = settings.model_copy(update={"stations": stations})
    decisions = plan(trigger, epochs, settings, runner.sources.has_source, forced=method)
    stages = [decision for decision in decisions if decision.method == method]
    if not (chosen := [stage for stage in stages if stage.is_chosen]):
        raise InputError(f"{method} cannot be used: {stages[-1].reason}")
    with desk.acting(event_id, operator, "solve", comment) as (event, action):
        job = new_job(event, trigger, max(chosen, key=lambda stage: len(stage.requests)))
        job.operator, job.wish = operator, overrides.model_dump(mode="json")
        event.jobs.append(job)
        action.detail = overrides.in_words()
    return job.id
