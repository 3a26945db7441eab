"""From what catalogs report to events: association, filters, revision and retraction."""

import logging
import math
from collections.abc import Iterable

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.clock import Clock
from service.config.schema import WATCHED_FOLDER, Settings
from service.config.sources import TriggerSettings
from service.ingest.catalogs.triggers import Deletion, Trigger, event_id_of
from service.pipeline.events.publication import settle
from service.store.database import Database
from service.store.tables import LIVE, UNFINISHED, Event, EventState, JobState, Report
from solvers.earth.geometry import inside_polygon, path_between

log = logging.getLogger(__name__)


def why_ignored(trigger: Trigger, settings: TriggerSettings) -> str:
    """Empty if the event passes the filters."""
    if trigger.event_type and trigger.event_type not in settings.event_types:
        return f"events of type '{trigger.event_type}' are not solved"
    if settings.polygon and not inside_polygon(trigger.place, settings.polygon):
        return "the epicentre is outside the region"
    low, high, magnitude = settings.min_magnitude, settings.max_magnitude, trigger.magnitude
    if magnitude is not None and not low <= magnitude <= high:
        return f"magnitude {magnitude:g} is outside {low:g}-{high:g}"
    return ""


def is_material(old: Trigger, new: Trigger, settings: TriggerSettings) -> bool:
    before, after = (each.as_event(settings.default_depth_km) for each in (old, new))
    return (
        abs(new.time - old.time) >= settings.revised_s
        or path_between(before.place, after.place).distance_km >= settings.revised_km
        or abs(after.depth_km - before.depth_km) >= settings.revised_km
        or abs(after.magnitude - before.magnitude) >= settings.revised_magnitude - 1e-9
    )


def unit_vector(latitude: float, longitude: float) -> tuple[float, float, float]:
    phi, lam = math.radians(latitude), math.radians(longitude)
    return math.cos(phi) * math.cos(lam), math.cos(phi) * math.sin(lam), math.sin(phi)


def supersede_jobs(event: Event, reason: str, now: float) -> None:
    """What an operator asked for is dropped only with the event itself."""
    for job in event.jobs:
        if job.state in UNFINISHED and (not job.operator or event.state == EventState.RETRACTED):
            job.state, job.reason, job.finished_at = JobState.SUPERSEDED, reason, now


class Intake:
    def __init__(self, database: Database, settings: Settings, clock: Clock) -> None:
        self._database, self._settings, self._clock = database, settings.triggers, clock
        self._targets = settings.push
        self._window_s = 3600 * max((c.window_hours for c in settings.catalogs), default=0)
        # A file that an operator puts in the folder outranks every catalog.
        self._trusted = [WATCHED_FOLDER, *(catalog.name for catalog in settings.catalogs)]

    def receive(self, catalog: str, reports: Iterable[Trigger | Deletion]) -> None:
        """Receiving the same report again changes nothing."""
        for report in reports:
            with self._database.writing() as session:
                if event := self._record(session, catalog, report):
                    self._reconsider(event)
                    settle(session, event, self._targets, self._clock())

    def receive_again(self, catalog: str, trigger: Trigger, batch: str) -> None:
        """Have a past event solved once more in a batch, unless the daemon is busy with it."""
        with self._database.writing() as session:
            changed = self._record(session, catalog, trigger)
            event = changed or session.get_one(Report, (catalog, trigger.public_id)).event
            is_new = event.revision == 0 and event.state == EventState.WAITING
            is_busy = event.state == EventState.PENDING or any(
                job.state in UNFINISHED for job in event.jobs
            )
            is_left_alone = event.batch == batch or (is_busy and event.batch == LIVE)
            earlier_batch = event.batch
            self._reconsider(event)
            if is_left_alone:
                event.batch = earlier_batch
            elif event.state in (EventState.PENDING, EventState.PLANNED):
                event.state, event.batch, event.own_mw = EventState.PENDING, batch, None
                # A recent event would have been pushed by the daemon, had that seen it first.
                event.is_quiet |= is_new and event.time < self._clock() - self._window_s
            settle(session, event, self._targets, self._clock())

    def _record(self, session: Session, catalog: str, news: Trigger | Deletion) -> Event | None:
        known = session.get(Report, (catalog, news.public_id))
        if isinstance(news, Deletion):
            if known is None or known.is_deleted:
                return None
            known.is_deleted = True
            return known.event
        content = news.model_dump(mode="json")
        if known is None:
            event = self._same_event(session, catalog, news) or self._new_event(session, news)
            known = Report(catalog=catalog, public_id=news.public_id)
            event.reports.append(known)
            session.add(event)
        elif known.trigger == content and not known.is_deleted:
            return None
        known.trigger, known.time, known.is_deleted = content, news.time, False
        return known.event

    def _same_event(self, session: Session, catalog: str, trigger: Trigger) -> Event | None:
        """Two ids in one catalog are two events, however close: doublets are common."""
        settings = self._settings
        same_id = session.scalar(select(Report).where(Report.public_id == trigger.public_id))
        if same_id:
            return same_id.event
        span = trigger.time - settings.same_event_s, trigger.time + settings.same_event_s
        candidates = []
        for event in session.scalars(select(Event).where(Event.time.between(*span))):
            place = Trigger.model_validate(event.trigger).place
            distance_km = path_between(place, trigger.place).distance_km
            is_taken = any(r.catalog == catalog and not r.is_deleted for r in event.reports)
            if distance_km <= settings.same_event_km and not is_taken:
                candidates.append((abs(event.time - trigger.time) + distance_km / 6, event))
        return min(candidates, key=lambda candidate: candidate[0])[1] if candidates else None

    def _new_event(self, session: Session, trigger: Trigger) -> Event:
        event_id = event_id_of(trigger)
        while session.get(Event, event_id):
            event_id += "x"
        return Event(
            id=event_id,
            state=EventState.WAITING,
            revision=0,
            batch=LIVE,
            is_quiet=False,
            time=trigger.time,
            **_whereabouts(trigger),
            catalog="",
            trigger={},
            updated_at=self._clock(),
        )

    def _precedence(self, report: Report) -> tuple[bool, int]:
        is_trusted = report.catalog in self._trusted
        rank = self._trusted.index(report.catalog) if is_trusted else len(self._trusted)
        return report.trigger["magnitude"] is None, rank

    def _reconsider(self, event: Event) -> None:
        event.updated_at = now = self._clock()
        standing = [report for report in event.reports if not report.is_deleted]
        if not standing:
            event.state, event.reason = EventState.RETRACTED, "deleted from every catalog"
            supersede_jobs(event, "the event was retracted", now)
            log.info("event %s is retracted", event.id)
            return
        report = min(standing, key=self._precedence)
        trigger = Trigger.model_validate(report.trigger)
        event.catalog, event.trigger, event.time = report.catalog, report.trigger, trigger.time
        for name, value in _whereabouts(trigger).items():
            setattr(event, name, value)
        event.depth_km, event.magnitude = trigger.depth_km, trigger.magnitude

        planned = event.planned_trigger and Trigger.model_validate(event.planned_trigger)
        was_planned = event.state == EventState.PLANNED
        if reason := why_ignored(trigger, self._settings):
            event.state, event.reason = EventState.IGNORED, reason
            supersede_jobs(event, reason, now)
        elif trigger.magnitude is None:
            if not was_planned:
                event.state, event.reason = EventState.WAITING, "the origin has no magnitude yet"
        elif not planned or is_material(planned, trigger, self._settings):
            event.state, event.reason, event.own_mw, event.batch = (
                EventState.PENDING,
                "",
                None,
                LIVE,
            )
        elif not was_planned:
            event.state, event.reason = EventState.PENDING, ""


def _whereabouts(trigger: Trigger) -> dict[str, float]:
    place = {"latitude": trigger.latitude, "longitude": trigger.longitude}
    return place | dict(zip(("unit_x", "unit_y", "unit_z"), unit_vector(**place), strict=True))
