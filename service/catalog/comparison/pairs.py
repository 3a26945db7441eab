"""A reference beside our answer, and how they differ."""

from dataclasses import dataclass
from functools import cached_property

from service.catalog.comparison.answers import Answer, Outcome
from service.clock import iso
from service.ingest.catalogs.triggers import Trigger
from service.ingest.references.reference import Reference
from service.publish.arrival_rows import is_of_first_motions
from service.publish.documents import Document, has_mw
from service.publish.regions import region_name
from solvers.earth.geometry import Place
from solvers.source.faults import kagan_angle_deg, nodal_planes
from solvers.source.tensor import MomentTensor

_SIGMAS_AT_90 = 1.645
_LEAST_DOUBLE_COUPLE = 0.2  # with less, as in an explosion, the axes say nothing
_ANGLES = ("strike", "dip", "rake")


@dataclass(frozen=True)
class Tolerance:
    """A solution that is further than this from its reference is wrong."""

    kagan_deg: float
    mw: float


@dataclass(frozen=True)
class Pair:
    """Either side may be missing. Differences are ours less theirs, or None if one has no value."""

    reference: Reference | None
    event_id: str | None
    origin: Trigger | None
    """Our event's."""
    answer: Answer
    tolerance: Tolerance
    matched_by: str = ""

    @property
    def time(self) -> float | None:
        either = self.origin or self.reference
        return either.time if either else None

    @property
    def place(self) -> Place:
        either = self.origin or self.reference
        assert either
        return either.place

    @property
    def region(self) -> str:
        origins = (self.origin, self.reference and self.reference.origin)
        description = next((each.description for each in origins if each and each.description), "")
        return region_name(vars(self.place) | {"description": description})

    @property
    def mw(self) -> float | None:
        ours = self.answer.solution
        return ours["mw"] if ours and has_mw(ours) else None

    @property
    def magnitude(self) -> float | None:
        """The reference's, so that what is selected and plotted does not depend on our errors."""
        size = self.reference.magnitude if self.reference else self.mw
        return self.origin.magnitude if size is None and self.origin else size

    @property
    def is_compared(self) -> bool:
        return bool(self.reference and self.answer.solution) and not self.is_left_out

    @property
    def is_left_out(self) -> bool:
        return self.answer.outcome in (Outcome.AMBIGUOUS, Outcome.OUR_OWN)

    @property
    def is_published(self) -> bool:
        return self.answer.outcome is Outcome.PUBLISHED

    @cached_property
    def kagan_deg(self) -> float | None:
        if not (self.reference and (ours := self.answer.solution)):
            return None
        mine = MomentTensor.from_use(ours["tensor_use_nm"])
        return float(kagan_angle_deg(mine.ned, self.reference.mechanism.tensor.ned))

    @cached_property
    def counted_kagan_deg(self) -> float | None:
        """None also if the reference is hardly a double couple."""
        shares = self.reference and self.reference.mechanism.tensor.decomposition()
        return self.kagan_deg if shares and shares.double_couple >= _LEAST_DOUBLE_COUPLE else None

    @property
    def mw_difference(self) -> float | None:
        theirs = self.reference.mechanism.mw if self.reference else None
        return None if theirs is None or self.mw is None else self.mw - theirs

    @property
    def depth_difference_km(self) -> float | None:
        """A depth that was held at the catalog's is none of ours."""
        ours = self.answer.solution
        theirs_km = self.reference.mechanism.depth_km if self.reference else None
        if not ours or theirs_km is None or is_of_first_motions(ours):
            return None
        return float(ours["depth_km"] - theirs_km)

    @property
    def is_mechanism_in_bound(self) -> bool | None:
        ours, angle_deg = self.answer.solution, self.counted_kagan_deg
        return None if not ours or angle_deg is None else bool(angle_deg <= ours["kagan_90_deg"])

    @property
    def is_mw_in_bound(self) -> bool | None:
        ours, step = self.answer.solution, self.mw_difference
        if not ours or step is None:
            return None
        excess = step if ours.get("is_lower_bound") else abs(step)
        return bool(excess <= _SIGMAS_AT_90 * ours["mw_sigma"])

    @property
    def is_depth_in_bound(self) -> bool | None:
        ours, step_km = self.answer.solution, self.depth_difference_km
        if not ours or step_km is None or not ours.get("depth_90_km"):
            return None
        top_km, bottom_km = ours["depth_90_km"]
        return bool(top_km <= round(ours["depth_km"] - step_km, 6) <= bottom_km)

    @property
    def is_wrong(self) -> bool | None:
        if not (self.is_compared and (ours := self.answer.solution)):
            return None
        step = self.mw_difference or 0
        excess = step if ours.get("is_lower_bound") else abs(step)
        is_turned = (self.counted_kagan_deg or 0) > self.tolerance.kagan_deg
        return is_turned or excess > self.tolerance.mw

    @property
    def reference_plane(self) -> Document | None:
        return vars(nodal_planes(self.reference.mechanism.tensor)[0]) if self.reference else None

    def row(self) -> Document:
        """Return its line of the table."""
        ours, reference = self.answer.solution or {}, self.reference
        theirs, plane = reference and reference.mechanism, self.reference_plane or {}
        own_plane = ours["nodal_planes"][0] if ours else {}
        top_km, bottom_km = ours.get("depth_90_km") or (None, None)
        return {
            "time": self.time and iso(self.time),
            "latitude": self.place.latitude,
            "longitude": self.place.longitude,
            "region": self.region,
            "id": self.event_id,
            "reference_id": reference and reference.name,
            "matched_by": self.matched_by,
            "outcome": str(self.answer.outcome) if reference else "no reference",
            "reason": self.answer.reason,
            "is_wrong": self.is_wrong,
            "kagan_deg": _rounded(self.kagan_deg, 2),
            "mw_difference": _rounded(self.mw_difference, 3),
            "depth_difference_km": _rounded(self.depth_difference_km, 2),
            "is_mechanism_in_bound": self.is_mechanism_in_bound,
            "is_mw_in_bound": self.is_mw_in_bound,
            "is_depth_in_bound": self.is_depth_in_bound,
            "version": self.answer.version,
            **{name: ours.get(name) for name in ("method", "grade", "kagan_90_deg")},
            "mw": self.mw,
            "mw_sigma": None if self.mw is None else ours["mw_sigma"],
            "depth_km": ours.get("depth_km"),
            "depth_90_min_km": top_km,
            "depth_90_max_km": bottom_km,
            **{f"{a}_deg": _rounded(own_plane.get(f"{a}_deg"), 1) for a in _ANGLES},
            "reference_mw": _rounded(theirs.mw, 3) if theirs else None,
            "reference_depth_km": theirs and theirs.depth_km,
            **{f"reference_{a}_deg": _rounded(plane.get(f"{a}_deg"), 1) for a in _ANGLES},
            "reference_author": theirs and theirs.author,
            "reference_source": reference and reference.source,
            "catalog_magnitude": self.origin and self.origin.magnitude,
        }


def _rounded(value: float | None, decimals: int) -> float | None:
    return None if value is None else round(value, decimals)
