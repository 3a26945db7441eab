"""Whether different methods agree about one event."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from solvers.earth.crust_change import CrustChange
from solvers.earth.geometry import Place
from solvers.quality.grade import Grade
from solvers.quality.uncertainty import Uncertainty
from solvers.source.faults import kagan_angle_deg
from solvers.source.tensor import MomentTensor

VOLUME_CHANGES = ("explosive", "implosive")
UNRESOLVED = "unresolved"

# An error of this size in one counts as much as in the other; they are the limits of grade A.
_KAGAN_UNIT_DEG, _MW_UNIT = 15.0, 0.1
_MW_SIGMAS = 3.0
_LEAST_DISPUTE_DEG = 30.0  # closer mechanisms tell the same tectonic story
_LEAST_DISPUTE_MW = 0.25


@dataclass(frozen=True)
class Origin:
    """A hypocentre of our own finding. Its time counts from the catalog's."""

    place: Place
    depth_km: float
    time_s: float


@dataclass(frozen=True)
class Opinion:
    """The essentials of a solution. `time_s` is its centroid time."""

    method: str
    tensor: MomentTensor
    place: Place
    depth_km: float
    time_s: float
    uncertainty: Uncertainty
    grade: Grade
    band_hz: tuple[float, float] | None = None
    models: tuple[str, ...] = ()
    shifts_s: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """Of every (station, component) that it used in that band."""
    own_origin: Origin | None = None
    """What it was solved for, if not the catalog's origin."""
    is_volume_free: bool = False
    changes_volume: bool = False
    """The records demand it."""
    crust_change: CrustChange = field(default_factory=CrustChange)
    fit_percent: float = 0.0
    station_count: int = 0
    is_held: bool = True
    """Something that its bounds do not cover is wrong with it, or nothing says otherwise."""
    is_lower_bound: bool = False
    shows_rupture: bool = False
    """It resolves a duration or an extent."""
    parts: tuple[int, ...] = ()
    """Of a combination: the positions, among the event's solutions, of those that it is made of."""

    def later_by(self, seconds: float) -> "Opinion":
        """For a zero of time that is so much earlier."""
        origin = self.own_origin
        origin = origin and replace(origin, time_s=origin.time_s + seconds)
        return replace(self, time_s=self.time_s + seconds, own_origin=origin)


def rank(opinion: Opinion) -> tuple[Grade, float]:
    """Lower is better: first the grade, then the stated uncertainty."""
    bounds = opinion.uncertainty
    return opinion.grade, math.hypot(
        bounds.kagan_90_deg / _KAGAN_UNIT_DEG, bounds.mw_sigma / _MW_UNIT
    )


def difference(opinion: Opinion, other: Opinion) -> str | None:
    """How the other lies outside their joint bounds, if it does."""
    mine, theirs = opinion.uncertainty, other.uncertainty
    angle_deg = float(kagan_angle_deg(opinion.tensor.ned, other.tensor.ned))
    mw_step = other.tensor.mw - opinion.tensor.mw
    if angle_deg > max(math.hypot(mine.kagan_90_deg, theirs.kagan_90_deg), _LEAST_DISPUTE_DEG):
        return f"its mechanism differs by {angle_deg:.0f} degrees"
    if abs(mw_step) > max(
        _MW_SIGMAS * math.hypot(mine.mw_sigma, theirs.mw_sigma), _LEAST_DISPUTE_MW
    ):
        return f"its Mw differs by {mw_step:+.2f}"
    return None


def dispute(opinion: Opinion, others: Iterable[Opinion]) -> str | None:
    """A sentence if another method's publishable solution lies outside their joint bounds."""
    for other in others:
        is_heard = other.method != opinion.method and other.grade.is_publishable
        if is_heard and (how := difference(opinion, other)):
            return f"{other.method} disagrees: {how}"
    return None
