"""Seismograms of the six tensor elements for every trace, at trial centroids."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft

from solvers.arrays import Array
from solvers.earth.builtin import with_mantle
from solvers.earth.geometry import Place, path_between
from solvers.earth.layered import LayeredModel
from solvers.greens.cache import ArrayCache
from solvers.greens.interface import FrequencyGrid, GreensEngine, radiation
from solvers.greens.modes.summation import ModalSum
from solvers.greens.tabulated import Tabulated, cubic_weights
from solvers.greens.wavenumber.integration import VALID_SHARE, CompleteWavefield
from solvers.inversion.depths import DEPTH_LADDER_KM, search_range_km
from solvers.inversion.protocol import Event
from solvers.inversion.regional_waves.bands import (
    MANY_MODES_HZ,
    SHORT_WAVES_HZ,
    complete_within_km,
    is_split,
    record_window,
)
from solvers.inversion.regional_waves.observations import LEAD_PERIODS, Observations, grid_for
from solvers.inversion.regional_waves.settings import RegionalWaveSettings
from solvers.records.filters import Band
from solvers.source.tensor import ELEMENTARY_NED
from solvers.source.time_functions import SourceTimeFunction, typical_duration_s

_TABLE_BOTTOMS_KM = (50, 100, 300, 700)
_CAP_DEPTHS_KM = (200, 400, 850, 1200)
_NEAREST_KM = 0.5
_MANTLE_S_KM_S, _LID_KM = 4.5, 100.0
_TABLE_MARGIN = 1.2  # leaves room to move the centroid
_TABLE_STEP_KM = 200
_OFFSETS = np.array([-1, -1 / 3, 1 / 3, 1])

Route = tuple[str, Band]
"""A station, and a band in which it is used."""


def routes_of(observed: Observations) -> list[Route]:
    """Return each pair of station and band that the traces use."""
    return list(dict.fromkeys((trace.station, cut.band) for trace, cut in observed.cuts.items()))


@dataclass(frozen=True)
class Synthesiser:
    """`models` names the Earth model of each station's path."""

    models: dict[str, LayeredModel]
    event: Event
    settings: RegionalWaveSettings
    cache: ArrayCache
    duration_s: float | None = None
    """By default, what is typical of the magnitude."""
    skip_cache: bool = False
    """The models serve one event only, so just what is asked for is computed, and none is kept."""
    kept_spectra: dict[tuple[object, ...], Array] | None = None
    """If given, it keeps the engines' answers, for trying other durations at one place."""
    _nearby: dict[Route, tuple[Array, Array]] = field(default_factory=dict)

    @property
    def source_function(self) -> SourceTimeFunction:
        return SourceTimeFunction(
            "triangle", self.duration_s or typical_duration_s(self.event.magnitude)
        )

    @property
    def sea_floor_km(self) -> float:
        """The depth of the deepest water in its models."""
        return max((model.water_depth_km for model in self.models.values()), default=0.0)

    def kernels(self, observed: Observations, place: Place, depths_km: Array) -> Array:
        """Return filtered displacement in m per N m, as [trace, depth, elementary tensor, time],
        for a source centred on the origin time and sampled at `observed.times_s`."""
        paths = {
            name: path_between(place, observed.sites[name].place) for name in observed.stations
        }
        distances_km = {r: np.array([paths[r[0]].distance_km]) for r in routes_of(observed)}
        if self._nearby:
            functions = {r: self._interpolated(r, km[0]) for r, km in distances_km.items()}
        else:
            found = self.functions(observed, distances_km, depths_km)
            functions = {route: each[:, 0] for route, each in found.items()}
        patterns = {
            name: ELEMENTARY_NED.T @ radiation(path.azimuth_deg) for name, path in paths.items()
        }
        kernels = np.empty((len(observed.cuts), len(depths_km), 6, len(observed.times_s)))
        for kernel, (trace, cut) in zip(kernels, observed.cuts.items(), strict=True):
            share_zrt = trace.share_zrt(paths[trace.station].radial_deg)
            factors = (share_zrt @ patterns[trace.station].reshape(3, -1)).reshape(6, 10)
            np.matmul(factors, functions[trace.station, cut.band], out=kernel)
        return kernels

    def around(self, observed: Observations, depth_km: float, radius_km: float) -> "Synthesiser":
        """Return a synthesiser that is quick for sources at this depth near the epicentre, and good
        for no others."""
        distances_km = {
            route: max(observed.sites[route[0]].path.distance_km, radius_km + _NEAREST_KM)
            + radius_km * _OFFSETS
            for route in routes_of(observed)
        }
        functions = self.functions(observed, distances_km, np.array([depth_km]))
        return replace(self, _nearby={n: (distances_km[n], f) for n, f in functions.items()})

    def _interpolated(self, route: Route, distance_km: float) -> Array:
        nodes_km, functions = self._nearby[route]
        return np.tensordot(
            cubic_weights(nodes_km, np.array([distance_km]))[1][0], functions, (0, 1)
        )

    def functions(
        self, observed: Observations, distances_km: dict[Route, Array], depths_km: Array
    ) -> dict[Route, Array]:
        """Return the filtered Green's functions of each route, as [depth, distance, function,
        time]."""
        sharing = defaultdict(list)
        for name, band in distances_km:
            within_km = complete_within_km(self.event, band, self.settings)
            is_near = self.skip_cache or observed.sites[name].path.distance_km <= within_km
            sharing[self.models[name], is_near, band].append((name, band))
        functions: dict[Route, Array] = {}
        for (model, is_near, band), routes in sharing.items():
            wanted_km = np.concatenate([distances_km[route] for route in routes])
            farthest_km = max(observed.sites[name].path.distance_km for name, _ in routes)
            axis = replace(observed, band=band)
            series = self._series(model, is_near, axis, wanted_km, depths_km, farthest_km)
            functions.update(zip(routes, np.split(series, len(routes), axis=1), strict=True))
        return functions

    def profile(
        self, model: LayeredModel, observed: Observations, distances_km: Array, depths_km: Array
    ) -> Array:
        """Return filtered Green's functions as [depth, distance, function, time] for rising
        distances."""
        is_near = distances_km <= complete_within_km(self.event, observed.band, self.settings)
        parts = (
            self._series(model, near, observed, own_km, depths_km, own_km[-1])
            for near in (True, False)
            if (own_km := distances_km[is_near == near]).size
        )
        return np.concatenate(list(parts), axis=1)

    def _series(
        self,
        model: LayeredModel,
        is_near: bool,
        observed: Observations,
        distances_km: Array,
        depths_km: Array,
        farthest_km: float,
    ) -> Array:
        """Computed on the shortest grid that these distances allow, and then put on the axis."""
        band, interval_s, length = observed.band, observed.grid.interval_s, len(observed.times_s)
        if is_near and band.high_hz <= MANY_MODES_HZ and not self.skip_cache:
            farthest_km = complete_within_km(self.event, band, self.settings)  # one table for all
        grid = grid_for(self.event, farthest_km, band, self.settings)
        end_s = record_window(self.event, farthest_km, band, self.settings).end_s
        if self.skip_cache:
            samples = 2 * math.ceil(end_s / VALID_SHARE / interval_s / 2)
            grid = FrequencyGrid(samples, interval_s, band.max_hz)
        frequencies_hz, period_s = grid.frequencies_hz, grid.samples * grid.interval_s
        shaping = np.abs(self.source_function.spectrum(frequencies_hz)) / interval_s
        shaping = shaping * band.displacement_transfer(frequencies_hz)
        # An axis may start long before the origin, where the end of a series must not wrap to.
        first = max(
            math.floor((-LEAD_PERIODS / band.high_hz - observed.times_s[0]) / interval_s), 0
        )
        shaping *= np.exp(2j * np.pi * frequencies_hz * observed.times_s[first])
        own_axis = replace(observed, times_s=np.array([end_s]))
        engine = (self._complete if is_near else self.modal)(model, own_axis, depths_km)
        kept = {} if self.kept_spectra is None else self.kept_spectra
        key = model, is_near, band, distances_km.tobytes(), depths_km.tobytes()
        if key not in kept:
            kept[key] = engine.spectra(depths_km, np.maximum(distances_km, _NEAREST_KM), grid)
        samples = round(period_s / interval_s)
        series = np.zeros((*kept[key].shape[:-1], length), np.float32)
        for spectra, own in zip(kept[key], series, strict=True):  # one depth fits the CPU's cache
            shaped = np.multiply(spectra, shaping, dtype=np.complex64)
            own[..., first : first + samples] = fft.irfft(shaped, samples)[..., : length - first]
        return series

    def _listed_km(self, model: LayeredModel, depths_km: Array) -> Array:
        """Return the depths of the cached table: the ladder's, and any asked for between them."""
        deepest_km = max(depths_km.max(), search_range_km(self.event.depth_km)[1])
        bottom_km = next((bottom for bottom in _TABLE_BOTTOMS_KM if bottom >= deepest_km), 700)
        is_listed = (model.water_depth_km < DEPTH_LADDER_KM) & (bottom_km >= DEPTH_LADDER_KM)
        return np.union1d(DEPTH_LADDER_KM[is_listed], depths_km)

    def _complete(
        self, model: LayeredModel, observed: Observations, depths_km: Array
    ) -> GreensEngine:
        settings, model = self.settings, with_mantle(model)
        if self.skip_cache:  # what lies a wavelength below the source hardly matters
            bottom_km = depths_km.max() + max(_MANTLE_S_KM_S / observed.band.low_hz, _LID_KM)
            return CompleteWavefield(model.down_to(bottom_km), settings.spherical)
        if is_split(observed.band, settings) or observed.band.high_hz >= SHORT_WAVES_HZ:
            return CompleteWavefield(model)
        within_km = complete_within_km(self.event, observed.band, settings)
        reach_km = _TABLE_STEP_KM * math.ceil(_TABLE_MARGIN * within_km / _TABLE_STEP_KM)
        engine = CompleteWavefield(model, settings.spherical, self.cache)
        return Tabulated(engine, self._listed_km(model, depths_km), reach_km)

    def modal(self, model: LayeredModel, observed: Observations, depths_km: Array) -> ModalSum:
        """Return the sum of modes for a model, with a table that holds these depths."""
        listed_km = self._listed_km(model, depths_km)
        # The cap's echo should come after the last window; a P wave covers 4 km each way a second.
        wanted_km = max(min(4 * observed.times_s[-1], 850), 1.5 * listed_km[-1])
        cap_km: float | None = next(depth for depth in _CAP_DEPTHS_KM if depth >= wanted_km)
        model = with_mantle(model)
        if observed.band.high_hz > MANY_MODES_HZ:  # the crust and the mantle just below it will do
            model, cap_km = model.down_to(2 * listed_km[-1]), None
        return ModalSum(
            model,
            spherical=self.settings.spherical,
            cap_depth_km=cap_km,
            cache=self.cache,
            table_depths_km=listed_km,
        )
