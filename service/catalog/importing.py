"""Storing others' solutions as reviewed versions of our events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from sqlalchemy.orm import Session

from service.catalog.comparison.matching import BY_PLACE, Match, known_events, match
from service.clock import Clock, iso
from service.config.schema import Settings
from service.errors import ConflictError, InputError
from service.ingest.catalogs.triggers import Trigger
from service.ingest.references.reference import Reference
from service.pipeline.events.association import Register
from service.pipeline.events.intake import reconsider
from service.pipeline.events.publication import settle
from service.pipeline.events.review import DECISIONS, IMPORT
from service.publish.documents import Document, is_imported, trigger_document
from service.publish.entries import summary_of
from service.publish.formats.quakeml.imported import imported_quakeml
from service.publish.formats.quakeml.solution import Identity
from service.publish.imported import imported_document
from service.publish.plain_text import one_line
from service.store.database import Database
from service.store.tables import (
    IMPORTED_FROM,
    Action,
    Event,
    EventState,
    Report,
    Review,
    Solution,
)

_A_TRANSACTION = 20  # few enough that a running daemon hardly waits
_LONGEST_AUTHOR = 128  # as in QuakeML


class Fate(StrEnum):
    NEW = "stored as new events"
    JOINED = "added to known events"
    UNCHANGED = "there already"
    LEFT_OUT = "left out"


@dataclass(frozen=True)
class Wishes:
    author: str = ""
    """Of the solutions that name none."""
    notify: bool = False
    overrule: bool = False
    is_dry_run: bool = False


@dataclass(frozen=True)
class Receipt:
    reference: Reference
    fate: Fate
    event_id: str = ""
    reason: str = ""
    leaves_receivers_behind: bool = False


class Importer:
    def __init__(
        self, database: Database, settings: Settings, wishes: Wishes, clock: Clock
    ) -> None:
        self._database, self._settings = database, settings
        self._wishes, self._clock = wishes, clock

    def run(self, references: Sequence[Reference]) -> Iterator[Receipt]:
        """Return a receipt for each, once it is stored. After an interruption, run it again."""
        for nameless in (each for each in references if not self._author(each)):
            raise InputError(f"{nameless.source} names no author; give --author")
        with self._database.reading() as session:
            matches = match(references, known_events(session), self._settings.triggers)
        for first in range(0, len(matches), _A_TRANSACTION):
            with self._database.writing() as session, session.begin_nested() as savepoint:
                receipts = [self._try(session, m) for m in matches[first : first + _A_TRANSACTION]]
                if self._wishes.is_dry_run:
                    savepoint.rollback()
            yield from receipts

    def _author(self, reference: Reference) -> str:
        author = one_line(reference.mechanism.author) or one_line(self._wishes.author)
        return author[:_LONGEST_AUTHOR]

    def _try(self, session: Session, found: Match) -> Receipt:
        try:
            with session.begin_nested():
                return self._enter(session, found)
        except InputError as error:
            return Receipt(found.reference, Fate.LEFT_OUT, found.event_id or "", str(error))

    def _enter(self, session: Session, found: Match) -> Receipt:
        reference, author, now = found.reference, self._author(found.reference), self._clock()
        event = self._event_for(session, found)
        origin = reference.origin or Trigger.model_validate(event.trigger)
        has_other_origin = event.catalog not in ("", IMPORTED_FROM + author)
        is_listed = has_other_origin and event.state != EventState.RETRACTED
        trigger = Trigger.model_validate(event.trigger) if is_listed else origin
        result = imported_document(reference.mechanism, origin, trigger, author)
        same = next((row for row in event.solutions if _is_same(row.summary, result)), None)
        if same and not is_imported(same.summary):
            raise InputError(
                f"it is our own version {same.version} of event {event.id}; confirm that"
            )
        if same and same is event.preferred and event.review == Review.CONFIRMED:
            if self._wishes.notify and event.is_quiet:
                event.is_quiet = False
                settle(session, event, self._settings, now, is_repeated=True)
            return Receipt(reference, Fate.UNCHANGED, event.id)
        if not self._wishes.overrule:
            _check_undecided(event)

        was_told = bool(event.is_published and not event.is_quiet and self._settings.push)
        was_quiet = bool(event.is_quiet and event.is_published)
        solution = same or self._add_version(event, result, trigger, author)
        _add_report(session, event, reference, origin, author)
        event.review, event.preferred_version = Review.CONFIRMED, solution.version
        event.is_quiet = not self._wishes.notify
        detail = f"version {solution.version}"
        event.actions.append(
            Action(time=now, operator=author, action=IMPORT, detail=detail, comment="")
        )
        reconsider(event, self._settings, now)
        settle(session, event, self._settings, now, is_repeated=was_quiet and not event.is_quiet)
        fate = Fate.JOINED if found.event_id else Fate.NEW
        return Receipt(
            reference, fate, event.id, leaves_receivers_behind=was_told and event.is_quiet
        )

    def _event_for(self, session: Session, found: Match) -> Event:
        """Place and size suffice to compare by, but not to publish by."""
        origin = found.reference.origin
        if found.ambiguity:
            raise InputError(found.ambiguity)
        if found.event_id and found.by != BY_PLACE:
            return session.get_one(Event, found.event_id)
        if origin is None:
            raise InputError(
                "it has no time; give it an event's id or the origin time as its label"
            )
        if origin.time > self._clock():
            raise InputError(f"its time, {iso(origin.time)}, lies in the future; times are UTC")
        register = Register(session, "", self._settings.triggers, self._clock())
        session.add(event := register.new_event(origin))
        return event

    def _add_version(
        self, event: Event, result: Document, trigger: Trigger, author: str
    ) -> Solution:
        """With an operator, a version is never preferred, combined or learnt from by itself."""
        version, now = len(event.solutions) + 1, self._clock()
        identity = Identity(self._settings.publisher, event.id, version, now)
        solution = Solution(
            version=version,
            job_id=0,
            created_at=now,
            operator=author,
            **{name: result[name] for name in ("method", "grade", "mw", "depth_km")},
            summary=summary_of(result, trigger_document(trigger)),
            quakeml=imported_quakeml(result, trigger, identity).decode(),
            result=result,
            waveforms=[],
            provenance={},
        )
        event.solutions.append(solution)
        return solution


def _is_same(stored: Document, new: Document) -> bool:
    """Within what formats round away. One of our own is the same whoever is said to have made it."""
    old_nm, new_nm = np.array(stored["tensor_use_nm"]), np.array(new["tensor_use_nm"])
    if not (stored.get("has_mw", True) or new["has_mw"]):
        old_nm, new_nm = old_nm / stored["moment_nm"], new_nm / new["moment_nm"]
    if np.linalg.norm(old_nm - new_nm) > 2e-3 * np.linalg.norm(new_nm):
        return False
    if abs(stored["depth_km"] - new["depth_km"]) > 0.06:
        return False
    if not is_imported(stored):
        return True
    away_deg = max(abs(stored[name] - new[name]) for name in ("latitude", "longitude"))
    return stored["author"] == new["author"] and away_deg < 0.006


def _check_undecided(event: Event) -> None:
    """An operator who has released an event from an import has decided too."""
    if event.state == EventState.RETRACTED:
        raise ConflictError(
            f"event {event.id} is retracted: {event.reason}; --overrule restores it"
        )
    decisions = [each for each in event.actions if each.action in DECISIONS]
    if not decisions or (last := decisions[-1]).action == IMPORT:
        return
    if event.review or any(each.action == IMPORT for each in decisions):
        what = f"{last.action} {last.detail}".strip()
        raise ConflictError(
            f"{last.operator} has decided on event {event.id} ({what}); --overrule replaces that"
        )


def _add_report(
    session: Session, event: Event, reference: Reference, origin: Trigger, author: str
) -> None:
    """It keeps the event standing if the catalogs drop it, and gives comparisons a reference."""
    catalog = IMPORTED_FROM + author
    report = next((each for each in event.reports if each.catalog == catalog), None)
    if report is None:
        public_id = origin.public_id
        if session.get(Report, (catalog, public_id)):  # rows that each file numbers from one
            public_id += f"@{event.id}"
        report = Report(catalog=catalog, public_id=public_id, is_deleted=False)
    report.time, report.trigger = origin.time, origin.model_dump(mode="json")
    report.mechanism = reference.mechanism.model_copy(
        update={"author": author, "is_ours": False}
    ).model_dump(mode="json")
    if report not in event.reports:
        event.reports.append(report)
