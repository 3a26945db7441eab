"""One source from the solutions of several methods, with the errors that they share counted once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Array
from solvers.quality import error_model
from solvers.quality.agreement import Opinion
from solvers.quality.error_model import MW_SIGMAS_IN_90, WIDEST_DEG, Sharing
from solvers.quality.grade import GradeSettings, Verdict, judge
from solvers.source.faults import kagan_angle_deg
from solvers.source.tensor import MomentTensor, moment_of_magnitude_nm, scalar_moment_nm

_SILENT_DEG = 60.0  # a mechanism as unsure as this may be another altogether, and has no say in it
_MEAN_SQUARE = 0.45  # of an error, over the square of its 90 % bound


@dataclass(frozen=True)
class Part:
    """One solution's share in the mechanism and in Mw, and how far it lies from the whole."""

    method: str
    weight: float
    mw_weight: float
    kagan_deg: float
    mw: float


@dataclass(frozen=True)
class Combination:
    """`parts` are in the order given. The opinion keeps all else of the one with most weight."""

    opinion: Opinion
    verdict: Verdict
    parts: tuple[Part, ...]

    @property
    def main(self) -> int:
        return max(range(len(self.parts)), key=lambda index: self.parts[index].weight)


def weights_of(bounds: Array, sharing: Sharing) -> Array:
    """Least squares for errors that hold one common part, which is a share of the smallest."""
    precisions = 1 / (bounds**2 - sharing.shared * bounds.min() ** 2)
    return np.asarray(precisions / precisions.sum())


def joint_bound(bounds: Array, departures: Array, sharing: Sharing) -> float:
    """The scatter of the parts about their mean tells whether their bounds were too wide or too
    narrow, as much as so few can against `sharing.trust` others."""
    is_heard = np.isfinite(bounds)
    bounds, departures = bounds[is_heard], departures[is_heard]
    if len(bounds) == 1:
        return float(bounds[0])
    shared, weights, freedom = (
        sharing.shared * bounds.min() ** 2,
        weights_of(bounds, sharing),
        len(bounds) - 1,
    )
    own = 1 / (1 / (bounds**2 - shared)).sum()
    surprise = weights @ departures**2 / (_MEAN_SQUARE * own)
    return math.sqrt((shared + own) * (sharing.trust + surprise) / (sharing.trust + freedom))


def bounds_heard(opinions: Sequence[Opinion]) -> tuple[Array, Array]:
    """The 90 % bounds of the mechanisms and of Mw; infinite for one that has no say."""
    kagan_deg = np.maximum([each.uncertainty.kagan_90_deg for each in opinions], 0.1)
    kagan_deg[kagan_deg > max(_SILENT_DEG, kagan_deg.min())] = np.inf
    mw = MW_SIGMAS_IN_90 * np.array([max(each.uncertainty.mw_sigma, 1e-3) for each in opinions])
    is_cut_short = np.array([each.is_lower_bound for each in opinions])
    return kagan_deg, mw if is_cut_short.all() else np.where(is_cut_short, np.inf, mw)


def combine(opinions: Sequence[Opinion], grading: GradeSettings) -> Combination:
    model, (kagan_deg, mw_bounds) = error_model.current(), bounds_heard(opinions)
    weights = weights_of(kagan_deg, model.kagan.sharing)
    mw_weights = weights_of(mw_bounds, model.mw.sharing)
    units = np.array([each.tensor.ned / each.tensor.moment_nm for each in opinions])
    mws, main = np.array([each.tensor.mw for each in opinions]), opinions[int(weights.argmax())]
    mean, mw = weights @ units, float(mw_weights @ mws)
    mean = mean if scalar_moment_nm(mean) > 1e-6 else units[weights.argmax()]
    tensor = MomentTensor.from_ned(mean / scalar_moment_nm(mean) * moment_of_magnitude_nm(mw))
    angles_deg = kagan_angle_deg(units, mean)
    bounds = replace(
        main.uncertainty,
        kagan_90_deg=min(joint_bound(kagan_deg, angles_deg, model.kagan.sharing), WIDEST_DEG),
        mw_sigma=joint_bound(mw_bounds, mws - mw, model.mw.sharing) / MW_SIGMAS_IN_90,
    )
    fit_percent = float(weights @ [each.fit_percent for each in opinions])
    verdict = judge(bounds, fit_percent, max(each.station_count for each in opinions), grading)
    opinion = replace(
        main,
        tensor=tensor,
        uncertainty=bounds,
        grade=verdict.grade,
        is_lower_bound=all(each.is_lower_bound for each in opinions),
    )
    shares = zip(opinions, weights.tolist(), mw_weights.tolist(), angles_deg.tolist(), strict=True)
    parts = (Part(each.method, w, mw_w, deg, each.tensor.mw) for each, w, mw_w, deg in shares)
    return Combination(opinion, verdict, tuple(parts))
