"""How well the bounds held in some trials, as Markdown. Each event counts once in a share."""

import math
from collections import Counter

import numpy as np

from benchmarks.bounds.sequences import HALVES, SEQUENCES
from tests.support.shared_data import angle_deg

_HEADS = (
    *("Events", "Trials", "Solved", "Published", "Of those, wrong", "Mechanism inside"),
    *("Without the allowance", "Mw within a sigma", "Depth inside"),
)


def _share(answers, holds):
    """`holds` gives None where it cannot tell."""
    told = [(each.truth.event, held) for each in answers if (held := holds(each)) is not None]
    counts = Counter(event for event, _ in told)
    if not told:
        return ""
    share = np.average([held for _, held in told], weights=[1 / counts[event] for event, _ in told])
    return f"{100 * share:.0f} %"


def is_inside(answer):
    """Allowing for the reference's own error."""
    bound_deg = answer.summary.uncertainty.kagan_90_deg
    return answer.kagan_deg <= math.hypot(bound_deg, answer.truth.error.kagan_deg)


def _is_strictly_inside(answer):
    return answer.kagan_deg <= answer.summary.uncertainty.kagan_90_deg


def _is_mw_inside(answer):
    sigma = math.hypot(answer.summary.uncertainty.mw_sigma, answer.truth.error.mw)
    return None if answer.truth.mw is None else abs(answer.mw_error) <= sigma


def _is_depth_inside(answer):
    ends_km, truth = answer.summary.uncertainty.depth_90_km, answer.truth
    if ends_km is None or truth.depth_km is None:
        return None
    depth_km = answer.summary.depth_km
    up_km, down_km = (math.hypot(end_km - depth_km, truth.depth_error_km) for end_km in ends_km)
    return depth_km - up_km <= truth.depth_km <= depth_km + down_km


def row(name, trials):
    answers = [trial.preferred for trial in trials if trial.preferred]
    published = [answer for answer in answers if answer.is_published]
    checks = is_inside, _is_strictly_inside, _is_mw_inside, _is_depth_inside
    cells = (
        len({trial.truth.event for trial in trials}),
        len(trials),
        len(answers),
        len(published),
        sum(answer.is_wrong for answer in published),
        *(_share(answers, holds) for holds in checks),
    )
    return f"| {name} | {' | '.join(map(str, cells))} |"


def table(trials, by_kind=True):
    keys = [
        lambda trial: trial.truth.regime,
        lambda trial: trial.preferred and f"grade {trial.preferred.summary.grade}",
        *([lambda trial: trial.kind] * by_kind),
    ]
    lines = [f"| | {' | '.join(_HEADS)} |", "|---" * (len(_HEADS) + 1) + "|", row("all", trials)]
    for key in keys:
        names = sorted(filter(None, set(map(key, trials))))
        lines += [row(name, [trial for trial in trials if key(trial) == name]) for name in names]
    return "\n".join(lines)


def of_sequences(trials):
    """A row for each sequence and for each kind of trial, and how well disjoint halves agree."""
    lines = table(trials).splitlines()
    lines[3:4] = [
        row(name, [trial for trial in trials if trial.truth.event.startswith(name)])
        for name in SEQUENCES
    ]
    one, other = ({t.truth.event: t.preferred for t in trials if t.kind == k} for k in HALVES)
    pairs = [(one[name].summary, other[name].summary) for name in one if one[name] and other[name]]
    apart_deg = np.array([angle_deg(a.tensor, b.tensor) for a, b in pairs])
    joint_deg = [math.hypot(*(each.uncertainty.kagan_90_deg for each in pair)) for pair in pairs]
    agreement = (
        f"Two halves lie {np.median(apart_deg):.0f} degrees apart at the median, and "
        f"{(apart_deg <= joint_deg).sum()} of {len(pairs)} within their joint bound."
    )
    return "\n".join([*lines, "", agreement])


def wrong_ones(trials):
    return [
        f"{trial.truth.event}, {trial.kind}{', with CRUST1.0' * trial.has_crust1}: "
        f"{answer.kagan_deg:.0f} degrees off with a bound of "
        f"{answer.summary.uncertainty.kagan_90_deg:.0f}, Mw {answer.mw_error:+.2f}"
        for trial in trials
        if (answer := trial.preferred) and answer.is_published and answer.is_wrong
    ]
