"""Trials of the three sequences of small earthquakes, and the coefficients that only they can give.

Those are the factors of `first-motion` and the doubt about slow ground. All others come from events
with better references, and are held.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import minimize

from benchmarks.bounds import fitting
from benchmarks.bounds.degrading import DEGRADATIONS, halves
from benchmarks.bounds.trials import Truth, solved
from service.config.schema import Settings
from service.pipeline.offline import solve_bundle
from solvers.methods.first_motion.settings import NAME
from solvers.quality.error_model import Inputs
from solvers.quality.predictors import Spread
from tests.support.shared_data import SHARED, bundle, published_tensor, reference

SEQUENCES = {"bohemia": "West Bohemia", "flegrei": "Campi Flegrei", "ridgecrest": "Ridgecrest"}
HALVES = ("one half", "the other half")

_KINDS = ("nothing", "verticals only", "a poor trigger", "eight stations", "five stations")
_WITH_EVERY_METHOD = _KINDS[:2]
_USEFUL_DEG = 45.0
_LOG_DOUBT = 0.7  # of the prior, around the factors of `near-source`


def events_of(sequence):
    return sorted(path.name for path in (SHARED / "small").glob(f"{sequence}-*"))


def usable_band_hz(name):
    return tuple(reference(name).get("usable_band_hz") or (0, math.inf))


def published_truth(name):
    published = reference(name)
    own = published.get("own_error", {})
    error = Spread(own.get("kagan_deg", 12.0), own.get("mw", 0.1))
    tensor, depth_km = published_tensor(name), published["depth_km"]
    return Truth(
        name, "near", tensor, published["mw"], depth_km, error, 3.0, True, is_weak=bool(own)
    )


@cache
def long_period_truth(name):
    """Our own tensor from long periods, in which the direct waves have no part, or None."""
    settings = Settings(methods={"regional": {"direct_waves": False}})
    best = solve_bundle(bundle(name), settings, "regional").preferred
    if best is None or best.uncertainty.kagan_90_deg > _USEFUL_DEG:
        return None
    error = Spread(best.uncertainty.kagan_90_deg, best.uncertainty.mw_sigma)
    return Truth(name, "near", best.tensor, best.tensor.mw, None, error, is_real=True)


def _degraded(name):
    for number, kind in enumerate(_KINDS):
        random = np.random.default_rng([number, *name.encode()])
        if event := DEGRADATIONS[kind][0](bundle(name), random):
            yield kind, event
    yield from zip(HALVES, halves(bundle(name)), strict=True)


def fitting_trials(name):
    """The references at Ridgecrest are first-motion solutions, and too weak to learn from."""
    truth = long_period_truth(name) if name.startswith("ridgecrest") else published_truth(name)
    trials, band_hz = [], usable_band_hz(name)
    for kind, event in _degraded(name) if truth else ():
        trials.append(trial := solved(event, truth, kind, band_hz, method=NAME))
        if any(answer.predictors.slow_ground for answer in trial.own):
            trials.append(solved(event, truth, kind, band_hz, method="regional"))
    return trials


def scored_trials(name):
    """Against the published references: by every method, or with less input by `first-motion`."""
    truth, band_hz = published_truth(name), usable_band_hz(name)
    return [
        solved(event, truth, kind, band_hz, method=None if kind in _WITH_EVERY_METHOD else NAME)
        for kind, event in _degraded(name)
    ]


def fit(model, trials):
    answers = [answer for trial in trials for answer in trial.own if fitting.is_telling(answer)]
    kagan, mw = _fitted(model.kagan, answers, "kagan_deg"), _fitted(model.mw, answers, "mw")
    return replace(model, kagan=kagan, mw=mw)


def _fitted(held, answers, quantity):
    inputs = [Inputs.of(answer.predictors, quantity) for answer in answers]
    errors, reference_errors, weights = fitting.errors_and_weights(answers, quantity)
    usual = np.array([*held.methods["near-source"], fitting.USUAL])

    def changed(logs, decimals=12):
        *factors, doubt = (usual * np.exp(logs)).round(decimals).tolist()
        methods, doubts = {NAME: tuple(factors)}, {"slow_ground": doubt}
        return replace(held, methods=held.methods | methods, doubts=held.doubts | doubts)

    def cost(logs):
        new = changed(logs)
        bounds = [
            new.bound(a.summary.method, each) for a, each in zip(answers, inputs, strict=True)
        ]
        costs = fitting.costs_of(quantity, errors, np.array(bounds), reference_errors)
        return weights @ costs + ((logs / _LOG_DOUBT) ** 2).sum() / 2

    return changed(minimize(cost, np.zeros(len(usual))).x, decimals=3)


def keeping_own(model, earlier):
    """A newly fitted model, with the coefficients that the sequences gave an earlier one."""

    def kept(new, old):
        methods, doubts = {NAME: old.methods[NAME]}, {"slow_ground": old.doubts["slow_ground"]}
        return replace(new, methods=new.methods | methods, doubts=new.doubts | doubts)

    return replace(model, kagan=kept(model.kagan, earlier.kagan), mw=kept(model.mw, earlier.mw))
