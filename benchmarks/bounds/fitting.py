"""The error model's coefficients from trials, by greatest likelihood with weak priors."""

import itertools
from collections import Counter
from dataclasses import asdict, replace

import numpy as np
from scipy.optimize import minimize

from benchmarks.bounds.trials import WRONG_DEG
from solvers.appraisal.combination import bounds_heard, joint_bound, weights_of
from solvers.appraisal.grade import GradeSettings
from solvers.quality.error_model import (
    DOUBTS,
    MW_SIGMAS_IN_90,
    SPREADS,
    Coefficients,
    ErrorModel,
    Inputs,
    Sharing,
)
from solvers.source.faults import kagan_angle_deg

METHODS = ("near-source", "regional", "cmt", "wphase", "spectra", "single-station")

# An event's trials share its paths and its reference, so however many, they count as this many.
_REAL_EVENT, _SYNTHETIC_EVENT = 3.0, 0.3
_WRONG_WEIGHT = (
    2.0  # a bound that lets a wrong mechanism out costs more than one that holds a right one
)
_SHAPE = 2.6  # of the log-logistic law of angles: one in 60 is twice its 90 % bound
_LEAST_DEG = 0.5
_FREEDOM, _SIGMA_IN_SCALES = 5, 1.105  # of Student's law for Mw, with 68 % inside a sigma
USUAL, _LOG_DOUBT = 0.5, 1.0  # the prior of a shared coefficient
_LOG_DOUBT_OF_METHOD, _WIDEST_LOG = 0.3, 2.5
_SHARED, _TRUST = (0.0, 0.2, 0.4, 0.6, 0.75, 0.9), (1.0, 2.0, 4.0, 8.0, 16.0)
_LEAST_DEPTH_STEPS = 0.5


def fit(trials):
    trials = [replace(t, own=[a for a in t.own if a.summary.method in METHODS]) for t in trials]
    answers = [answer for trial in trials for answer in trial.own if is_telling(answer)]
    alone = ErrorModel(_fitted(answers, "kagan_deg"), _fitted(answers, "mw"), _depth_steps(answers))
    groups = [group for trial in trials if len(group := _voters(trial, alone)) > 1]
    return replace(
        alone,
        kagan=replace(alone.kagan, sharing=_sharing(groups, "kagan_deg")),
        mw=replace(alone.mw, sharing=_sharing(groups, "mw")),
    )


def is_telling(answer):
    """What fits too poorly or lies at an edge is held back whatever its bounds."""
    least_percent = GradeSettings().c.min_variance_reduction_percent
    summary = answer.summary
    return answer.predictors and summary.fit_percent >= least_percent and not summary.is_held


def _weights(answers, key=lambda answer: answer.summary.method):
    counts = Counter((each.truth.event, key(each)) for each in answers)
    return np.array(
        [
            min(_REAL_EVENT / counts[each.truth.event, key(each)], 1)
            if each.truth.is_real
            else _SYNTHETIC_EVENT
            for each in answers
        ]
    )


def errors_and_weights(answers, quantity):
    """Each answer's error, its reference's own error, and its weight in a fit."""
    errors = np.array([a.mw_error if quantity == "mw" else a.kagan_deg for a in answers])
    reference_errors = np.array([getattr(answer.truth.error, quantity) for answer in answers])
    is_wrong = (errors > WRONG_DEG) & (quantity == "kagan_deg")
    return errors, reference_errors, _weights(answers) * np.where(is_wrong, _WRONG_WEIGHT, 1)


def costs_of(quantity, errors, bounds, reference_errors):
    """Negative log likelihoods. What we measure is our error and the reference's together."""
    scales = np.hypot(bounds, reference_errors)
    if quantity == "mw":
        ratios = _SIGMA_IN_SCALES * errors / scales
        return np.nan_to_num(np.log(scales) + (_FREEDOM + 1) / 2 * np.log1p(ratios**2 / _FREEDOM))
    log_odds = _SHAPE * np.log(np.maximum(errors, _LEAST_DEG) / scales) + np.log(9)
    return 2 * np.logaddexp(0, log_odds) - log_odds


def _fitted(answers, quantity):
    """The Earth model of the synthetic events errs by factors of its own, so they teach how the
    bounds vary, and the real ones how wide they are."""
    each = [Inputs.of(answer.predictors, quantity) for answer in answers]
    inputs = Inputs(*(np.array([vars(one)[name] for one in each]) for name in vars(each[0])))
    errors, reference_errors, weights = errors_and_weights(answers, quantity)
    methods = np.array([METHODS.index(answer.summary.method) for answer in answers])
    is_synthetic = np.array([not answer.truth.is_real for answer in answers])
    ends = np.cumsum([len(SPREADS), len(DOUBTS), 2 * len(METHODS), 2])

    def unpacked(logs):
        spreads, doubts, own, common, synthetic = np.split(np.exp(logs), ends)
        return USUAL * spreads, USUAL * doubts, own.reshape(-1, 2) * common, synthetic

    doubts_of_logs = np.full(ends[-1] + len(METHODS), _LOG_DOUBT)
    doubts_of_logs[ends[1] : ends[2]] = _LOG_DOUBT_OF_METHOD

    def cost(logs):
        spreads, doubts, own, synthetic = unpacked(logs)
        factors = own[methods]
        factors[is_synthetic, 1] *= synthetic[methods[is_synthetic]]
        costs = costs_of(quantity, errors, inputs.bound(spreads, doubts, factors), reference_errors)
        return weights @ costs + ((logs / doubts_of_logs) ** 2).sum() / 2

    limits = [(-_WIDEST_LOG, _WIDEST_LOG)] * len(doubts_of_logs)
    spreads, doubts, own, _ = unpacked(minimize(cost, 0 * doubts_of_logs, bounds=limits).x)
    return Coefficients(
        spreads=dict(zip(SPREADS, spreads.round(3).tolist(), strict=True)),
        doubts=dict(zip(DOUBTS, doubts.round(3).tolist(), strict=True)),
        methods=dict(zip(METHODS, map(tuple, own.round(3).tolist()), strict=True)),
        sharing=Sharing(0, 1),
    )


def _depth_steps(answers):
    """The least that take in nine references out of ten, give or take their errors."""

    def needed(answer):
        ranges, truth = answer.predictors.ranges, answer.truth
        outside_km = max(
            ranges.depth_km[0] - truth.depth_km, truth.depth_km - ranges.depth_km[1], 0
        )
        return np.sqrt(max(outside_km**2 - truth.depth_error_km**2, 0)) / ranges.depth_step_km

    searched = [
        a for a in answers if a.predictors.ranges.depth_step_km and a.truth.depth_km is not None
    ]
    steps = {}
    for method in dict.fromkeys(answer.summary.method for answer in searched):
        own = [answer for answer in searched if answer.summary.method == method]
        enough = [
            np.quantile(list(map(needed, some)), 0.9, weights=_weights(some), method="inverted_cdf")
            for is_real in (True, False)
            if (some := [answer for answer in own if answer.truth.is_real == is_real])
        ]
        steps[method] = round(float(max(*enough, _LEAST_DEPTH_STEPS)), 2)
    return dict(sorted(steps.items()))


def _voters(trial, model):
    """The trial's solutions that would be combined, with their new bounds."""
    widest_sigma, voters = GradeSettings().c.max_mw_sigma, []
    for answer in filter(is_telling, trial.own):
        bounds = model.bounds(answer.summary.method, answer.predictors)
        if bounds.mw_sigma <= widest_sigma:
            voters.append(replace(answer, summary=replace(answer.summary, uncertainty=bounds)))
    return voters


def _sharing(groups, quantity):
    firsts = [group[0] for group in groups]
    weights = _weights(firsts, key=lambda answer: None)
    reference_errors = np.array([getattr(answer.truth.error, quantity) for answer in firsts])
    is_mw = quantity == "mw"
    heard = [bounds_heard([answer.summary for answer in group])[is_mw] for group in groups]
    costs = {}
    for shared in _SHARED:
        means = [
            _mean(group, weights_of(bounds, Sharing(shared, 1)), is_mw)
            for group, bounds in zip(groups, heard, strict=True)
        ]
        errors = np.array([error for error, _ in means])
        for sharing in itertools.starmap(Sharing, itertools.product([shared], _TRUST)):
            joint = [
                joint_bound(b, apart, sharing) for b, (_, apart) in zip(heard, means, strict=True)
            ]
            stated = np.array(joint) / (MW_SIGMAS_IN_90 if is_mw else 1)
            costs[sharing] = weights @ costs_of(quantity, errors, stated, reference_errors)
    # Few trials have methods that disagree, so the likelihood hardly depends on the trust. As by
    # Akaike's criterion, the stated bounds are distrusted only as far as that gains a unit of it.
    near_best = [each for each, cost in costs.items() if cost < min(costs.values()) + 1]
    return min(near_best, key=lambda each: (-each.trust, costs[each]))


def _mean(group, weights, is_mw):
    """Its error, and how far each solution lies from it."""
    if is_mw:
        mws = np.array([answer.summary.tensor.mw for answer in group])
        return weights @ [answer.mw_error for answer in group], mws - weights @ mws
    tensors = [answer.summary.tensor for answer in group]
    units = np.array([tensor.ned / tensor.moment_nm for tensor in tensors])
    angles_deg = kagan_angle_deg(np.vstack([group[0].truth.tensor.ned, units]), weights @ units)
    return angles_deg[0], angles_deg[1:]


def as_text(model):
    lines = ["# Written by `python -m benchmarks.bounds fit`; error_model.py has the formula."]
    tables = {
        f"{name}.{part}": table
        for name in ("kagan", "mw")
        for part, table in asdict(getattr(model, name)).items()
    }
    for name, table in (tables | {"depth_steps": model.depth_steps}).items():
        lines += ["", f"[{name}]"]
        lines += [f"{k} = {list(v) if isinstance(v, tuple) else v}" for k, v in table.items()]
    return "\n".join(lines) + "\n"
