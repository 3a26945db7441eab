"""Limitations: what is wrong with a solution that its bounds do not show."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

from solvers.appraisal.grade import Grade
from solvers.arrays import Array

_SHALLOW_KM = 15.0


class Kind(StrEnum):
    """The values are stored, and appear in result.json."""

    # A method finds these in its own inversion.
    DEPTH_AT_EDGE = "depth-at-edge"
    POSITION_AT_EDGE = "position-at-edge"
    TIME_AT_EDGE = "centroid-time-at-edge"
    NOT_CONVERGED = "not-converged"
    ONSETS_AT_EDGE = "onsets-at-edge"
    UNRESOLVED_SOURCE_TYPE = "unresolved-source-type"
    UNFINISHED_RUPTURE = "unfinished-rupture"
    NO_MW = "no-mw"
    # These are found when a method's evidence is weighed against its rivals.
    SENSOR_FAULT = "sensor-fault"
    OVERLAP = "overlapping-earthquake"
    OTHERS_WAVES = "waves-of-another-earthquake"
    UNEXPLAINED = "unexplained-records"
    BEFORE_ORIGIN = "centroid-before-origin"
    # These follow from where a solution came from.
    DERIVED = "derived"
    UNRECORDED = "unrecorded"
    # The assessment of an event finds these, and calls all but the first its doubts.
    DISPUTED = "disputed"
    OTHER_ORIGIN = "other-origin"
    UNCONFIRMED_MW = "unconfirmed-mw"
    UNWANTED_EVENT_TYPE = "unwanted-event-type"
    RULES_OUT_VOLUME_CHANGE = "rules-out-volume-change"
    SAME_WAVES = "same-waves"


EDGES = {
    Kind.NOT_CONVERGED: "centroid",
    Kind.POSITION_AT_EDGE: "position",
    Kind.TIME_AT_EDGE: "centroid time",
    Kind.DEPTH_AT_EDGE: "depth",
    Kind.ONSETS_AT_EDGE: "time of P and S",
}
"""The kinds that mean a best value at the edge of its search, and the quantity of each."""


@dataclass(frozen=True)
class Limitation:
    """`reason` is a sentence for readers. A solution that has it is graded `best_grade` at best."""

    kind: Kind
    best_grade: Grade
    reason: str

    @property
    def touches_mechanism(self) -> bool:
        """Whether the mechanism is in question too. Every limitation touches Mw."""
        return self.kind not in (Kind.UNFINISHED_RUPTURE, Kind.UNCONFIRMED_MW, Kind.NO_MW)


_OF_METHODS = {
    **{
        kind: (Grade.C, f"grade B needs a {name} inside its search") for kind, name in EDGES.items()
    },
    Kind.UNRESOLVED_SOURCE_TYPE: (
        Grade.C,
        "grade B needs a source that is not as likely an explosion or a collapse",
    ),
    Kind.BEFORE_ORIGIN: (
        Grade.C,
        "its centroid lies well before the origin time, so the waves may be an earlier "
        "earthquake's or the Earth model too slow",
    ),
    Kind.SENSOR_FAULT: (
        Grade.C,
        "P moves the ground up and toward the source at most stations, so their verticals or their "
        "horizontals are reversed",
    ),
    Kind.OVERLAP: (
        Grade.C,
        "many stations shake hardest when S is not due, so the records may hold another earthquake",
    ),
    Kind.UNFINISHED_RUPTURE: (Grade.B, "the rupture may outlast the records, so Mw may still grow"),
    Kind.NO_MW: (Grade.B, "it is from picks alone, so it has no Mw"),
}


def limitations_where(conditions: Mapping[Kind, object]) -> tuple[Limitation, ...]:
    """Return a method's limitation for each kind whose condition is true."""
    return tuple(
        Limitation(kind, *_OF_METHODS[kind]) for kind, holds in conditions.items() if holds
    )


def has_kind(limitations: Iterable[Limitation], *kinds: Kind) -> bool:
    """Return whether any of the limitations is of one of these kinds."""
    return any(each.kind in kinds for each in limitations)


def is_at_depth_edge(depth_km: float, searched_km: Array | Sequence[float]) -> bool:
    """Return whether a better depth may lie outside those that were searched.

    Near the surface the search ends because the Earth does. One or two depths are no search.

    >>> [is_at_depth_edge(depth, [3, 20, 40]) for depth in (3, 20, 40)]
    [False, False, True]
    """
    is_at_top = _SHALLOW_KM < depth_km <= searched_km[0]
    return bool(len(searched_km) > 2 and (is_at_top or depth_km >= searched_km[-1]))
