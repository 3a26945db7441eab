"""Ground motion from one point source, for those who want seismograms and not kernels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from solvers.arrays import Array
from solvers.earth.geometry import Path
from solvers.earth.layered import LayeredModel
from solvers.greens.interface import FrequencyGrid, radiation
from solvers.greens.modes.table import find_modes
from solvers.greens.normal_modes.catalogue import Catalogue
from solvers.greens.normal_modes.summation import Oscillators
from solvers.greens.wavenumber.integration import VALID_SHARE, CompleteWavefield
from solvers.source.tensor import MomentTensor
from solvers.source.time_functions import SourceTimeFunction

FLAT_SHARE = 0.8  # of the highest frequency; above it the spectrum fades out

_SLOWEST_KM_S = 2.0  # of the waves that matter in a crust
_SLOWEST_MANTLE_KM_S = 3.0
_RINGING_PERIODS = 20  # of the highest frequency, for the fading to settle
_SHORTEST_GRID_PERIODS = 128
_BEFORE_THE_ORIGIN = (0.91, 0.97)  # shares of the period; its last tenth is negative time
_SOFT_KM_S = 2.7  # without a slower layer, no wave that matters is slower than _SLOWEST_KM_S
_HIGHEST_MODES_HZ = 5.0
_FADED = 4.0  # by attenuation, in nepers
_DISTANCES_AT_ONCE, _SAMPLES_AT_ONCE = 200, 2**24


@dataclass(frozen=True)
class PointSource:
    tensor: MomentTensor
    depth_km: float
    function: SourceTimeFunction


@dataclass(frozen=True)
class Sampling:
    """From the start of the source. `derivative` is 0 for displacement and 2 for acceleration."""

    samples: int
    interval_s: float
    max_hz: float
    derivative: int


def passage_s(source: PointSource, distance_km: float, max_hz: float, is_global: bool) -> float:
    """Return the time by which the direct surface waves have passed, in an ordinary Earth."""
    speed_km_s = _SLOWEST_MANTLE_KM_S if is_global else _SLOWEST_KM_S
    travel_s = math.hypot(distance_km, source.depth_km) / speed_km_s
    return travel_s + source.function.duration_s + _RINGING_PERIODS / max_hz


def soft_layers_delay_s(model: LayeredModel, distance_km: float, max_hz: float) -> float:
    """Return how long after `passage_s` the modes of sediments or water still arrive."""
    if model.table[:, 2].min() >= _SOFT_KM_S:
        return 0.0
    hz = min(max_hz, _HIGHEST_MODES_HZ) * np.geomspace(1 / 30, 1, 40)
    speeds_km_s = [_SLOWEST_KM_S]
    for wave in "love", "rayleigh":
        modes = find_modes(model, wave, hz)
        arrives = (
            modes.exists & (modes.group_km_s > 0) & (modes.gamma_per_km * distance_km < _FADED)
        )
        speeds_km_s += modes.group_km_s[arrives].tolist()
    return 1.1 * distance_km * (1 / min(speeds_km_s) - 1 / _SLOWEST_KM_S)


def layered_grid(source: PointSource, farthest_km: float, sampling: Sampling) -> FrequencyGrid:
    """Return the frequency grid for seismograms in a layered model. It outlasts the waves even if
    fewer samples are wanted, so that none wraps around."""
    needed_s = max(
        sampling.samples * sampling.interval_s,
        passage_s(source, farthest_km, sampling.max_hz, is_global=False),
    )
    period_s = max(needed_s / (VALID_SHARE - 0.05), _SHORTEST_GRID_PERIODS / sampling.max_hz)
    samples = 2 * fft.next_fast_len(math.ceil(period_s / sampling.interval_s / 2), real=True)
    return FrequencyGrid(samples, sampling.interval_s, sampling.max_hz)


def layered_seismograms(
    engine: CompleteWavefield, source: PointSource, paths: Sequence[Path], sampling: Sampling
) -> Array:
    """Compute seismograms as [path, Z R T, time] in SI units, with near field and static offset."""
    grid = layered_grid(source, max(path.distance_km for path in paths), sampling)
    hz, pieces = grid.frequencies_hz, []
    fading = np.interp(hz / sampling.max_hz, (FLAT_SHARE, 1), (0, np.pi / 2))
    shaping = source.function.spectrum(hz) * np.cos(fading) ** 2
    for first in range(0, len(paths), _DISTANCES_AT_ONCE):
        batch = paths[first : first + _DISTANCES_AT_ONCE]
        distances_km = np.array([path.distance_km for path in batch])
        functions = engine.spectra(np.array([source.depth_km]), distances_km, grid)[0]
        for velocity in _in_parts(_factors(source, batch) @ functions * shaping, grid):
            if sampling.derivative:
                motion = grid.to_time(velocity * (2j * np.pi * hz) ** (sampling.derivative - 1))
            else:
                motion = _integrated(velocity, grid)
            pieces.append(motion[..., : sampling.samples].copy())
    return np.concatenate(pieces)


def _in_parts(spectra: Array, grid: FrequencyGrid) -> list[Array]:
    """A grid may be far longer than the samples wanted of it, so few paths are in time at once."""
    at_once = max(1, _SAMPLES_AT_ONCE // (3 * grid.samples))
    return [spectra[first : first + at_once] for first in range(0, len(spectra), at_once)]


def _integrated(velocity: Array, grid: FrequencyGrid) -> Array:
    """The mean velocity gives a ramp, and the ground is at rest before the origin time."""
    omega = 2 * np.pi * np.where(grid.frequencies_hz > 0, grid.frequencies_hz, np.inf)
    shares, offset = np.arange(grid.samples) / grid.samples, velocity[..., :1].real
    motion = grid.to_time(velocity * (-1j / omega)) + offset * shares
    weights = np.sin(np.interp(shares, _BEFORE_THE_ORIGIN, (0, np.pi))) ** 2
    rest = np.average(motion - offset, axis=-1, weights=weights)
    return np.asarray(motion - rest[..., None])


def whole_earth_grid(source: PointSource, sampling: Sampling) -> FrequencyGrid:
    """Return the frequency grid for seismograms from normal modes, which holds them mirrored."""
    ringing_s = _RINGING_PERIODS / sampling.max_hz
    half_s = sampling.samples * sampling.interval_s + 2 * ringing_s + source.function.duration_s
    samples = 2 * fft.next_fast_len(math.ceil(half_s / sampling.interval_s), real=True)
    return FrequencyGrid(samples, sampling.interval_s, 1.2 * sampling.max_hz)


def whole_earth_seismograms(
    catalogue: Catalogue, source: PointSource, paths: Sequence[Path], sampling: Sampling
) -> Array:
    """Compute seismograms as [path, Z R T, time] in SI units: the ground's own motion, without what
    gravity adds to a seismometer's record.

    The modes are summed coarsely. Their cosines are even in time, so the mirrored series is smooth,
    and its spectrum gives any sampling and any derivative.
    """
    grid, ringing_s = whole_earth_grid(source, sampling), _RINGING_PERIODS / sampling.max_hz
    half_s, hz = grid.samples * sampling.interval_s / 2, grid.frequencies_hz
    times_s = np.linspace(0, half_s, len(hz))
    oscillators = Oscillators(
        catalogue, times_s, sampling.max_hz, FLAT_SHARE * sampling.max_hz, as_seismometer=False
    )
    distances_km = np.array([path.distance_km for path in paths])
    series = _factors(source, paths) @ oscillators.displacements(source.depth_km, distances_km)
    closing = np.sin(np.interp(half_s - times_s, (0, ringing_s), (0, np.pi / 2))) ** 2
    spectra = fft.dct((series - series[..., :1]) * closing, type=1) * times_s[1]
    shaping = source.function.spectrum(hz) * (2j * np.pi * hz) ** sampling.derivative
    parts = _in_parts(spectra * shaping, grid)
    return np.concatenate([grid.to_time(part)[..., : sampling.samples].copy() for part in parts])


def _factors(source: PointSource, paths: Sequence[Path]) -> Array:
    return np.array([source.tensor.ned @ radiation(path.azimuth_deg) for path in paths])
