"""Which job goes first, and which gives up its worker for another."""

from sqlalchemy import and_, bindparam, case, func, or_, select
from sqlalchemy.orm import Session

from service.ingest.catalogs.neighbours import DIRECT_WAVES_S, SMALL_BELOW
from service.ingest.catalogs.triggers import Trigger
from service.store.tables import Event, Job, JobState
from solvers.methods.registry import METHODS

BUILDERS = [name for name, method in METHODS.items() if method.builds_on_earlier]
IS_REFINEMENT = and_(Job.operator == "", or_(Event.is_published, Job.method.in_(BUILDERS)))

_REFINEMENT_STEP = 1.0  # in magnitude
_GIVING_WAY_BELOW = 4.0  # larger events have long jobs, and much would be lost with one
_GIVING_WAY_STEP = 1.5  # above the step of refinements, so that the other job is claimed first
_MAGNITUDE = func.round(func.coalesce(Event.own_mw, Event.magnitude, 0) * 2) / 2.0

ORDER = (
    Job.operator == "",
    (_MAGNITUDE - case((IS_REFINEMENT, _REFINEMENT_STEP), else_=0)).desc(),
    IS_REFINEMENT,
    Job.passes,
    Event.time.desc(),
    Job.due_at,
    Job.id,
)
"""An operator's jobs, then those of large events, to half a unit, and then those of new ones. A job
that only refines an answer counts as that of a smaller event."""

# Built once, since each running job asks several times a second.
_OWN_MAGNITUDE = select(_MAGNITUDE).where(Event.id == bindparam("event_id"))
_RIVALS = (
    select(Job.id, Job.operator, _MAGNITUDE.label("magnitude"))
    .add_columns(IS_REFINEMENT.label("is_refinement"))
    .join(Event)
    .where(Job.batch == bindparam("batch"), Job.state.in_([JobState.QUEUED, JobState.RUNNING]))
    .where((Job.state == JobState.RUNNING) | (bindparam("larger_from", 0.0) <= _MAGNITUDE))
)


def pause_for_neighbours_s(trigger: Trigger) -> float:
    """Return how long a newly planned job waits. In a swarm, the next neighbours of a small event
    are about to be listed, and each would have it solved again."""
    is_small = trigger.magnitude is not None and trigger.magnitude < SMALL_BELOW
    return DIRECT_WAVES_S if is_small and trigger.neighbours else 0.0


def most_refinements(workers: int) -> int:
    """Return how many may run at once. They leave a worker free for the next first answer."""
    return max(workers - 1, 1)


def gives_way(session: Session, job: Job, workers: int) -> bool:
    """Return whether it is a small event's job, and far larger events need its worker. Of several
    that run, those of the smallest events give way first."""
    own = session.execute(_OWN_MAGNITUDE, {"event_id": job.event_id}).scalar_one()
    if job.operator or own >= _GIVING_WAY_BELOW:
        return False
    larger_from = own + _GIVING_WAY_STEP
    rivals = session.execute(_RIVALS, {"batch": job.batch, "larger_from": larger_from}).all()
    larger = [each for each in rivals if each.magnitude >= larger_from]
    refinements = sum(each.is_refinement for each in larger)
    needed = len(larger) - refinements + min(refinements, most_refinements(workers))
    others = [each for each in rivals if each.magnitude < larger_from]
    if job.state == JobState.RUNNING:
        others = [o for o in others if o.operator or (-o.magnitude, o.id) < (-own, job.id)]
    return bool(larger) and needed + len(others) >= workers
