"""Real records added to each other, or given a fault at many stations: ../shared/tools/overlap.py.

python -m benchmarks.overlaps

Each earthquake is solved alone only once, for all the cases. Every trial goes to standard error.
"""

import sys
from collections import Counter

from benchmarks import scoring
from benchmarks.tables import print_head, print_row
from tests.support.shared_data import SHARED, reference

PAIRS = 24
OUTCOMES = "right", "other", "wrong", "held"


def _truths(overlap, folders):
    return {folder: truth for folder in folders if (truth := overlap.alone(folder))}


def _folders(*kinds):
    return [folder for kind in kinds for folder in sorted((SHARED / kind).glob("*/"))]


def main():
    overlap = scoring.tool("overlap")
    single = _folders("events", "challenge")
    routine = _truths(overlap, (f for f in single if reference(f.name)["difficulty"] == "routine"))
    pairs = list(overlap.pairs(_truths(overlap, _folders("small")), PAIRS))
    copies, faults = list(overlap.copies(routine, None)), list(overlap.faults(routine, None))
    print_head("Case", "Trials", "Right", "The other earthquake's tensor", "Wrong", "Held")
    for title, cases, is_listed in (
        ("Two earthquakes of like size, 3 to 20 s apart, listed", pairs, True),
        ("The same, not listed", pairs, False),
        ("A foreshock or aftershock that is 0.8 smaller in Mw, listed", copies, True),
        ("The same, not listed", copies, False),
        ("Many channels reversed or exchanged", faults, False),
    ):
        counts = Counter()
        for case in cases:
            name, outcome, figures = overlap.run((*case, is_listed))
            counts[outcome] += 1
            print(name, outcome, figures, sep=": ", file=sys.stderr, flush=True)
        print_row(title, len(cases), *(counts[each] for each in OUTCOMES))


if __name__ == "__main__":
    with scoring.earth():
        main()
