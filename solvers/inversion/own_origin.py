"""Solving for a hypocentre of our own, while results keep the catalog's origin time as zero."""

from collections.abc import Callable
from dataclasses import replace

from solvers.inversion.protocol import Problem
from solvers.inversion.results import Refusal, Solution, WaveformFit
from solvers.quality.agreement import Origin


def solve_from(
    origin: Origin | None, problem: Problem, solve: Callable[[Problem], Solution | Refusal]
) -> Solution | Refusal:
    """Without an origin, from the problem's own."""
    if origin is None:
        return solve(problem)
    result = solve(moved_to(problem, origin))
    if isinstance(result, Refusal):
        return result
    delay_s, further = origin.time_s, result.own_origin
    return replace(
        result,
        centroid=replace(result.centroid, time_s=result.centroid.time_s + delay_s),
        fits=_later(result.fits, delay_s),
        edited_fits=_later(result.edited_fits, delay_s),
        own_origin=replace(further, time_s=further.time_s + delay_s) if further else origin,
    )


def _later(fits: tuple[WaveformFit, ...], delay_s: float) -> tuple[WaveformFit, ...]:
    return tuple(replace(fit, start_s=fit.start_s + delay_s) for fit in fits)


def moved_to(problem: Problem, origin: Origin) -> Problem:
    event, delay_s = problem.event, origin.time_s
    picks = tuple(replace(pick, time_s=pick.time_s - delay_s) for pick in event.picks)
    return replace(
        problem,
        event=replace(
            event, place=origin.place, depth_km=origin.depth_km, picks=picks, is_relocated=True
        ),
        records=tuple(replace(r, start_s=r.start_s - delay_s) for r in problem.records),
        earlier=tuple(opinion.later_by(-delay_s) for opinion in problem.earlier),
    )
