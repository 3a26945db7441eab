"""The costly part of an inversion: synthetics for one position, and their correlations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import Place
from solvers.inversion import editing, least_squares
from solvers.inversion.protocol import Event, Window
from solvers.inversion.regional_waves.bands import centroid_time_range_s, is_split, largest_shift_s
from solvers.inversion.regional_waves.observations import Observations
from solvers.inversion.regional_waves.settings import RegionalWaveSettings
from solvers.inversion.regional_waves.synthetics import Synthesiser
from solvers.inversion.weighting import group_index
from solvers.quality.independent_data import DataKind, independent_data, numbers_in_windows
from solvers.records.traces import Trace

_TIMES_PER_PERIOD = 12  # trial centroid times; a few short-period traces need no more
_MAX_DATA_PER_TRACE = 8


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """The sources to try. `spare_s` widens the usual range of centroid times on both sides."""

    synthesiser: Synthesiser
    place: Place
    depths_km: Array
    spare_s: float = 0.0


@dataclass(frozen=True, eq=False)
class InversionData:
    """`kernels` are [trace, depth, elementary tensor, time]."""

    observed: Observations
    space: SearchSpace
    kernels: Array

    @classmethod
    def of(cls, observed: Observations, space: SearchSpace) -> "InversionData":
        """Compute the synthetics that some traces need for a search."""
        kernels = space.synthesiser.kernels(observed, space.place, space.depths_km)
        return cls(observed, space, kernels)

    def without(self, rejected: editing.Rejections) -> "InversionData":
        """Return the data with some traces left out."""
        is_kept = [trace not in rejected for trace in self.traces]
        return InversionData(self.observed.without(rejected), self.space, self.kernels[is_kept])

    @property
    def event(self) -> Event:
        return self.space.synthesiser.event

    @property
    def settings(self) -> RegionalWaveSettings:
        return self.space.synthesiser.settings

    @cached_property
    def traces(self) -> tuple[Trace, ...]:
        return self.observed.traces

    @cached_property
    def distances_km(self) -> Array:
        return np.array([self.observed.sites[t.station].path.distance_km for t in self.traces])

    @cached_property
    def azimuths_deg(self) -> Array:
        return np.array([self.observed.sites[t.station].path.azimuth_deg for t in self.traces])

    @cached_property
    def groups(self) -> Array:
        """For each trace, the index of the lag that it follows."""
        keys = []
        for trace, cut in self.observed.cuts.items():
            radial_deg = self.observed.sites[trace.station].path.radial_deg
            wave = "P" if cut.phase == "P" else trace.is_transverse(radial_deg)
            keys.append((trace.station, cut.band, wave))
        return group_index(keys)

    @cached_property
    def limits(self) -> least_squares.ShiftLimits:
        observed, settings = self.observed, self.settings
        pairs = zip(self.distances_km, observed.bands, strict=True)
        reach_s = np.array([largest_shift_s(km, band, settings) for km, band in pairs])
        usual, spare_s = centroid_time_range_s(self.event, settings), self.space.spare_s
        if is_split(observed.band, settings):  # onsets have taken out any error of the origin time
            spare_s -= settings.time_error_s - 0.1 / observed.band.high_hz
        centroid_s = Window(usual.start_s - spare_s, usual.end_s + spare_s)
        interval_s = observed.grid.interval_s
        step = max(int(1 / (_TIMES_PER_PERIOD * observed.band.high_hz * interval_s)), 1)
        return least_squares.ShiftLimits.of(centroid_s, reach_s, interval_s, step)

    @cached_property
    def terms(self) -> least_squares.Correlations:
        observed = self.observed
        return least_squares.correlate(
            observed.records, observed.tapers, self.kernels, self.limits.lags
        )

    @cached_property
    def recorded_energy(self) -> Array:
        return np.asarray(self.terms.energy.mean(axis=1))

    @cached_property
    def expected_energy(self) -> Array:
        """What each trace would hold for an average mechanism."""
        per_unit = np.trace(self.terms.normal[..., :5, :5], axis1=2, axis2=3).mean(axis=1)
        is_p = np.array([cut.phase == "P" for cut in self.observed.cuts.values()])
        expected = np.zeros(len(per_unit))
        for rows in filter(len, (np.flatnonzero(is_p), np.flatnonzero(~is_p))):
            expected[rows] = editing.expected_energy(
                [self.traces[row] for row in rows],
                self.recorded_energy[rows],
                per_unit[rows],
                [self.observed.bands[row] for row in rows],
            )
        return expected

    @cached_property
    def independent_data(self) -> float:
        """How many independent numbers the windows hold."""
        widths_hz = np.array([band.high_hz - band.low_hz for band in self.observed.bands])
        interval_s = self.observed.grid.interval_s
        count = numbers_in_windows(widths_hz, self.terms.tapers, interval_s, _MAX_DATA_PER_TRACE)
        return independent_data(count, DataKind.REGIONAL_WAVEFORMS)
