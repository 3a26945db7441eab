"""Whether the records demand a change of volume."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from solvers.earth.geometry import path_between
from solvers.inversion.protocol import Problem
from solvers.methods.regional.centroid import DEEPEST_SUSPECT_KM, EXPLOSION_KM
from solvers.methods.regional.fitting import Fit, comparison, family
from solvers.methods.regional.inversion import Constraint
from solvers.methods.regional.settings import RegionalSettings
from solvers.methods.regional.weights import default_weights
from solvers.quality.agreement import UNRESOLVED, VOLUME_CHANGES
from solvers.records.discriminants import log_p_over_s
from solvers.source.tensor import isotropic_share

_MIN_ISOTROPIC_SHARE = 0.3  # errors of the Earth model alone can fake less than this
_MIN_STATIONS = 4
_DOMINANT_SHARE, _SUGGESTIVE_P_VALUE = 0.5, 0.1
_MAX_MISFIT = 0.5
_MODEL_RESIDUAL = 0.05  # no path is trusted to fit better
_REWEIGHTINGS = 3
_HINT = 10.0  # how much more readily we believe what the catalog also says
_SHALLOW_KM = 12.0
_STILL_FITS = 2.5  # times the misfit at the best depth
# log10(P/S) of earthquakes: the mean, and the scatter of events and of single stations.
_EARTHQUAKE_P_OVER_S = (-0.6, 0.22, 0.3)


Details = dict[str, float | str | None]


@dataclass(frozen=True)
class PhaseRatio:
    """The network's median log10(P/S), and the chance that an earthquake gives as much."""

    log_ratio: float
    p_value: float


def phase_ratio(problem: Problem) -> PhaseRatio | None:
    """From one side, long periods cannot tell an explosion from a deeper earthquake. This can."""
    event, sensors = problem.event, defaultdict(list)
    for record in problem.records:
        sensors[record.channel.sensor].append(record)
    ratios = {}
    for records in sensors.values():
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
    material, groups = fit.material, fit.material.groups
    usual = np.array(list(default_weights(material).values()))
    expected = np.bincount(groups, material.expected_energy)
    for _ in range(_REWEIGHTINGS):
        compared = comparison(fit)
        squares = ((compared.observed - compared.predicted) ** 2).sum(axis=1)
        residuals = np.bincount(groups, squares) / expected + _MODEL_RESIDUAL
        fit = replace(
            fit, weights=dict(zip(material.traces, usual / residuals[groups], strict=True))
        )
    say = np.bincount(groups, usual * material.expected_energy)
    return float(np.average(np.log(residuals), weights=say))


def _waveform_p_value(full: Fit) -> float:
    """The chance that a double couple would fit this much worse; or a deviatoric tensor, unless the
    source is so shallow that one can mimic any other. The data are halved, as paths err alike."""
    best, count = _log_residual(full), full.material.independent_data / 2
    double_couple, deviatoric = (
        count * max(_log_residual(replace(full, constraint=constraint)) - best, 0)
        for constraint in (Constraint.DOUBLE_COUPLE, Constraint.DEVIATORIC)
    )
    against = special.chdtrc(2, double_couple), special.chdtrc(1, deviatoric)
    return float(against[0] if full.depth_km <= _SHALLOW_KM else max(against))


def _isotropic_range(fit: Fit) -> tuple[float, float]:
    """Of the sources that fit, nine in ten have a share within it. No type is favoured."""
    sources = family(replace(fit, constraint=Constraint.OPEN))
    clouds = sources.posterior(is_any_type=True), sources.bootstrap()
    shares = np.concatenate([isotropic_share(cloud.tensors_ned) for cloud in clouds])
    low, high = np.quantile(shares, (0.05, 0.95)).round(2).tolist()
    return low, high


def with_source_type(
    fit: Fit, ratio: PhaseRatio | None, settings: RegionalSettings
) -> tuple[Fit, Details]:
    """The full tensor if the records demand it. The type is `unresolved` where they only suggest it."""
    if settings.tensor == "deviatoric":
        return fit, {}
    full, trials = replace(fit, constraint=Constraint.FULL), fit.material.trials
    limit = settings.isotropic_p_value * (
        _HINT if trials.synthesiser.event.is_called_explosion else 1
    )
    low, high = _isotropic_range(fit)
    is_suspect = abs(full.tensor().decomposition().iso) > _MIN_ISOTROPIC_SHARE
    is_suspect |= ratio is not None and ratio.p_value < limit
    waveform_p = _waveform_p_value(full) if is_suspect else 1.0
    top_km = trials.depths_km[trials.depths_km <= EXPLOSION_KM]
    if ratio and ratio.p_value < limit and top_km.size:
        shallow = full.trying(depths_km=top_km)
        full = shallow if shallow.misfit < _STILL_FITS * full.misfit else full
    share, p_value = full.tensor().decomposition().iso, waveform_p
    if ratio and share > 0:  # Fisher's rule for two independent tests
        p_value = min(
            p_value, float(special.chdtrc(4, -2 * math.log(max(p_value * ratio.p_value, 1e-300))))
        )
    is_significant = (
        p_value < limit
        and abs(share) > _MIN_ISOTROPIC_SHARE
        and full.misfit < _MAX_MISFIT
        and len(fit.material.observed.stations) >= _MIN_STATIONS
    )
    is_open = abs(share) > _DOMINANT_SHARE and p_value < _SUGGESTIVE_P_VALUE
    details: Details = {
        "source_type": VOLUME_CHANGES[share < 0]
        if is_significant
        else UNRESOLVED
        if is_open
        else "deviatoric",
        "isotropic_share_if_free": round(share, 3),
        "isotropic_share_90_low": low,
        "isotropic_share_90_high": high,
        "isotropic_p_value": float(f"{p_value:.2g}"),
        "waveform_p_value": float(f"{waveform_p:.2g}"),
    }
    if ratio:
        details["log_p_over_s"] = round(ratio.log_ratio, 2)
    return full if is_significant else fit, details
