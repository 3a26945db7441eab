"""Whole-space seismograms for one station, for a range of S speeds."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array
from solvers.earth.layered import LayeredModel
from solvers.greens.interface import FrequencyGrid, radiation
from solvers.greens.whole_space import WholeSpace, attenuation_operator
from solvers.methods.near_source.stations import Station
from solvers.source.time_functions import SourceTimeFunction

_FREE_SURFACE = 2.0
ALIGNMENT_PERIODS = np.linspace(-0.3, 0.3, 9)  # trial S delays, in shortest periods


@dataclass(frozen=True)
class StationSynthetics:
    """`spectra` are [S speed, trace, ned element, frequency], filtered and aligned on P."""

    station: Station
    s_minus_p_s: Array
    grid: FrequencyGrid
    spectra: Array

    def kernels(self, source_function: SourceTimeFunction) -> Array:
        """Return displacement in m per N m at the station's times."""
        shaped = self.spectra * source_function.spectrum(self.grid.frequencies_hz)
        steps = np.rint(self.station.times_s / self.grid.interval_s).astype(int)
        return self.grid.at_steps(shaped, steps)


def synthesise(station: Station, t_star_s: float) -> StationSynthetics:
    """Compute a station's whole-space synthetics for each trial S speed."""
    override, band, range_km = station.override, station.band, station.range_km
    source = station.model.layer_at(station.height_km + station.model.water_depth_km)
    density = override.density_g_cm3 or source.density_g_cm3
    p_s = range_km / override.vp_km_s if override.vp_km_s else station.p_travel_s
    if override.vs_km_s:
        delays_s = np.array([range_km / override.vs_km_s - p_s])
    else:
        delays_s = station.s_minus_p_s + ALIGNMENT_PERIODS / band.high_hz
        delays_s = np.maximum(delays_s, 0.25 * p_s)

    period_s = station.times_s[-1] - station.times_s[0] + 2 / band.low_hz
    samples = 2 ** math.ceil(math.log2(period_s / station.interval_s))
    grid = FrequencyGrid(samples, station.interval_s, band.max_hz)
    frequencies_hz = grid.frequencies_hz
    shaping = band.displacement_transfer(frequencies_hz) * np.exp(2j * np.pi * frequencies_hz * p_s)
    shaping *= attenuation_operator(
        frequencies_hz, t_star_s if override.t_star_s is None else override.t_star_s
    )
    shares = np.array([trace.share_zrt(station.path.radial_deg) for trace in station.traces])
    factors = np.tensordot(shares, radiation(station.path.azimuth_deg), 1)

    # Ray theory has sqrt(rho_s rho_r) vs_s^2.5 vs_r^0.5 where the whole space has rho vs^3.
    surface = _surface_impedance(station.model, band.high_hz)
    ray_divisor = math.sqrt(source.density_g_cm3 * source.vs_km_s**5 * surface)
    geometry = np.array([station.height_km]), np.array([station.path.distance_km])
    spectra = []
    for delay_s in delays_s:
        medium = WholeSpace(range_km / p_s, range_km / (p_s + delay_s), density)
        gain = _FREE_SURFACE * (override.amplification or density * medium.vs_km_s**3 / ray_divisor)
        spectra.append(factors @ (medium.spectra(*geometry, grid)[0, 0] * gain * shaping))
    return StationSynthetics(station, delays_s, grid, np.array(spectra))


def _surface_impedance(model: LayeredModel, frequency_hz: float) -> float:
    """Density times S speed, averaged over the top quarter wavelength (Joyner et al., 1981)."""
    solid = model.table[model.table[:, 2] > 0]
    bottoms_s = np.append(np.cumsum(solid[:-1, 0] / solid[:-1, 2]), np.inf)
    spent_s = np.diff(np.minimum(bottoms_s, 0.25 / frequency_hz), prepend=0)
    return float(np.average(solid[:, 2] * solid[:, 3], weights=spent_s))
