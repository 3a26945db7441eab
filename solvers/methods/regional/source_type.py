"""Whether the records demand a change of volume."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import special

from solvers.earth.geometry import path_between
from solvers.inversion.protocol import Problem
from solvers.methods.regional.fitting import Fit
from solvers.records.discriminants import log_p_over_s

EXPLOSION_DEPTHS_KM = (0.0, 3.0)

_MIN_ISOTROPIC_SHARE = 0.25  # errors of the Earth model alone can fake less than this
_MIN_STATIONS = 4
_MAX_MISFIT = 0.4
_DEEPEST_SUSPECT_KM = 35.0  # catalogs give shallow events default depths down to here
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
    if len(ratios) < _MIN_STATIONS or event.depth_km > _DEEPEST_SUSPECT_KM:
        return None
    mean, of_events, of_stations = _EARTHQUAKE_P_OVER_S
    median = float(np.median(list(ratios.values())))
    spread = math.hypot(of_events, 1.25 * of_stations / math.sqrt(len(ratios)))
    return PhaseRatio(median, float(special.ndtr((mean - median) / spread)))


def with_source_type(fit: Fit, ratio: PhaseRatio | None) -> tuple[Fit, Details]:
    """An F test of the full tensor against the deviatoric one, each at its own best depth."""
    if fit.settings.tensor == "deviatoric":
        return fit, {}
    deviatoric, full = (fit if n == fit.unknowns else fit.changed(unknowns=n) for n in (5, 6))
    freedom = max(fit.independent_data / 2 - 7, 1.0)  # halved, as paths err alike for all traces
    gain = max(deviatoric.misfit - full.misfit, 0) / max(full.misfit, 0.02)
    waveform_p = float(special.fdtrc(1, freedom, gain * freedom))
    share = full.tensor().decomposition().iso
    p_value = min(waveform_p, ratio.p_value) if ratio and share > 0 else waveform_p
    is_significant = (
        p_value < fit.settings.isotropic_p_value
        and abs(share) > _MIN_ISOTROPIC_SHARE
        and full.misfit < _MAX_MISFIT
        and len(fit.observed.stations) >= _MIN_STATIONS
    )
    details: Details = {
        "source_type": ("explosive" if share > 0 else "implosive")
        if is_significant
        else "deviatoric",
        "isotropic_share_if_free": round(share, 3),
        "isotropic_p_value": float(f"{p_value:.2g}"),
        "waveform_p_value": float(f"{waveform_p:.2g}"),
    }
    if ratio:
        details["log_p_over_s"] = round(ratio.log_ratio, 2)
    return full if is_significant else fit, details
