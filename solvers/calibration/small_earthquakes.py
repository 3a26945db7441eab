"""Whether solved small earthquakes teach anything about each other's direct waves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array
from solvers.calibration.clusters import WORTHWHILE
from solvers.inversion.direct_waves.learning import Example, lessons_from
from solvers.inversion.direct_waves.likelihood import Amplitudes, clearest_band
from solvers.records.lessons import Lessons

LEAST_EXAMPLES = 5
MEASURES = ("P times, s", "S times, s", "Amplitudes, log10", "Station Mw")


@dataclass(frozen=True)
class Examples:
    """`before` and `after` are [event, measure]: how much its stations scatter, without and with the
    terms of the other events. They are NaN where too few stations have the measure."""

    by_name: Mapping[str, Example]
    before: Array
    after: Array

    @classmethod
    def judged(cls, by_name: Mapping[str, Example]) -> "Examples":
        """Leave out each event in turn, and see how well the others predict its stations."""
        before, after = np.full((2, len(by_name), len(MEASURES)), np.nan)
        for row, (name, example) in enumerate(by_name.items()):
            others = (each for other, each in by_name.items() if other != name)
            before[row] = _scatters(example, Lessons())
            after[row] = _scatters(example, lessons_from(others, example.place, example.depth_km))
        return cls(by_name, before, after)

    @property
    def shares_left(self) -> list[float]:
        """For each event that has a measure, the share of its scatter that the terms leave."""
        shares = self.after / np.where(self.before > 0, self.before, np.nan)
        return [float(np.nanmean(row)) for row in shares if np.isfinite(row).any()]

    @property
    def is_recommended(self) -> bool:
        """They must be enough, and help most events."""
        shares = self.shares_left
        return len(shares) >= LEAST_EXAMPLES and bool(np.median(shares) < WORTHWHILE)


def _scatters(example: Example, lessons: Lessons) -> list[float]:
    pairs = [(each, lessons.of(each.station, each.fingerprint)) for each in example.arrivals]
    band = clearest_band(example.arrivals)
    found = Amplitudes.of(example.arrivals, example.depth_km, band)
    misses = found.values - found.predicted(example.radiation())[0]
    misses -= found.terms([lesson for _, lesson in pairs])
    return [
        _scatter([a.p_delay_s - own.p_delay_s for a, own in pairs if a.p_delay_s is not None]),
        _scatter([a.s_delay_s - own.s_delay_s for a, own in pairs if a.s_delay_s is not None]),
        _scatter((misses - found.trend_of(misses)).tolist()),
        _scatter([a.mw - own.mw_excess for a, own in pairs if a.mw is not None]),
    ]


def _scatter(values: Sequence[float]) -> float:
    """The mean distance from the median."""
    if len(values) < LEAST_EXAMPLES:
        return np.nan
    return float(np.abs(np.subtract(values, np.median(values))).mean())
