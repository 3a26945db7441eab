"""From spectra back to the traces and figures that a solution shows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers.arrays import Array
from solvers.greens.interface import FrequencyGrid
from solvers.inversion.figures import Figure, Image, Series, plain
from solvers.inversion.protocol import Window
from solvers.inversion.results import WaveformFit
from solvers.inversion.surface_waves.stations import StationSpectra
from solvers.records.frequency_time import Dispersion


def waveform_fit(
    station: StationSpectra,
    component: str,
    grid: FrequencyGrid,
    pair: Array,
    window: Window,
) -> WaveformFit:
    """From the observed and the synthetic spectrum, both already filtered."""
    steps = np.arange(
        int(window.start_s / grid.interval_s), int(window.end_s / grid.interval_s) + 1
    )
    observed_m, synthetic_m = grid.to_time(pair).take(steps, axis=-1, mode="wrap")
    return WaveformFit(
        station.name,
        component,
        station.motions[component].trace.channels,
        station.path.distance_km,
        station.path.azimuth_deg,
        1.0,
        0.0,
        float(steps[0] * grid.interval_s),
        grid.interval_s,
        observed_m,
        synthetic_m,
        station.place,
    )


def dispersion_figure(title: str, curve: Dispersion, others: Sequence[Series] = ()) -> Figure:
    periods_s = np.linspace(curve.periods_s[0], curve.periods_s[-1], 36)
    rows = [np.interp(periods_s, curve.periods_s, column) for column in curve.image.T]
    velocities_km_s = np.linspace(curve.velocities_km_s[0], curve.velocities_km_s[-1], 40)
    nearest = np.searchsorted(curve.velocities_km_s, velocities_km_s).clip(max=len(rows) - 1)
    image = Image(
        plain(periods_s), plain(velocities_km_s), tuple(plain(rows[i].round(2)) for i in nearest)
    )
    used = curve.is_usable
    measured = Series(
        "measured", plain(curve.instant_periods_s[used]), plain(curve.group_km_s[used])
    )
    series = (replace(measured, style="points"), *others)
    return Figure(title, "Period, s", "Group velocity, km/s", series, image)
