"""Delivers the outbox to one target: at least once, and in order for each event."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from sqlalchemy import exists, func, or_, select
from sqlalchemy.orm import aliased

from service.clock import Clock
from service.config.outputs import PushTarget
from service.config.schema import Settings
from service.pipeline.events.catalog_ids import with_catalog_id
from service.pipeline.events.journal import Journal, Sent
from service.pipeline.events.mailboxes import Mailboxes, is_set_aside
from service.pipeline.events.publication import entry_of
from service.pipeline.events.seiscomp_origins import UnknownOriginError, with_known_origin
from service.pipeline.metrics import Metrics
from service.publish.entries import Standing, State
from service.publish.push.notices import FOR_GOOD, NEEDS_REVIEW, Notice
from service.publish.push.sender import Sender
from service.store.database import Database
from service.store.tables import Delivery, Solution

log = logging.getLogger(__name__)

_IS_ANY_UNDELIVERED = select(exists().where(Delivery.delivered_at.is_(None)))
_LOOK_FOR_ORIGIN_S = 10.0


@dataclass(frozen=True)
class _Attempt:
    row: tuple[str, str, int]
    """Its key: event, target and sequence."""
    notice: Notice
    addressees: list[str]


class Courier:
    def __init__(
        self,
        target: PushTarget,
        settings: Settings,
        database: Database,
        metrics: Metrics,
        clock: Clock,
    ) -> None:
        self._target, self._sender = target, Sender(target, settings)
        self._database, self._clock = database, clock
        self._journal, self._failures = Journal(settings.records_dir), metrics.failures
        self._counts = {o: metrics.deliveries.labels(target.name, o) for o in ("sent", "failed")}
        self._settings, self._mailboxes, self._is_fresh = settings, Mailboxes(target), True

    def deliver_due(self, is_leading: Callable[[], bool] = lambda: True) -> None:
        """A notice that fails holds up only the later ones of its own event."""
        if self._is_fresh and self._target.email and is_leading():
            with self._database.writing() as session:
                self._mailboxes.reopen(session)
            self._is_fresh = False
        while is_leading() and (attempt := self._next()):
            self._note(attempt)  # first, so that no key can be out without the journal knowing it
            error, refusals, longest_pause_s = "", {}, self._target.max_pause_s
            try:
                refusals = self._sender.send(self._completed(attempt.notice), attempt.addressees)
            except UnknownOriginError as failure:
                if failure.is_final:
                    self._drop(attempt, str(failure))
                    continue
                error, longest_pause_s = str(failure), min(longest_pause_s, _LOOK_FOR_ORIGIN_S)
            except Exception as failure:  # whatever a receiver does, the others go on
                error = str(failure) or type(failure).__name__
            self._record(attempt, error, refusals, longest_pause_s)

    def _note(self, attempt: _Attempt) -> None:
        notice, (event_id, _, sequence) = attempt.notice, attempt.row
        sent = Sent(
            time=notice.entry.updated_at,
            sequence=sequence,
            kind=notice.kind,
            target=self._target.name,
        )
        if not self._journal.note(event_id, sent):
            self._failures.labels("records").inc()

    def _completed(self, notice: Notice) -> Notice:
        target = self._target
        if target.format == "seiscomp":
            complete = with_known_origin
        elif target.catalog or "{catalog_code}" in target.file_name:
            complete = with_catalog_id
        else:
            return notice
        with self._database.reading() as session:
            return complete(session, notice, target, self._settings)

    def _next(self) -> _Attempt | None:
        with self._database.reading() as session:
            if not session.scalar(_IS_ANY_UNDELIVERED):  # far cheaper than the query below
                return None
        now, earlier = self._clock(), aliased(Delivery)
        is_behind = exists().where(
            earlier.event_id == Delivery.event_id,
            earlier.target == Delivery.target,
            (earlier.kind == NEEDS_REVIEW) == (Delivery.kind == NEEDS_REVIEW),
            func.abs(earlier.sequence) < func.abs(Delivery.sequence),
            earlier.delivered_at.is_(None),
            ~is_set_aside(earlier),
        )
        # A time beyond the longest pause was set before the clock stepped back.
        horizon = now + self._target.max_pause_s + 1
        query = select(Delivery).where(
            Delivery.delivered_at.is_(None),
            Delivery.target.in_([self._target.name, *self._mailboxes.by_target]),
            ~is_set_aside(Delivery),
            or_(Delivery.not_before <= now, Delivery.not_before > horizon),
            ~is_behind,
        )
        # Where a solution passes from one event to another, the withdrawal goes first.
        order = Delivery.attempts, Delivery.created_at, Delivery.kind != "retracted"
        with self._database.reading() as session:
            row = session.scalar(query.order_by(*order).limit(1))
            if row is None:
                return None
            standing = Standing(**row.standing)
            solution = session.get_one(Solution, (row.event_id, standing.version))
            entry, replaced = entry_of(solution, standing, row.created_at), None
            if row.replaces is not None:
                old = session.get_one(Solution, (row.event_id, row.replaces))
                why = f"version {standing.version} replaces it"
                standing = Standing(old.version, old.grade, withdrawal=why)
                replaced = entry_of(old, standing, old.created_at)
            notice = Notice(row.kind, abs(row.sequence), entry, replaced)
            if self._target.email and self._target.email.figure:
                state = State.UNPUBLISHED if notice.is_call_for_review else entry.state
                result = solution.result | {"trigger": solution.summary["trigger"], "state": state}
                result["grade"] = entry.standing.grade
                notice = replace(notice, result=result, waveforms=solution.waveforms)
            key = row.event_id, row.target, row.sequence
            return _Attempt(key, notice, self._mailboxes.addressees(session, row))

    def _record(
        self, attempt: _Attempt, error: str, refusals: Mapping[str, str], longest_pause_s: float
    ) -> None:
        now, mailboxes = self._clock(), self._mailboxes
        if error or attempt.addressees or not self._target.email:
            self._counts["failed" if error or refusals else "sent"].inc()
        with self._database.writing() as session:
            row = session.get(Delivery, attempt.row)
            if row is None:  # the event stopped waiting meanwhile
                return
            row.not_before = now + min(2 ** min(row.attempts, 20), longest_pause_s)
            if row.target in mailboxes.by_target:
                error = error or refusals.get(mailboxes.by_target[row.target], "")
            elif not error:
                behind = {
                    a: "" for a in mailboxes.by_target.values() if a not in attempt.addressees
                }
                mailboxes.keep(session, row, {**behind, **refusals}, now + 1)
                for address, refusal in refusals.items():
                    _warn(f"{row.target}/{address}", attempt.notice, refusal)
            if self._target.email:
                mailboxes.forget_outdated(session, row)
            if error and error != row.error:
                _warn(row.target, attempt.notice, error)
            row.attempts, row.error = row.attempts + 1, error.replace("\0", "")
            if not error:
                row.delivered_at = now

    def _drop(self, attempt: _Attempt, reason: str) -> None:
        log.warning("push %s: %s is dropped: %s", self._target.name, attempt.notice.key, reason)
        self._counts["failed"].inc()
        with self._database.writing() as session:
            if row := session.get(Delivery, attempt.row):
                session.delete(row)


def _warn(target: str, notice: Notice, error: str) -> None:
    outlook = "it waits for a reload" if error.startswith(FOR_GOOD) else "trying again"
    log.warning("push %s: %s: %s; %s", target, notice.key, error, outlook)
