"""What waits in the database, as the gauges count it."""

from dataclasses import dataclass, field

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from service.config.schema import ReviewSettings, Settings
from service.pipeline.events.review_calls import is_large_enough
from service.pipeline.upkeep.magnitude_step import MagnitudeStep, magnitude_step
from service.store.tables import LIVE, ChannelHealth, Delivery, Event, Job, JobState, Status

_HELD = select(func.count()).where(Event.status == Status.REVIEW)


@dataclass(frozen=True)
class Backlog:
    """It holds times and not ages, so that those keep growing while the database is away."""

    jobs: dict[str, int] = field(default_factory=dict)
    queued_at: float | None = None
    notices: dict[str, tuple[int, float]] = field(default_factory=dict)
    """By target: how many, and since when."""
    faults: list[tuple[str, str]] = field(default_factory=list)
    unreviewed: int = 0
    review_since: float | None = None
    doubted: int = 0
    step: MagnitudeStep | None = None


def count_unreviewed(session: Session, settings: ReviewSettings) -> int:
    """Count the events of "To review"."""
    return session.scalar(_HELD.where(is_large_enough(settings))) or 0


def count_too_small(session: Session, settings: ReviewSettings) -> int:
    """Count the held events that "To review" leaves out."""
    return session.scalar(_HELD.where(~is_large_enough(settings))) or 0


def read_backlog(session: Session, jobs: dict[str, int], settings: Settings) -> Backlog:
    oldest = select(func.min(Job.queued_at)).where(
        Job.batch == LIVE, Job.state.in_([JobState.QUEUED, JobState.RUNNING])
    )
    outbox = select(Delivery.target, func.count(), func.min(Delivery.created_at))
    outbox = outbox.where(Delivery.delivered_at.is_(None)).group_by(Delivery.target)
    faults = select(ChannelHealth.channel, ChannelHealth.fault).where(ChannelHealth.fault != "")
    doubted = select(func.count()).where(Event.is_published, Event.doubt != "")
    since = select(func.min(Event.review_since)).where(Event.review_since.is_not(None))
    return Backlog(
        jobs=jobs,
        queued_at=session.scalar(oldest),
        notices={name: (count, first) for name, count, first in session.execute(outbox)},
        faults=[(channel, fault) for channel, fault in session.execute(faults)],
        unreviewed=count_unreviewed(session, settings.review),
        review_since=session.scalar(since.where(is_large_enough(settings.review))),
        doubted=session.scalar(doubted) or 0,
        step=magnitude_step(session, settings.health),
    )
