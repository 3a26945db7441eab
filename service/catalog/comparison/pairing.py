"""From references and a database to the pairs that a selection holds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import select
from sqlalchemy.orm import Session, selectinload

from service.catalog.comparison.answers import Answer, Outcome, answer_of
from service.catalog.comparison.matching import Known, Match, known_events, match
from service.catalog.comparison.pairs import Pair, Tolerance
from service.catalog.selection import Selection
from service.config.sources import TriggerSettings
from service.errors import InputError
from service.ingest.catalogs.mechanisms import Mechanism
from service.ingest.catalogs.triggers import Trigger
from service.ingest.references.reference import Reference
from service.pipeline.events.association import as_reported
from service.publish.documents import is_imported
from service.store.database import Database
from service.store.tables import IMPORTED_FROM, Event, Report
from solvers.earth.geometry import path_between
from solvers.source.faults import kagan_angle_deg
from solvers.source.tensor import MomentTensor

_BATCH = 500
_DAY_S = 86400
# What rounding leaves of one of our solutions: under our id, and as a tensor under any other.
_ECHO_DEG, _ECHO_MW = 1.5, 0.06
_NAMELESS_ECHO_DEG, _NAMELESS_ECHO_MW = 0.1, 0.002


@dataclass(frozen=True)
class Comparison:
    pairs: list[Pair]
    """In order of time."""
    beyond_period: int
    """References from before our first event's day or after our last one's, if no time is selected."""


def compared(
    database: Database,
    references: Sequence[Reference] | None,
    selection: Selection,
    settings: TriggerSettings,
    tolerance: Tolerance,
) -> Comparison:
    """Without `references`, those that came with the triggers or by import are taken."""
    with database.reading() as session:
        events = known_events(session)
    if not events:
        raise InputError(f"the database {database.name} has no events to compare")
    matches = match(references or (), events, settings)
    by_event = {each.event_id: each for each in matches if each.event_id}
    in_question = {event_id for each in matches for event_id in each.in_question}
    ids = [e.event_id for e in events if e.event_id in by_event or _is_in_period(e.time, selection)]
    pairs = []
    for event in _loaded(database, ids):
        found = by_event.get(event.id) if references is not None else _with_the_event(event)
        pair = _pair(event, found, settings, tolerance)
        if found or (pair.is_published and event.id not in in_question):
            pairs.append(pair)
    unmatched = [_unmatched(each, tolerance) for each in matches if not each.event_id]
    unmatched = [each for each in unmatched if _is_selected(each, selection)]
    covered = [each for each in unmatched if _is_in_period(each.time, _covered(selection, events))]
    pairs = [each for each in pairs if _is_selected(each, selection)] + covered
    pairs.sort(key=lambda each: math.inf if each.time is None else each.time)
    return Comparison(pairs, beyond_period=len(unmatched) - len(covered))


def _loaded(database: Database, ids: list[str]) -> Iterator[Event]:
    for first in range(0, len(ids), _BATCH):
        with database.reading() as session:
            yield from _events(session, ids[first : first + _BATCH])


def _events(session: Session, ids: list[str]) -> Sequence[Event]:
    parts = map(selectinload, (Event.solutions, Event.reports, Event.jobs))
    return session.scalars(select(Event).where(Event.id.in_(ids)).options(*parts)).all()


def _with_the_event(event: Event) -> Match | None:
    """What was imported goes first, and then the catalog that the event has its origin from."""

    def precedence(report: Report) -> tuple[bool, bool, str]:
        is_imported = report.catalog.startswith(IMPORTED_FROM)
        return not is_imported, report.catalog != event.catalog, report.catalog

    for report in sorted(event.reports, key=precedence):
        if report.mechanism and not report.is_deleted:
            mechanism = Mechanism.model_validate(report.mechanism)
            origin = (
                as_reported(report) if report.trigger else Trigger.model_validate(event.trigger)
            )
            if not (mechanism.is_ours or _is_echo(mechanism, event)):
                source = report.catalog if report.trigger else "the bundle's trigger"
                return Match(Reference.of(origin, mechanism, source), event.id, "its own trigger")
    return None


def _pair(
    event: Event, found: Match | None, settings: TriggerSettings, tolerance: Tolerance
) -> Pair:
    answer, origin = answer_of(event, settings), Trigger.model_validate(event.trigger)
    if found is None:
        return Pair(None, event.id, origin, answer, tolerance)
    if _is_echo(found.reference.mechanism, event):
        answer = Answer(Outcome.OUR_OWN, "the reference is one of our own solutions")
    return Pair(found.reference, event.id, origin, answer, tolerance, found.by)


def _is_echo(mechanism: Mechanism, event: Event) -> bool:
    """Return whether it is one of our own solutions of the event. Another run's is a reference."""
    limits = (_ECHO_DEG, _ECHO_MW) if mechanism.is_ours else (_NAMELESS_ECHO_DEG, _NAMELESS_ECHO_MW)
    if not (mechanism.is_ours or (mechanism.has_tensor and mechanism.has_mw)):
        return False
    for row in (each for each in event.solutions if not is_imported(each.summary)):
        ours = MomentTensor.from_use(row.summary["tensor_use_nm"])
        step = 0.0 if mechanism.mw is None else abs(mechanism.mw - ours.mw)
        if kagan_angle_deg(ours.ned, mechanism.tensor.ned) <= limits[0] and step <= limits[1]:
            return True
    return False


def _unmatched(found: Match, tolerance: Tolerance) -> Pair:
    answer = Answer(Outcome.NO_EVENT, "no event of ours fits it")
    if found.ambiguity:
        answer = Answer(Outcome.AMBIGUOUS, found.ambiguity)
    return Pair(found.reference, None, None, answer, tolerance)


def _covered(selection: Selection, events: Sequence[Known]) -> Selection:
    """Return the selection with the days of our first and last events where it has no limit."""
    days = [event.time // _DAY_S for event in events]
    start = min(days) * _DAY_S if selection.starttime is None else selection.starttime
    end = (max(days) + 1) * _DAY_S if selection.end is None else selection.end
    return selection.model_copy(update={"starttime": start, "end": end})


def _is_in_period(time: float | None, selection: Selection) -> bool:
    if time is None:
        return True
    is_late = selection.end is not None and time >= selection.end
    return not is_late and (selection.starttime is None or time >= selection.starttime)


def _is_selected(pair: Pair, selection: Selection) -> bool:
    """A reference has no row in the database to be selected by, hence not `Selection.conditions`."""
    place, west, east = pair.place, selection.minlongitude, selection.maxlongitude
    sides = place.longitude >= west, place.longitude <= east
    centre = replace(place, latitude=selection.latitude, longitude=selection.longitude)
    magnitude = pair.magnitude and round(pair.magnitude, 2)
    return (
        _is_in_period(pair.time, selection)
        and (any(sides) if west > east else all(sides))
        and _is_between(place.latitude, selection.minlatitude, selection.maxlatitude)
        and _is_between(magnitude, selection.minmagnitude, selection.maxmagnitude)
        and _is_between(path_between(centre, place).distance_km, None, selection.maxradiuskm)
    )


def _is_between(value: float | None, low: float | None, high: float | None) -> bool:
    if value is None:
        return low is None and high is None
    return (low is None or value >= low) and (high is None or value <= high)
