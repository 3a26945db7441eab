"""The origin by which SeisComP ties a mechanism to its event. It skips a mechanism whose origin it
does not know, and tells the sender nothing."""

from dataclasses import replace

from sqlalchemy import exists, select
from sqlalchemy.orm import Session

from service.config.outputs import PushTarget
from service.config.schema import Settings
from service.config.sources import Catalog
from service.publish.entries import Entry
from service.publish.formats.seiscomp import wrong_prefix
from service.publish.push.notices import Notice, PushError
from service.store.tables import CatalogCursor, Delivery, Event


class UnknownOriginError(PushError):
    """The receiver's catalog has no origin of the event. `is_final` once it is of no use to wait."""

    def __init__(self, message: str, is_final: bool) -> None:
        super().__init__(message)
        self.is_final = is_final


def catalog_of(target: PushTarget, settings: Settings) -> Catalog | None:
    """The event service of the target's SeisComP, or None if its events come as files."""
    return next((each for each in settings.catalogs if target.catalog in (None, each.name)), None)


def with_known_origin(
    session: Session, notice: Notice, target: PushTarget, settings: Settings
) -> Notice:
    """The origin that SeisComP prefers now, whichever the solution started from."""
    event, catalog = session.get_one(Event, notice.entry.event_id), catalog_of(target, settings)
    name = catalog.name if catalog else target.catalog
    reports = [
        report
        for report in sorted(event.reports, key=lambda report: report.is_deleted)
        if name in (None, report.catalog)
        and report.trigger["origin_id"]
        and not (report.is_deleted and event.is_published)
    ]
    if reports:
        origin_id = reports[0].trigger["origin_id"]
        if problem := wrong_prefix(reports[0].public_id, origin_id, settings.publisher):
            raise PushError(problem)
        replaced = notice.replaced and _naming(notice.replaced, origin_id)
        return replace(notice, entry=_naming(notice.entry, origin_id), replaced=replaced)
    if not event.is_published and _may_hold(session, event, target, name):
        return notice  # its report has passed to another event, but the mechanism is still there
    is_final = not event.is_published or has_passed(session, catalog, notice.entry.updated_at)
    source = f"the catalog {name}" if catalog else "a file from SeisComP"
    raise UnknownOriginError(
        f"SeisComP would skip the mechanism, as no origin of the event has come from {source}",
        is_final,
    )


def _naming(entry: Entry, origin_id: str) -> Entry:
    trigger = entry.trigger | {"origin_id": origin_id}
    return replace(entry, summary=entry.summary | {"trigger": trigger})


def _may_hold(session: Session, event: Event, target: PushTarget, catalog: str | None) -> bool:
    """Delivered notices are forgotten in time, so having had its origin counts too."""
    sent = exists().where(
        Delivery.event_id == event.id,
        Delivery.target == target.name,
        Delivery.delivered_at.is_not(None),
    )
    had_origin = any(origin["catalog"] == catalog for origin in event.origins or ())
    return had_origin or bool(session.scalar(select(sent)))


def has_passed(session: Session, catalog: Catalog | None, since: float) -> bool:
    """Whether the catalog has answered for a whole window since then. An outage does not count."""
    cursor = session.get(CatalogCursor, catalog.name) if catalog else None
    return bool(catalog and cursor and cursor.polled_at > since + 3600 * catalog.window_hours)
