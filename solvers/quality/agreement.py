"""Whether different methods agree about one event."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from solvers.earth.geometry import Place
from solvers.quality.grade import Grade
from solvers.quality.uncertainty import Uncertainty
from solvers.source.faults import kagan_angle_deg
from solvers.source.tensor import MomentTensor

_MW_SIGMAS = 3.0
_LEAST_DISPUTE_DEG = 30.0  # closer mechanisms tell the same tectonic story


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
    """Of every (station, component) that it used."""


def dispute(opinion: Opinion, others: Iterable[Opinion]) -> str | None:
    """A sentence if another method's publishable solution lies outside their joint bounds."""
    mine = opinion.uncertainty
    for other in others:
        if other.method == opinion.method or not other.grade.is_publishable:
            continue
        theirs = other.uncertainty
        angle_deg = float(kagan_angle_deg(opinion.tensor.ned, other.tensor.ned))
        mw_step = other.tensor.mw - opinion.tensor.mw
        if angle_deg > max(math.hypot(mine.kagan_90_deg, theirs.kagan_90_deg), _LEAST_DISPUTE_DEG):
            return f"{other.method} disagrees: its mechanism differs by {angle_deg:.0f} degrees"
        if abs(mw_step) > _MW_SIGMAS * math.hypot(mine.mw_sigma, theirs.mw_sigma):
            return f"{other.method} disagrees: its Mw differs by {mw_step:+.2f}"
    return None
