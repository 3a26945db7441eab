"""What records that stop early have not shown yet."""

import math
from dataclasses import dataclass

from solvers.quality.symptoms import Spread
from solvers.source.time_functions import typical_duration_s

_GREAT_MW = 7.4
_LEAST_UNSEEN = 0.1
_GROWING_MW = (0.11, 0.3)  # as the rupture is about to be seen whole, and when none of it is


@dataclass(frozen=True)
class Ripeness:
    """`unseen_share` is of the windows in use. `seen_s` is how long after P the longest last, and
    `longest_period_s` delays what they show."""

    unseen_share: float
    seen_s: float
    longest_period_s: float

    def rupture_seen(self, mw: float, centroid_time_s: float) -> float:
        """Below 1, a great rupture may still be running."""
        if mw < _GREAT_MW or self.unseen_share < _LEAST_UNSEEN:
            return math.inf
        duration_s = max(typical_duration_s(mw), 2 * centroid_time_s)
        return self.seen_s / (self.longest_period_s / 4 + 1.5 * duration_s)


def growth(rupture_seen: float) -> Spread:
    """How much larger a rupture that is still running may get."""
    if rupture_seen >= 1:
        return Spread()
    return Spread(mw=max(_GROWING_MW[0], _GROWING_MW[1] * (1 - rupture_seen)))
