"""One pass over a catalog's sliding window."""

from sqlalchemy import select

from service.clock import Clock
from service.config.schema import Settings
from service.config.sources import Catalog
from service.ingest.catalogs.event_service import CatalogClient
from service.ingest.catalogs.triggers import Deletion, Trigger
from service.pipeline.events.intake import Intake, why_ignored
from service.store.database import Database
from service.store.tables import CatalogCursor, Report

_CLOCK_SKEW_S = 300.0


class CatalogPoller:
    """Compares contents, since not every service can say what was updated."""

    def __init__(
        self, catalog: Catalog, settings: Settings, database: Database, intake: Intake, clock: Clock
    ) -> None:
        self.catalog = catalog
        self.polled_at: float | None = None
        self._client = CatalogClient(catalog, settings.triggers.polygon)
        self._filters = settings.triggers
        self._database, self._intake, self._clock = database, intake, clock

    def poll(self) -> None:
        catalog, now = self.catalog, self._clock()
        window_s = catalog.window_hours * 3600
        with self._database.reading() as session:
            cursor = session.get(CatalogCursor, catalog.name)
            away_s = max(now - cursor.polled_at, 0) if cursor else 0
            start = now - window_s - min(away_s, catalog.max_catch_up_hours * 3600)
            query = select(Report).where(Report.catalog == catalog.name, Report.time > start)
            known = {
                report.public_id: Trigger.model_validate(report.trigger)
                for report in session.scalars(query.where(~Report.is_deleted))
            }
        listing = self._client.between(start, now + _CLOCK_SKEW_S)
        news = [r for r in listing.reports if not _is_unchanged(r, known.get(r.public_id))]
        news.sort(key=lambda report: isinstance(report, Trigger))  # deletions make room first
        vanished = {key for key, trigger in known.items() if trigger.time <= now} - listing.ids
        self._intake.receive(catalog.name, self._client.fate_of(vanished))
        self._intake.receive(catalog.name, map(self._completed, news))
        with self._database.writing() as session:
            session.merge(CatalogCursor(catalog=catalog.name, polled_at=now))
        self.polled_at = now

    def _completed(self, report: Trigger | Deletion) -> Trigger | Deletion:
        if isinstance(report, Trigger) and not why_ignored(report, self._filters):
            return self._client.with_picks(report)
        return report


def _is_unchanged(report: Trigger | Deletion, known: Trigger | None) -> bool:
    return known is not None and report in (known, known.model_copy(update={"picks": ()}))
