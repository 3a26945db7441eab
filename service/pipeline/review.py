"""What operators can do to an event. Every action is logged in the transaction that does it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from service.errors import InputError
from service.pipeline.jobs import new_job, planning_trigger
from service.pipeline.plan import plan
from service.pipeline.publication import settle
from service.pipeline.runner import Runner
from service.pipeline.wishes import Wish
from service.store.database import Database
from service.store.tables import Action, Event, EventState, Review
from service.xml import xml_text

log = logging.getLogger(__name__)

Verdict = Literal["confirm", "prefer", "reject", "release"]

_REVIEWS = {
    "confirm": Review.CONFIRMED,
    "prefer": Review.CHOSEN,
    "reject": Review.REJECTED,
    "release": Review.NONE,
}


class UnknownEventError(InputError):
    def __init__(self, event_id: str) -> None:
        super().__init__(f"there is no event {event_id!r}")


class ReviewDesk:
    def __init__(self, database: Database, runner: Runner) -> None:
        self._database, self._runner = database, runner

    def decide(
        self, event_id: str, operator: str, verdict: Verdict, version: int | None, comment: str = ""
    ) -> None:
        """Without a version, about the preferred one. Any verdict but `release` fixes the preferred
        solution, so that no automatic one displaces it."""
        with self._acting(event_id, operator, verdict, comment) as (event, action):
            solution = event.preferred if version is None else event.solution(version)
            if solution is None:
                missing = "solution" if version is None else f"version {version}"
                raise InputError(f"event {event_id} has no {missing}")
            if verdict == "reject" and solution is not event.preferred:
                raise InputError(
                    f"only the preferred solution can be rejected, and that is version "
                    f"{event.preferred_version}"
                )
            is_confirmed = event.review == Review.CONFIRMED and solution is event.preferred
            if not (verdict == "prefer" and is_confirmed):
                event.review, event.preferred_version = _REVIEWS[verdict], solution.version
            event.is_quiet = False
            action.detail = "" if verdict == "release" else f"version {solution.version}"

    def solve_again(self, event_id: str, operator: str, wish: Wish, comment: str = "") -> int:
        """Returns the job's number."""
        runner, settings = self._runner, self._runner.settings
        with self._database.reading() as session:
            if (event := session.get(Event, event_id)) is None:
                raise UnknownEventError(event_id)
            trigger, tried = (
                planning_trigger(event),
                event.preferred or next(iter(event.jobs), None),
            )
        if not (method := wish.method or (tried and tried.method)):
            raise InputError("no method has been tried on this event; name one")
        wish = wish.model_copy(update={"method": method})
        wish.atlas(runner.atlas)
        epochs = runner.epochs_for_review(event_id, trigger.time)
        wish.check_exclusions([epoch.id for epoch in epochs])
        exclude = (*settings.stations.exclude, *wish.exclude)
        stations = settings.stations.model_copy(update={"exclude": exclude})
        settings = settings.model_copy(update={"stations": stations})
        decisions = plan(trigger, epochs, settings, runner.sources.has_source, forced=method)
        stages = [decision for decision in decisions if decision.method == method]
        if not (chosen := [stage for stage in stages if stage.is_chosen]):
            raise InputError(f"{method} cannot be used: {stages[-1].reason}")
        with self._acting(event_id, operator, "solve", comment) as (event, action):
            job = new_job(event, trigger, max(chosen, key=lambda stage: len(stage.requests)))
            job.operator, job.wish = operator, wish.model_dump(mode="json")
            event.jobs.append(job)
            action.detail = wish.in_words()
        return job.id

    @contextmanager
    def _acting(
        self, event_id: str, operator: str, name: str, comment: str
    ) -> Iterator[tuple[Event, Action]]:
        now = self._runner.clock()
        action = Action(time=now, operator=operator, action=name, comment=xml_text(comment))
        with self._database.writing() as session:
            if (event := session.get(Event, event_id)) is None:
                raise UnknownEventError(event_id)
            if event.state == EventState.RETRACTED:
                raise InputError(f"event {event_id} was deleted from every catalog")
            yield event, action
            event.actions.append(action)
            settle(session, event, self._runner.settings.push, now)
        self._runner.instruments.reviews.labels(name).inc()
        log.info("event %s: %s: %s %s", event_id, operator, name, action.detail)
