"""Which of an event's solutions is preferred."""

import math

from solvers.quality.grade import Grade
from solvers.quality.uncertainty import Uncertainty

# An error of this size in one counts as much as in the other; they are the limits of grade A.
_KAGAN_UNIT_DEG = 15.0
_MW_UNIT = 0.1


def rank(grade: Grade, uncertainty: Uncertainty) -> tuple[Grade, float]:
    """Lower is better: first the grade, then the stated uncertainty."""
    kagan, mw = uncertainty.kagan_90_deg / _KAGAN_UNIT_DEG, uncertainty.mw_sigma / _MW_UNIT
    return grade, math.hypot(kagan, mw)
