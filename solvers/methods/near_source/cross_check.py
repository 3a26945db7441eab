"""The whole-space solution held against the complete wavefield of the layered model."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array
from solvers.greens.interface import FrequencyGrid, radiation
from solvers.greens.wavenumber.integration import CompleteWavefield
from solvers.methods.near_source.search import Search

_TRIAL_DELAY_PERIODS = np.linspace(-0.4, 0.4, 17)


@dataclass(frozen=True)
class CrossCheck:
    """The same mechanism's misfit and moment, measured as the grid search measures them."""

    misfit: float
    moment_nm: float


def cross_check(search: Search) -> CrossCheck:
    """The layered model knows the free surface, refraction and soft layers. Its S wave is aligned
    with the recorded one, which carries most of the moment."""
    best, stations = search.distinct[0], [each.synthetics.station for each in search.terms]
    interval_s, band = stations[0].interval_s, stations[0].band
    end_s = max(station.s_travel_s + station.times_s[-1] for station in stations)
    samples = 2 * round((1.3 * end_s + 0.7 / min(s.band.low_hz for s in stations)) / interval_s / 2)
    grid = FrequencyGrid(samples, interval_s, band.max_hz)
    frequencies_hz = grid.frequencies_hz
    spectra: dict[str, Array] = {}
    for model in {station.model for station in stations}:
        own = [station for station in stations if station.model == model]
        depth_km = model.water_depth_km + np.median([station.height_km for station in own])
        distances_km = np.array([station.path.distance_km for station in own])
        functions = CompleteWavefield(model).spectra(np.array([depth_km]), distances_km, grid)[0]
        spectra.update(zip((station.name for station in own), functions, strict=True))

    matches = []
    for terms, speed, station in zip(search.terms, best.speed_index, stations, strict=True):
        shares = np.array([trace.share_zrt(station.path.radial_deg) for trace in station.traces])
        shaped = (
            shares @ (best.unit_ned @ radiation(station.path.azimuth_deg)) @ spectra[station.name]
        )
        shaped *= station.band.displacement_transfer(frequencies_hz)
        shaped *= search.source_function.spectrum(frequencies_hz)
        starts_s = (
            station.s_travel_s
            - terms.synthetics.s_minus_p_s[speed]
            + _TRIAL_DELAY_PERIODS / band.high_hz
        )
        advanced = np.exp(2j * np.pi * np.outer(starts_s, frequencies_hz))[:, None] * shaped
        steps = np.rint(station.times_s / interval_s).astype(int) % samples
        matches.append(
            _best_match(terms.observed_m, grid.to_time(advanced)[..., steps] * terms.windows)
        )
    x, y = np.array(matches).T
    moment_nm = max(search.weights @ x, 0) / (search.weights @ y)
    freedom = search.settings.site_freedom
    explained = freedom * np.maximum(x, 0) ** 2 / y + (1 - freedom) * moment_nm * (
        2 * x - moment_nm * y
    )
    return CrossCheck(float(1 - search.weights @ explained), float(moment_nm))


def _best_match(observed_m: Array, trials_m: Array) -> tuple[float, float]:
    energy = (observed_m**2).sum()
    x, y = (
        (trials_m * observed_m).sum(axis=(1, 2)) / energy,
        (trials_m**2).sum(axis=(1, 2)) / energy,
    )
    best = (x / np.sqrt(y)).argmax()
    return x[best], y[best]
