"""The verdict on an event: one pure function, which `solve`, the API and the daemon all call."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from service.ingest.catalogs.triggers import Trigger
from solvers.quality.agreement import Opinion, dispute
from solvers.quality.grade import Grade
from solvers.quality.uncertainty import Uncertainty

# An error of this size in one counts as much as in the other; they are the limits of grade A.
_KAGAN_UNIT_DEG = 15.0
_MW_UNIT = 0.1
_REPLANNING_STEP = 0.5


@dataclass(frozen=True)
class Assessment:
    """Solutions are named by their positions in the list that was assessed."""

    ranking: tuple[int, ...]
    """The automatic solutions, the best first; of equals, the later."""
    preferred: int
    grade: Grade
    """Of the preferred solution, lowered by a dispute."""
    dispute: str
    replanning_mw: float | None
    """Our own Mw, if it is so far from the catalog's that methods and bands may change."""


def assess(
    trigger: Trigger,
    solutions: Sequence[Opinion],
    trials: Collection[int] = (),
    chosen: int | None = None,
) -> Assessment | None:
    """`solutions` are in the order in which they were found; without any there is no assessment.

    `trials` are those that an operator asked for. One is preferred only if it is `chosen` in a
    review, or if there is nothing else, and none disputes another solution.
    """
    if not solutions:
        return None
    latest_first = range(len(solutions))[::-1]
    ranking = sorted(
        (index for index in latest_first if index not in trials),
        key=lambda index: rank(solutions[index].grade, solutions[index].uncertainty),
    )
    preferred = (ranking or latest_first)[0] if chosen is None else chosen
    # A method speaks through its best solution, not through its early stages.
    best_by_method: dict[str, Opinion] = {}
    for index in ranking:
        best_by_method.setdefault(solutions[index].method, solutions[index])
    best = solutions[preferred]
    objection = dispute(best, best_by_method.values()) or ""
    return Assessment(
        ranking=tuple(ranking),
        preferred=preferred,
        grade=best.grade.lowered if objection else best.grade,
        dispute=objection,
        replanning_mw=None if preferred in trials else _replanning_mw(trigger, best),
    )


def rank(grade: Grade, uncertainty: Uncertainty) -> tuple[Grade, float]:
    """Lower is better: first the grade, then the stated uncertainty."""
    kagan, mw = uncertainty.kagan_90_deg / _KAGAN_UNIT_DEG, uncertainty.mw_sigma / _MW_UNIT
    return grade, math.hypot(kagan, mw)


def _replanning_mw(trigger: Trigger, solution: Opinion) -> float | None:
    """A trigger that already carries our Mw is not planned a third time."""
    if trigger.magnitude is None or trigger.own_mw is not None or solution.grade > Grade.C:
        return None
    margin = max(_REPLANNING_STEP, 2 * solution.uncertainty.mw_sigma)
    mw = solution.tensor.mw
    return round(mw, 2) if abs(mw - trigger.magnitude) >= margin else None
