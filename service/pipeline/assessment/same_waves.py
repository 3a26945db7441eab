"""Whether two events are one earthquake, and which of them has the better origin."""

import math

from service.ingest.catalogs.triggers import Trigger
from service.pipeline.assessment.cases import WAVE_SPEED_KM_S, Candidate
from service.pipeline.assessment.separation import Separation
from solvers.appraisal.summary import CLEAR_GAIN, Overlap
from solvers.source.time_functions import typical_rupture_length_km

_LOCATION_ERROR_KM = 30.0
_LEAST_PERIOD_S = 4.0
_MW_STEP = 0.7


def explain_same_waves(first: Candidate, second: Candidate) -> bool:
    """Their waves would reach a station within a period of each other, and be of a size."""
    mws = first.summary.tensor.mw, second.summary.tensor.mw
    if abs(mws[0] - mws[1]) > _MW_STEP:
        return False
    apart = Separation.of(first.centroid(), second.centroid())
    return any(_is_unresolved(each, apart) for each in (first, second))


def is_doublet(solutions: dict[str, Candidate]) -> bool:
    """Return whether each of two events, given by their ids, was solved with the other's waves taken
    out, and the records clearly need both. One may have found the other before it was listed."""
    names = {"", *solutions}
    gains = [
        [
            s.gain
            for s in each.summary.other_sources
            if s.name in names and s.overlap is Overlap.TAKEN_OUT
        ]
        for each in solutions.values()
    ]
    return all(gains) and max(map(max, gains)) > CLEAR_GAIN


def might_explain_same_waves(solved: Candidate, trigger: Trigger) -> bool:
    return _is_unresolved(solved, Separation.of(solved.centroid(solved.half_duration_s), trigger))


def _is_unresolved(candidate: Candidate, apart: Separation) -> bool:
    period_s = max(candidate.shortest_period_s, _LEAST_PERIOD_S)
    length_km = typical_rupture_length_km(candidate.summary.tensor.mw)
    reach_km = _LOCATION_ERROR_KM + (WAVE_SPEED_KM_S * period_s + length_km) / 2
    return apart.is_within(
        reach_km, period_s + candidate.half_duration_s + apart.km / WAVE_SPEED_KM_S
    )


def origin_error_s(candidate: Candidate, trigger: Trigger) -> float:
    """How far an origin lies from where the waves started, with distance counted as travel time."""
    apart = Separation.of(candidate.centroid(candidate.half_duration_s), trigger)
    return math.hypot(apart.km / WAVE_SPEED_KM_S, apart.s)
