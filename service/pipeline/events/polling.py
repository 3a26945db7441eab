"""One pass over a catalog's sliding window."""

import logging
import time

from sqlalchemy import select
from sqlalchemy.exc import SQLAlchemyError

from service.clock import Clock
from service.config.schema import Settings
from service.config.sources import Catalog
from service.ingest.catalogs.event_service import CatalogClient, Listing
from service.ingest.catalogs.triggers import Deletion, Renaming, Trigger
from service.ingest.fdsn import ServiceError
from service.pipeline.events.association import as_reported, is_our_own, is_unchanged, mismatch_s
from service.pipeline.events.intake import Intake, why_ignored
from service.store.database import Database
from service.store.tables import CatalogCursor, Report

log = logging.getLogger(__name__)

_CLOCK_SKEW_S = 300.0
_PATIENCE_S = 60.0  # so that a short restart of a service raises no banner


class CatalogPoller:
    """Compares contents, since not every service can say what was updated."""

    def __init__(
        self, catalog: Catalog, settings: Settings, database: Database, intake: Intake, clock: Clock
    ) -> None:
        self.catalog = catalog
        self.polled_at: float | None = None
        self._client = CatalogClient(catalog, settings.triggers)
        self._filters, self._looked_up = settings.triggers, set[str]()
        self._database, self._intake, self._clock = database, intake, clock
        self._started_at, self._has_failed = clock(), False
        self._asked_at: float | None = None

    def is_dead(self) -> bool:
        """Its last poll failed or hangs, and none has succeeded for a minute. Age alone would not
        do, since `poll_s` may be long and the clock may leap."""
        since = self._asked_at
        is_hanging = since is not None and time.monotonic() - since > _PATIENCE_S
        silent_s = self._clock() - (self.polled_at or self._started_at)
        return is_hanging or (self._has_failed and abs(silent_s) > _PATIENCE_S)

    def poll(self) -> None:
        try:
            self._compare()
            self._has_failed = False
        except Exception as error:
            self._has_failed |= not isinstance(error, SQLAlchemyError)
            raise

    def _listing(self, start: float, end: float) -> Listing:
        self._asked_at = time.monotonic()
        try:
            return self._client.between(start, end)
        finally:
            self._asked_at = None

    def _compare(self) -> None:
        catalog, now = self.catalog, self._clock()
        window_s = catalog.window_hours * 3600
        with self._database.reading() as session:
            cursor = session.get(CatalogCursor, catalog.name)
            away_s = max(now - cursor.polled_at, 0) if cursor else 0
            start = now - window_s - min(away_s, catalog.max_catch_up_hours * 3600)
            query = select(Report).where(Report.catalog == catalog.name, Report.time > start)
            known = {
                report.public_id: as_reported(report)
                for report in session.scalars(query.where(~Report.is_deleted))
            }
        listing = self._listing(start, now + _CLOCK_SKEW_S)
        with self._database.reading() as session:
            news = [
                report
                for report in listing.reports
                if not is_unchanged(report, known.get(report.public_id))
                and not (isinstance(report, Trigger) and is_our_own(session, catalog.name, report))
            ]
        triggers = [self._completed(report) for report in news if isinstance(report, Trigger)]
        newcomers = {each.public_id: each for each in triggers if each.public_id not in known}
        deleted = {each.public_id for each in news if isinstance(each, Deletion)}
        vanished = {key for key, trigger in known.items() if trigger.time <= now} - listing.ids
        self._looked_up &= vanished
        fates = [
            self._fate(known[key], key in deleted, newcomers, listing.ids)
            if key in known
            else Deletion(public_id=key)
            for key in sorted((vanished - self._looked_up) | deleted)
        ]
        # What has gone makes room first. A renamed event has come with its fate.
        rest = (each for each in triggers if each.public_id in known or each.public_id in newcomers)
        self._intake.receive(catalog.name, [*filter(None, fates), *rest])
        self._looked_up |= {fate.public_id for fate in fates if fate}
        with self._database.writing() as session:
            session.merge(CatalogCursor(catalog=catalog.name, polled_at=now))
        self.polled_at = now

    def _fate(
        self, old: Trigger, is_deleted: bool, newcomers: dict[str, Trigger], listed: set[str]
    ) -> Trigger | Deletion | Renaming | None:
        """Of an id that is no longer listed; its successor is taken from the `newcomers`. An event
        also leaves the list when it moves out of the query, so ask before deciding."""
        found, is_known = None, True
        try:
            found = None if is_deleted else self._client.by_id(old.public_id)
        except ServiceError as error:
            log.warning("cannot tell whether %s was deleted: %s", old.public_id, error)
            is_known = False
        if found and found.public_id == old.public_id:
            return found
        if successor := self._successor(found or old, newcomers):
            return Renaming(public_id=old.public_id, trigger=newcomers.pop(successor))
        if found and found.public_id not in listed:
            return found.model_copy(update={"public_id": old.public_id})
        return Deletion(public_id=old.public_id) if is_known else None

    def _successor(self, old: Trigger, newcomers: dict[str, Trigger]) -> str | None:
        if old.public_id in newcomers:
            return old.public_id
        apart_s = {key: mismatch_s(old, new, self._filters) for key, new in newcomers.items()}
        close = [(each, key) for key, each in apart_s.items() if each is not None]
        return min(close)[1] if close else None

    def _completed(self, trigger: Trigger) -> Trigger:
        return trigger if why_ignored(trigger, self._filters) else self._client.with_picks(trigger)
