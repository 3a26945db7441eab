"""What records that stop early have not shown yet."""

import math
from dataclasses import dataclass, replace

from solvers.quality.uncertainty import Uncertainty
from solvers.source.time_functions import typical_duration_s

_UNSEEN_DEG, _UNSEEN_MW = 34.0, 0.12  # with nothing seen, at the usual misfit
_USUAL_MISFIT = 0.15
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

    def widened(self, bounds: Uncertainty, misfit: float, rupture_seen: float) -> Uncertainty:
        """Part of a window is fitted well by more sources than the whole, the more so if even that
        part fits poorly."""
        doubt = self.unseen_share * math.sqrt(misfit / _USUAL_MISFIT)
        growing = (
            0.0 if rupture_seen >= 1 else max(_GROWING_MW[0], _GROWING_MW[1] * (1 - rupture_seen))
        )
        return replace(
            bounds,
            kagan_90_deg=min(math.hypot(bounds.kagan_90_deg, _UNSEEN_DEG * doubt), 120.0),
            mw_sigma=math.hypot(bounds.mw_sigma, _UNSEEN_MW * doubt, growing),
        )
