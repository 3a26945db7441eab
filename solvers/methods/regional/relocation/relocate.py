"""The choice among whole inversions from the catalog's origin and from those of the grid search."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from solvers.appraisal.appraise import appraise
from solvers.appraisal.evidence import Evidence, Hypothesis, Refusal
from solvers.appraisal.grade import Grade
from solvers.appraisal.limitations import Kind, has_kind
from solvers.appraisal.summary import Origin
from solvers.inversion.editing import EDITED
from solvers.inversion.own_origin import moved_back, moved_to
from solvers.inversion.protocol import Problem
from solvers.methods.regional.relocation.grid_search import OriginSearch
from solvers.quality.resampling import HIDDEN_MISFIT
from solvers.source.faults import kagan_angle_deg
from solvers.source.time_functions import typical_duration_s

_LEAST_EXPLAINED = 0.15  # noise alone gives nearly this much somewhere on the grid
_BETTER = 1.1  # times what is explained at the trigger, for a candidate to be followed
_CONTENDING = 0.7  # of the best candidate
_HOME_ADVANTAGE = 0.85  # a relocation must leave less than this share of the trigger's misfit
_AS_GOOD = 1.2  # times the best misfit: so close a rival cannot be ruled out
_STEPS = 2


def relocate(
    problem: Problem, search: OriginSearch, invert: Callable[[Problem], Evidence | Refusal]
) -> Evidence | Refusal:
    """Invert from each plausible origin, and return the best with the close ones as its rivals.

    The catalog's origin stands unless another one explains the records clearly better.
    """

    invert_at = cache(lambda origin: moved_back(invert(moved_to(problem, origin)), origin))

    def invert_from(origin: Origin | None, steps: int = _STEPS) -> Evidence | Refusal:
        """A centroid at the edge of its search is taken as the origin of another."""
        result = invert_at(origin)
        edges = Kind.POSITION_AT_EDGE, Kind.TIME_AT_EDGE
        if isinstance(result, Refusal) or not (steps and has_kind(result.limitations, *edges)):
            return result
        centroid, half_s = result.centroid, typical_duration_s(problem.event.magnitude) / 2
        origin = Origin(centroid.place, centroid.depth_km, centroid.time_s - half_s)
        again = invert_from(origin, steps - 1)
        return result if isinstance(again, Refusal) else again

    def grade(evidence: Evidence) -> Grade:
        return appraise(evidence, problem.grading).grade

    most = max((each.explained for each in search.candidates), default=0.0)
    if most < max(_BETTER * search.at_trigger, _LEAST_EXPLAINED):
        return invert_from(None)
    if problem.event.neighbours:  # the grid's peak may be theirs
        home = invert_from(None, steps=0)
        if isinstance(home, Evidence) and home.is_separated:
            return home
    results = (
        invert_from(c.origin) for c in search.candidates if c.explained >= _CONTENDING * most
    )
    relocated = [each for each in results if isinstance(each, Evidence) and grade(each) <= Grade.C]
    scored = [(_misfit(each), each) for each in relocated]
    is_promising = any(grade(each).is_publishable for each in relocated)
    is_home_credible = search.at_trigger >= _CONTENDING * most
    if is_home_credible or not is_promising:
        home = invert_from(None, steps=_STEPS if is_home_credible else 0)
        if not relocated or (is_home_credible and isinstance(home, Evidence) and not is_promising):
            return home
        if isinstance(home, Evidence):
            scored.append((_misfit(home) * (_HOME_ADVANTAGE if is_home_credible else 1), home))
    (least, best), *others = sorted(scored, key=lambda pair: pair[0])
    # Half a period earlier or later, the opposite mechanism may fit as well.
    rivals = tuple(Hypothesis.of(each) for misfit, each in others if misfit <= _AS_GOOD * least)
    angles_deg = (float(kagan_angle_deg(best.tensor.ned, each.tensor.ned)) for each in rivals)
    notes = (
        f"from another origin, a mechanism {a:.0f} degrees away fits about as well"
        for a in angles_deg
    )
    return replace(best, rivals=rivals, notes=(*best.notes, *notes))


def _misfit(evidence: Evidence) -> float:
    """At a wrong origin, editing flatters the fit."""
    kept = len(evidence.fits)
    edited = sum(each.reason in EDITED for each in evidence.exclusions)
    explained = evidence.variance_reduction_percent / 100 * math.sqrt(kept / (kept + edited))
    return math.hypot(1 - explained, HIDDEN_MISFIT)
