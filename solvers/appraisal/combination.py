"""The weighted mean of several methods' solutions, with the errors that they share counted once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.appraisal.summary import GOOD_FIT_PERCENT, SITE_FREE_HZ, SolutionSummary
from solvers.arrays import Array
from solvers.quality import error_model
from solvers.quality.error_model import MW_SIGMAS_IN_90, Sharing
from solvers.quality.uncertainty import Uncertainty
from solvers.source.faults import kagan_angle_deg
from solvers.source.tensor import MomentTensor, moment_of_magnitude_nm, scalar_moment_nm

SILENT_DEG = 60.0
"""A mechanism as unsure as this may be another altogether, and gets no weight beside a surer one."""

_SHORT_WAVES_HZ = 0.5  # an Mw from these alone yields to one that sites cannot have changed
_MEAN_SQUARE = 0.45  # of an error, over the square of its 90 % bound


@dataclass(frozen=True)
class Part:
    """One solution's share in the mechanism and in Mw, and how far it lies from the whole. One
    that has no Mw of its own takes that of the whole."""

    method: str
    weight: float
    mw_weight: float
    kagan_deg: float
    mw: float


def weights_of(bounds: Array, sharing: Sharing) -> Array:
    """Return least-squares weights for errors with one common part, a share of the smallest."""
    precisions = 1 / (bounds**2 - sharing.shared * bounds.min() ** 2)
    return np.asarray(precisions / precisions.sum())


def joint_bound(bounds: Array, departures: Array, sharing: Sharing) -> float:
    """Return the bound of a weighted mean, from its parts' bounds and their departures from it.

    Parts that scatter more than their bounds promise widen it, and parts that scatter less narrow
    it. The stated bounds count as `sharing.trust` further parts in that.
    """
    is_heard = np.isfinite(bounds)
    bounds, departures = bounds[is_heard], departures[is_heard]
    if len(bounds) == 1:
        return float(bounds[0])
    shared, weights = sharing.shared * bounds.min() ** 2, weights_of(bounds, sharing)
    freedom = len(bounds) - 1
    own = 1 / (1 / (bounds**2 - shared)).sum()
    surprise = weights @ departures**2 / (_MEAN_SQUARE * own)
    return math.sqrt((shared + own) * (sharing.trust + surprise) / (sharing.trust + freedom))


def bounds_heard(summaries: Sequence[SolutionSummary]) -> tuple[Array, Array]:
    """Return the 90 % bounds of the mechanisms and of Mw, infinite where a part gets no weight."""
    kagan_deg = np.maximum([each.uncertainty.kagan_90_deg for each in summaries], 0.1)
    kagan_deg[kagan_deg > max(SILENT_DEG, kagan_deg.min())] = np.inf
    mw = MW_SIGMAS_IN_90 * np.array([max(each.uncertainty.mw_sigma, 1e-3) for each in summaries])
    yields = np.array([each.is_unfinished or not each.has_mw for each in summaries])
    if any(map(_has_site_free_mw, summaries)):
        yields |= [bool(e.band_hz and e.band_hz[0] >= _SHORT_WAVES_HZ) for e in summaries]
    return kagan_deg, mw if yields.all() else np.where(yields, np.inf, mw)


def _has_site_free_mw(summary: SolutionSummary) -> bool:
    is_long = summary.band_hz is not None and summary.band_hz[1] <= SITE_FREE_HZ
    return is_long and summary.fit_percent >= GOOD_FIT_PERCENT


def weighted_mean(
    summaries: Sequence[SolutionSummary],
) -> tuple[MomentTensor, Uncertainty, tuple[Part, ...]]:
    """Return the mean tensor, its bounds and each solution's part. The mechanism and Mw are weighed
    apart."""
    model, (kagan_deg, mw_bounds) = error_model.current(), bounds_heard(summaries)
    weights = weights_of(kagan_deg, model.kagan.sharing)
    mw_weights = weights_of(mw_bounds, model.mw.sharing)
    mws, main = np.array([each.tensor.mw for each in summaries]), summaries[int(weights.argmax())]
    units = np.array([each.tensor_at(main.place).ned / each.tensor.moment_nm for each in summaries])
    mean, mw = weights @ units, float(mw_weights @ mws)
    mean = mean if scalar_moment_nm(mean) > 1e-6 else units[weights.argmax()]
    tensor = MomentTensor.from_ned(mean / scalar_moment_nm(mean) * moment_of_magnitude_nm(mw))
    angles_deg = kagan_angle_deg(units, mean)
    bounds = replace(
        main.uncertainty,
        kagan_90_deg=joint_bound(kagan_deg, angles_deg, model.kagan.sharing),
        mw_sigma=joint_bound(mw_bounds, mws - mw, model.mw.sharing) / MW_SIGMAS_IN_90,
    )
    shares = zip(summaries, weights.tolist(), mw_weights.tolist(), angles_deg.tolist(), strict=True)
    parts = (
        Part(each.method, weight, mw_weight, angle_deg, each.tensor.mw if each.has_mw else mw)
        for each, weight, mw_weight, angle_deg in shares
    )
    return tensor, bounds, tuple(parts)


def main_index(parts: Sequence[Part]) -> int:
    """Return the position of the part with most weight in the mechanism."""
    return max(range(len(parts)), key=lambda index: parts[index].weight)
