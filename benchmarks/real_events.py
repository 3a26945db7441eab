"""Real earthquakes against published solutions, with all their records and with poorer input.

python -m benchmarks.real_events [PART...]

whole      every bundle as it is: the README's table, each event, and the small earthquakes
verticals  the small earthquakes from their vertical channels alone
methods    one method at a time
triggers   with a mislocated origin
early      with records that stop early
stations   with five stations
crust1     with CRUST1.0 in place of the local models
"""

import sys

import numpy as np

from benchmarks import scoring
from benchmarks.bounds.sequences import SEQUENCES
from benchmarks.tables import print_table

SIZES = {
    "below 3": (-np.inf, 3),
    "3 to 4": (3, 4),
    "4 to 5": (4, 5),
    "5 to 6.5": (5, 6.5),
    "6.5 and more": (6.5, np.inf),
    "all": (-np.inf, np.inf),
}
REFINED = "illinois-2008-04-18", "mexico-2016-07-19", "california-2019-07-16"
GREAT = "sumatra-2004-12-26", "illapel-2015-09-16-b", "bolivia-1994-06-09", "loyalty-2017-11-19"
EVENTS_OF_METHOD = {"wphase": GREAT, "linearized": REFINED, "time-dependent": REFINED}
CUTS_S = {
    "near": (45, 60, 90, 120, 180),
    "regional": (45, 60, 90, 120, 180),
    "teleseismic": (360, 480, 720, 1200),
}
COUNTS = "Published", "Of those, wrong", "Of those, inside the bound"
WRONG_ONES = "The wrong ones: angle (bound), Mw error"


def _scores(*options, **earth):
    return [each.score for each in scoring.scored(*options, **earth)]


def _statistic(function, values, form):
    return format(function(values), form) if len(values) else ""


def _rms(values):
    return np.sqrt(np.mean(np.square(values)))


def _earthquakes(scores):
    """Those whose reference is good enough to be scored."""
    return [s for s in scores if s.difficulty != "unscored" and not s.is_explosion]


def _published(scores):
    return [s for s in scores if s.published]


def _counts(scores):
    published = _published(_earthquakes(scores))
    return len(published), sum(s.wrong for s in published), sum(s.inside for s in published)


def _wrong_ones(scores):
    return "; ".join(
        f"{s.name}: {s.kagan:.0f}° ({s.kagan_90:.0f}°), {s.mw_error:+z.2f}"
        for s in _published(_earthquakes(scores))
        if s.wrong
    )


def _counts_as_wrong(score):
    return score.difficulty != "unscored" and score.wrong


def _is_far_off(score):
    return not score.is_explosion and score.kagan > scoring.tool("score").WRONG_KAGAN_DEG


def print_by_size(results):
    """No published event is left out of a median, however weak its reference is."""

    def row(name, least, most):
        own = [each for each in results if least <= each.magnitude < most]
        published = _published(each.score for each in own)
        angles_deg = [s.kagan for s in published if not s.is_explosion]
        mw_errors = [abs(e.score.mw_error) for e in own if e.score.published and e.has_reference_mw]
        return (
            name,
            len(own),
            len(published),
            sum(map(_counts_as_wrong, published)),
            sum(_is_far_off(s) and not _counts_as_wrong(s) for s in published),
            _statistic(np.median, angles_deg, ".0f"),
            _statistic(np.max, angles_deg, ".0f"),
            _statistic(np.median, mw_errors, ".2f"),
        )

    heads = "Mw", "Real events", "Published", "Wrong", "Doubtful"
    heads += "Median Kagan angle, °", "Largest, °", "Median Mw error"
    print_table(heads, (row(name, *ends) for name, ends in SIZES.items()))


def print_far_off(scores):
    def row(s):
        own_error = "unscored" if s.difficulty == "unscored" else s.reference_deg or ""
        verdict = "wrong" if _counts_as_wrong(s) else "doubtful"
        return (
            s.name,
            verdict,
            f"{s.kagan:.0f} ({s.kagan_90:.0f})",
            f"{s.mw_error:+z.2f}",
            own_error,
        )

    heads = "Published event", "Counts as", "Kagan angle (bound), °", "Mw error"
    far = (s for s in _published(scores) if _is_far_off(s) or _counts_as_wrong(s))
    print_table((*heads, "The reference's own error, °"), map(row, far))


def print_by_class(scores, title):
    def row(group):
        own = [s for s in _earthquakes(scores) if group in ("all", s.group)]
        mw_errors = [s.mw_error for s in _published(own) if s.has_mw]
        return (
            group,
            len(own),
            *_counts(own),
            _statistic(np.mean, [s.kagan for s in _published(own)], ".1f"),
            _statistic(np.mean, mw_errors, "+z.2f"),
            _statistic(_rms, mw_errors, ".2f"),
        )

    heads = title, "Events", *COUNTS, "Mean Kagan angle, °", "Mean Mw error", "RMS Mw error"
    print_table(heads, map(row, (*CUTS_S, "all")))


def print_routine(scores):
    def row(group):
        own = [s for s in scores if s.group == group and s.difficulty == "routine"]
        angle_deg, mw_error = np.median([(s.kagan, abs(s.mw_error)) for s in own], axis=0)
        return group, len(own), len(_published(own)), f"{angle_deg:.1f}", f"{mw_error:.2f}"

    heads = "Routine events", "Events", "Published", "Median Kagan angle, °", "Median Mw error"
    print_table(heads, map(row, CUTS_S))


def _mechanism(score):
    if score.is_explosion:
        return f"isotropic {score.isotropic_share:+z.2f}"
    return f"{score.kagan:.0f} ({score.kagan_90:.0f})"


def print_each(results):
    def row(each):
        s = each.score
        known = s.name, f"{each.magnitude:.1f}", s.group, s.difficulty
        if not s.solved:
            return *known, "declined", "", "", "", ""
        mw_error = f"{s.mw_error:+z.2f}" if each.has_reference_mw else ""
        depth_error = "" if np.isnan(s.depth_error) else f"{round(s.depth_error):+}"
        return *known, f"`{s.method}`", s.grade, _mechanism(s), mw_error, depth_error

    heads = "Event", "Mw", "Class", "Kind", "Method", "Grade", "Kagan angle (bound), °"
    rows = map(row, sorted(results, key=lambda each: each.score.name))
    print_table((*heads, "Mw error", "Depth error, km"), rows)


def print_sequences(scores, title):
    def row(name, prefix):
        own = [s for s in scores if s.name.startswith(prefix)]
        mw_errors = [abs(s.mw_error) if s.solved else np.inf for s in own if s.has_mw]
        return (
            name,
            len(own),
            *_counts(own)[:2],
            sum(s.solved and s.inside for s in own),
            _statistic(np.median, [s.kagan for s in own], ".0f"),
            _statistic(np.median, mw_errors, ".2f"),
            _wrong_ones(own) if prefix else "",
        )

    heads = title, "Events", *COUNTS[:2], "Inside the bound", "Median Kagan angle, °"
    rows = [*(row(name, prefix) for prefix, name in SEQUENCES.items()), row("all", "")]
    print_table((*heads, "Median Mw error", WRONG_ONES), rows)


def print_trials(title, scores_by_name):
    rows = (
        (name, len(_earthquakes(scores)), *_counts(scores), _wrong_ones(scores))
        for name, scores in scores_by_name.items()
    )
    print_table((title, "Trials", *COUNTS, WRONG_ONES), rows)


def whole():
    single, small = scoring.scored("--all"), scoring.scored("--small")
    single_scores, small_scores = ([each.score for each in own] for own in (single, small))
    print_by_size(single + small)
    print_far_off(single_scores + small_scores)
    print_by_class(single_scores, "Scored earthquakes")
    print_routine(single_scores)
    print_each(single)
    print_sequences(small_scores, "Sequence")


def verticals():
    print_sequences(_scores("--small", "--verticals"), "From verticals only")


def methods():
    rows = (
        (f"`{method}`", s.name, s.grade, _mechanism(s), f"{s.mw_error:+z.2f}")
        if s.solved
        else (f"`{method}`", s.name, "declined", "", "")
        for method, names in EVENTS_OF_METHOD.items()
        for s in _scores(*names, "--method", method)
    )
    print_table(("Method", "Event", "Grade", "Kagan angle (bound), °", "Mw error"), rows)


def triggers():
    options = "--all", "--class=regional", "--routine", "--trials=3", "--off"
    errors = (40, 8), (80, 20)
    print_trials("Origin off by", {f"{km} km, {s} s": _scores(*options, km, s) for km, s in errors})


def early():
    by_name = {
        f"{group}, {cut_s} s": _scores("--all", "--class", group, "--until", cut_s)
        for group, cuts_s in CUTS_S.items()
        for cut_s in cuts_s
    }
    print_trials("Class, and end of the records", by_name)


def stations():
    scores = _scores("--all", "--routine", "--thin=5", "--trials=4")
    by_class = {group: [s for s in scores if s.group == group] for group in CUTS_S}
    print_trials("With five stations", by_class)


def crust1():
    usual, scores = _scores("--all"), _scores("--all", "--no-model", has_crust1=True)
    print_by_class(scores, "With CRUST1.0")

    def cell(s):
        return f"{s.grade}, {_mechanism(s)}" if s.solved else "declined"

    def differs(a, b):
        return a.published != b.published or (
            (a.published or a.is_explosion) and a.wrong != b.wrong
        )

    pairs = zip(usual, scores, strict=True)
    rows = sorted((a.name, a.difficulty, cell(a), cell(b)) for a, b in pairs if differs(a, b))
    print_table(("Event", "Kind", "As usual", "With CRUST1.0"), rows)


PARTS = {f.__name__: f for f in (whole, verticals, methods, triggers, early, stations, crust1)}


def main(names):
    if set(names) - set(PARTS):
        raise SystemExit(__doc__)
    for name in names or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
