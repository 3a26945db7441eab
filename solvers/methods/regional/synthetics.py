"""Seismograms of the six tensor elements for every trace, at trial centroids."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array
from solvers.earth.builtin import with_mantle
from solvers.earth.geometry import Place, path_between
from solvers.earth.layered import LayeredModel
from solvers.greens.cache import ArrayCache
from solvers.greens.interface import radiation
from solvers.greens.modes.summation import ModalSum
from solvers.methods.regional.observations import Observations
from solvers.source.time_functions import SourceTimeFunction

# Trial depths come from one ladder, so that events share their cached modes.
DEPTH_LADDER_KM = np.concatenate(
    [
        [1, 2, 3, 4, 5],
        np.arange(6, 20, 2),
        np.arange(20, 50, 3),
        np.arange(50, 100, 5),
        np.arange(100, 300, 10),
        np.arange(300, 701, 20),
    ]
).astype(float)
_TABLE_BOTTOMS_KM = (100, 300, 700)
_CAP_DEPTHS_KM = (200, 400, 850, 1200)
_NEAREST_KM = 2.0


@dataclass(frozen=True)
class Synthesiser:
    """`models` names the Earth model of each station's path."""

    models: dict[str, LayeredModel]
    source_function: SourceTimeFunction
    spherical: bool
    cache: ArrayCache

    def kernels(self, observed: Observations, place: Place, depths_km: Array) -> Array:
        """Filtered displacement in m per N m, as [trace, depth, ned element, time], for a source
        centred on the origin time and sampled at `observed.times_s`."""
        grid = observed.grid
        frequencies_hz = grid.frequencies_hz
        shaping = np.abs(self.source_function.spectrum(frequencies_hz))
        shaping = shaping * observed.band.displacement_transfer(frequencies_hz)
        steps = np.rint(observed.times_s / grid.interval_s).astype(int)
        paths = {
            name: path_between(place, observed.sites[name].place) for name in observed.stations
        }

        sharing = defaultdict(list)
        for station in paths:
            sharing[self.models[station]].append(station)
        functions = {}
        for model, stations in sharing.items():
            distances_km = np.maximum([paths[name].distance_km for name in stations], _NEAREST_KM)
            engine = self._engine(model, observed, depths_km.max())
            spectra = engine.spectra(depths_km, distances_km, grid)
            for index, station in enumerate(stations):
                functions[station] = grid.to_time(spectra[:, index] * shaping)[..., steps]

        def kernel(station: str, share_zrt: Array) -> Array:
            factors = np.tensordot(share_zrt, radiation(paths[station].azimuth_deg), 1)
            return factors @ functions[station]

        return np.array(
            [kernel(t.station, t.share_zrt(paths[t.station].radial_deg)) for t in observed.traces]
        )

    def _engine(self, model: LayeredModel, observed: Observations, deepest_km: float) -> ModalSum:
        bottom_km = next(bottom for bottom in _TABLE_BOTTOMS_KM if bottom >= deepest_km)
        # The cap's echo should come after the last window; a P wave covers 4 km each way a second.
        wanted_km = max(min(4 * observed.times_s[-1], 850), 1.5 * bottom_km)
        listed = (model.water_depth_km < DEPTH_LADDER_KM) & (bottom_km >= DEPTH_LADDER_KM)
        return ModalSum(
            with_mantle(model),
            spherical=self.spherical,
            cap_depth_km=next(depth for depth in _CAP_DEPTHS_KM if depth >= wanted_km),
            cache=self.cache,
            table_depths_km=DEPTH_LADDER_KM[listed],
        )
