"""A method's evidence against its rivals. `against_rivals` lists the steps."""

from dataclasses import replace
from functools import cache

from solvers.appraisal.appraise import appraise
from solvers.appraisal.evidence import Centroid, Evidence, Hypothesis, Refusal
from solvers.appraisal.figures import Figure, Series, plain
from solvers.appraisal.grade import Grade
from solvers.appraisal.limitations import Kind, Limitation, has_kind
from solvers.appraisal.summary import CLEAR_GAIN, OtherSource, Overlap
from solvers.inversion.editing import MIN_STATIONS_TO_OUTVOTE
from solvers.inversion.protocol import Neighbour, Problem
from solvers.inversion.rivals.attribution import attributed, of_others_waves
from solvers.inversion.rivals.overlap import are_distinct
from solvers.inversion.rivals.rewiring import Gather, with_sound_sensors
from solvers.inversion.rivals.second_source import TimeSearch, search_time
from solvers.inversion.rivals.sources import JointFit, gain
from solvers.source.faults import kagan_angle_deg
from solvers.source.time_functions import typical_duration_s

_AS_GOOD_GAIN = -0.05
_LIKE_DEG = 30.0
_USUAL_LOST_SHARE = 0.25


def against_rivals(problem: Problem, gather: Gather) -> Evidence | Refusal:
    """Gather a method's evidence, and weigh every other account of the same records against it."""

    def gather_once(problem: Problem) -> Evidence | Refusal:
        result = gather(problem)
        if isinstance(result, Evidence) and result.windows:
            return replace(result, windows=cache(result.windows))
        return result

    # 1. The method solves the event, together with the listed neighbours that overlap it.
    evidence = gather_once(problem)
    if isinstance(evidence, Refusal):
        names = " and ".join(each.in_words for each in problem.event.neighbours)
        return (
            replace(evidence, reason=f"{evidence.reason}; the records also hold {names}")
            if names
            else evidence
        )

    # 2. Sensors may be reversed or exchanged.
    if evidence.windows:
        problem, evidence = with_sound_sensors(problem, evidence, gather_once)

    # 3. The source may lie in another cycle, or be two. These rivals have no change of volume, and
    # two of them can imitate one.
    is_open = has_kind(evidence.limitations, Kind.SENSOR_FAULT, Kind.UNRESOLVED_SOURCE_TYPE)
    if not (is_open or evidence.changes_volume):
        problem, evidence = _against_other_times(problem, evidence, gather_once)

    # 4. The waves may be a neighbour's.
    return attributed(problem.event, evidence)


def _against_other_times(
    problem: Problem, evidence: Evidence, gather: Gather
) -> tuple[Problem, Evidence]:
    sets = evidence.windows() if evidence.windows else ()
    if not sets or sets[0].is_aligned or len(evidence.stations) <= MIN_STATIONS_TO_OUTVOTE:
        return problem, evidence
    due_s = typical_duration_s(problem.event.magnitude) / 2 - evidence.centroid.time_s
    search = search_time(sets, due_s)
    evidence = _unless_flattered(problem, evidence, search.single)
    advantage = gain(search.elsewhen, search.single)
    if advantage.mean > _AS_GOOD_GAIN:
        evidence = _with_rival(problem, evidence, search.elsewhen, advantage.exceeds(CLEAR_GAIN))

    pair = search.pair
    is_distinct = are_distinct(pair, max(evidence.tensor.mw, problem.event.magnitude))
    is_distinct &= not _is_one_long_rupture(pair)
    is_needed = all(gain(pair, one).exceeds(CLEAR_GAIN) for one in (search.single, search.elsewhen))
    # Beside a known neighbour, what is left of its waves would pass for a second source.
    if not (is_distinct and is_needed) or any(
        s.overlap is not Overlap.NOT_NEEDED for s in evidence.other_sources
    ):
        return problem, evidence

    other = max((0, 1), key=lambda number: abs(pair.delay_s(number) - due_s))
    second = _as_neighbour(problem, evidence, pair, other)
    both = problem.among([*problem.event.neighbours, second])
    again, figure = gather(both), _figure(evidence, search)
    is_separated = isinstance(again, Evidence) and any(
        not each.name and each.overlap is Overlap.TAKEN_OUT for each in again.other_sources
    )
    # A second source can also mend a poor origin, so it must not be what makes a solution good.
    is_vouched = appraise(evidence, problem.grading).grade.is_publishable
    if isinstance(again, Evidence) and is_separated and is_vouched:
        return both, replace(again, figures=(*again.figures, figure))
    reason = f"the records also hold {second.in_words}, which cannot be told apart safely"
    blend = of_others_waves(Kind.OVERLAP, problem.event, evidence, reason)
    return problem, replace(
        evidence, limitations=(*evidence.limitations, blend), figures=(*evidence.figures, figure)
    )


def _is_one_long_rupture(pair: JointFit) -> bool:
    """One mechanism twice within a period, with either sign, is how these waves show a slow source."""
    angle_deg = min(
        kagan_angle_deg(pair.tensor(0).ned, sign * pair.tensor(1).ned) for sign in (1, -1)
    )
    period_s = min(each.shortest_period_s for each in pair.sets)
    return bool(angle_deg < _LIKE_DEG and abs(pair.delay_s(1) - pair.delay_s(0)) < period_s)


def _unless_flattered(problem: Problem, evidence: Evidence, unedited: JointFit) -> Evidence:
    """Among many traces of other waves, some fit by chance, and editing leaves out the rest. Other
    waves cost whole stations, while tilt spoils only the horizontals."""
    explained_percent = 100 * (1 - unedited.misfit)
    lost_share = len(set(unedited.stations) - set(evidence.stations)) / len(unedited.stations)
    least_percent = problem.grading.c.min_variance_reduction_percent
    if explained_percent >= least_percent or lost_share <= _USUAL_LOST_SHARE:
        return evidence
    reason = (
        f"it explains {explained_percent:.0f} % of the records before any trace is left out, so they "
        "hold mostly other waves"
    )
    limitation = Limitation(Kind.UNEXPLAINED, Grade.C, reason)
    return replace(evidence, limitations=(*evidence.limitations, limitation))


def _centroid(evidence: Evidence, fit: JointFit, number: int) -> Centroid:
    place, depth_km = fit.sets[0].trials[fit.sources[number].trial]
    return Centroid(place, depth_km, evidence.centroid.time_s + fit.delay_s(number))


def _with_rival(problem: Problem, evidence: Evidence, fit: JointFit, is_better: bool) -> Evidence:
    """The bound covers a source in another cycle. If that is clearly the better one, the solution
    has only fitted a likeness of its waves."""
    tensor, centroid = fit.tensor(0), _centroid(evidence, fit, 0)
    rival = replace(Hypothesis.of(evidence), tensor=tensor, centroid=centroid)
    evidence = replace(evidence, rivals=(*evidence.rivals, rival))
    source = f"a source of Mw {tensor.mw:.1f} at {centroid.time_s:+.0f} s from the origin time"
    if not is_better:
        angle_deg = float(kagan_angle_deg(tensor.ned, evidence.tensor.ned))
        note = f"{source} fits about as well, with a mechanism {angle_deg:.0f} degrees away"
        return replace(evidence, notes=(*evidence.notes, note))
    reason = f"{source} explains the records clearly better"
    limitation = of_others_waves(Kind.OTHERS_WAVES, problem.event, evidence, reason)
    other = OtherSource("", centroid.time_s, tensor.mw, Overlap.DOMINANT)
    return replace(
        evidence,
        limitations=(*evidence.limitations, limitation),
        other_sources=(*evidence.other_sources, other),
    )


def _as_neighbour(problem: Problem, evidence: Evidence, pair: JointFit, other: int) -> Neighbour:
    """Its time and size are given against the event's own, as a catalog's would be."""
    centroid, event = _centroid(evidence, pair, other), problem.event
    magnitude = event.magnitude + pair.tensor(other).mw - pair.tensor(1 - other).mw
    halves_s = (typical_duration_s(event.magnitude) - typical_duration_s(magnitude)) / 2
    time_s = pair.delay_s(other) - pair.delay_s(1 - other) + halves_s
    return Neighbour("", centroid.place, centroid.depth_km, time_s, magnitude)


def _figure(evidence: Evidence, search: TimeSearch) -> Figure:
    times_s, pair = evidence.centroid.time_s + search.delays_s, search.pair
    found_s = [_centroid(evidence, pair, number).time_s for number in (0, 1)]
    series = (
        Series("with a second source at this time", plain(times_s), plain(100 * search.explained)),
        Series("the two sources", plain(found_s), plain([100 * (1 - pair.misfit)] * 2), "points"),
    )
    return Figure("A second source", "After the origin, s", "Fit, %", series)
