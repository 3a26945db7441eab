"""What is known about an event at one moment, and how each solution relates to its origin."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass

from service.config.sources import TriggerSettings
from service.ingest.catalogs.triggers import Hypocentre, Trigger
from service.pipeline.assessment.separation import Separation
from solvers.appraisal.summary import SolutionSummary
from solvers.methods.registry import METHODS
from solvers.source.time_functions import typical_duration_s

WAVE_SPEED_KM_S = 3.5

# A shift of the origin is large from about a quarter of the shortest wave that a solution used.
_LARGE_PERIODS = 0.28
_LEAST_LARGE_S = 4.0
_DEPTH_SLACK_KM = 25.0  # catalogs know depths least


@dataclass(frozen=True)
class Candidate:
    """A solution, and the trigger that it was solved for. A trial is one that an operator asked
    for. An early one came before its last waves. An imported one is a trial too, and its author
    answers for it."""

    summary: SolutionSummary
    trigger: Trigger
    is_trial: bool = False
    is_early: bool = False
    is_imported: bool = False

    @property
    def own_origin(self) -> Hypocentre | None:
        origin = self.summary.own_origin
        return Hypocentre.of(origin, self.trigger.time) if origin else None

    @property
    def is_provisional(self) -> bool:
        """Whether its method's next solution replaces it, having more records or newer picks."""
        is_own = not (self.is_trial or self.summary.parts)
        return self.is_early or (is_own and METHODS[self.summary.method].solves_picks)

    @property
    def centroid_at(self) -> float:
        return self.trigger.time + self.summary.time_s

    def centroid(self, earlier_s: float = 0.0) -> Hypocentre:
        """Return its centroid, or the same place so much earlier."""
        place, time = asdict(self.summary.place), self.centroid_at - earlier_s
        return Hypocentre(time=time, depth_km=self.summary.depth_km, **place)

    @property
    def half_duration_s(self) -> float:
        return typical_duration_s(self.summary.tensor.mw) / 2

    @property
    def shortest_period_s(self) -> float:
        return 1 / self.summary.band_hz[1] if self.summary.band_hz else 0.0

    def resolves_origins(self, first: Hypocentre, second: Hypocentre) -> bool:
        limit_s = max(_LARGE_PERIODS * self.shortest_period_s, _LEAST_LARGE_S)
        limit_km = WAVE_SPEED_KM_S * limit_s
        return not Separation.of(first, second).is_within(
            limit_km, limit_s, limit_km + _DEPTH_SLACK_KM
        )


@dataclass(frozen=True)
class Case:
    """`candidates` are in the order in which they were found, and are named by their positions."""

    trigger: Trigger
    candidates: Sequence[Candidate]
    event_id: str = ""
    pending: Collection[str] = ()
    """The methods that have yet to finish for this trigger."""
    is_ripening: bool = False
    """More records are to come that may change the answer."""
    is_told_final: bool = True
    announced: int | None = None
    """What readers last heard of. They still hold it unless it is withdrawn."""
    is_withdrawn: bool = False
    chosen: int | None = None
    """By an operator, who may also have confirmed or rejected it."""
    is_confirmed: bool = False
    is_rejected: bool = False
    is_wanted: bool = False
    """Whatever its type in the catalog, as when a user asks for it."""

    @property
    def published(self) -> int | None:
        return None if self.is_withdrawn else self.announced


def has_unwanted_type(trigger: Trigger, settings: TriggerSettings) -> bool:
    return bool(trigger.event_type) and trigger.event_type not in settings.event_types
