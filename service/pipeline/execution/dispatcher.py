"""Plans new events, notices when a job's data are in, and hands jobs to runners."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial

from sqlalchemy.exc import SQLAlchemyError

from service.clock import Clock
from service.config.schema import Settings
from service.ingest.catalogs.triggers import Trigger
from service.ingest.earth.models import load_velocity_models
from service.ingest.stations.metadata import StationMetadata
from service.ingest.waveforms.buffer import Buffer
from service.ingest.waveforms.seedlink.feed import SeedLinkFeed
from service.ingest.waveforms.sources import WaveformSources
from service.pipeline.execution.jobs import JobBook
from service.pipeline.execution.kept_records import KeptRecords
from service.pipeline.execution.runner import OUTAGE_PAUSE_S, Runner
from service.pipeline.execution.workers import Executor
from service.pipeline.metrics import Metrics
from service.pipeline.planning.plan import Decision, plan
from service.pipeline.planning.readiness import Readiness
from service.pipeline.upkeep.examples import LearntLessons
from service.pipeline.upkeep.health import StationHealth
from service.pipeline.upkeep.learning import LearntTerms
from service.store.database import Database
from service.store.tables import LIVE

log = logging.getLogger(__name__)

_TICK_S = 0.1
_PLANNING_S = 0.1  # in one tick, so that a burst of small events does not hold up a large one
_RECOVERY_S = 2.0
_PREPARATION_S = 0.5


def make_runner(
    settings: Settings,
    database: Database,
    metadata: StationMetadata,
    executor: Executor,
    clock: Clock,
    streams: tuple[Buffer, Sequence[SeedLinkFeed]] | None = None,
    batch: str = LIVE,
) -> Runner:
    sources, (buffer, feeds) = WaveformSources(settings), streams or (None, ())
    return Runner(
        settings,
        load_velocity_models(settings),
        JobBook(database, settings, clock, batch),
        metadata,
        sources,
        KeptRecords(settings.records_dir),
        StationHealth(database, settings),
        LearntTerms(database, settings.health),
        LearntLessons(database, settings),
        Readiness(settings.plan, buffer, feeds, sources, clock()),
        executor,
        Metrics(),
        clock,
    )


class Dispatcher:
    """It starts nothing while `is_leading` is false, but lets running jobs finish."""

    def __init__(self, runner: Runner, is_leading: Callable[[], bool] = lambda: True) -> None:
        self.runner, self.last_tick = runner, time.monotonic()
        self._book, self._stop, self._is_leading = runner.book, runner.stop, is_leading
        self._work = threading.Semaphore(0)
        # A list: a job that was handed back can be claimed again before it has left this.
        self._claiming, self._in_hand = threading.Lock(), list[int]()
        self._counted_until = runner.clock()
        self._prepared: set[int] = set()
        self._threads: list[threading.Thread] = []
        self._complaint = ""

    def start(self) -> None:
        loops: list[Callable[[], None]] = [
            partial(self._repeat, self._tick, _TICK_S),
            partial(self._repeat, self._recover, _RECOVERY_S),
            partial(self._repeat, self._prepare_next, _PREPARATION_S),
        ]
        # One runner more than workers, so that a slow download does not idle a core.
        loops += [self._run_forever] * (self.runner.executor.capacity + 1)
        self._threads = [threading.Thread(target=loop, daemon=True) for loop in loops]
        for thread in self._threads:
            thread.start()

    def stop(self, timeout_s: float) -> None:
        self._stop.set()
        self._work.release(len(self._threads) + 1)
        deadline = time.monotonic() + timeout_s
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _repeat(self, step: Callable[[], None], pause_s: float) -> None:
        while not self._stop.is_set():
            self._guarded(step)
            if step == self._tick:
                self.last_tick = time.monotonic()
            self._stop.wait(pause_s)

    def _run_forever(self) -> None:
        while not self._stop.is_set():
            if not self._guarded(self._run_next):
                self._work.acquire(timeout=1)

    def _guarded(self, step: Callable[[], bool | None]) -> bool:
        failures = self.runner.metrics.failures
        try:
            return self._is_leading() and bool(step())
        except SQLAlchemyError as error:
            failures.labels("database").inc()
            if (complaint := str(getattr(error, "orig", error))) != self._complaint:
                log.error("the database failed: %s", complaint)
            self._complaint = complaint
        except Exception:
            failures.labels("internal").inc()
            log.exception("unexpected error")
        self._stop.wait(OUTAGE_PAUSE_S)
        return False

    def _tick(self) -> None:
        if not self.runner.metadata.inventory:  # without any, every method would be ruled out
            return
        if not self._book.is_any_due():
            return
        began = time.monotonic()
        for event_id, trigger in self._book.pending_events():
            self._book.enter_plan(event_id, trigger, self._plan(trigger))
            self.last_tick = time.monotonic()
            if self.last_tick - began > _PLANNING_S:
                break
        for _ in range(self._book.enqueue_trials()):
            self._work.release()
        for job_id, decision, is_repeated in self._book.waiting():
            now = self.runner.clock()
            is_early = bool(decision.usable_from) and now < decision.due - _TICK_S
            if is_early or self.runner.readiness.is_ready(
                decision.requests, decision.due, now, is_repeated
            ):
                self._book.enqueue(job_id)
                self._work.release()

    def _plan(self, trigger: Trigger) -> list[Decision]:
        runner = self.runner
        try:
            epochs = runner.metadata.inventory.at(trigger.time)
            return plan(trigger, epochs, runner.settings, runner.sources.has_source)
        except Exception as error:  # one odd event must not block those after it
            runner.metrics.failures.labels("planning").inc()
            log.exception("cannot plan %s", trigger.public_id)
            return [Decision("any", f"planning failed: {error!r}")]

    def _recover(self) -> None:
        with self._claiming:
            self._book.recover(self._in_hand)
        self._complaint = ""
        for published_at, delay_s in self._book.first_publications(self._counted_until):
            self.runner.metrics.publication_s.observe(delay_s)
            self._counted_until = max(self._counted_until, published_at)

    def _prepare_next(self) -> None:
        if upcoming := self._book.upcoming():
            self._prepared &= set(upcoming)
        for job_id in upcoming:
            if job_id not in self._prepared:
                self._prepared.add(job_id)  # first, so that an error is not repeated
                if not self.runner.prepare(self._book.preview(job_id)):
                    self._prepared.remove(job_id)
                return

    def _run_next(self) -> bool:
        if not self.runner.metadata.inventory:
            return False
        with self._claiming:
            assignment = self._book.claim()
            if assignment is None:
                return False
            self._in_hand.append(assignment.job_id)
        try:
            self.runner.run(assignment)
        finally:
            with self._claiming:
                self._in_hand.remove(assignment.job_id)
        return True
