"""The life of a job in the database. Every step is one transaction, so a crash loses none."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, replace

from pydantic import TypeAdapter
from sqlalchemy import and_, exists, func, or_, select, update
from sqlalchemy.orm import Session, aliased

from service.clock import Clock
from service.config.schema import Settings
from service.ingest.catalogs.triggers import Trigger
from service.pipeline.assessment.verdict import assess
from service.pipeline.events.cases import case_of, planning_trigger
from service.pipeline.events.intake import supersede_jobs
from service.pipeline.events.publication import settle
from service.pipeline.planning.overrides import Overrides
from service.pipeline.planning.plan import Decision
from service.publish import documents
from service.publish.entries import summary_of
from service.publish.formats.quakeml.solution import Identity, solution_quakeml
from service.store import tables
from service.store.database import Database
from service.store.tables import LIVE, UNFINISHED, Event, EventState, Job, JobState
from solvers.inversion.results import Refusal, Solution
from solvers.methods.registry import METHODS
from solvers.quality.agreement import Opinion
from solvers.records.channel import Reason

log = logging.getLogger(__name__)

_DECISION = TypeAdapter(Decision)
_ABANDONED_S = 900.0  # a live job this old has no daemon, and no longer holds up a batch


@dataclass(frozen=True)
class Assignment:
    job_id: int
    event_id: str
    attempt: int
    trigger: Trigger
    decision: Decision
    overrides: Overrides | None
    queued_at: float | None
    samples_before: int | None
    earlier: tuple[Opinion, ...]


def new_job(event: Event, trigger: Trigger, decision: Decision, batch: str = LIVE) -> Job:
    # A global inventory has thousands of channels that are simply somewhere else.
    relevant = tuple(e for e in decision.exclusions if e.reason is not Reason.OUT_OF_RANGE)
    return Job(
        revision=event.revision,
        method=decision.method,
        state=JobState.WAITING,
        trigger=trigger.model_dump(mode="json"),
        decision=_DECISION.dump_python(replace(decision, exclusions=relevant), mode="json"),
        due_at=decision.due,
        not_before=decision.due,
        batch=batch,
    )


class JobBook:
    """The jobs of one batch: the daemon's, or those of one run of reprocessing."""

    def __init__(
        self, database: Database, settings: Settings, clock: Clock, batch: str = LIVE
    ) -> None:
        self._database, self._settings, self._clock = database, settings, clock
        self._batch, self._is_ours = batch, Job.batch == batch

    def recover(self, in_hand: Collection[int] = ()) -> None:
        """Jobs that were running when their daemon died go round again, but not for ever."""
        query = select(Job.id, Job.attempts).where(self._is_ours, Job.state == JobState.RUNNING)
        with self._database.reading() as session:
            interrupted = session.execute(query.where(Job.id.not_in(in_hand))).all()
        for job_id, attempt in interrupted:
            self.fail(job_id, attempt, "the daemon died while solving", pause_s=0)

    def pending_events(self) -> list[tuple[str, Trigger]]:
        query = select(Event).where(Event.state == EventState.PENDING, Event.batch == self._batch)
        with self._database.reading() as session:
            events = session.scalars(query.order_by(Event.magnitude.desc()).limit(50))
            return [(event.id, planning_trigger(event)) for event in events]

    def enter_plan(self, event_id: str, trigger: Trigger, decisions: list[Decision]) -> None:
        now = self._clock()
        with self._database.writing() as session:
            event = session.get_one(Event, event_id)
            is_pending = event.state == EventState.PENDING and event.batch == self._batch
            if not is_pending or planning_trigger(event) != trigger:
                return  # revised meanwhile; it will be planned again
            cause = "our own origin" if trigger.own_origin else "a revised origin"
            cause = "our own Mw" if trigger.own_mw else cause
            supersede_jobs(event, f"planned again with {cause}", now)
            event.state, event.planned_trigger = EventState.PLANNED, event.trigger
            event.revision += 1
            event.decisions = [decision.summary() for decision in decisions]
            chosen = [decision for decision in decisions if decision.is_chosen]
            event.reason = "" if chosen else "no method applies"
            event.jobs.extend(new_job(event, trigger, each, self._batch) for each in chosen)
            settle(session, event, self._settings, now)
        for decision in decisions:
            verb = "chosen" if decision.is_chosen else "not chosen"
            log.info("event %s: %s %s: %s", event_id, decision.method, verb, decision.reason)

    def waiting(self) -> list[tuple[int, Decision]]:
        """Those whose time has come, and that wait for no other job."""
        now, other = self._clock(), aliased(Job)
        builders = [name for name, method in METHODS.items() if method.builds_on_earlier]
        awaits_another = exists().where(
            other.event_id == Job.event_id,
            other.state.in_(UNFINISHED),
            other.method.not_in(builders),
            other.due_at <= Job.due_at,
        )
        # No pause is longer than retry_s, unless the clock has stepped back meanwhile.
        is_stranded = and_(
            Job.due_at <= now, Job.not_before > now + self._settings.plan.retry_s + 1
        )
        query = select(Job.id, Job.decision).where(
            self._is_ours,
            Job.state == JobState.WAITING,
            or_(Job.not_before <= now, is_stranded),
            or_(Job.method.not_in(builders), ~awaits_another),
        )
        with self._database.reading() as session:
            return [(id_, _DECISION.validate_python(d)) for id_, d in session.execute(query)]

    def upcoming(self) -> list[int]:
        """Jobs whose waves are still travelling, the soonest first; none while others queue."""
        travelling = select(Job.id).where(Job.state == JobState.WAITING, Job.due_at > self._clock())
        with self._database.reading() as session:
            if session.scalar(select(exists().where(self._is_ours, Job.state == JobState.QUEUED))):
                return []
            return list(session.scalars(travelling.where(self._is_ours).order_by(Job.due_at)))

    def preview(self, job_id: int) -> Assignment:
        with self._database.reading() as session:
            return _assignment(session.get_one(Job, job_id), self._settings)

    def enqueue(self, job_id: int) -> None:
        with self._database.writing() as session:
            waiting = update(Job).where(Job.id == job_id, Job.state == JobState.WAITING)
            session.execute(waiting.values(state=JobState.QUEUED, queued_at=self._clock()))

    def claim(self) -> Assignment | None:
        """The most urgent queued job: an operator's, then large events, to half a unit, and then
        new ones. A batch gets none while live jobs are ready."""
        size = func.round(func.coalesce(Event.own_mw, Event.magnitude, 0) * 2)
        order = Job.operator == "", size.desc(), Event.time.desc(), Job.due_at, Job.id
        query = select(Job).join(Event).where(self._is_ours, Job.state == JobState.QUEUED)
        live_work = exists().where(
            Job.batch == LIVE,
            Job.state.in_([JobState.QUEUED, JobState.RUNNING]),
            Job.queued_at > self._clock() - _ABANDONED_S,
        )
        with self._database.writing() as session:
            job = session.scalar(query.order_by(*order).limit(1))
            if job is None or (self._batch != LIVE and session.scalar(select(live_work))):
                return None
            job.state, job.attempts = JobState.RUNNING, job.attempts + 1
            return _assignment(job, self._settings)

    def is_running(self, assignment: Assignment) -> bool:
        with self._database.reading() as session:
            return _still_ours(session, assignment.job_id, assignment.attempt) is not None

    def release(self, assignment: Assignment) -> None:
        """Hand back a job that was interrupted through no fault of its own."""
        with self._database.writing() as session:
            if job := _still_ours(session, assignment.job_id, assignment.attempt):
                job.state, job.attempts = JobState.QUEUED, job.attempts - 1

    def fail(
        self,
        job_id: int,
        attempt: int,
        reason: str,
        pause_s: float | None = None,
        ending: JobState = JobState.FAILED,
    ) -> None:
        """The job is tried again after a pause, or gets its `ending` after the last attempt."""
        plan, now = self._settings.plan, self._clock()
        with self._database.writing() as session:
            if job := _still_ours(session, job_id, attempt):
                job.reason = reason
                if job.attempts < plan.attempts:
                    job.state = JobState.WAITING
                    job.not_before = now + (plan.retry_s if pause_s is None else pause_s)
                else:
                    job.state, job.finished_at = ending, now
                settle(session, job.event, self._settings, now)

    def finish(
        self,
        assignment: Assignment,
        result: Solution | Refusal,
        try_again: bool,
        inputs: documents.Document | None = None,
        samples: int | None = None,
    ) -> bool:
        """Store the result, unless the job is no longer ours. With `try_again`, a successor waits
        for more than the `samples` that this one had. `inputs` are added to the provenance."""
        row = None if isinstance(result, Refusal) else self._row(assignment, result, inputs or {})
        now, plan = self._clock(), self._settings.plan
        with self._database.writing() as session:
            job = _still_ours(session, assignment.job_id, assignment.attempt)
            if job is None:
                return False
            event, job.finished_at = job.event, now
            if isinstance(result, Refusal):
                job.state, job.reason = JobState.DECLINED, result.reason
                job.exclusions = documents.exclusion_rows(result.exclusions)
            elif row:
                job.state, job.reason = JobState.SOLVED, ""
                self._add_version(job, row, result, assignment.trigger)
            if try_again and job.attempts < plan.attempts and not job.operator:
                successor = new_job(event, assignment.trigger, assignment.decision, job.batch)
                successor.attempts, successor.reason = job.attempts, "some data were missing"
                successor.samples_before = samples if row else None
                successor.not_before = now + plan.retry_s
                event.jobs.append(successor)
            _consider_replanning(event, self._settings)
            settle(session, event, self._settings, now)
        return True

    def unfinished(self) -> dict[str, int]:
        query = select(Job.state, func.count()).where(self._is_ours, Job.state.in_(UNFINISHED))
        with self._database.reading() as session:
            counts = session.execute(query.group_by(Job.state)).all()
        return dict.fromkeys(UNFINISHED, 0) | dict(counts)

    def _row(
        self, assignment: Assignment, solution: Solution, inputs: documents.Document
    ) -> tables.Solution:
        """All that needs no version, so that other writers do not wait for it."""
        trigger, overrides = assignment.trigger, assignment.overrides
        result = documents.solution_document(solution, trigger)
        provenance = documents.provenance(solution, trigger, self._settings) | inputs
        return tables.Solution(
            job_id=assignment.job_id,
            method=solution.method,
            grade=solution.verdict.grade,
            mw=solution.tensor.mw,
            depth_km=solution.centroid.depth_km,
            summary=summary_of(result, documents.trigger_document(trigger)),
            result=result,
            waveforms=documents.waveform_rows(solution),
            provenance=provenance
            | {"wish": overrides.model_dump(mode="json") if overrides else None},
        )

    def _add_version(
        self, job: Job, row: tables.Solution, solution: Solution, trigger: Trigger
    ) -> None:
        row.version, row.operator = len(job.event.solutions) + 1, job.operator
        row.created_at = self._clock()
        identity = Identity(self._settings.publisher, job.event_id, row.version, row.created_at)
        row.quakeml = solution_quakeml(solution, trigger, identity).decode()
        job.event.solutions.append(row)


def _still_ours(session: Session, job_id: int, attempt: int) -> Job | None:
    """None once the job was superseded, or given to another daemon's worker."""
    job = session.get(Job, job_id)
    return job if job and job.state == JobState.RUNNING and job.attempts == attempt else None


def _assignment(job: Job, settings: Settings) -> Assignment:
    case, trigger = case_of(job.event), Trigger.model_validate(job.trigger)
    assessment = assess(case, settings.triggers)
    earlier = (
        documents.opinion_of(job.event.solutions[index].result).later_by(
            round(case.candidates[index].trigger.time - trigger.time, 3)
        )
        for index in (assessment.foundations if assessment else ())
    )
    return Assignment(
        job_id=job.id,
        event_id=job.event_id,
        attempt=job.attempts,
        trigger=trigger,
        decision=_DECISION.validate_python(job.decision),
        overrides=Overrides.model_validate(job.wish) if job.wish else None,
        queued_at=job.queued_at,
        samples_before=job.samples_before,
        earlier=tuple(earlier),
    )


def _consider_replanning(event: Event, settings: Settings) -> None:
    """Our own values stay set until the catalog revises the event."""
    is_planned = event.state == EventState.PLANNED
    assessment = assess(case_of(event), settings.triggers) if is_planned else None
    if assessment and (again := assessment.replanned):
        event.state, event.own_mw = EventState.PENDING, again.own_mw
        event.own_origin = again.own_origin.model_dump() if again.own_origin else None
        own = "origin" if again.own_mw is None else f"Mw {again.own_mw}"
        log.info("event %s: planning again with our own %s", event.id, own)
