"""The life of a job in the database. Every step is one transaction, so a crash loses none."""

import logging
from collections.abc import Collection
from typing import Any

from sqlalchemy import Select, and_, bindparam, exists, func, or_, select, true, update
from sqlalchemy.orm import Session, aliased

from service.clock import Clock
from service.config.schema import Settings
from service.ingest.catalogs.triggers import Trigger
from service.pipeline.assessment.assess import assess, changes_assessment
from service.pipeline.assessment.cases import Candidate
from service.pipeline.events.cases import case_of, planning_trigger
from service.pipeline.events.intake import supersede_jobs
from service.pipeline.events.publication import settle
from service.pipeline.execution.assignments import DECISION, Assignment, assignment_of, new_job
from service.pipeline.execution.precedence import (
    BUILDERS,
    IS_REFINEMENT,
    ORDER,
    gives_way,
    most_refinements,
    pause_for_neighbours_s,
)
from service.pipeline.execution.versions import add_version, row_of
from service.pipeline.planning.plan import Decision
from service.pipeline.planning.ripening import next_pass
from service.publish import documents
from service.store import tables
from service.store.database import Database
from service.store.tables import LIVE, UNFINISHED, Event, EventState, Job, JobState
from solvers.appraisal.evidence import Refusal
from solvers.appraisal.solution import Solution
from solvers.methods.registry import METHODS

log = logging.getLogger(__name__)

_OF_PICKS = [name for name, method in METHODS.items() if method.solves_picks]
_PREPARED = [name for name, method in METHODS.items() if method.prepare]
_ABANDONED_S = 900.0  # a live job this old has no daemon, and no longer holds up a batch

# These are asked all day long, and building a query costs more than running it.
_IN_BATCH, _NOW = Job.batch == bindparam("batch"), bindparam("now", type_=tables.UtcTime)
_IS_ANY_QUEUED = select(exists().where(_IN_BATCH, Job.state == JobState.QUEUED))
# No pause is longer than retry_s, unless the clock has stepped back meanwhile.
_IS_STRANDED = and_(Job.due_at <= _NOW, Job.not_before > bindparam("horizon", type_=tables.UtcTime))
_IS_DUE = and_(_IN_BATCH, Job.state == JobState.WAITING, (Job.not_before <= _NOW) | _IS_STRANDED)
_IS_DUE_TRIAL = and_(
    _IN_BATCH,
    Job.state == JobState.WAITING,
    Job.operator != "",
    Job.attempts == 0,
    Job.due_at <= _NOW,
)
_IS_ANY_DUE = select(
    exists().where(Event.state == EventState.PENDING)
    | exists().where(Event.has_new_picks == true())
    | exists().where(_IS_DUE | _IS_DUE_TRIAL)
)
_TRAVELLING = (
    select(Job.id)
    .where(_IN_BATCH, Job.state == JobState.WAITING, Job.due_at > _NOW, Job.passes == 0)
    .where(Job.method.in_(_PREPARED))
    .order_by(Job.due_at)
)
_OTHER = aliased(Job)
_AWAITS_ANOTHER = exists().where(
    _OTHER.event_id == Job.event_id,
    _OTHER.state.in_(UNFINISHED),
    _OTHER.method.not_in(BUILDERS),
    _OTHER.due_at <= Job.due_at,
)
_WAITING = select(Job.id, Job.decision, Job.attempts).where(
    _IS_DUE, or_(Job.method.not_in(BUILDERS), ~_AWAITS_ANOTHER)
)
_DUE_TRIALS = select(Job.id).where(_IS_DUE_TRIAL)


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

    def is_any_due(self) -> bool:
        """Whether there may be an event to plan or a job to queue."""
        return any(self._ask(_IS_ANY_DUE))

    def _ask(self, query: Select[Any]) -> list[Any]:
        with self._database.reading() as session:
            return list(session.scalars(query, self._parameters()))

    def _parameters(self) -> dict[str, Any]:
        now = self._clock()
        return {"batch": self._batch, "now": now, "horizon": now + self._settings.plan.retry_s + 1}

    def pending_events(self) -> list[tuple[str, Trigger]]:
        query = select(Event).where(Event.state == EventState.PENDING, Event.batch == self._batch)
        repicked = select(Event).filter_by(has_new_picks=True, state=EventState.PLANNED)
        with self._database.reading() as session:
            events = list(session.scalars(query.order_by(Event.magnitude.desc()).limit(50)))
            events += session.scalars(repicked.limit(50)) if self._batch == LIVE else ()
            return [(event.id, planning_trigger(event)) for event in events]

    def enter_plan(self, event_id: str, trigger: Trigger, decisions: list[Decision]) -> None:
        now = self._clock()
        with self._database.writing() as session:
            event = session.get_one(Event, event_id)
            is_pending = event.state == EventState.PENDING and event.batch == self._batch
            is_repicked = event.state == EventState.PLANNED and event.has_new_picks
            if not (is_pending or is_repicked) or planning_trigger(event) != trigger:
                return  # revised meanwhile; it will be planned again
            event.has_new_picks = False
            if is_repicked:
                _plan_new_picks(event, trigger, decisions, now)
                settle(session, event, self._settings, now)
                return
            cause = "our own origin" if trigger.own_origin else "a revised origin or neighbour"
            cause = "our own Mw" if trigger.own_mw else cause
            supersede_jobs(event, f"planned again with {cause}", now)
            event.state, event.planned_trigger = EventState.PLANNED, event.trigger
            event.revision += 1
            event.decisions = [decision.summary() for decision in decisions]
            chosen = [decision for decision in decisions if decision.is_chosen]
            event.reason = "" if chosen else "no method applies"
            jobs = [new_job(event, trigger, each, self._batch) for each in chosen]
            if self._batch == LIVE and (pause_s := pause_for_neighbours_s(trigger)):
                for job in jobs:
                    job.not_before = max(job.not_before, now + pause_s)
            event.jobs.extend(jobs)
            settle(session, event, self._settings, now)
        for decision in decisions:
            verb = "chosen" if decision.is_chosen else "not chosen"
            log.info("event %s: %s %s: %s", event_id, decision.method, verb, decision.reason)

    def waiting(self) -> list[tuple[int, Decision, bool]]:
        """Those whose time has come, and that wait for no other job; and whether each has been
        solved without its late stations already."""
        with self._database.reading() as session:
            rows = session.execute(_WAITING, self._parameters())
            return [(id_, DECISION.validate_python(d), n > 0) for id_, d, n in rows]

    def enqueue_trials(self) -> int:
        """An operator does not wait for late stations. Returns how many were due."""
        ids = self._ask(_DUE_TRIALS)
        for job_id in ids:
            self.enqueue(job_id)
        return len(ids)

    def upcoming(self) -> list[int]:
        """Jobs that can be prepared while their waves travel, the soonest first; none while others
        queue."""
        travelling = self._ask(_TRAVELLING)
        return [] if travelling and any(self._ask(_IS_ANY_QUEUED)) else travelling

    def preview(self, job_id: int) -> Assignment:
        with self._database.reading() as session:
            return assignment_of(session.get_one(Job, job_id), self._settings)

    def enqueue(self, job_id: int) -> None:
        with self._database.writing() as session:
            waiting = update(Job).where(Job.id == job_id, Job.state == JobState.WAITING)
            session.execute(waiting.values(state=JobState.QUEUED, queued_at=self._clock()))

    def claim(self) -> Assignment | None:
        """The most urgent queued job, unless it would have to give way at once. A batch gets none
        while live jobs are ready."""
        if not any(self._ask(_IS_ANY_QUEUED)):
            return None
        query = select(Job).join(Event).where(self._is_ours, Job.state == JobState.QUEUED)
        refining = (
            select(func.count(Job.id))
            .join(Event)
            .where(self._is_ours, Job.state == JobState.RUNNING, IS_REFINEMENT)
        )
        workers = self._settings.workers.processes
        live_work = exists().where(
            Job.batch == LIVE,
            Job.state.in_([JobState.QUEUED, JobState.RUNNING]),
            Job.queued_at > self._clock() - _ABANDONED_S,
        )
        with self._database.writing() as session:
            if self._batch == LIVE and (session.scalar(refining) or 0) >= most_refinements(workers):
                query = query.where(~IS_REFINEMENT)
            job = session.scalar(query.order_by(*ORDER).limit(1))
            if job is None or (self._batch != LIVE and session.scalar(select(live_work))):
                return None
            if gives_way(session, job, workers):
                return None
            job.state, job.attempts = JobState.RUNNING, job.attempts + 1
            return assignment_of(job, self._settings)

    def may_go_on(self, assignment: Assignment) -> bool:
        """Whether it is still ours, and need not give way to a larger event's."""
        with self._database.reading() as session:
            job = _still_ours(session, assignment.job_id, assignment.attempt)
            return job is not None and not gives_way(session, job, self._settings.workers.processes)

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
        row = self._row(assignment, result, inputs or {})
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
                add_version(job, row, result, assignment.trigger, self._settings, now)
            if try_again and job.attempts < plan.attempts and not job.operator:
                successor = new_job(event, assignment.trigger, assignment.decision, job.batch)
                successor.attempts, successor.reason = job.attempts, "some data were missing"
                successor.samples_before = samples if row else None
                # Without its laggards it was no good, so it now waits for them as long as it may.
                is_overdue = now >= job.due_at + plan.deadline_s or job.attempts > 1
                successor.not_before = now + (plan.retry_s if is_overdue else 0)
                event.jobs.append(successor)
            _consider_replanning(event, self._settings)
            settle(session, event, self._settings, now)
        return True

    def finish_pass(
        self,
        assignment: Assignment,
        result: Solution | Refusal,
        inputs: documents.Document,
        is_streamed: bool,
    ) -> bool:
        """Of an early pass. Its solution is stored only if it changes the assessment; else the same job
        waits for more. Returns whether it was stored."""
        row = self._row(assignment, result, inputs)
        now, decision = self._clock(), assignment.decision
        with self._database.writing() as session:
            if (job := _still_ours(session, assignment.job_id, assignment.attempt)) is None:
                return False
            event, rest = job.event, job
            is_stored = False
            if row and isinstance(result, Solution):
                candidate = Candidate(result.summary, assignment.trigger, is_early=True)
                triggers, grading = self._settings.triggers, self._settings.grading
                if is_stored := changes_assessment(case_of(event), candidate, triggers, grading):
                    job.state, job.reason, job.finished_at = JobState.SOLVED, "", now
                    add_version(job, row, result, assignment.trigger, self._settings, now)
                    event.jobs.append(
                        rest := new_job(event, assignment.trigger, decision, job.batch)
                    )
                    _consider_replanning(event, self._settings)
            rest.state, rest.attempts, rest.passes = (
                JobState.WAITING,
                job.attempts - 1,
                job.passes + 1,
            )
            if is_stored:
                settle(session, event, self._settings, now)
            rest.not_before = next_pass(
                decision,
                assignment.trigger.time,
                assignment.queued_at or now,
                rest.passes,
                event.is_published,
                is_streamed,
            )
        return is_stored

    def first_publications(self, since: float) -> list[tuple[float, float]]:
        """When each happened, and how long after the origin."""
        query = select(Event.first_published_at, Event.time).where(
            Event.first_published_at > since, Event.batch == LIVE, ~Event.is_quiet
        )
        query = query.where(Event.revision > 0)  # what was imported has never been planned
        with self._database.reading() as session:
            return [(at, at - time) for at, time in session.execute(query) if at]

    def unfinished(self) -> dict[str, int]:
        query = select(Job.state, func.count()).where(self._is_ours, Job.state.in_(UNFINISHED))
        with self._database.reading() as session:
            counts = session.execute(query.group_by(Job.state)).all()
        return dict.fromkeys(UNFINISHED, 0) | dict(counts)

    def _row(
        self, assignment: Assignment, result: Solution | Refusal, inputs: documents.Document
    ) -> tables.Solution | None:
        if isinstance(result, Refusal):
            return None
        return row_of(assignment, result, inputs, self._settings)


def _still_ours(session: Session, job_id: int, attempt: int) -> Job | None:
    """None once the job was superseded, or given to another daemon's worker."""
    job = session.get(Job, job_id)
    return job if job and job.state == JobState.RUNNING and job.attempts == attempt else None


def _plan_new_picks(event: Event, trigger: Trigger, decisions: list[Decision], now: float) -> None:
    """Only the methods that rest on picks run again, so that the others are not held up."""
    event.planned_trigger = (event.planned_trigger or {}) | {"picks": event.trigger["picks"]}
    for decision in (d for d in decisions if d.is_chosen and d.method in _OF_PICKS):
        method = decision.method
        supersede_jobs(event, "planned again with new first motions", now, method)
        event.decisions = [
            decision.summary() if d["method"] == method else d for d in event.decisions
        ]
        event.reason = ""
        event.jobs.append(new_job(event, trigger, decision))
        log.info("event %s: %s chosen again, for new first motions", event.id, method)


def _consider_replanning(event: Event, settings: Settings) -> None:
    """Our own values stay set until the catalog revises the event."""
    is_planned = event.state == EventState.PLANNED
    assessment = assess(case_of(event), settings.triggers) if is_planned else None
    if assessment and (again := assessment.replanned):
        event.state, event.own_mw = EventState.PENDING, again.own_mw
        event.own_origin = again.own_origin.model_dump() if again.own_origin else None
        own = "origin" if again.own_mw is None else f"Mw {again.own_mw}"
        log.info("event %s: planning again with our own %s", event.id, own)
