"""python -m benchmarks.bounds {solve,fit,validate} TRIALS_FILE [--small] [--jobs N]

solve     solves the trials, and keeps them in the file
fit       fits the error model to the file's trials, and writes solvers/quality/error_model.toml
validate  solves each real event's trials again under a model fitted without any event at its site
--small   does that for the sequences of small earthquakes, after it has been done for the others
"""

import argparse
import pickle
from multiprocessing import Pool
from pathlib import Path
from unittest import mock

from benchmarks.bounds import fitting, report, sequences
from benchmarks.bounds.trials import FITTED_SEEDS, real_events, real_trials, sites, synthetic_trial
from benchmarks.synthetic_events import REGIMES
from solvers.quality import error_model


def _small_sites():
    return [frozenset(sequences.events_of(each)) for each in sequences.SEQUENCES]


def _solve(pool, is_small):
    if is_small:
        names = [name for site in _small_sites() for name in sorted(site)]
        return [trial for own in pool.map(sequences.fitting_trials, names, 1) for trial in own]
    seeds = [(regime, seed) for seed in FITTED_SEEDS for regime in REGIMES]
    real = [trial for trials in pool.map(real_trials, real_events(), 1) for trial in trials]
    return real + pool.starmap(synthetic_trial, seeds, 1)


def _fitted(trials, is_small):
    if is_small:
        return sequences.fit(error_model.current(), trials)
    return sequences.keeping_own(fitting.fit(trials), error_model.current())


def _left_out(name, model, is_small):
    """The whole pipeline runs again, since bounds also choose bands and weigh methods."""
    with mock.patch.object(error_model, "current", return_value=model):
        return sequences.scored_trials(name) if is_small else real_trials(name)


def _validate(pool, trials, is_small):
    groups = _small_sites() if is_small else sites()
    others = [([t for t in trials if t.truth.event not in site], is_small) for site in groups]
    models = zip(groups, pool.starmap(_fitted, others, 1), strict=True)
    folds = [(name, model, is_small) for site, model in models for name in sorted(site)]
    trials = [trial for solved in pool.starmap(_left_out, folds, 1) for trial in solved]
    (report.print_sequences if is_small else report.print_real)(trials)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("step", choices=("solve", "fit", "validate"))
    parser.add_argument("trials", type=Path)
    parser.add_argument("--small", action="store_true")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    if given.step == "fit":
        model = _fitted(pickle.loads(given.trials.read_bytes()), given.small)
        Path(error_model.__file__).with_name(error_model.FILE_NAME).write_text(
            fitting.as_text(model)
        )
        return
    with Pool(given.jobs) as pool:
        if given.step == "solve":
            given.trials.write_bytes(pickle.dumps(_solve(pool, given.small)))
        else:
            _validate(pool, pickle.loads(given.trials.read_bytes()), given.small)


if __name__ == "__main__":
    main()
