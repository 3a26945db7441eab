"""From what catalogs report to events: filters, revision and retraction."""

import logging
from collections.abc import Iterable

from sqlalchemy.orm import Session

from service.clock import Clock
from service.config.schema import WATCHED_FOLDER, Settings
from service.config.sources import TriggerSettings
from service.errors import ConflictError, InputError
from service.ingest.catalogs.triggers import Deletion, Renaming, Trigger
from service.pipeline.assessment.cases import has_unwanted_type
from service.pipeline.assessment.separation import is_revised
from service.pipeline.events.association import Register, is_our_own, whereabouts
from service.pipeline.events.cases import rests_on_import
from service.pipeline.events.neighbourhood import refresh_neighbours
from service.pipeline.events.publication import REJECTED_ORIGIN, settle
from service.store.database import Database
from service.store.tables import (
    BY_HAND,
    IMPORTED_FROM,
    LIVE,
    UNFINISHED,
    Action,
    Event,
    EventState,
    JobState,
    Json,
    Report,
)
from solvers.earth.geometry import inside_polygon

log = logging.getLogger(__name__)


_LATEST_ORIGINS = 100
_OF_AN_ORIGIN = (
    *("public_id", "time", "latitude", "longitude", "depth_km", "magnitude", "magnitude_type"),
)


def why_ignored(trigger: Trigger, settings: TriggerSettings) -> str:
    """Empty if the event passes the filters."""
    if has_unwanted_type(trigger, settings):
        return f"events of type '{trigger.event_type}' are not solved"
    if settings.polygon and not inside_polygon(trigger.place, settings.polygon):
        return "the epicentre is outside the region"
    low, high, magnitude = settings.min_magnitude, settings.max_magnitude, trigger.magnitude
    if magnitude is not None and not low <= magnitude <= high:
        return f"magnitude {magnitude:g} is outside {low:g}-{high:g}"
    return ""


def supersede_jobs(event: Event, reason: str, now: float, method: str | None = None) -> None:
    """What an operator asked for is dropped only with the event itself."""
    for job in (job for job in event.jobs if method in (None, job.method)):
        if job.state in UNFINISHED and (not job.operator or event.state == EventState.RETRACTED):
            job.state, job.reason, job.finished_at = JobState.SUPERSEDED, reason, now


def _plan_afresh(event: Event, batch: str) -> None:
    event.state, event.reason, event.batch = EventState.PENDING, "", batch
    event.own_mw = event.own_origin = None


def _remember_origin(event: Event, report: Report, now: float) -> None:
    """An event from before the history was kept begins it with the origin that it had."""
    history = event.origins or ([_origin(event.catalog, event.trigger, None)] * bool(event.catalog))
    new = _origin(report.catalog, report.trigger, now)
    if not history or history[-1] | {"received": now} != new:
        event.origins = [*history[:1], *history[1:][-_LATEST_ORIGINS:], new]


def _origin(catalog: str, trigger: Json, received: float | None) -> Json:
    return {name: trigger[name] for name in _OF_AN_ORIGIN} | {
        "catalog": catalog,
        "received": received,
    }


class KnownEventError(ConflictError):
    """`is_repeat` says that the event was started by hand with this very origin."""

    def __init__(self, event_id: str, is_repeat: bool) -> None:
        super().__init__(f"event {event_id} is the same; solve that with your origin")
        self.event_id, self.is_repeat = event_id, is_repeat


class Intake:
    def __init__(self, database: Database, settings: Settings, clock: Clock) -> None:
        self._database, self._settings, self._clock = database, settings, clock
        self._window_s = 3600 * max((c.window_hours for c in settings.catalogs), default=0)

    def receive(self, catalog: str, reports: Iterable[Trigger | Deletion | Renaming]) -> None:
        """Receiving the same report again changes nothing."""
        for report in reports:
            with self._database.writing() as session:
                changed = self._register(session, catalog).enter(report)
                for event in changed:
                    reconsider(event, self._settings, self._clock())
                self._settle(session, changed)

    def receive_by_hand(self, trigger: Trigger, action: Action) -> str:
        """Returns the event's id. A catalog that reports it later takes it over."""
        with self._database.writing() as session:
            register = self._register(session, BY_HAND)
            if same := register.event_near(trigger):
                typed = trigger.model_copy(update={"public_id": same.trigger["public_id"]})
                raise KnownEventError(same.id, typed == Trigger.model_validate(same.trigger))
            event = register.enter(trigger)[-1]
            event.actions.append(action)
            reconsider(event, self._settings, self._clock())
            self._settle(session, [event])
        return event.id

    def remove_by_hand(self, session: Session, event: Event) -> None:
        """Take back a typed origin, in the caller's transaction."""
        if event.catalog != BY_HAND:
            raise InputError(
                f"only an event that was started by hand can be removed, and {event.id} is from "
                f"{event.catalog}; reject it instead"
            )
        for report in event.reports:
            report.is_deleted |= report.catalog == BY_HAND
        reconsider(event, self._settings, self._clock())
        self._settle(session, [event])

    def receive_again(self, catalog: str, trigger: Trigger, batch: str) -> None:
        """Have a past event solved once more in a batch, unless the daemon is busy with it."""
        with self._database.writing() as session:
            if is_our_own(session, catalog, trigger):
                return
            left = self._register(session, catalog).enter(trigger)[:-1]
            for each in left:
                reconsider(each, self._settings, self._clock())
            event = session.get_one(Report, (catalog, trigger.public_id)).event
            is_new = event.revision == 0 and event.state == EventState.WAITING
            is_busy = event.state == EventState.PENDING or any(
                job.state in UNFINISHED for job in event.jobs
            )
            is_left_alone = event.batch == batch or (is_busy and event.batch == LIVE)
            earlier_batch = event.batch
            reconsider(event, self._settings, self._clock())
            if is_left_alone:
                event.batch = earlier_batch
            elif event.state in (EventState.PENDING, EventState.PLANNED):
                _plan_afresh(event, batch)
                # A recent event would have been pushed by the daemon, had that seen it first.
                event.is_quiet |= is_new and event.time < self._clock() - self._window_s
            self._settle(session, [*left, event], batch)

    def _register(self, session: Session, catalog: str) -> Register:
        return Register(session, catalog, self._settings.triggers, self._clock())

    def _settle(self, session: Session, events: list[Event], batch: str = LIVE) -> None:
        """Their neighbours are solved again too, if they must now allow for other waves."""
        triggers = self._settings.triggers
        disturbed = [
            e for each in events for e in refresh_neighbours(session, each, triggers, batch)
        ]
        for event in disturbed:
            is_wanted = batch != LIVE or not rests_on_import(event)
            if is_wanted and event.state in (EventState.PENDING, EventState.PLANNED):
                _plan_afresh(event, batch)
        for event in dict.fromkeys([*events, *disturbed]):
            settle(session, event, self._settings, self._clock())


def _precedence(report: Report, settings: Settings) -> tuple[bool, bool, int]:
    """A file that an operator puts in the folder outranks every catalog, and each an import."""
    trusted = [WATCHED_FOLDER, *(catalog.name for catalog in settings.catalogs)]
    rank = trusted.index(report.catalog) if report.catalog in trusted else len(trusted)
    return report.catalog.startswith(IMPORTED_FROM), report.trigger["magnitude"] is None, rank


def reconsider(event: Event, settings: Settings, now: float) -> None:
    """Set an event's origin and state from its reports."""
    event.updated_at, is_imported = now, rests_on_import(event)
    listed = [report for report in event.reports if not report.is_deleted]
    if not is_imported:
        listed = [report for report in listed if not report.catalog.startswith(IMPORTED_FROM)]
    standing = [report for report in listed if not report.trigger.get("is_rejected")]
    if not standing:
        event.state = EventState.RETRACTED
        gone = (
            "an operator removed it" if event.catalog == BY_HAND else "deleted from every catalog"
        )
        event.reason = REJECTED_ORIGIN if listed else gone
        event.catalog = event.catalog or listed[0].catalog
        supersede_jobs(event, "the event was retracted", now)
        log.info("event %s is retracted", event.id)
        return
    report = min(standing, key=lambda report: _precedence(report, settings))
    trigger = Trigger.model_validate(report.trigger)
    _remember_origin(event, report, now)
    event.catalog, event.trigger, event.time = report.catalog, report.trigger, trigger.time
    for name, value in whereabouts(trigger).items():
        setattr(event, name, value)
    event.depth_km, event.magnitude = trigger.depth_km, trigger.magnitude

    planned = event.planned_trigger and Trigger.model_validate(event.planned_trigger)
    was_planned = event.state == EventState.PLANNED
    is_wanted = any(each.catalog == BY_HAND for each in standing)
    if is_imported:
        if event.state != EventState.PENDING:
            event.state, event.reason = EventState.PLANNED, ""
    elif not is_wanted and (reason := why_ignored(trigger, settings.triggers)):
        event.state, event.reason = EventState.IGNORED, reason
        supersede_jobs(event, reason, now)
    elif trigger.magnitude is None:
        if not was_planned:
            event.state, event.reason = EventState.WAITING, "the origin has no magnitude yet"
    elif not planned or is_revised(planned, trigger, settings.triggers):
        _plan_afresh(event, LIVE)
    elif not was_planned:
        event.state, event.reason = EventState.PENDING, ""
    elif trigger.first_motions:  # none at all may only mean that the catalog did not send them
        event.has_new_picks = trigger.first_motions != planned.first_motions
