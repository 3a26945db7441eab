"""Whether two events are one earthquake, and which of them has the better origin."""

import math

from service.ingest.catalogs.triggers import Trigger
from service.pipeline.assessment.cases import WAVE_SPEED_KM_S, Candidate
from solvers.earth.geometry import path_between
from solvers.source.time_functions import typical_rupture_length_km

_LOCATION_ERROR_KM = 30.0
_LEAST_PERIOD_S = 4.0
_MW_STEP = 0.7


def explain_same_waves(first: Candidate, second: Candidate) -> bool:
    """Their waves would reach a station within a period of each other, and be of a size."""
    mws = first.opinion.tensor.mw, second.opinion.tensor.mw
    if abs(mws[0] - mws[1]) > _MW_STEP:
        return False
    away_km = path_between(first.opinion.place, second.opinion.place).distance_km
    apart_s = abs(first.centroid_at - second.centroid_at)
    return any(_is_unresolved(each, away_km, apart_s) for each in (first, second))


def might_explain_same_waves(solved: Candidate, trigger: Trigger) -> bool:
    return _is_unresolved(solved, *_offset(solved, trigger))


def _is_unresolved(candidate: Candidate, away_km: float, apart_s: float) -> bool:
    period_s = max(candidate.shortest_period_s, _LEAST_PERIOD_S)
    length_km = typical_rupture_length_km(candidate.opinion.tensor.mw)
    reach_km = _LOCATION_ERROR_KM + (WAVE_SPEED_KM_S * period_s + length_km) / 2
    reach_s = period_s + candidate.half_duration_s + away_km / WAVE_SPEED_KM_S
    return away_km <= reach_km and apart_s <= reach_s


def _offset(candidate: Candidate, trigger: Trigger) -> tuple[float, float]:
    away_km = path_between(candidate.opinion.place, trigger.place).distance_km
    return away_km, abs(candidate.centroid_at - candidate.half_duration_s - trigger.time)


def origin_error_s(candidate: Candidate, trigger: Trigger) -> float:
    """How far an origin lies from where the waves started, with distance counted as travel time."""
    away_km, apart_s = _offset(candidate, trigger)
    return math.hypot(away_km / WAVE_SPEED_KM_S, apart_s)
