"""Whether the records demand a change of volume."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from solvers.appraisal.evidence import Details
from solvers.earth.geometry import path_between
from solvers.inversion.least_squares import Constraint
from solvers.inversion.protocol import Problem
from solvers.inversion.rivals.gain import MODEL_MISFIT
from solvers.methods.regional.centroid import DEEPEST_SUSPECT_KM, EXPLOSION_KM
from solvers.methods.regional.fitting import Fit, comparison, family, invert_again
from solvers.methods.regional.settings import RegionalSettings
from solvers.methods.regional.weights import default_weights
from solvers.records.discriminants import log_p_over_s
from solvers.records.traces import by_sensor
from solvers.source.tensor import MomentTensor, isotropic_share

_MIN_ISOTROPIC_SHARE = 0.3  # errors of the Earth model alone can fake less than this
_MIN_STATIONS = 4
_DOMINANT_SHARE, _SUGGESTIVE_P_VALUE = 0.5, 0.1
_MAX_MISFIT = 0.5
_REWEIGHTINGS = 3
_HINT = 10.0  # how much more readily we believe what the catalog also says
_SHALLOW_KM = 12.0
_STILL_FITS = 2.5  # times the misfit at the best depth
# log10(P/S) of earthquakes: the mean, and the scatter of events and of single stations.
_EARTHQUAKE_P_OVER_S = (-0.6, 0.22, 0.3)


@dataclass(frozen=True)
class PhaseRatio:
    """The network's median log10(P/S), and the chance that an earthquake gives as much."""

    log_ratio: float
    p_value: float


@dataclass(frozen=True)
class SourceType:
    """`fit` is the full tensor's if the source `changes_volume`, and else the one that was tested."""

    fit: Fit
    changes_volume: bool = False
    is_unresolved: bool = False
    """A change of volume is suggested, but not shown."""
    free_tensor: MomentTensor | None = None
    """What the tensor would be with its volume free, if that was tried and rejected."""
    details: Details = field(default_factory=dict)


def phase_ratio(problem: Problem) -> PhaseRatio | None:
    """Measure the network's ratio of P to S waves at high frequencies. From one side it can tell an
    explosion from a deeper earthquake, which long periods cannot."""
    event, ratios = problem.event, {}
    for records in (each for own in problem.stations.values() for each in by_sensor(own)):
        distance_km = path_between(event.place, records[0].channel.place).distance_km
        if (ratio := log_p_over_s(records, math.hypot(distance_km, event.depth_km))) is not None:
            ratios[records[0].channel.station] = ratio
    if len(ratios) < _MIN_STATIONS or event.depth_km > DEEPEST_SUSPECT_KM:
        return None
    mean, of_events, of_stations = _EARTHQUAKE_P_OVER_S
    median = float(np.median(list(ratios.values())))
    spread = math.hypot(of_events, 1.25 * of_stations / math.sqrt(len(ratios)))
    return PhaseRatio(median, float(special.ndtr((mean - median) / spread)))


def _log_residual(fit: Fit) -> float:
    """The mean over groups of traces, each with its own unknown error, so that paths which no
    source fits do not drown those that tell sources apart."""
    data, groups = fit.data, fit.data.groups
    usual = np.array(list(default_weights(data).values()))
    expected = np.bincount(groups, data.expected_energy)
    for done in range(1, _REWEIGHTINGS + 1):
        compared = comparison(fit)
        squares = ((compared.observed - compared.predicted) ** 2).sum(axis=1)
        residuals = np.bincount(groups, squares) / expected + MODEL_MISFIT
        if done < _REWEIGHTINGS:
            weights = dict(zip(data.traces, usual / residuals[groups], strict=True))
            fit = invert_again(fit, weights=weights)
    return float(
        np.average(np.log(residuals), weights=np.bincount(groups, usual * data.expected_energy))
    )


def _waveform_p_value(full: Fit) -> float:
    """The chance that a double couple would fit this much worse; or a deviatoric tensor, unless the
    source is so shallow that one can mimic any other. The data are halved, as paths err alike."""
    best, count = _log_residual(full), full.data.independent_data / 2
    double_couple, deviatoric = (
        count * max(_log_residual(invert_again(full, constraint)) - best, 0)
        for constraint in (Constraint.DOUBLE_COUPLE, Constraint.DEVIATORIC)
    )
    against = special.chdtrc(2, double_couple), special.chdtrc(1, deviatoric)
    return float(against[0] if full.depth_km <= _SHALLOW_KM else max(against))


def _isotropic_range(fit: Fit) -> tuple[float, float]:
    """Of the sources that fit, nine in ten have a share within it. No type is favoured."""
    sources = family(invert_again(fit, Constraint.OPEN))
    ensembles = sources.posterior(is_any_type=True), sources.bootstrap()
    shares = np.concatenate([isotropic_share(ensemble.tensors_ned) for ensemble in ensembles])
    low, high = np.quantile(shares, (0.05, 0.95)).round(2).tolist()
    return low, high


def decide_source_type(
    fit: Fit, ratio: PhaseRatio | None, settings: RegionalSettings
) -> SourceType:
    """Test whether the waveforms, helped by the ratio of P to S, demand a change of volume."""
    if settings.tensor == "deviatoric":
        return SourceType(fit)
    full = free = invert_again(fit, Constraint.FULL)
    limit = settings.isotropic_p_value * (_HINT if fit.data.event.is_called_explosion else 1)
    has_strong_p = ratio is not None and ratio.p_value < limit
    is_suspect = has_strong_p or abs(full.tensor().decomposition().iso) > _MIN_ISOTROPIC_SHARE
    waveform_p = p_value = _waveform_p_value(full) if is_suspect else 1.0
    depths_km = fit.data.space.depths_km
    if has_strong_p and depths_km[0] <= EXPLOSION_KM:
        shallow = invert_again(full, depths_km=depths_km[depths_km <= EXPLOSION_KM])
        full = shallow if shallow.misfit < _STILL_FITS * full.misfit else full
    share = full.tensor().decomposition().iso
    if ratio and share > 0:  # Fisher's rule for two independent tests
        chi_squared = -2 * math.log(max(p_value * ratio.p_value, 1e-300))
        p_value = min(p_value, float(special.chdtrc(4, chi_squared)))
    is_significant = (
        p_value < limit
        and abs(share) > _MIN_ISOTROPIC_SHARE
        and full.misfit < _MAX_MISFIT
        and len(fit.data.observed.stations) >= _MIN_STATIONS
    )
    low, high = _isotropic_range(fit)
    details: Details = {
        "isotropic_share_if_free": round(share, 3),
        "isotropic_share_90_low": low,
        "isotropic_share_90_high": high,
        "isotropic_p_value": float(f"{p_value:.2g}"),
        "waveform_p_value": float(f"{waveform_p:.2g}"),
    }
    if ratio:
        details["log_p_over_s"] = round(ratio.log_ratio, 2)
    if is_significant:
        name = "implosive" if share < 0 else "explosive"
        return SourceType(full, changes_volume=True, details={"source_type": name, **details})
    is_open = abs(share) > _DOMINANT_SHARE and p_value < _SUGGESTIVE_P_VALUE
    details = {"source_type": "unresolved" if is_open else "deviatoric", **details}
    return SourceType(fit, is_unresolved=is_open, free_tensor=free.tensor(), details=details)
