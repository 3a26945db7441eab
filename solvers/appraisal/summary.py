"""The summary of a solution, and whether two summaries agree."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

from solvers.appraisal.grade import Grade
from solvers.appraisal.limitations import Kind, Limitation, has_kind
from solvers.earth.crust_change import CrustChange
from solvers.earth.geometry import Place, meridian_convergence_deg
from solvers.quality.uncertainty import Uncertainty
from solvers.source.faults import kagan_angle_deg
from solvers.source.tensor import MomentTensor

GOOD_FIT_PERCENT, SITE_FREE_HZ = 65.0, 0.12
"""With so good a fit, at periods so long that sites hardly amplify them, waveforms alone give Mw."""
CLEAR_GAIN = 0.3
"""A further source gains less than this by taking up the errors of the Earth model."""

# An error of this size in one counts as much as in the other; they are the limits of grade A.
_KAGAN_UNIT_DEG, _MW_UNIT = 15.0, 0.1
_MW_SIGMAS = 3.0
_LEAST_DISPUTE_DEG = 30.0  # closer mechanisms tell the same tectonic story
_LEAST_DISPUTE_MW = 0.25
_NO_FIT_PERCENT = 20.0
_ONSETS_HZ = 0.3  # from here up, windows are short and aligned on the event's own onsets
_SAME_SIZE = 0.35  # in Mw


@dataclass(frozen=True)
class Origin:
    """A hypocentre of our own finding. Its time counts from the catalog's."""

    place: Place
    depth_km: float
    time_s: float
    is_from_waveforms: bool = True
    """Long periods gave its epicentre, which is coarser than one from picks or from an analyst."""


class Overlap(StrEnum):
    """What solving two earthquakes together has shown. The values are stored."""

    TAKEN_OUT = "taken-out"
    """The records need both, and the other's waves were taken out."""
    NOT_NEEDED = "not-needed"
    """The records need no other source."""
    DOMINANT = "dominant"
    """The records need the other alone."""


@dataclass(frozen=True)
class OtherSource:
    """An earthquake that was solved together with an event. `name` is empty if no catalog lists it,
    and `time_s` is its centroid time. `gain` says how much better both together predict unseen
    stations than either alone, as the logarithm of a ratio of misfits."""

    name: str
    time_s: float
    mw: float
    overlap: Overlap
    gain: float = 0.0


@dataclass(frozen=True)
class SolutionSummary:
    """What is needed to rank, combine and refine a solution. `time_s` is its centroid time.

    Kept bundles store it by these field names.
    """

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
    limitations: tuple[Limitation, ...] = ()
    shortfalls: tuple[str, ...] = ()
    shows_rupture: bool = False
    """It resolves a duration or an extent."""
    parts: tuple[int, ...] = ()
    """Of a combination: the positions, among the event's solutions, of those that it is made of."""
    other_sources: tuple[OtherSource, ...] = ()
    counts_first_motions: bool = False
    """The direct waves had a say in its mechanism."""

    @property
    def has_mw(self) -> bool:
        """If not, its tensor merely has the size of the catalog's magnitude."""
        return not has_kind(self.limitations, Kind.NO_MW)

    @property
    def is_of_plain_records(self) -> bool:
        """Whether it fits the records as they are: no waves were taken out, and no sensor turned."""
        is_separated = any(each.overlap is Overlap.TAKEN_OUT for each in self.other_sources)
        return not (is_separated or has_kind(self.limitations, Kind.SENSOR_FAULT))

    @property
    def is_unfinished(self) -> bool:
        """Whether the rupture may outlast the records, so that its Mw can still grow."""
        return has_kind(self.limitations, Kind.UNFINISHED_RUPTURE)

    @property
    def is_held(self) -> bool:
        """Whether its mechanism has a limitation, so that its bounds cannot be believed."""
        return any(each.touches_mechanism for each in self.limitations)

    def tensor_at(self, place: Place) -> MomentTensor:
        """Return its tensor in the axes of another centroid. Near a pole, north differs much."""
        return self.tensor.turned(meridian_convergence_deg(self.place, place))

    def later_by(self, seconds: float) -> "SolutionSummary":
        """Return it with its times counted from a zero that is so much earlier."""
        origin = self.own_origin
        origin = origin and replace(origin, time_s=origin.time_s + seconds)
        others = tuple(replace(each, time_s=each.time_s + seconds) for each in self.other_sources)
        return replace(self, time_s=self.time_s + seconds, own_origin=origin, other_sources=others)


def rank(summary: SolutionSummary) -> tuple[Grade, float, bool]:
    """Return a key that sorts the best first: by grade, by bounds, and a parent before its copy."""
    bounds = summary.uncertainty
    size = math.hypot(bounds.kagan_90_deg / _KAGAN_UNIT_DEG, bounds.mw_sigma / _MW_UNIT)
    return summary.grade, size, has_kind(summary.limitations, Kind.DERIVED)


def difference(summary: SolutionSummary, other: SolutionSummary) -> str | None:
    """Say how the other lies outside their joint bounds, or return None if it does not."""
    mine, theirs = summary.uncertainty, other.uncertainty
    angle_deg = float(kagan_angle_deg(summary.tensor.ned, other.tensor_at(summary.place).ned))
    mw_step = other.tensor.mw - summary.tensor.mw
    if angle_deg > max(math.hypot(mine.kagan_90_deg, theirs.kagan_90_deg), _LEAST_DISPUTE_DEG):
        return f"its mechanism differs by {angle_deg:.0f} degrees"
    if abs(mw_step) > max(
        _MW_SIGMAS * math.hypot(mine.mw_sigma, theirs.mw_sigma), _LEAST_DISPUTE_MW
    ):
        return f"its Mw differs by {mw_step:+.2f}"
    return None


def dispute(summary: SolutionSummary, others: Iterable[SolutionSummary]) -> Limitation | None:
    """Return a limitation if another method's publishable solution is outside their joint bounds,
    or if one that has as many stations finds no source at all.

    It costs a grade. Between two of equal grade there is no ground to choose, so neither is published.
    """
    for other in (each for each in others if each.method != summary.method):
        how = difference(summary, other) if other.grade.is_publishable else None
        grade = Grade.C if how and other.grade <= summary.grade < Grade.C else summary.grade.lowered
        is_peer = other.station_count >= summary.station_count > 0
        if is_peer and 0 < other.fit_percent < _NO_FIT_PERCENT:
            how = f"no source explains over {other.fit_percent:.0f} % of its records"
        if how:
            return Limitation(Kind.DISPUTED, grade, f"{other.method} disagrees: {how}")
    return None


def about_the_records(
    summary: SolutionSummary, other: SolutionSummary, is_foreign: bool
) -> Limitation | None:
    """Return what another method's solution shows to be wrong with the records behind this one.
    `is_foreign` says that the other's source lies too far away to be the event's."""
    if not has_kind(summary.limitations, Kind.SENSOR_FAULT):
        for fault in (each for each in other.limitations if each.kind is Kind.SENSOR_FAULT):
            return replace(fault, reason=f"{other.method} finds that {fault.reason}")
    is_short = summary.band_hz is not None and summary.band_hz[1] >= _ONSETS_HZ
    if is_short or summary.other_sources:  # it has told the earthquakes apart by itself
        return None
    foreign = [(s.time_s, s.mw) for s in other.other_sources if s.overlap is Overlap.DOMINANT]
    for time_s, mw in foreign + [(other.time_s, other.tensor.mw)] * is_foreign:
        if abs(mw - summary.tensor.mw) < _SAME_SIZE:
            reason = (
                f"{other.method} finds that these waves are those of a source at {time_s:+.0f} s"
            )
            return Limitation(Kind.OTHERS_WAVES, Grade.D, reason)
    for second in (s for s in other.other_sources if s.overlap is Overlap.TAKEN_OUT and not s.name):
        reason = f"{other.method} finds a second source at {second.time_s:+.0f} s, which it ignores"
        return Limitation(Kind.OVERLAP, Grade.C, reason)
    return None
