"""A poor trigger's repair: whole inversions at the survey's leads, and the choice among them."""

import math
from collections.abc import Callable
from dataclasses import replace

from solvers.inversion.editing import EDITED
from solvers.inversion.own_origin import solve_from
from solvers.inversion.protocol import Problem
from solvers.inversion.results import Refusal, Solution
from solvers.methods.regional.survey import Survey
from solvers.quality.agreement import Origin
from solvers.quality.grade import Grade, judge
from solvers.quality.resampling import HIDDEN_MISFIT
from solvers.source.faults import kagan_angle_deg
from solvers.source.time_functions import typical_duration_s

Solver = Callable[[Problem], Solution | Refusal]

_LEAST_EXPLAINED = 0.15  # noise alone gives nearly this much somewhere on the grid
_BETTER = 1.1  # times what is explained at the trigger, for a lead to be followed
_CONTENDING = 0.7  # of the best lead
_HOME_ADVANTAGE = 0.85  # a repair must leave less than this share of the trigger's misfit
_AS_GOOD = 1.2  # times the best misfit: so close a rival cannot be ruled out
_STEPS = 2


def with_trigger_repaired(
    problem: Problem, survey: Survey | None, solve: Solver
) -> Solution | Refusal:
    """The catalog's origin stands unless another one explains the records clearly better."""
    most = survey.leads[0].explained if survey else 0.0
    if survey is None or most < max(_BETTER * survey.at_trigger, _LEAST_EXPLAINED):
        return _inside_its_search(None, problem, solve)
    leads = (lead.origin for lead in survey.leads if lead.explained >= _CONTENDING * most)
    results = (_inside_its_search(lead, problem, solve) for lead in leads)
    repairs = [r for r in results if isinstance(r, Solution) and r.verdict.grade <= Grade.C]
    scored = [(_misfit(each), each) for each in repairs]
    is_promising = any(each.verdict.grade.is_publishable for each in repairs)
    is_home_credible = survey.at_trigger >= _CONTENDING * most
    if is_home_credible or not is_promising:
        home = _inside_its_search(None, problem, solve) if is_home_credible else solve(problem)
        if not repairs or (is_home_credible and isinstance(home, Solution) and not is_promising):
            return home
        if isinstance(home, Solution):
            scored.append((_misfit(home) * (_HOME_ADVANTAGE if is_home_credible else 1), home))
    least, best = min(scored, key=lambda pair: pair[0])
    return _covering(best, [each for misfit, each in scored if misfit <= _AS_GOOD * least], problem)


def _inside_its_search(
    origin: Origin | None, problem: Problem, solve: Solver
) -> Solution | Refusal:
    """A centroid at the edge of its search is taken as the origin of another."""
    result = solve_from(origin, problem, solve)
    for _ in range(_STEPS):
        if isinstance(result, Refusal) or not {"position", "centroid time"} & {*result.edges}:
            break
        centroid, half_s = result.centroid, typical_duration_s(problem.event.magnitude) / 2
        origin = Origin(centroid.place, centroid.depth_km, centroid.time_s - half_s)
        again = solve_from(origin, problem, solve)
        if isinstance(again, Refusal):
            break
        result = again
    return result


def _misfit(solution: Solution) -> float:
    """At a wrong origin, editing flatters the fit."""
    kept = len(solution.fits)
    edited = sum(each.reason in EDITED for each in solution.exclusions)
    explained = solution.variance_reduction_percent / 100 * math.sqrt(kept / (kept + edited))
    return math.hypot(1 - explained, HIDDEN_MISFIT)


def _covering(best: Solution, rivals: list[Solution], problem: Problem) -> Solution:
    """Half a period earlier or later, the opposite mechanism may fit as well."""
    bounds = best.uncertainty
    angle_deg = max(
        (float(kagan_angle_deg(best.tensor.ned, each.tensor.ned)) for each in rivals), default=0
    )
    if angle_deg <= bounds.kagan_90_deg:
        return best
    bounds = replace(bounds, kagan_90_deg=angle_deg)
    fit_percent, stations = best.variance_reduction_percent, len(best.stations)
    note = f"from another origin, a mechanism {angle_deg:.0f} degrees away fits about as well"
    verdict = judge(bounds, fit_percent, stations, problem.grading, best.edges)
    return replace(
        best,
        uncertainty=bounds,
        verdict=max(verdict, best.verdict, key=lambda each: each.grade),
        notes=(*best.notes, note),
    )
