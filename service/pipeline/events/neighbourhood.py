"""Keeping each stored event's list of neighbours in step with the catalogs."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.config.sources import TriggerSettings
from service.ingest.catalogs.neighbours import LONGEST_REACH_S, OF_A_NEIGHBOUR, with_neighbours
from service.ingest.catalogs.triggers import Trigger
from service.pipeline.assessment.separation import unknown_neighbours
from service.store.tables import LIVE, Event, EventState, Json

_SPAN_S = 2 * LONGEST_REACH_S  # it holds the neighbours of an event's neighbours


def neighbours_in_database(session: Session, event: Event) -> tuple[Trigger, ...]:
    """Return an event's neighbours as they are now, whatever it was last solved with."""
    around = _around(session, event)
    return (
        with_neighbours(around[event.id], around.values()).neighbours if event.id in around else ()
    )


def refresh_neighbours(
    session: Session, changed: Event, settings: TriggerSettings, batch: str = LIVE
) -> list[Event]:
    """Update the lists that a new, revised or retracted event bears on, its own among them.

    Returns the events whose list has changed enough to be solved again. A batch of reprocessing
    leaves the events outside it alone.
    """
    around, found = _around(session, changed), []
    newcomer = [around[changed.id]] if changed.id in around else []
    for event_id, old in around.items():
        is_listed = changed.id in (event_id, *(each.public_id for each in old.neighbours))
        new = with_neighbours(old, around.values() if is_listed else [*old.neighbours, *newcomer])
        if unknown_neighbours(old, new, settings) or unknown_neighbours(new, old, settings):
            event = session.get_one(Event, event_id)
            if batch in (LIVE, event.batch):
                event.neighbours = [n.model_dump(include=OF_A_NEIGHBOUR) for n in new.neighbours]
                found.append(event)
    return found


def _around(session: Session, event: Event) -> dict[str, Trigger]:
    """The events that stand, under our own ids, without loading their picks."""
    session.flush()
    query = select(
        Event.id.label("public_id"),
        *(Event.time, Event.latitude, Event.longitude, Event.depth_km, Event.magnitude),
        Event.trigger["event_type"].as_string().label("event_type"),
        Event.neighbours,
    ).where(
        Event.time.between(event.time - _SPAN_S, event.time + _SPAN_S),
        Event.state != EventState.RETRACTED,
    )
    rows: list[Json] = [dict(row) for row in session.execute(query).mappings()]
    return {
        row["public_id"]: Trigger(
            **{name: value for name, value in row.items() if value is not None}
        )
        for row in rows
    }
