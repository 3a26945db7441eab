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
    if survey is None or (most := survey.leads[0].explained) < max(
        _BETTER * survey.at_trigger, _LEAST_EXPLAINED
    ):
        return _inside_its_search(None, problem, solve)
    is_home_credible = survey.at_trigger >= _CONTENDING * most
    at_trigger = _inside_its_search(None, problem, solve) if is_home_credible else solve(problem)
    leads = (lead.origin for lead in survey.leads if lead.explained >= _CONTENDING * most)
    results = [at_trigger, *(_inside_its_search(lead, problem, solve) for lead in leads)]
    solutions = [
        result
        for result in results
        if isinstance(result, Solution) and (result is at_trigger or result.verdict.grade < Grade.D)
    ]
    if not solutions:
        return at_trigger
    misfits = [_misfit(each) for each in solutions]
    if solutions[0] is at_trigger and is_home_credible:
        misfits[0] *= _HOME_ADVANTAGE
    best = solutions[misfits.index(min(misfits))]
    rivals = [
        each
        for each, misfit in zip(solutions, misfits, strict=True)
        if misfit <= _AS_GOOD * min(misfits) and (is_home_credible or each is not at_trigger)
    ]
    return _covering(best, rivals, problem)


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
    return 1 - solution.variance_reduction_percent / 100 * math.sqrt(kept / (kept + edited))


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
    return replace(
        best,
        uncertainty=bounds,
        verdict=judge(bounds, fit_percent, stations, problem.grading, best.edges),
        notes=(*best.notes, note),
    )
