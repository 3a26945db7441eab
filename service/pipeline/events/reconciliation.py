"""Bringing a restored database and the receivers of its notices back into agreement."""

import logging
import math

from sqlalchemy import func, select

from service.config.schema import Settings
from service.pipeline.events.journal import Journal
from service.pipeline.events.publication import settle
from service.pipeline.events.recall import AFTER_RESTORE, lost_decisions
from service.store.database import Database
from service.store.tables import Action, Event, Review

log = logging.getLogger(__name__)

_MARGIN_S = 86400.0  # the journal may lie on a file server with a clock of its own


class Reconciliation:
    def __init__(self, database: Database, settings: Settings, now: float) -> None:
        self._database, self._settings, self._now = database, settings, now
        self._journal = Journal(settings.records_dir)

    def catch_up(self, is_thorough: bool = False) -> list[str]:
        """Settle each event that the journal knows more of, and return their ids. Unless it is
        thorough, it skips the files that are older than the database's last change."""
        with self._database.reading() as session:
            changed_at = None if is_thorough else session.scalar(select(func.max(Event.updated_at)))
            since = min(changed_at, self._now) - _MARGIN_S if changed_at else -math.inf
            behind = []
            for event_id in self._journal.event_ids(since):
                if (event := session.get(Event, event_id)) and event.solutions:
                    past = self._journal.past(event_id)
                    if past.sequence > event.sequence or lost_decisions(event, past):
                        behind.append(event_id)
        for event_id in behind:
            log.warning("event %s: the database is older than its journal; catching up", event_id)
            self._settle(event_id, is_repeated=False)
        return behind

    def announce_again(self, since: float) -> list[str]:
        """Tell receivers how each event stands that was last announced after that time."""
        with self._database.reading() as session:
            query = select(Event.id).where(Event.announced_at >= since).order_by(Event.time)
            event_ids = list(session.scalars(query))
        for event_id in event_ids:
            self._settle(event_id, is_repeated=True)
        return event_ids

    def unknown_to_database(self) -> list[str]:
        """The events of which receivers hold a solution that the database has not replaced."""
        with self._database.reading() as session:
            sequences = dict(session.execute(select(Event.id, Event.sequence)).all())
        lasts = {each: self._journal.past(each).last_notice for each in self._journal.event_ids(0)}
        return [
            event_id
            for event_id, last in lasts.items()
            if last and last.kind != "retracted" and last.sequence > sequences.get(event_id, 0)
        ]

    def held_back(self) -> dict[str, str]:
        """Why, for each event that was rejected to be safe and that no operator has seen to."""
        held = select(Event).join(Action).where(Action.operator == AFTER_RESTORE)
        with self._database.reading() as session:
            events = session.scalars(held.where(Event.review == Review.REJECTED))
            lasts = {event.id: max(event.actions, key=lambda each: each.time) for event in events}
        return {key: last.comment for key, last in lasts.items() if last.operator == AFTER_RESTORE}

    def _settle(self, event_id: str, is_repeated: bool) -> None:
        with self._database.writing() as session:
            settle(
                session, session.get_one(Event, event_id), self._settings, self._now, is_repeated
            )
