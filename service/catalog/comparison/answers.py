"""What we ourselves made of an event, whatever has been imported into it since."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from enum import StrEnum

from service.config.sources import TriggerSettings
from service.pipeline.assessment.assess import assess
from service.pipeline.events.cases import case_of
from service.pipeline.events.publication import why_not_published
from service.publish.documents import Document, is_imported
from service.store.tables import IMPORTED_FROM, Event, Solution, Status


class Outcome(StrEnum):
    PUBLISHED = "published"
    HELD = "held"
    WITHDRAWN = "withdrawn"
    DECLINED = "declined"
    NOT_TRIED = "not tried"
    NO_EVENT = "no event"
    AMBIGUOUS = "ambiguous"
    OUR_OWN = "our own"


@dataclass(frozen=True)
class Answer:
    """`reason` says why nothing is published. `solution` is a summary, with the grade as it stands."""

    outcome: Outcome
    reason: str = ""
    solution: Document | None = None
    version: int | None = None


def answer_of(
    event: Event, settings: TriggerSettings, among: Collection[int] | None = None
) -> Answer:
    """Return the preferred solution if it is ours and `among` these versions. Else return the best
    that is, as it would stand if it were preferred."""
    own = [row for row in event.solutions if not is_imported(row.summary)]
    own = [row for row in own if among is None or row.version in among]
    if (preferred := event.preferred) and preferred in own:
        return _as_it_stands(event, preferred)
    case = replace(case_of(event), chosen=None, is_confirmed=False, is_rejected=False)
    unreviewed = assess(case, settings) if own else None
    ranking = unreviewed.ranking if unreviewed else ()
    best = next((index for index in ranking if event.solutions[index] in own), None)
    if best is None or not (assessment := assess(replace(case, chosen=best), settings)):
        return _unsolved(event)
    row = event.solutions[best]
    solution = row.summary | {"grade": str(assessment.grade)}
    if assessment.is_publishable:
        return Answer(Outcome.PUBLISHED, "", solution, row.version)
    return Answer(Outcome.HELD, "; ".join(assessment.appraisal.shortfalls), solution, row.version)


def _as_it_stands(event: Event, row: Solution) -> Answer:
    solution = row.summary | {"grade": event.grade}
    if event.status == Status.PUBLISHED:
        return Answer(Outcome.PUBLISHED, "", solution, row.version)
    if event.status == Status.RETRACTED:
        return Answer(Outcome.WITHDRAWN, event.reason, solution, row.version)
    if event.status == Status.REJECTED:
        return Answer(Outcome.WITHDRAWN, "an operator rejected it", solution, row.version)
    reason = why_not_published(event, row).removeprefix(f"it is of grade {event.grade}: ")
    return Answer(Outcome.HELD, reason, solution, row.version)


def _unsolved(event: Event) -> Answer:
    last = {job.method: job for job in event.jobs if job.revision == event.revision}
    attempts = "; ".join(f"{job.method} {job.state}: {job.reason}" for job in last.values())
    if event.status == Status.SOLVING:
        return Answer(Outcome.NOT_TRIED, "it is still being solved")
    if event.status == Status.UNSOLVED or (event.solutions and event.revision):
        return Answer(Outcome.DECLINED, attempts or event.reason or "no method gave a solution")
    if any(report.catalog.startswith(IMPORTED_FROM) for report in event.reports):
        return Answer(Outcome.NOT_TRIED, "its solution was imported, and we have not solved it")
    return Answer(Outcome.NOT_TRIED, event.reason)
