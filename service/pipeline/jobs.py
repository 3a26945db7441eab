"""The life of a job in the database. Every step is one transaction, so a crash loses none."""

import logging
from dataclasses import dataclass, replace

from pydantic import TypeAdapter
from sqlalchemy import func, select, update

from service.clock import Clock
from service.config.schema import Settings
from service.ingest.triggers import Trigger
from service.pipeline.intake import supersede_jobs
from service.pipeline.plan import Decision
from service.pipeline.preference import rank
from service.publish import documents
from service.publish.quakeml import Identity, solution_quakeml
from service.store import tables
from service.store.database import Database
from service.store.tables import UNFINISHED, Event, EventState, Job, JobState
from solvers.methods.results import Refusal, Solution
from solvers.quality.grade import Grade
from solvers.quality.uncertainty import Uncertainty
from solvers.records.channel import Reason

log = logging.getLogger(__name__)

_DECISION = TypeAdapter(Decision)


@dataclass(frozen=True)
class Assignment:
    job_id: int
    event_id: str
    attempt: int
    trigger: Trigger
    decision: Decision


class JobBook:
    def __init__(self, database: Database, settings: Settings, clock: Clock) -> None:
        self._database, self._settings, self._clock = database, settings, clock

    def recover(self) -> None:
        """Jobs that were running when the daemon died go round again, but not for ever."""
        with self._database.reading() as session:
            interrupted = list(session.scalars(select(Job.id).where(Job.state == JobState.RUNNING)))
        for job_id in interrupted:
            self.fail(job_id, "the daemon died while solving", pause_s=0)

    def pending_events(self) -> list[tuple[str, Trigger]]:
        with self._database.reading() as session:
            query = select(Event.id, Event.trigger).where(Event.state == EventState.PENDING)
            return [(id_, Trigger.model_validate(t)) for id_, t in session.execute(query)]

    def enter_plan(self, event_id: str, trigger: Trigger, decisions: list[Decision]) -> None:
        content, now = trigger.model_dump(mode="json"), self._clock()
        with self._database.writing() as session:
            event = session.get_one(Event, event_id)
            if event.state != EventState.PENDING or event.trigger != content:
                return  # revised meanwhile; it will be planned again
            supersede_jobs(event, "the origin was revised", now)
            event.state, event.planned_trigger, event.updated_at = EventState.PLANNED, content, now
            event.revision += 1
            event.decisions = [decision.summary() for decision in decisions]
            event.reason = "" if any(d.is_chosen for d in decisions) else "no method applies"
            for decision in decisions:
                if decision.is_chosen:
                    event.jobs.append(_new_job(event, decision))
        for decision in decisions:
            verb = "chosen" if decision.is_chosen else "not chosen"
            log.info("event %s: %s %s: %s", event_id, decision.method, verb, decision.reason)

    def waiting(self) -> list[tuple[int, Decision]]:
        """Those whose time has come."""
        query = select(Job.id, Job.decision).where(
            Job.state == JobState.WAITING, Job.not_before <= self._clock()
        )
        with self._database.reading() as session:
            return [(id_, _DECISION.validate_python(d)) for id_, d in session.execute(query)]

    def enqueue(self, job_id: int) -> None:
        with self._database.writing() as session:
            waiting = update(Job).where(Job.id == job_id, Job.state == JobState.WAITING)
            session.execute(waiting.values(state=JobState.QUEUED))

    def claim(self) -> Assignment | None:
        """The most urgent queued job: large events first, to half a unit, and then new ones."""
        order = func.round(Event.magnitude * 2).desc(), Event.time.desc(), Job.id
        query = select(Job).join(Event).where(Job.state == JobState.QUEUED).order_by(*order)
        with self._database.writing() as session:
            job = session.scalar(query.limit(1))
            if job is None:
                return None
            job.state, job.attempts = JobState.RUNNING, job.attempts + 1
            trigger = Trigger.model_validate(job.trigger)
            decision = _DECISION.validate_python(job.decision)
            return Assignment(job.id, job.event_id, job.attempts, trigger, decision)

    def is_running(self, job_id: int) -> bool:
        with self._database.reading() as session:
            return session.scalar(select(Job.state).where(Job.id == job_id)) == JobState.RUNNING

    def release(self, job_id: int) -> None:
        """Hand back a job that a shutdown interrupted; that does not count as an attempt."""
        with self._database.writing() as session:
            running = update(Job).where(Job.id == job_id, Job.state == JobState.RUNNING)
            session.execute(running.values(state=JobState.QUEUED, attempts=Job.attempts - 1))

    def fail(self, job_id: int, reason: str, pause_s: float | None = None) -> None:
        plan, now = self._settings.plan, self._clock()
        with self._database.writing() as session:
            job = session.get_one(Job, job_id)
            if job.state == JobState.RUNNING:
                job.reason = reason
                if job.attempts < plan.attempts:
                    job.state = JobState.WAITING
                    job.not_before = now + (plan.retry_s if pause_s is None else pause_s)
                else:
                    job.state, job.finished_at = JobState.FAILED, now

    def finish(self, assignment: Assignment, result: Solution | Refusal, try_again: bool) -> bool:
        """Store the result, unless the job was superseded. With `try_again`, a successor waits
        for the data that this one lacked."""
        now = self._clock()
        with self._database.writing() as session:
            job = session.get_one(Job, assignment.job_id)
            if job.state != JobState.RUNNING:
                return False
            event = job.event
            job.finished_at = event.updated_at = now
            if isinstance(result, Refusal):
                job.state, job.reason = JobState.DECLINED, result.reason
                job.exclusions = documents.exclusion_rows(result.exclusions)
            else:
                job.state, job.reason = JobState.SOLVED, ""
                event.solutions.append(self._row(event, assignment, result, now))
                _choose_preferred(event, now)
            if try_again and job.attempts < self._settings.plan.attempts:
                successor = _new_job(event, assignment.decision)
                successor.attempts, successor.reason = job.attempts, "some data were missing"
                successor.not_before = now + self._settings.plan.retry_s
                event.jobs.append(successor)
        return True

    def unfinished(self) -> dict[str, int]:
        query = select(Job.state, func.count()).where(Job.state.in_(UNFINISHED)).group_by(Job.state)
        with self._database.reading() as session:
            return dict.fromkeys(UNFINISHED, 0) | dict(session.execute(query).all())

    def _row(
        self, event: Event, assignment: Assignment, solution: Solution, now: float
    ) -> tables.Solution:
        version, trigger = len(event.solutions) + 1, assignment.trigger
        identity = Identity(self._settings.publisher, event.id, version, now)
        return tables.Solution(
            version=version,
            job_id=assignment.job_id,
            method=solution.method,
            grade=solution.verdict.grade,
            mw=solution.tensor.mw,
            depth_km=solution.centroid.depth_km,
            kagan_90_deg=solution.uncertainty.kagan_90_deg,
            mw_sigma=solution.uncertainty.mw_sigma,
            created_at=now,
            result=documents.solution_document(solution, trigger),
            waveforms=documents.waveform_rows(solution),
            provenance=documents.provenance(solution, trigger, self._settings),
            quakeml=solution_quakeml(solution, trigger, identity).decode(),
        )


def _new_job(event: Event, decision: Decision) -> Job:
    # A global inventory has thousands of channels that are simply somewhere else.
    relevant = tuple(e for e in decision.exclusions if e.reason is not Reason.OUT_OF_RANGE)
    return Job(
        revision=event.revision,
        method=decision.method,
        state=JobState.WAITING,
        trigger=event.planned_trigger,
        decision=_DECISION.dump_python(replace(decision, exclusions=relevant), mode="json"),
        due_at=decision.due,
        not_before=decision.due,
    )


def _choose_preferred(event: Event, now: float) -> None:
    def quality(row: tables.Solution) -> tuple[Grade, float]:
        return rank(Grade(row.grade), Uncertainty(row.kagan_90_deg, row.mw_sigma))

    best = min(reversed(event.solutions), key=quality)
    event.preferred_version = best.version
    if Grade(best.grade).is_publishable and event.published_at is None:
        event.published_at = now
