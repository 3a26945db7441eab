"""Sees one job through: gathering its records, solving and storing."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import TypeVar

from sqlalchemy.exc import SQLAlchemyError

from service.clock import Clock
from service.config.schema import Settings
from service.ingest.stations.inventory import Epoch
from service.ingest.stations.metadata import StationMetadata
from service.ingest.waveforms.segments import Segment
from service.ingest.waveforms.sources import WaveformSources
from service.pipeline.execution.assignments import Assignment
from service.pipeline.execution.jobs import JobBook
from service.pipeline.execution.kept_records import KeptRecords
from service.pipeline.execution.tasks import Outcome, Task, make_task
from service.pipeline.execution.workers import Executor, TaskError
from service.pipeline.metrics import Metrics
from service.pipeline.planning.readiness import Readiness
from service.pipeline.upkeep.examples import LearntLessons
from service.pipeline.upkeep.health import StationHealth
from service.pipeline.upkeep.learning import LearntTerms
from service.publish.documents import Document
from service.store.database import is_outage
from service.store.tables import JobState
from solvers.appraisal.evidence import Refusal
from solvers.earth.velocity_models import VelocityModels
from solvers.methods.registry import METHODS

log = logging.getLogger(__name__)

OUTAGE_PAUSE_S = 1.0
_FOR_WANT_OF_DATA = ("no-data", "too-few-stations", "no-fit")  # the causes that more data can cure

T = TypeVar("T")


def _inputs(task: Task) -> Document:
    """For the provenance, from which station health later takes its readings."""
    return {
        "path_delays_s": [[*t, s] for t, curve in task.path_delays_s.items() for s in curve.values],
        "path_delay_periods_s": [s for c in task.path_delays_s.values() for s in c.periods_s],
        "log_gains": {channel: asdict(curve) for channel, curve in task.gains_in_use.items()},
        "fingerprints": task.fingerprints,
        "earth": task.velocity_models.fingerprint,
    }


@dataclass
class Runner:
    settings: Settings
    velocity_models: VelocityModels
    book: JobBook
    metadata: StationMetadata
    sources: WaveformSources
    kept: KeptRecords
    health: StationHealth
    learnt: LearntTerms
    lessons: LearntLessons
    readiness: Readiness
    executor: Executor
    metrics: Metrics
    clock: Clock
    stop: threading.Event = field(default_factory=threading.Event)

    def run(self, assignment: Assignment) -> None:
        try:
            self._solve_and_store(assignment)
        except Exception as error:
            self._give_up(assignment, error)

    def prepare(self, assignment: Assignment) -> bool:
        """False if no worker was idle."""
        return self.executor.prepare(self._task(assignment, []), lambda: not self.stop.is_set())

    def epochs_for_review(self, event_id: str, origin_time: float) -> list[Epoch]:
        """Kept metadata stand in for channels that the services no longer describe."""
        epochs = (*self.kept.epochs(event_id), *self.metadata.inventory.at(origin_time))
        return list({epoch.id: epoch for epoch in epochs}.values())

    def _solve_and_store(self, assignment: Assignment) -> None:
        decision, claimed_at, started = assignment.decision, self.clock(), time.monotonic()
        wanted = decision.as_of(claimed_at) if assignment.is_early else decision
        late = frozenset(
            r.channel for r in decision.requests if self.readiness.is_awaited(r, claimed_at)
        )
        kept = self.kept.segments(assignment.event_id) if assignment.overrides else ()
        gathered = self.sources.gather(wanted.requests, kept, assignment.is_early)
        if gathered.failures:
            self.metrics.failures.labels("waveforms").inc()
        samples = sum(len(segment.counts) for segment in gathered.segments)
        if samples == assignment.samples_before:  # it would give the same solution again
            job, reason = (assignment.job_id, assignment.attempt), "no more data have arrived"
            self._until_database_answers(
                lambda: self.book.fail(*job, reason, ending=JobState.SUPERSEDED)
            )
            return
        task = replace(
            self._task(replace(assignment, decision=wanted), gathered.segments), late=late
        )
        gathered_at = time.monotonic()

        keeper = threading.Thread(target=self._keep, args=(assignment, task), daemon=True)
        keeper.start()
        try:
            outcome = self.executor.run(task, lambda: self._is_wanted(assignment))
            solved_at = time.monotonic()
        finally:
            keeper.join()  # so that no solution is stored before its records

        result = outcome.result
        is_hopeless = isinstance(result, Refusal) and result.cause not in _FOR_WANT_OF_DATA
        is_good = (
            not isinstance(result, Refusal)
            and result.grade.is_publishable
            and result.summary.has_mw
        )
        try_again = bool(late or gathered.failures) and not is_good and not is_hopeless
        inputs = _inputs(task)
        if assignment.is_early and not is_hopeless:
            is_streamed = any(self.readiness.is_streamed(each.channel) for each in wanted.requests)
            self.metrics.passes.labels(result.method).inc()
            finish = partial(self.book.finish_pass, assignment, result, inputs, is_streamed)
        else:
            finish = partial(self.book.finish, assignment, result, try_again, inputs, samples)
        if not self._until_database_answers(finish):
            return
        self._count(assignment, outcome)
        if not isinstance(result, Refusal) and not assignment.overrides:
            queued_at = assignment.queued_at or claimed_at
            stages_s = {
                "data": 0 if assignment.is_early else queued_at - decision.due,
                "queue": claimed_at - queued_at + solved_at - gathered_at - outcome.solve_s,
                "gathering": gathered_at - started,
                "solving": outcome.solve_s,
                "storing": time.monotonic() - solved_at,
            }
            for stage, seconds in stages_s.items():
                self.metrics.stage_s.labels(stage).observe(max(seconds, 0))

    def _task(self, assignment: Assignment, segments: list[Segment]) -> Task:
        event_id, trigger, overrides = assignment.event_id, assignment.trigger, assignment.overrides
        decision = assignment.decision
        if overrides:
            epochs = self.epochs_for_review(event_id, trigger.time)
            velocity_models = overrides.velocity_models(self.velocity_models)
        else:
            epochs, velocity_models = self.metadata.inventory.at(trigger.time), self.velocity_models
        task = make_task(decision, trigger, epochs, segments, self.settings, velocity_models)
        task = replace(
            task,
            earlier=assignment.earlier,
            choices=overrides.choices if overrides else task.choices,
        )
        known, method = task.fingerprints, METHODS[decision.method].refines or decision.method
        gains = self._until_database_answers(lambda: self.learnt.log_gains(event_id, known))
        lessons = self._until_database_answers(lambda: self.lessons.of(event_id, trigger))
        task = replace(task, log_gains=gains or {}, lessons=lessons or task.lessons)
        if overrides and overrides.model:  # the delays were measured against another one
            return task
        earth = velocity_models.fingerprint
        delays_s = self._until_database_answers(
            lambda: self.learnt.path_delays_s(event_id, method, trigger.place, known, earth)
        )
        return replace(task, path_delays_s=delays_s or {})

    def _keep(self, assignment: Assignment, task: Task) -> None:
        """A full disk costs the copy, not the solution."""
        try:
            if task.segments or task.can_do_without_records:
                is_model_chosen = bool(assignment.overrides and assignment.overrides.model)
                self.kept.keep(assignment.event_id, assignment.job_id, task, is_model_chosen)
        except Exception as error:
            self.metrics.failures.labels("records").inc()
            log.error("event %s: cannot keep its records: %r", assignment.event_id, error)

    def _is_wanted(self, assignment: Assignment) -> bool:
        try:
            return not self.stop.is_set() and self.book.may_go_on(assignment)
        except SQLAlchemyError:
            return True

    def _until_database_answers(self, step: Callable[[], T]) -> T | None:
        """A result is kept in hand until the database is back, or the daemon stops."""
        while True:
            try:
                return step()
            except SQLAlchemyError as error:
                if not is_outage(error):
                    raise
                self.metrics.failures.labels("database").inc()
                if self.stop.wait(OUTAGE_PAUSE_S):
                    return None

    def _count(self, assignment: Assignment, outcome: Outcome) -> None:
        result, metrics = outcome.result, self.metrics
        metrics.solve_s.labels(result.method).observe(outcome.solve_s)
        for exclusion in result.exclusions:
            metrics.exclusions.labels(exclusion.reason).inc()
        if isinstance(result, Refusal):
            metrics.declined.labels(result.method, result.cause).inc()
            log.info("event %s: %s declined: %s", assignment.event_id, result.method, result.reason)
            return
        metrics.solutions.labels(result.method, result.grade).inc()
        if not assignment.overrides:
            metrics.delay_s.labels(result.method).observe(self.clock() - assignment.trigger.time)
        size = f"Mw {result.tensor.mw:.2f}" if result.summary.has_mw else "no Mw"
        summary = f"{size}, grade {result.grade}"
        log.info("event %s: %s solved: %s", assignment.event_id, result.method, summary)

    def _give_up(self, assignment: Assignment, error: Exception) -> None:
        cause = error.cause if isinstance(error, TaskError) else "internal"
        if cause != "cancelled":
            self.metrics.failures.labels(cause).inc()
            log.error(
                "event %s: %s failed: %s",
                assignment.event_id,
                assignment.decision.method,
                error,
                exc_info=error if cause == "internal" else None,
            )
        if cause in ("cancelled", "cluster"):
            self._until_database_answers(lambda: self.book.release(assignment))
            self.stop.wait(OUTAGE_PAUSE_S if cause == "cluster" else 0)
        else:
            job = (assignment.job_id, assignment.attempt)
            pause_s = 0 if cause == "worker-died" else None
            self._until_database_answers(lambda: self.book.fail(*job, str(error), pause_s))
