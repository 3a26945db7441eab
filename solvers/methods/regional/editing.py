"""Leave out the traces that an analyst would: those at odds with the rest of the network."""

import numpy as np

from solvers.methods.regional.fitting import Fit
from solvers.records.channel import Exclusion, Reason
from solvers.records.traces import Trace

_MIN_STATIONS_TO_OUTVOTE = 3
_RADIATION_RANGE = (5.0, 2.0)  # how far the pattern alone can lower and raise an amplitude
_MIN_OUTLIER_RESIDUAL = 0.5  # of the expected energy; smaller residuals do no harm
_ALIKE = 0.7  # correlation


def gross_amplitudes(fit: Fit) -> dict[Trace, Exclusion]:
    """Traces that no mechanism can explain, found before they can bend the solution."""
    if len(fit.observed.stations) < _MIN_STATIONS_TO_OUTVOTE:
        return {}
    ratios = np.sqrt(fit.terms.energy.mean(axis=1) / fit.expected_energy)
    station_ratios = np.sqrt(fit.station_mean(ratios**2))
    lowering, raising = np.array(_RADIATION_RANGE) * fit.settings.max_amplitude_ratio
    return {
        trace: trace.left_out(
            Reason.WRONG_GAIN, f"{ratio:.2g} times the amplitude that the other stations imply"
        )
        for trace, ratio, station_ratio in zip(fit.traces, ratios, station_ratios, strict=True)
        if ratio > raising or station_ratio < 1 / lowering or ratio < 1 / lowering**2
    }


def outliers(fit: Fit) -> dict[Trace, Exclusion]:
    """Traces that disagree with the solution far more than is usual for this event."""
    if len(fit.observed.stations) <= _MIN_STATIONS_TO_OUTVOTE:
        return {}
    records, synthetics = fit.waveforms_m
    recorded, predicted = (records**2).sum(axis=1), (synthetics**2).sum(axis=1)
    correlations = (records * synthetics).sum(axis=1) / np.sqrt(recorded * predicted + 1e-300)
    residuals = ((records - synthetics) ** 2).sum(axis=1) / (fit.expected_energy + predicted)
    usual = np.median(residuals)
    limit = max(fit.settings.max_misfit_ratio * usual, _MIN_OUTLIER_RESIDUAL)
    ratios = np.sqrt(recorded / (predicted + 1e-300))
    rejected = {}
    for trace, ratio, residual, correlation in zip(
        fit.traces, ratios, residuals, correlations, strict=True
    ):
        mis_scaled = max(ratio, 1 / ratio) > fit.settings.max_amplitude_ratio
        if mis_scaled and correlation >= _ALIKE and residual > min(limit, 2 * usual + 0.2):
            detail = f"the shape fits, but at {ratio:.2g} times the synthetic's amplitude"
            rejected[trace] = trace.left_out(Reason.WRONG_GAIN, detail)
        elif residual > limit and correlation < _ALIKE:
            detail = (
                f"{residual / usual:.0f} times the usual residual; correlation {correlation:.2f}"
            )
            rejected[trace] = trace.left_out(Reason.MISFIT, detail)
    return rejected
