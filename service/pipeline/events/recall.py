"""Giving an event back the reviews and withdrawals that a restore from backup took from it."""

import logging
import math

from service.pipeline.events.journal import Decided, Past
from service.store.tables import Action, Event, EventState, Review, Solution

log = logging.getLogger(__name__)

AFTER_RESTORE = "after a restore"  # in the review log, in place of an operator's name
REVIEWS = {
    "confirm": Review.CONFIRMED,
    "prefer": Review.CHOSEN,
    "reject": Review.REJECTED,
    "release": Review.NONE,
}

_SAME_TIME_S = 1e-3


def lost_decisions(event: Event, past: Past) -> list[Decided]:
    return [
        decided
        for decided in past.decisions
        if not any(
            (action.operator, action.action) == (decided.operator, decided.action)
            and abs(action.time - decided.time) < _SAME_TIME_S
            for action in event.actions
        )
    ]


def recall(event: Event, past: Past, now: float) -> None:
    """It does nothing unless the journal is ahead of the database. What was withdrawn or overruled
    is never published again without an operator."""
    if not event.solutions:  # there is nothing to review until it has been solved again
        return
    for decided in lost_decisions(event, past):
        is_latest = decided.time > _last_decided_at(event)
        solution = _solution_of(event, decided)
        detail = (
            "" if decided.action == "release" or not decided.version else _named(decided, solution)
        )
        fields = decided.model_dump(include={"time", "operator", "action", "comment"})
        event.actions.append(Action(**fields, detail=detail))
        if not is_latest:
            continue
        if solution or decided.action in ("reject", "release"):
            event.review = REVIEWS[decided.action]
            event.preferred_version = solution.version if solution else event.preferred_version
        elif decided.overrules:
            _hold_back(event, "the version that an operator chose was lost", now)
    last = past.last_notice
    if last and last.sequence > event.sequence and last.kind == "retracted":
        is_known = event.state == EventState.RETRACTED or (
            event.sequence and not event.is_published
        )
        if not is_known and last.time > _last_decided_at(event) + _SAME_TIME_S:
            _hold_back(event, "its solution had been withdrawn", now)


def _last_decided_at(event: Event) -> float:
    return max(
        (a.time for a in event.actions if a.action in REVIEWS and a.operator != AFTER_RESTORE),
        default=-math.inf,
    )


def _solution_of(event: Event, decided: Decided) -> Solution | None:
    solution = event.solution(decided.version)
    is_same = solution and abs(solution.created_at - (decided.solved_at or 0)) < _SAME_TIME_S
    return solution if is_same else None


def _named(decided: Decided, solution: Solution | None) -> str:
    return f"version {decided.version}" + ("" if solution else ", which was lost in a restore")


def _hold_back(event: Event, why: str, now: float) -> None:
    if event.review != Review.REJECTED:
        event.review = Review.REJECTED
        action = Action(time=now, operator=AFTER_RESTORE, action="reject", detail="", comment=why)
        event.actions.append(action)
        log.warning("event %s is rejected until an operator has looked at it: %s", event.id, why)
