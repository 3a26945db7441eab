"""Solving for a hypocentre of our own, while results keep the catalog's origin time as zero."""

from dataclasses import replace
from typing import TypeVar

from solvers.appraisal.evidence import Evidence, Refusal, WaveformFit
from solvers.appraisal.summary import Origin
from solvers.inversion.protocol import Problem

EvidenceT = TypeVar("EvidenceT", bound=Evidence)


def moved_to(problem: Problem, origin: Origin | None) -> Problem:
    """Return the problem with this origin as its event and its zero of time. None changes nothing."""
    if origin is None:
        return problem
    delay_s = origin.time_s
    event = replace(
        problem.event,
        place=origin.place,
        depth_km=origin.depth_km,
        picks=tuple(replace(pick, time_s=pick.time_s - delay_s) for pick in problem.event.picks),
        neighbours=tuple(replace(n, time_s=n.time_s - delay_s) for n in problem.event.neighbours),
        is_relocated=origin.is_from_waveforms,
    )
    return replace(
        problem,
        event=event,
        records=tuple(replace(r, start_s=r.start_s - delay_s) for r in problem.records),
        earlier=tuple(summary.later_by(-delay_s) for summary in problem.earlier),
    )


def moved_back(result: EvidenceT | Refusal, origin: Origin | None) -> EvidenceT | Refusal:
    """Count the result of a problem that was `moved_to` an origin from the former zero of time."""
    if origin is None or isinstance(result, Refusal):
        return result
    delay_s, further = origin.time_s, result.own_origin
    return replace(
        result,
        centroid=replace(result.centroid, time_s=result.centroid.time_s + delay_s),
        fits=_later(result.fits, delay_s),
        edited_fits=_later(result.edited_fits, delay_s),
        other_sources=tuple(replace(s, time_s=s.time_s + delay_s) for s in result.other_sources),
        own_origin=replace(further, time_s=further.time_s + delay_s) if further else origin,
    )


def _later(fits: tuple[WaveformFit, ...], delay_s: float) -> tuple[WaveformFit, ...]:
    return tuple(replace(fit, start_s=fit.start_s + delay_s) for fit in fits)
