"""Do the stated bounds hold for synthetic events that no fit has seen?

python -m benchmarks.calibration [EVENTS [JOBS]]
"""

import itertools
import sys
from multiprocessing import Pool

from benchmarks.bounds import report
from benchmarks.bounds.trials import FIRST_FRESH_SEED, synthetic_trial
from benchmarks.synthetic_events import REGIMES


def main(count=1000, jobs=2):
    events = zip(itertools.cycle(REGIMES), range(FIRST_FRESH_SEED, FIRST_FRESH_SEED + count))
    with Pool(jobs) as pool:
        trials = pool.starmap(synthetic_trial, events, 1)
    report.print_synthetic(trials)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
