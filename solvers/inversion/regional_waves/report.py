"""Regional records beside their synthetics, as a solution reports them."""

import numpy as np

from solvers.appraisal.evidence import WaveformFit
from solvers.arrays import Array
from solvers.inversion.regional_waves.observations import Observations


def waveform_fits(
    observed: Observations,
    *,
    tapers: Array,
    records_m: Array,
    synthetics_m: Array,
    weights: Array,
    lags_s: Array,
    centroid_time_s: float,
    kernels_m: Array | None = None,
) -> tuple[WaveformFit, ...]:
    """Return each trace beside its synthetic, the nearest first. Arrays have a row for each trace.
    `lags_s` were taken out of the records on top of their cuts' delays; `centroid_time_s` of each
    is the source's, not the path's."""
    fits = []
    for row, (trace, cut) in enumerate(observed.cuts.items()):
        inside, site = tapers[row] > 0, observed.sites[trace.station]
        others_m = trace.others_m
        if others_m is not None:
            lagged_m = np.interp(observed.times_s + lags_s[row], observed.times_s, others_m)
            others_m = (lagged_m * tapers[row])[inside]
        if inside.any():
            fits.append(
                WaveformFit(
                    station=trace.station,
                    component=cut.label(trace),
                    channels=trace.channels,
                    distance_km=site.path.distance_km,
                    azimuth_deg=site.path.azimuth_deg,
                    weight=float(weights[row] / weights.max()),
                    shift_s=float(cut.delay_s + lags_s[row] - centroid_time_s),
                    start_s=float(observed.times_s[inside][0] + lags_s[row] + cut.delay_s),
                    interval_s=observed.grid.interval_s,
                    observed_m=records_m[row, inside],
                    synthetic_m=synthetics_m[row, inside],
                    place=site.place,
                    band_hz=(cut.band.low_hz, cut.band.high_hz),
                    reason=cut.reason,
                    period_s=1 / cut.band.centre_hz,
                    passband=cut.band,
                    others_m=others_m,
                    kernels_m=None if kernels_m is None else kernels_m[row][:, inside],
                )
            )
    return tuple(sorted(fits, key=lambda each: each.distance_km))
