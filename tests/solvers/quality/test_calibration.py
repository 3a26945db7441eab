"""A slice of benchmarks.calibration. It is too small to measure coverage, but not to lose it."""

import pytest

from benchmarks.calibration import WRONG_DEG, run_trial
from benchmarks.synthetic_events import REGIMES


@pytest.mark.parametrize("regime", REGIMES)
def test_bounds_hold_and_nothing_wrong_is_published(regime):
    trials = [run_trial(regime, seed) for seed in range(1000, 1006)]
    assert sum(trial.kagan_deg <= trial.kagan_90_deg for trial in trials) >= 4
    assert any(trial.is_published for trial in trials)
    assert [t for t in trials if t.is_published and t.kagan_deg > WRONG_DEG] == []
