"""The id under which a receiver knows an event: that of its own catalog."""

from dataclasses import replace

from sqlalchemy.orm import Session

from service.config.outputs import PushTarget
from service.config.schema import Settings
from service.pipeline.events.seiscomp_origins import UnknownOriginError, catalog_of, has_passed
from service.publish.push.notices import Notice
from service.store.tables import Event


def with_catalog_id(
    session: Session, notice: Notice, target: PushTarget, settings: Settings
) -> Notice:
    """Name the event as the target's `catalog` does, whichever report was solved. A withdrawal
    never waits for that catalog."""
    event = session.get_one(Event, notice.entry.event_id)
    former = {
        *(origin["public_id"] for origin in event.origins or ()),
        *(report.public_id for report in event.reports),
        *(solution.summary["trigger"]["public_id"] for solution in event.solutions),
    }
    notice = replace(notice, former_ids=tuple(sorted(former)))
    if target.catalog is None or notice.is_call_for_review:
        return notice
    own = [report for report in event.reports if report.catalog == target.catalog]
    if own:
        return notice.under(min(own, key=lambda report: report.is_deleted).public_id)
    if notice.entry.standing.withdrawal:
        return notice
    is_late = has_passed(session, catalog_of(target, settings), notice.entry.updated_at)
    raise UnknownOriginError(
        f"the catalog {target.catalog}, whose id the receiver needs, does not list the event",
        is_final=is_late or not event.is_published,
    )
