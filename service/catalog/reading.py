"""The preferred solutions of a selection, read a few hundred at a time."""

from collections.abc import Iterator

from sqlalchemy import and_, select
from sqlalchemy.orm import defer, selectinload, undefer

from service.catalog.selection import Condition, Selection
from service.errors import InputError
from service.pipeline.events.publication import current_standing, why_not_published
from service.publish.entries import Entry
from service.publish.formats.registry import Format
from service.store.database import Database
from service.store.tables import UNFINISHED, Event, Job, Solution, Status

_BATCH = 500


def selected_entries(
    database: Database, selection: Selection, with_quakeml: bool = True
) -> Iterator[Entry]:
    """Return the published solutions, unless another `status` is selected, the oldest first.

    A wrong selection is refused at once. No transaction stays open while the caller works, so a
    slow reader holds up nobody.
    """
    with database.reading() as session:
        conditions = [*selection.conditions(session), Event.preferred_version.is_not(None)]
        if not selection.status:
            conditions.append(Event.status == Status.PUBLISHED)
        if not selection.without_mw:
            conditions.append(Event.mw.is_not(None))
        query = selection.in_order(select(Event.id).where(*conditions), usual="time-asc")
        ids = list(session.scalars(query))
    batches = (ids[first : first + _BATCH] for first in range(0, len(ids), _BATCH))
    return (each for batch in batches for each in _read(database, batch, conditions, with_quakeml))


def entries_for(kind: Format, database: Database, selection: Selection) -> Iterator[Entry]:
    """Return the selected solutions, with what a format needs of them."""
    if selection.without_mw and kind.needs_moment:
        raise InputError(f"{kind.title} cannot hold a mechanism without an Mw")
    return selected_entries(database, selection, kind.needs_quakeml)


def _read(
    database: Database, ids: list[str], conditions: list[Condition], with_quakeml: bool
) -> list[Entry]:
    """An event that has left the selection since it was listed is passed over."""
    is_preferred = and_(Solution.event_id == Event.id, Solution.version == Event.preferred_version)
    # As a column, the conditions cannot lure the database away from its index of ids.
    query = select(Event, Solution, and_(*conditions)).join(Solution, is_preferred)
    query = query.where(Event.id.in_(ids)).options(
        *map(defer, (Event.trigger, Event.planned_trigger, Event.decisions, Event.neighbours)),
        selectinload(Event.jobs.and_(Job.state.in_(UNFINISHED))),
    )
    if with_quakeml:
        query = query.options(undefer(Solution.quakeml))
    with database.reading() as session:
        entries = {
            event.id: Entry.of(
                event_id=event.id,
                standing=current_standing(event, solution),
                updated_at=(event.is_published and event.announced_at) or event.updated_at,
                summary=solution.summary,
                quakeml=solution.quakeml if with_quakeml else "",
                hold=why_not_published(event, solution),
            )
            for event, solution, is_selected in session.execute(query)
            if is_selected
        }
    return [entries[event_id] for event_id in ids if event_id in entries]
