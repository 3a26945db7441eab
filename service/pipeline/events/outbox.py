"""Delivers the outbox to one target: at least once, and in order for each event."""

import logging
from collections.abc import Callable
from dataclasses import replace

from sqlalchemy import exists, func, or_, select
from sqlalchemy.orm import aliased

from service.clock import Clock
from service.config.outputs import PushTarget
from service.config.schema import Settings
from service.pipeline.events.journal import Journal, Sent
from service.pipeline.events.publication import entry_of
from service.pipeline.metrics import Metrics
from service.publish.entries import Standing
from service.publish.push.notices import NEEDS_REVIEW, Notice
from service.publish.push.sender import Sender
from service.store.database import Database
from service.store.tables import Delivery, Solution

log = logging.getLogger(__name__)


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

    def deliver_due(self, is_leading: Callable[[], bool] = lambda: True) -> None:
        """A notice that fails holds up only the later ones of its own event."""
        while is_leading() and (notice := self._next()):
            # First, so that no key can be out without the journal knowing it.
            sent = Sent(time=notice.entry.updated_at, sequence=_sequence(notice), kind=notice.kind)
            if not self._journal.note(notice.entry.event_id, sent):
                self._failures.labels("records").inc()
            try:
                self._sender.send(notice)
                error = ""
            except Exception as failure:  # whatever a receiver does, the others go on
                error = str(failure) or type(failure).__name__
            self._counts["failed" if error else "sent"].inc()
            self._record(notice, error)

    def _next(self) -> Notice | None:
        now, earlier = self._clock(), aliased(Delivery)
        is_behind = exists().where(
            earlier.event_id == Delivery.event_id,
            earlier.target == Delivery.target,
            (earlier.kind == NEEDS_REVIEW) == (Delivery.kind == NEEDS_REVIEW),
            func.abs(earlier.sequence) < func.abs(Delivery.sequence),
            earlier.delivered_at.is_(None),
        )
        # A time beyond the longest pause was set before the clock stepped back.
        horizon = now + self._target.max_pause_s + 1
        query = select(Delivery).where(
            Delivery.delivered_at.is_(None),
            Delivery.target == self._target.name,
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
                result = solution.result | {"trigger": entry.trigger, "grade": entry.standing.grade}
                return replace(notice, result=result, waveforms=solution.waveforms)
            return notice

    def _record(self, notice: Notice, error: str) -> None:
        target, now = self._target, self._clock()
        with self._database.writing() as session:
            row = session.get(Delivery, (notice.entry.event_id, target.name, _sequence(notice)))
            if row is None:  # the event stopped waiting meanwhile
                return
            if error and error != row.error:
                log.warning("push %s: %s: %s; trying again", target.name, notice.key, error)
            row.not_before = now + min(2 ** min(row.attempts, 20), target.max_pause_s)
            row.attempts, row.error = row.attempts + 1, error.replace("\0", "")
            if not error:
                row.delivered_at = now


def _sequence(notice: Notice) -> int:
    """As the outbox counts it."""
    return -notice.sequence if notice.is_call_for_review else notice.sequence
