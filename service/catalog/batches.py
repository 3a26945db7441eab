"""What one run of reprocessing has made of its events."""

from collections.abc import Iterator

from sqlalchemy import select

from service.catalog.comparison.answers import Answer, answer_of
from service.clock import iso
from service.config.sources import TriggerSettings
from service.publish.documents import Document
from service.store.database import Database
from service.store.tables import Event


def results_of_batch(
    database: Database, batch: str, settings: TriggerSettings
) -> Iterator[tuple[Event, Answer, Document]]:
    """Return each event with the best solution of this batch, and that as a result. An earlier
    version may still be the preferred one, and is not passed off as the batch's."""
    with database.reading() as session:
        ids = session.scalars(select(Event.id).filter_by(batch=batch).order_by(Event.time)).all()
    for event_id in ids:
        with database.reading() as session:
            event = session.get_one(Event, event_id)
            answer = answer_of(event, settings, among=_versions_of(event, batch))
        trigger = event.trigger | {"time": iso(event.time)}
        result = answer.solution or {"status": "declined", "trigger": trigger}
        yield event, answer, result | {"reason": answer.reason or None}


def _versions_of(event: Event, batch: str) -> set[int]:
    """A combination is the batch's if all of its parts are."""
    own = {row.version for row in event.solutions if row.provenance.get("batch") == batch}
    return {
        row.version
        for row in event.solutions
        if row.version in own and all(p["version"] in own for p in row.summary.get("parts", ()))
    }
