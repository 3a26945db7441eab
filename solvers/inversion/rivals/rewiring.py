"""What follows from a fault of the sensors: its stations are left out, or the solution is held."""

import math
from collections.abc import Callable
from dataclasses import replace

from solvers.appraisal.evidence import Evidence, Hypothesis, Refusal
from solvers.appraisal.grade import Grade
from solvers.appraisal.limitations import Kind, Limitation
from solvers.appraisal.windows import WindowSet
from solvers.inversion.editing import EDITED, MIN_STATIONS_TO_OUTVOTE
from solvers.inversion.protocol import Problem
from solvers.inversion.rivals.sensors import (
    Miswiring,
    SensorHypothesis,
    first_azimuths_deg,
    sensor_hypotheses,
)
from solvers.records.channel import Channel, Exclusion, Reason

Gather = Callable[[Problem], Evidence | Refusal]

_MOST_NAMES = 12
_MIRRORS = Miswiring.FIRST, Miswiring.SECOND, Miswiring.EXCHANGED


def with_sound_sensors(
    problem: Problem, evidence: Evidence, gather: Gather
) -> tuple[Problem, Evidence]:
    """Weigh faults of the sensors, and gather the evidence again if one changes what went in."""
    assert evidence.windows
    windows = max(evidence.windows(), key=lambda each: each.energy)
    if len({trace.station for trace in windows.traces}) <= MIN_STATIONS_TO_OUTVOTE:
        return problem, evidence
    first_deg = first_azimuths_deg([record.channel for record in problem.records])
    best = next(iter(sensor_hypotheses(windows, first_deg)), None)
    if best and best.is_of_a_clear_minority:
        exclusions = _exclusions(problem, windows, best, first_deg)
        if len(exclusions) < 2:  # an outlier, which editing has judged against its noise
            return problem, evidence
        return _without(problem, evidence, exclusions, gather)
    if not (best and best.survives):
        return problem, evidence

    # What holds for most of the stations that were fitted holds for the others too.
    fitted = {trace.station for trace in windows.traces}
    stations = {*best.undone, *(problem.stations.keys() - fitted if not best.sound else ())}
    records = tuple(
        replace(each, channel=_rewired(each.channel, best.miswiring, first_deg))
        if each.channel.station in stations
        else each
        for each in problem.records
    )
    corrected = replace(problem, records=records)
    result = gather(corrected)
    result = evidence if isinstance(result, Refusal) else result
    opposite = replace(Hypothesis.of(result), tensor=result.tensor.scaled(-1))
    limitation = Limitation(Kind.SENSOR_FAULT, Grade.C, _in_words(best, len(fitted)))
    return corrected, replace(
        result, limitations=(*result.limitations, limitation), rivals=(*result.rivals, opposite)
    )


def _rewired(channel: Channel, miswiring: Miswiring, first_deg: dict[str, float]) -> Channel:
    """The channel with the direction that it really has."""
    north, east, up = miswiring.matrix(first_deg.get(channel.sensor, 0.0)) @ channel.direction_neu
    dip_deg = -math.degrees(math.atan2(up, math.hypot(north, east)))
    return replace(
        channel, azimuth_deg=math.degrees(math.atan2(east, north)) % 360, dip_deg=dip_deg
    )


def _exclusions(
    problem: Problem, windows: WindowSet, fault: SensorHypothesis, first_deg: dict[str, float]
) -> list[Exclusion]:
    """Of the fitted channels that the fault turns, unless an analyst insists on them."""
    fitted = {name for t in windows.traces if t.station in fault.faulty for name in t.channels}
    reason = Reason.MISORIENTED if fault.miswiring in _MIRRORS else Reason.REVERSED
    detail = (
        f"the sensor fits only with {fault.miswiring.words}, "
        f"while {len(fault.sound)} stations fit as they are"
    )
    return [
        Exclusion(channel.id, reason, detail)
        for channel in (record.channel for record in problem.records)
        if channel.id in fitted and not channel.force_included
        if _rewired(channel, fault.miswiring, first_deg).direction_neu @ channel.direction_neu < 0.9
    ]


def _without(
    problem: Problem, evidence: Evidence, exclusions: list[Exclusion], gather: Gather
) -> tuple[Problem, Evidence]:
    """Editing may have left the channels out already, under a vaguer reason."""
    faulty = {each.channel for each in exclusions}
    rest = replace(problem, records=tuple(r for r in problem.records if r.channel.id not in faulty))
    if faulty & {name for fit in evidence.fits for name in fit.channels}:
        again = gather(rest)
        if isinstance(again, Refusal):
            return problem, evidence
        evidence = again
    dropped = {
        fit.channels[0][:-1] + fit.component[0]
        for fit in evidence.edited_fits
        if faulty.issuperset(fit.channels)
    }
    others = (e for e in evidence.exclusions if not (e.reason in EDITED and e.channel in dropped))
    return rest, replace(evidence, exclusions=(*others, *exclusions))


def _in_words(fault: SensorHypothesis, fitted: int) -> str:
    names = ", ".join(fault.undone[:_MOST_NAMES]) + " and more" * (len(fault.undone) > _MOST_NAMES)
    where = (
        "every station"
        if len(fault.undone) == fitted
        else f"{len(fault.undone)} of {fitted} stations ({names})"
    )
    return (
        f"the records fit clearly better with {fault.miswiring.words} at {where}; the opposite slip "
        "fits as well if the other channels are the faulty ones, so check the azimuths, the dips and "
        "the signs of the gains in the metadata"
    )
