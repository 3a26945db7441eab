"""Which event a catalog's report belongs to."""

import re
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.config.schema import WATCHED_FOLDER
from service.config.sources import TriggerSettings
from service.ingest.catalogs.mechanisms import Mechanism
from service.ingest.catalogs.triggers import Deletion, Renaming, Trigger, event_id_of
from service.pipeline.assessment.separation import Separation
from service.store.tables import LIVE, Event, EventState, Report
from solvers.earth.geometry import unit_vector

_P_SPEED_KM_S = 6.0
_PARTING = 2.0  # times as far apart as they may be to join, so that reports do not come and go
# Other systems put their own prefix before our ids, and change the punctuation.
_OUR_EVENT = re.compile(r"event\W(\d{8}T\d{4}-[0-9a-f]{6}x*)(\W\d+\Wcentroid)?$")


def mismatch_s(
    first: Trigger, second: Trigger, settings: TriggerSettings, slack: float = 1.0
) -> float | None:
    """How far apart two origins are as one time, or None if they are not of one event."""
    apart = Separation.of(first, second)
    is_close = apart.is_within(slack * settings.same_event_km, slack * settings.same_event_s)
    return apart.s + apart.km / _P_SPEED_KM_S if is_close else None


def whereabouts(trigger: Trigger) -> dict[str, float]:
    place = {"latitude": trigger.latitude, "longitude": trigger.longitude}
    return place | dict(
        zip(("unit_x", "unit_y", "unit_z"), unit_vector(**place).tolist(), strict=True)
    )


def as_reported(report: Report) -> Trigger:
    """Return the trigger as the catalog sent it, with its mechanism."""
    mechanism = report.mechanism and Mechanism.model_validate(report.mechanism)
    return Trigger.model_validate(report.trigger | {"mechanism": mechanism or None})


def is_unchanged(report: Trigger | Deletion, known: Trigger | None) -> bool:
    """A catalog's list may leave out the picks that its single events have."""
    return known is not None and report in (known, known.model_copy(update={"picks": ()}))


def is_our_own(session: Session, catalog: str, trigger: Trigger) -> bool:
    """What we pushed can come back, as an event or as the origin that one prefers. An operator may
    well edit one of our files into a trigger, though."""
    ids = [trigger.origin_id, *([] if catalog == WATCHED_FOLDER else [trigger.public_id])]
    matches = filter(None, map(_OUR_EVENT.search, ids))
    return any(session.get(Event, match[1]) for match in matches)


@dataclass(frozen=True)
class Register:
    """One catalog's reports, within one transaction."""

    session: Session
    catalog: str
    settings: TriggerSettings
    now: float

    def enter(self, news: Trigger | Deletion | Renaming) -> list[Event]:
        """Returns the events that it changes; last, the one that the report now belongs to."""
        if isinstance(news, Deletion):
            known = self._known(news.public_id)
            if known is None or known.is_deleted:
                return []
            known.is_deleted = True
            return [known.event]
        if isinstance(news, Trigger):
            return self._revised(news, None)
        left = self.enter(Deletion(public_id=news.public_id))
        return list(dict.fromkeys(left + self._revised(news.trigger, next(iter(left), None))))

    def _known(self, public_id: str) -> Report | None:
        return self.session.get(Report, (self.catalog, public_id))

    def _revised(self, trigger: Trigger, heir_to: Event | None) -> list[Event]:
        if is_our_own(self.session, self.catalog, trigger):
            return []
        report, left = self._known(trigger.public_id), []
        bare = trigger.without_mechanism()
        mechanism = trigger.mechanism.model_dump(mode="json") if trigger.mechanism else None
        if report is None:
            event = heir_to or self._event_for(trigger, None)
            report = Report(catalog=self.catalog, public_id=trigger.public_id)
            event.reports.append(report)
            self.session.add(event)
        elif not report.is_deleted and Trigger.model_validate(report.trigger) == bare:
            report.mechanism = mechanism  # which is no reason to look at the event again
            return []
        elif self._has_parted(report, trigger):
            left = [report.event]
            event = self._event_for(trigger, report.event)
            self.session.add(event)
            report.event = event
        report.trigger, report.time = trigger.model_dump(mode="json"), trigger.time
        report.is_deleted, report.mechanism = False, mechanism
        return [*left, report.event]

    def _has_parted(self, report: Report, trigger: Trigger) -> bool:
        """An old id is listed again beside its successor, or an origin has left all the others."""
        others = [r for r in report.event.reports if r is not report and not r.is_deleted]
        if any(other.catalog == self.catalog for other in others):
            return True
        return bool(others) and all(
            other.public_id != report.public_id
            and mismatch_s(Trigger.model_validate(other.trigger), trigger, self.settings, _PARTING)
            is None
            for other in others
        )

    def _event_for(self, trigger: Trigger, left: Event | None) -> Event:
        """Two ids in one catalog are two events, however close: doublets are common."""
        same_id = select(Event).join(Report).where(Report.public_id == trigger.public_id)
        candidates = [(-1.0, event) for event in self.session.scalars(same_id)]
        candidates += self._nearby(trigger)
        free = (
            (apart_s, event.id, event)
            for apart_s, event in candidates
            if event is not left
            and not any(r.catalog == self.catalog and not r.is_deleted for r in event.reports)
        )
        best = min(free, key=lambda candidate: candidate[:2], default=None)
        return best[2] if best else self.new_event(trigger)

    def event_near(self, trigger: Trigger) -> Event | None:
        """One that stands, and that a catalog's report of this origin would join."""
        standing = (e for _, e in self._nearby(trigger) if e.state != EventState.RETRACTED)
        return next(standing, None)

    def _nearby(self, trigger: Trigger) -> list[tuple[float, Event]]:
        reach_s = self.settings.same_event_s
        query = select(Event).where(
            Event.time.between(trigger.time - reach_s, trigger.time + reach_s)
        )
        pairs = (
            (mismatch_s(Trigger.model_validate(event.trigger), trigger, self.settings), event)
            for event in self.session.scalars(query)
        )
        return [(apart_s, event) for apart_s, event in pairs if apart_s is not None]

    def new_event(self, trigger: Trigger) -> Event:
        event_id = event_id_of(trigger)
        while self.session.get(Event, event_id):
            event_id += "x"
        return Event(
            id=event_id,
            state=EventState.WAITING,
            revision=0,
            batch=LIVE,
            is_quiet=False,
            time=trigger.time,
            **whereabouts(trigger),
            catalog="",
            trigger=trigger.model_dump(mode="json"),
            updated_at=self.now,
        )
