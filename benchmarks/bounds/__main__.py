"""python -m benchmarks.bounds {solve,fit,validate} TRIALS_FILE [--jobs N]

solve     solves the trials, and keeps them in the file
fit       fits the error model to the file's trials, and writes solvers/quality/error_model.toml
validate  solves each real event's trials again under a model fitted without any event at its site
"""

import argparse
import pickle
from multiprocessing import Pool
from pathlib import Path
from unittest import mock

from benchmarks.bounds import fitting, report
from benchmarks.bounds.trials import FITTED_SEEDS, real_events, real_trials, sites, synthetic_trial
from benchmarks.synthetic_events import REGIMES
from solvers.quality import error_model


def _solve(pool):
    seeds = [(regime, seed) for seed in FITTED_SEEDS for regime in REGIMES]
    real = [trial for trials in pool.map(real_trials, real_events(), 1) for trial in trials]
    return real + pool.starmap(synthetic_trial, seeds, 1)


def _left_out(path, name, withheld):
    """The whole pipeline runs again, since bounds also choose bands and weigh methods."""
    trials = pickle.loads(path.read_bytes())
    model = fitting.fit([trial for trial in trials if trial.truth.event not in withheld])
    with mock.patch.object(error_model, "current", return_value=model):
        return real_trials(name)


def _validate(pool, path):
    folds = [(path, name, site) for site in sites() for name in sorted(site)]
    trials = [trial for solved in pool.starmap(_left_out, folds, 1) for trial in solved]
    print(report.table([trial for trial in trials if not trial.has_crust1]))
    print(report.row("with CRUST1.0", [trial for trial in trials if trial.has_crust1]))
    print("", *report.wrong_ones(trials), sep="\n")


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("step", choices=("solve", "fit", "validate"))
    parser.add_argument("trials", type=Path)
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    if given.step == "fit":
        trials = pickle.loads(given.trials.read_bytes())
        text = fitting.as_text(fitting.fit(trials), trials)
        Path(error_model.__file__).with_name(error_model.FILE_NAME).write_text(text)
        return
    with Pool(given.jobs) as pool:
        if given.step == "solve":
            given.trials.write_bytes(pickle.dumps(_solve(pool)))
        else:
            _validate(pool, given.trials)


if __name__ == "__main__":
    main()
