"""How well the bounds held in some trials, as Markdown. Each event counts once in a share."""

import math
from collections import Counter

import numpy as np

from benchmarks.bounds.sequences import HALVES, SEQUENCES
from benchmarks.bounds.trials import WRONG_MW
from benchmarks.tables import print_head, print_row, print_table
from tests.support.shared_data import angle_deg

_REAL_COLUMNS = (
    *("Events", "Trials", "Solved", "Published", "Of those, wrong", "Mechanism inside"),
    *("Without the allowance", "Mw within a sigma", "Depth inside"),
)
_SMALL_COLUMNS = "Trials", "Published", "Of those, wrong", "Mechanism inside", "Mw within a sigma"
_SYNTHETIC_COLUMNS = (
    *("Events", "Solved", "Published", "Of those, wrong", "Mechanism inside"),
    *("Mw within a sigma", "Depth inside", "Taken for a change of volume"),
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


def _cells(trials):
    answers = [trial.preferred for trial in trials if trial.preferred]
    published = [answer for answer in answers if answer.is_published]
    return {
        "Events": len({trial.truth.event for trial in trials}),
        "Trials": len(trials),
        "Solved": len(answers),
        "Published": len(published),
        "Of those, wrong": sum(answer.is_wrong for answer in published),
        "Mechanism inside": _share(answers, is_inside),
        "Without the allowance": _share(answers, _is_strictly_inside),
        "Mw within a sigma": _share(answers, _is_mw_inside),
        "Depth inside": _share(answers, _is_depth_inside),
        "Taken for a change of volume": sum(each.summary.changes_volume for each in answers),
    }


def _print_groups(title, columns, groups):
    rows = ((name, *map(_cells(trials).get, columns)) for name, trials in groups.items())
    print_table((title, *columns), rows)


def _kind(trial):
    return "whole" if trial.kind == "nothing" else trial.kind


def _groups(trials):
    """All trials, and then those of each class, each grade and each kind."""
    keys = (
        lambda trial: trial.truth.regime,
        lambda trial: trial.preferred and f"grade {trial.preferred.summary.grade}",
        _kind,
    )
    return {"all": trials} | {
        name: [trial for trial in trials if key(trial) == name]
        for key in keys
        for name in sorted(filter(None, set(map(key, trials))))
    }


def print_real(trials):
    groups = _groups([trial for trial in trials if not trial.has_crust1])
    groups["with CRUST1.0, in further trials"] = [trial for trial in trials if trial.has_crust1]
    _print_groups("Real earthquakes", _REAL_COLUMNS, groups)
    _print_wrong_ones(trials)


def print_synthetic(trials):
    _print_groups("Synthetic earthquakes", _SYNTHETIC_COLUMNS, _groups(trials))
    _print_wrong_ones(trials)


def print_sequences(trials):
    """A row for each sequence, and how well disjoint halves of a network agree."""
    groups = {"all": trials} | {
        name: [trial for trial in trials if trial.truth.event.startswith(prefix)]
        for prefix, name in SEQUENCES.items()
    }
    _print_groups("Sequence", _SMALL_COLUMNS, groups)
    _print_wrong_ones(trials)
    one, other = ({t.truth.event: t.preferred for t in trials if t.kind == k} for k in HALVES)
    pairs = [(one[name].summary, other[name].summary) for name in one if one[name] and other[name]]
    apart_deg = np.array([angle_deg(a.tensor, b.tensor) for a, b in pairs])
    joint_deg = [math.hypot(*(each.uncertainty.kagan_90_deg for each in pair)) for pair in pairs]
    print_head("Pairs of halves", "Median Kagan angle between them, °", "Within their joint bound")
    print_row(len(pairs), f"{np.median(apart_deg):.0f}", (apart_deg <= joint_deg).sum())


def _print_wrong_ones(trials):
    print_table(("Published and wrong", "Trial", "Kagan angle (bound), °"), wrong_ones(trials))


def wrong_ones(trials):
    """The error of Mw is given where it is large enough to be the reason."""

    def errors(answer):
        angles = f"{answer.kagan_deg:.0f} ({answer.summary.uncertainty.kagan_90_deg:.0f})"
        is_large = abs(answer.mw_error) > WRONG_MW[answer.truth.regime]
        return angles + f", and {answer.mw_error:+.2f} in Mw" * bool(is_large)

    return [
        (trial.truth.event, _kind(trial) + ", with CRUST1.0" * trial.has_crust1, errors(answer))
        for trial in trials
        if (answer := trial.preferred) and answer.is_published and answer.is_wrong
    ]
