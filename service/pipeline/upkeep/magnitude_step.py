"""Our Mw against the catalogs' magnitudes, across events.

A gain that is wrong at every station alike fits perfectly, and only changes Mw: a factor of 4 adds
0.4. One event cannot show that, since magnitudes scatter as much.
"""

from dataclasses import dataclass
from statistics import median

from sqlalchemy import and_, select
from sqlalchemy.orm import Session

from service.config.schema import HealthSettings
from service.publish.documents import IMPORTED
from service.store.tables import Event, EventState, Solution
from solvers.appraisal.grade import Grade

_AGREEING_SHARE = 0.75


@dataclass(frozen=True)
class MagnitudeStep:
    """The median of our Mw minus the catalog's magnitude, over the latest `events`."""

    median: float
    events: int
    is_lasting: bool


def magnitude_step(session: Session, settings: HealthSettings) -> MagnitudeStep | None:
    """Return None with too few events. Those that are held count too: a large step holds them all."""
    is_preferred = and_(Solution.event_id == Event.id, Solution.version == Event.preferred_version)
    query = (
        select(Solution.mw - Event.magnitude)
        .select_from(Event)
        .join(Solution, is_preferred)
        .where(
            Solution.grade != Grade.D, Event.magnitude.is_not(None), Event.duplicate_of.is_(None)
        )
        .where(Event.state != EventState.RETRACTED, Event.mw.is_not(None))
        .where(Solution.method != IMPORTED)
    )
    steps = session.scalars(query.order_by(Event.time.desc()).limit(settings.recent_events)).all()
    if len(steps) < settings.min_events:
        return None
    middle = float(median(steps))
    agreeing = sum(step * middle > 0 for step in steps) / len(steps)
    is_lasting = abs(middle) >= settings.magnitude_step and agreeing > _AGREEING_SHARE
    return MagnitudeStep(middle, len(steps), is_lasting)
