"""The costly part of an inversion: synthetics for one position, and their correlations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import Place
from solvers.inversion import editing
from solvers.inversion.protocol import Window
from solvers.inversion.regional_waves.bands import centroid_time_range_s, is_split, largest_shift_s
from solvers.inversion.regional_waves.observations import Observations
from solvers.inversion.regional_waves.synthetics import Synthesiser
from solvers.methods.regional import inversion
from solvers.quality.uncertainty import effective_count
from solvers.records.traces import Trace

_TIMES_PER_PERIOD = 12  # trial centroid times; a few short-period traces need no more
_MAX_DATA_PER_TRACE = 8
_MAX_INDEPENDENT_DATA = 300


@dataclass(frozen=True, eq=False)
class Trials:
    """The sources to try. `spare_s` widens the usual range of centroid times on both sides."""

    synthesiser: Synthesiser
    place: Place
    depths_km: Array
    spare_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Material:
    """`kernels` are [trace, depth, elementary tensor, time]."""

    observed: Observations
    trials: Trials
    kernels: Array

    @classmethod
    def of(cls, observed: Observations, trials: Trials) -> "Material":
        kernels = trials.synthesiser.kernels(observed, trials.place, trials.depths_km)
        return cls(observed, trials, kernels)

    def without(self, rejected: editing.Rejections) -> "Material":
        is_kept = [trace not in rejected for trace in self.traces]
        return Material(self.observed.without(rejected), self.trials, self.kernels[is_kept])

    @cached_property
    def traces(self) -> tuple[Trace, ...]:
        return self.observed.traces

    @cached_property
    def distances_km(self) -> Array:
        return np.array([self.observed.sites[t.station].path.distance_km for t in self.traces])

    @cached_property
    def station_index(self) -> Array:
        return editing.station_index(self.traces)

    @cached_property
    def groups(self) -> Array:
        """For each trace, the index of the lag that it follows."""
        numbers: dict[object, int] = {}
        keys = []
        for trace, cut in self.observed.cuts.items():
            radial_deg = self.observed.sites[trace.station].path.radial_deg
            wave = "P" if cut.phase == "P" else trace.share_zrt(radial_deg)[2] ** 2 > 0.5
            keys.append(numbers.setdefault((trace.station, cut.band, wave), len(numbers)))
        return np.array(keys)

    @cached_property
    def limits(self) -> inversion.ShiftLimits:
        observed, settings = self.observed, self.trials.synthesiser.settings
        pairs = zip(self.distances_km, observed.bands, strict=True)
        reach_s = np.array([largest_shift_s(km, band, settings) for km, band in pairs])
        usual, spare_s = (
            centroid_time_range_s(self.trials.synthesiser.event, settings),
            self.trials.spare_s,
        )
        if is_split(
            observed.band, settings
        ):  # the onsets have taken out any error of the origin time
            spare_s -= settings.time_error_s - 0.1 / observed.band.high_hz
        centroid_s = Window(usual.start_s - spare_s, usual.end_s + spare_s)
        interval_s = observed.grid.interval_s
        step = max(int(1 / (_TIMES_PER_PERIOD * observed.band.high_hz * interval_s)), 1)
        return inversion.ShiftLimits.of(centroid_s, reach_s, interval_s, step)

    @cached_property
    def terms(self) -> inversion.Correlations:
        return inversion.correlate(self.observed, self.kernels, self.limits.lags)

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

    @property
    def noise_energy(self) -> Array:
        return np.array([t.noise_m**2 for t in self.traces]) * (self.terms.tapers**2).sum(axis=1)

    @cached_property
    def independent_data(self) -> float:
        """A window of length T in a band of width B holds 2 B T independent numbers."""
        widths_hz = np.array([band.high_hz - band.low_hz for band in self.observed.bands])
        lengths_s = self.observed.grid.interval_s * (self.terms.tapers**2).sum(axis=1)
        numbers = min(2 * widths_hz @ lengths_s, _MAX_DATA_PER_TRACE * len(self.traces))
        return effective_count(max(numbers, 1), _MAX_INDEPENDENT_DATA)
