from dataclasses import replace

import numpy as np
import pytest

from benchmarks.bounds import fitting
from benchmarks.bounds.trials import Answer, Trial, Truth
from solvers.appraisal.grade import Grade
from solvers.appraisal.summary import SolutionSummary
from solvers.earth.geometry import Place
from solvers.methods.registry import METHODS
from solvers.quality import error_model
from solvers.quality.error_model import DOUBTS, SPREADS, ErrorModel
from solvers.quality.predictors import ErrorPredictors, Ranges, Spread
from solvers.quality.stability import Waves, stability
from solvers.quality.uncertainty import Uncertainty
from solvers.source.faults import FaultPlane
from solvers.source.tensor import ELEMENTARY_NED

PLAIN = ErrorPredictors(Ranges((8, 12), 2, (0, 0.2)), Spread(7, 0.05), Spread(5, 0.02))
FITTED = [name for name, method in METHODS.items() if not method.inherits]


@pytest.mark.parametrize("method", FITTED)
def test_every_symptom_widens_both_bounds(method):
    holds_depth = method in ("near-source", "first-motion")
    plain = replace(PLAIN, ranges=Ranges((9, 9), 0, (0, 0))) if holds_depth else PLAIN
    usual = error_model.current().bounds(method, plain)
    worse = {name: Spread(20, 0.2) for name in (*SPREADS, "known", "model_scale")}
    for name, value in (worse | dict.fromkeys(DOUBTS, 0.5)).items():
        bounds = error_model.current().bounds(method, replace(plain, **{name: value}))
        assert bounds.kagan_90_deg > usual.kagan_90_deg, name
        assert bounds.mw_sigma > usual.mw_sigma, name


def test_a_solution_that_rests_on_its_short_periods_is_unstable_across_bands():
    random, times = np.random.default_rng(0), np.arange(256)
    slow, fast = (
        np.sin(2 * np.pi * cycles * times / 256 + random.uniform(0, 7, (12, 5, 1)))
        for cycles in (5, 20)
    )
    kernels, basis = slow + 1.1 * fast, ELEMENTARY_NED[:, :5]
    first, second = (np.linalg.pinv(basis) @ FaultPlane(s, 60, 20).tensor().ned for s in (0, 40))

    def spreads(records):
        waves = Waves(kernels, records, np.arange(12) % 3 == 2)
        return stability([waves], np.zeros((5, 5)), basis)

    assert spreads(first @ kernels).bands.kagan_deg < 0.1
    assert (
        spreads(
            np.where(np.arange(12)[:, None] % 3 == 2, second @ kernels, first @ kernels)
        ).waves.kagan_deg
        > 10
    )
    assert spreads(first @ slow + second @ (1.1 * fast)).bands.kagan_deg > 5


def trial_of(number, random, reference_deg=0.0):
    """Its error grows threefold with the misfit, and with nothing else."""
    misfit, model_validity_ratio = random.uniform(0, 0.5, 2)
    bound_deg = np.hypot(6 * 9**misfit, reference_deg)
    odds = random.uniform(0.01, 0.99)
    angle_deg = min(bound_deg * (odds / (1 - odds) / 9) ** (1 / 2.6), 80)
    true = FaultPlane(0, 90, 0).tensor()
    truth = Truth(
        f"e{number}", "regional", true, true.mw, 10, Spread(reference_deg, 0), is_real=True
    )

    def answer(method):
        tensor = FaultPlane(angle_deg, 90, 0).tensor(10 ** random.normal(0, 0.1))
        summary = SolutionSummary(method, tensor, Place(0, 0), 10, 0, Uncertainty(0, 0), Grade.A)
        predictors = replace(
            PLAIN, posterior=Spread(), misfit=misfit, model_validity_ratio=model_validity_ratio
        )
        return Answer(replace(summary, fit_percent=80), predictors, truth)

    return Trial(truth, "", None, (answer("regional"), answer("cmt")))


@pytest.mark.parametrize("reference_deg", [0, 8])
def test_the_fit_finds_a_known_law_behind_the_references_errors(reference_deg):
    random = np.random.default_rng(1)
    trials = [trial_of(number, random, reference_deg) for number in range(300)]
    model = ErrorModel.parse(fitting.as_text(fitting.fit(trials)))
    for misfit in (0.1, 0.5):
        predictors = replace(PLAIN, posterior=Spread(), misfit=misfit, model_validity_ratio=0.25)
        assert model.bounds("regional", predictors).kagan_90_deg == pytest.approx(
            6 * 9**misfit, 0.25
        )
    assert model.kagan.doubts["model_validity_ratio"] < 0.3 * model.kagan.doubts["misfit"]
    # The methods' angles are the same and their magnitudes independent.
    assert model.kagan.sharing.shared > model.mw.sharing.shared


def test_an_event_counts_no_more_for_being_tried_more_often():
    random = np.random.default_rng(2)
    trials = [trial_of(number, random) for number in range(30)]
    worst = max(trials, key=lambda trial: trial.own[0].kagan_deg)
    few, many = (fitting.fit(trials + [worst] * count).kagan for count in (5, 50))
    assert many.methods["regional"] == pytest.approx(few.methods["regional"], 0.01)
