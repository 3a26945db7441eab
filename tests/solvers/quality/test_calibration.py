"""A slice of benchmarks.calibration. It is too small to measure coverage, but not to lose it."""

import pytest

from benchmarks.bounds.report import is_inside, wrong_ones
from benchmarks.bounds.trials import synthetic_trial


@pytest.mark.parametrize(
    "regime",
    [
        "near",
        *(pytest.param(each, marks=pytest.mark.lengthy) for each in ("regional", "teleseismic")),
    ],
)
def test_bounds_hold_and_nothing_wrong_is_published(regime):
    trials = [synthetic_trial(regime, seed) for seed in range(1000, 1006)]
    answers = [trial.preferred for trial in trials if trial.preferred]
    assert sum(map(is_inside, answers)) >= 4
    assert any(answer.is_published for answer in answers)
    assert wrong_ones(trials) == []
