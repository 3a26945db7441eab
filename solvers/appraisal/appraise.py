"""The one place where bounds and grades are made.

1. The bounds of one method's evidence come from the fitted error model. They are widened to cover
   its rivals and the errors of its parent, and its Mw is weighed against that of S spectra.
2. The bounds of several methods together come from their weighted mean.
3. The grade is the best whose limits on bounds, fit and stations are all met.
4. Every limitation then caps the grade, and stays with the result.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.appraisal.combination import Part, joint_bound, weighted_mean
from solvers.appraisal.evidence import Evidence
from solvers.appraisal.grade import Grade, GradeSettings
from solvers.appraisal.limitations import Kind, Limitation, has_kind
from solvers.appraisal.summary import GOOD_FIT_PERCENT, SITE_FREE_HZ, SolutionSummary
from solvers.quality import error_model
from solvers.quality.uncertainty import Uncertainty
from solvers.source.faults import kagan_angle_deg
from solvers.source.tensor import MomentTensor

_DEFAULT_GRADING = GradeSettings()


@dataclass(frozen=True, kw_only=True)
class Appraisal:
    """What we vouch for."""

    tensor: MomentTensor
    uncertainty: Uncertainty
    grade: Grade
    shortfalls: tuple[str, ...] = ()
    """Sentences that say what keeps it from a better grade."""
    limitations: tuple[Limitation, ...] = ()
    parts: tuple[Part, ...] = ()
    """What it is made of, if it was appraised from other solutions."""


@dataclass(frozen=True)
class _Support:
    """What one method brings to a grade."""

    kagan_90_deg: float
    fit_percent: float
    station_count: int


def appraise(
    evidence: Evidence | Sequence[SolutionSummary],
    grading: GradeSettings = _DEFAULT_GRADING,
    doubts: Sequence[Limitation] = (),
) -> Appraisal:
    """Return the tensor, bounds and grade of one method's evidence, or of solutions taken together.

    `doubts` are further limitations, from the assessment of the event. A single solution has been
    held against the limits already, so only they can change its grade.
    """
    if isinstance(evidence, Evidence):
        tensor, bounds = _with_spectral_mw(evidence, _bounds(evidence))
        bounds, parts = _as_stated(bounds), tuple[Part, ...]()
        limitations = (*evidence.limitations, *_inherited(evidence.parent))
        fit_percent, stations = evidence.variance_reduction_percent, len(evidence.stations)
        supports = [_Support(bounds.kagan_90_deg, fit_percent, stations)]
        grade, shortfalls = _within_limits(bounds, supports, grading, limitations)
    elif len(evidence) > 1:
        tensor, bounds, parts = weighted_mean(evidence)
        bounds = _as_stated(bounds)
        weighed = (e for e, p in zip(evidence, parts, strict=True) if p.weight or p.mw_weight)
        limitations = _surviving(list(weighed))
        supports = [
            _Support(e.uncertainty.kagan_90_deg, e.fit_percent, e.station_count) for e in evidence
        ]
        grade, shortfalls = _within_limits(bounds, supports, grading, limitations)
    else:
        (only,) = evidence
        tensor, bounds, limitations = only.tensor, only.uncertainty, only.limitations
        parts = (Part(only.method, 1.0, 1.0, 0.0, tensor.mw),)
        grade, shortfalls = only.grade, only.shortfalls

    limitations = tuple(dict.fromkeys((*doubts, *limitations)))
    ceiling = max((each.best_grade for each in limitations), default=Grade.A)
    if ceiling > grade:
        grade, shortfalls = ceiling, ()
    reasons = (each.reason for each in limitations if each.best_grade > Grade.A)
    return Appraisal(
        tensor=tensor,
        uncertainty=bounds,
        grade=grade,
        shortfalls=tuple(dict.fromkeys((*reasons, *shortfalls))),
        limitations=limitations,
        parts=parts,
    )


def _bounds(evidence: Evidence) -> Uncertainty:
    """Return the error model's bounds, widened for the parent and the rivals."""
    predictors, parent, ned = evidence.predictors, evidence.parent, evidence.tensor.ned
    if predictors is None:
        assert parent, "a tensor without errors of its own must be another solution's"
        return parent.uncertainty
    bounds = error_model.current().bounds(evidence.method, predictors)
    angles_deg = [kagan_angle_deg(ned, rival.tensor.ned) for rival in evidence.rivals]
    mw_sigma = bounds.mw_sigma
    if parent:
        # It has no records that its parent lacked, so its whole step may lead away from the truth.
        inherited_deg = parent.uncertainty.kagan_90_deg + kagan_angle_deg(ned, parent.tensor.ned)
        angles_deg.append(np.hypot(inherited_deg, predictors.model_scale.kagan_deg))
        mw_sigma = max(mw_sigma, math.hypot(parent.uncertainty.mw_sigma, predictors.model_scale.mw))
    kagan_deg = float(np.max([bounds.kagan_90_deg, *angles_deg]))
    return replace(bounds, kagan_90_deg=kagan_deg, mw_sigma=mw_sigma)


def _with_spectral_mw(evidence: Evidence, bounds: Uncertainty) -> tuple[MomentTensor, Uncertainty]:
    """Weigh the Mw of the waveforms against that of S spectra.

    Least squares shrinks the moment of a source that fits poorly, so the two are then averaged. A
    good fit keeps its Mw, and at long periods its sigma too. Otherwise sigma grows with their
    disagreement.
    """
    tensor, spectral = evidence.tensor, evidence.spectral_mw
    if spectral is None:
        return tensor, bounds
    is_good = evidence.variance_reduction_percent >= GOOD_FIT_PERCENT
    is_good &= bounds.mw_sigma < spectral.sigma
    if is_good and evidence.band_hz[1] <= SITE_FREE_HZ:
        return tensor, bounds
    step = spectral.mw - tensor.mw
    share = 0.0 if is_good else bounds.mw_sigma**2 / (bounds.mw_sigma**2 + spectral.sigma**2)
    # Both have the errors of the sites, so together they are no surer than the surer one. A vague
    # waveform Mw does not excuse the disagreement, or a worse fit would earn a better grade.
    sigma = min(bounds.mw_sigma, spectral.sigma)
    sigma *= max(abs(step) / math.hypot(sigma, spectral.sigma), 1)
    return tensor.scaled(10 ** (1.5 * share * step)), replace(bounds, mw_sigma=sigma)


def _as_stated(bounds: Uncertainty) -> Uncertainty:
    """Round the bounds, so that the grade and a stored copy go by the same numbers."""
    kagan_deg = min(bounds.kagan_90_deg, error_model.WIDEST_DEG)
    return replace(bounds, kagan_90_deg=round(kagan_deg, 1), mw_sigma=round(bounds.mw_sigma, 3))


def _inherited(parent: SolutionSummary | None) -> tuple[Limitation, ...]:
    if parent is None:
        return ()
    reason = f"it starts from the solution of {parent.method}, which is of grade {parent.grade}"
    return Limitation(Kind.DERIVED, parent.grade, reason), *parent.limitations


def _surviving(parts: Sequence[SolutionSummary]) -> tuple[Limitation, ...]:
    """Return the parts' limitations. A lower bound on Mw, or the lack of one, ends once one part has
    a whole Mw, since Mw is then that part's."""
    is_measured = any(part.has_mw and not part.is_unfinished for part in parts)
    ended = (Kind.UNFINISHED_RUPTURE, Kind.NO_MW) if is_measured else ()
    return tuple(each for part in parts for each in part.limitations if each.kind not in ended)


def _within_limits(
    bounds: Uncertainty,
    supports: Sequence[_Support],
    grading: GradeSettings,
    limitations: Sequence[Limitation],
) -> tuple[Grade, tuple[str, ...]]:
    """Return the best grade whose limits are met, and what the next better one needs.

    A method counts toward the fit or the stations only as far as it determines the mechanism: those
    that have enough must reach the grade's bound without the others.
    """
    shortfalls: tuple[str, ...] = ()
    mw_sigma = 0.0 if has_kind(limitations, Kind.NO_MW) else bounds.mw_sigma
    for grade, limits in (Grade.A, grading.a), (Grade.B, grading.b), (Grade.C, grading.c):
        least_percent = limits.min_variance_reduction_percent
        well_fitted = [each for each in supports if each.fit_percent >= least_percent]
        well_recorded = [each for each in supports if each.station_count >= limits.min_stations]
        needed_deg = max(limits.max_kagan_90_deg, bounds.kagan_90_deg)
        needs = {
            f"the mechanism within {limits.max_kagan_90_deg:g} degrees": (
                bounds.kagan_90_deg <= limits.max_kagan_90_deg
            ),
            f"Mw within {limits.max_mw_sigma:g}": mw_sigma <= limits.max_mw_sigma,
            f"a variance reduction of {least_percent:g} %": _alone_deg(well_fitted) <= needed_deg,
            f"{limits.min_stations} stations": _alone_deg(well_recorded) <= needed_deg,
        }
        if all(needs.values()):
            return grade, shortfalls
        shortfalls = tuple(f"grade {grade} needs {need}" for need, met in needs.items() if not met)
    return Grade.D, shortfalls


def _alone_deg(supports: Sequence[_Support]) -> float:
    """Return the bound that these methods would give if they agreed."""
    if not supports:
        return math.inf
    bounds_deg = np.array([each.kagan_90_deg for each in supports])
    return round(joint_bound(bounds_deg, 0 * bounds_deg, error_model.current().kagan.sharing), 1)
