"""Plans new events, notices when a job's data are in, and sees each job through a worker."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from sqlalchemy.exc import OperationalError, SQLAlchemyError

from service.clock import Clock
from service.config.schema import Settings
from service.ingest.metadata import StationMetadata
from service.ingest.triggers import Trigger
from service.ingest.waveforms import WaveformSources
from service.pipeline.instruments import Instruments
from service.pipeline.jobs import Assignment, JobBook
from service.pipeline.plan import Decision, plan
from service.pipeline.readiness import Readiness
from service.pipeline.tasks import Outcome, make_task
from service.pipeline.workers import Executor, TaskError
from solvers.earth.atlas import Atlas
from solvers.methods.results import Refusal

log = logging.getLogger(__name__)

_TICK_S = 0.1
_DATABASE_PAUSE_S = 1.0


@dataclass
class Dispatcher:
    settings: Settings
    atlas: Atlas
    book: JobBook
    metadata: StationMetadata
    sources: WaveformSources
    readiness: Readiness
    executor: Executor
    instruments: Instruments
    clock: Clock
    last_tick: float = field(default_factory=time.monotonic)
    _stop: threading.Event = field(default_factory=threading.Event)
    _work: threading.Semaphore = field(default_factory=lambda: threading.Semaphore(0))
    _threads: list[threading.Thread] = field(default_factory=list)

    def start(self) -> None:
        self.book.recover()
        # One runner more than workers, so that a slow download does not idle a core.
        loops = [self._tick_forever] + [self._run_forever] * (self.executor.capacity + 1)
        self._threads = [threading.Thread(target=loop, daemon=True) for loop in loops]
        for thread in self._threads:
            thread.start()

    def stop(self, timeout_s: float) -> None:
        self._stop.set()
        self._work.release(len(self._threads) + 1)
        deadline = time.monotonic() + timeout_s
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _tick_forever(self) -> None:
        while not self._stop.wait(_TICK_S):
            self._guarded(self._tick)
            self.last_tick = time.monotonic()

    def _run_forever(self) -> None:
        while not self._stop.is_set():
            if not self._guarded(self._run_next):
                self._work.acquire(timeout=1)

    def _guarded(self, step: Callable[[], bool | None]) -> bool:
        try:
            return bool(step())
        except SQLAlchemyError as error:
            self.instruments.failures.labels("database").inc()
            log.error("the database failed: %s", getattr(error, "orig", error))
        except Exception:
            self.instruments.failures.labels("internal").inc()
            log.exception("unexpected error")
        self._stop.wait(_DATABASE_PAUSE_S)
        return False

    def _tick(self) -> None:
        if self.metadata.inventory:  # without any, every method would be ruled out
            for event_id, trigger in self.book.pending_events():
                self.book.enter_plan(event_id, trigger, self._plan(trigger))
        for job_id, decision in self.book.waiting():
            if self.readiness.is_ready(decision.requests, decision.due, self.clock()):
                self.book.enqueue(job_id)
                self._work.release()

    def _plan(self, trigger: Trigger) -> list[Decision]:
        try:
            epochs = self.metadata.inventory.at(trigger.time)
            return plan(trigger, epochs, self.settings, self.sources.has_source)
        except Exception as error:  # one odd event must not block those after it
            self.instruments.failures.labels("planning").inc()
            log.exception("cannot plan %s", trigger.public_id)
            return [Decision("any", f"planning failed: {error!r}")]

    def _run_next(self) -> bool:
        assignment = self.book.claim()
        if assignment is None:
            return False
        try:
            outcome, lacked_data = self._solve(assignment)
            self._insisting(lambda: self._store(assignment, outcome, lacked_data))
        except Exception as error:
            self._give_up(assignment, error)
        return True

    def _solve(self, assignment: Assignment) -> tuple[Outcome, bool]:
        trigger, decision = assignment.trigger, assignment.decision
        is_late = any(self.readiness.is_awaited(r, self.clock()) for r in decision.requests)
        gathered = self.sources.gather(decision.requests)
        if gathered.failures:
            self.instruments.failures.labels("waveforms").inc()
        epochs = self.metadata.inventory.at(trigger.time)
        task = make_task(decision, trigger, epochs, gathered.segments, self.settings, self.atlas)
        outcome = self.executor.run(task, lambda: self._is_wanted(assignment))
        return outcome, is_late or bool(gathered.failures)

    def _is_wanted(self, assignment: Assignment) -> bool:
        try:
            return not self._stop.is_set() and self.book.is_running(assignment.job_id)
        except SQLAlchemyError:
            return True

    def _insisting(self, step: Callable[[], None]) -> None:
        """A result is kept in hand until the database is back."""
        while True:
            try:
                return step()
            except OperationalError as error:
                self.instruments.failures.labels("database").inc()
                log.error("the database failed: %s", error.orig)
                if self._stop.wait(_DATABASE_PAUSE_S):
                    return None

    def _store(self, assignment: Assignment, outcome: Outcome, lacked_data: bool) -> None:
        result, instruments = outcome.result, self.instruments
        is_good = not isinstance(result, Refusal) and result.verdict.grade.is_publishable
        if not self.book.finish(assignment, result, try_again=lacked_data and not is_good):
            return
        instruments.solve_s.labels(result.method).observe(outcome.solve_s)
        for exclusion in result.exclusions:
            instruments.exclusions.labels(exclusion.reason).inc()
        if isinstance(result, Refusal):
            instruments.declined.labels(result.method, result.cause).inc()
            log.info("event %s: %s declined: %s", assignment.event_id, result.method, result.reason)
        else:
            delay_s = self.clock() - assignment.trigger.time
            instruments.solutions.labels(result.method, result.verdict.grade).inc()
            instruments.delay_s.labels(result.method).observe(delay_s)
            summary = f"Mw {result.tensor.mw:.2f}, grade {result.verdict.grade}"
            log.info("event %s: %s solved: %s", assignment.event_id, result.method, summary)

    def _give_up(self, assignment: Assignment, error: Exception) -> None:
        cause = error.cause if isinstance(error, TaskError) else "internal"
        if cause == "cancelled":
            self._insisting(lambda: self.book.release(assignment.job_id))
            return
        self.instruments.failures.labels(cause).inc()
        log.error(
            "event %s: %s failed: %s",
            assignment.event_id,
            assignment.decision.method,
            error,
            exc_info=error if cause == "internal" else None,
        )
        pause_s = 0 if cause == "worker-died" else None
        self._insisting(lambda: self.book.fail(assignment.job_id, str(error), pause_s))
