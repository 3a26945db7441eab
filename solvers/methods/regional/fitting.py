"""One inversion over depth and centroid time, at a given position and in given models."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import Place
from solvers.methods.protocol import Event
from solvers.methods.regional import inversion
from solvers.methods.regional.bands import centroid_time_range_s, largest_shift_s
from solvers.methods.regional.observations import Observations
from solvers.methods.regional.settings import RegionalSettings
from solvers.methods.regional.synthetics import Synthesiser
from solvers.quality.uncertainty import azimuth_weights, effective_count
from solvers.records.traces import Trace
from solvers.source.tensor import ELEMENTARY_NED, MomentTensor
from solvers.source.time_functions import typical_duration_s

_WAVE_SPEED_KM_S = 3.5
_TRUSTED_WAVELENGTHS = (0.3, 8.0)
_LOUDEST = 6.0  # times the expected energy, beyond which a trace gains no more say
_TOLERATED_RESIDUAL = 2.0
_NOISE_PENALTY = 3.0
_MAX_INDEPENDENT_DATA = 120
_PERFECT_MISFIT = 0.01


@dataclass(frozen=True)
class Fit:
    """Change a field with `dataclasses.replace` to get the inversion under other assumptions."""

    event: Event
    settings: RegionalSettings
    observed: Observations
    synthesiser: Synthesiser
    place: Place
    depths_km: Array
    weights: dict[Trace, float] | None = None
    """None lets `default_weights` decide; fits that are compared must share their weights."""

    @property
    def basis_ned(self) -> Array:
        return ELEMENTARY_NED[:, : 5 if self.settings.tensor == "deviatoric" else 6]

    @cached_property
    def distances_km(self) -> Array:
        return np.array([self.observed.sites[t.station].path.distance_km for t in self.traces])

    @property
    def traces(self) -> tuple[Trace, ...]:
        return self.observed.traces

    @cached_property
    def station_index(self) -> Array:
        stations = self.observed.stations
        return np.array([stations.index(trace.station) for trace in self.traces])

    @cached_property
    def groups(self) -> Array:
        """For each trace, the index of the lag that it follows."""
        sites = self.observed.sites
        transverse = [
            t.share_zrt(sites[t.station].path.radial_deg)[2] ** 2 > 0.5 for t in self.traces
        ]
        return np.unique(2 * self.station_index + transverse, return_inverse=True)[1]

    @cached_property
    def limits(self) -> inversion.ShiftLimits:
        reach_s = [largest_shift_s(x, self.observed.band, self.settings) for x in self.distances_km]
        centroid_s = centroid_time_range_s(self.event, self.settings)
        return inversion.ShiftLimits.of(
            centroid_s, np.array(reach_s), self.observed.grid.interval_s
        )

    @cached_property
    def kernels(self) -> Array:
        return self.basis_ned.T @ self.synthesiser.kernels(
            self.observed, self.place, self.depths_km
        )

    @cached_property
    def terms(self) -> inversion.Correlations:
        return inversion.correlate(self.observed, self.kernels, self.limits.lags)

    @cached_property
    def expected_energy(self) -> Array:
        """What each trace would hold for an average mechanism of the size that most stations see."""
        unit = np.trace(self.terms.normal[..., :5, :5], axis1=2, axis2=3).mean(axis=1)
        ratios = self.station_mean(self.terms.energy.mean(axis=1)) / self.station_mean(unit)
        unit = (unit + self.station_mean(unit)) / 2
        return unit * np.median(ratios[np.unique(self.station_index, return_index=True)[1]])

    def station_mean(self, values: Array) -> Array:
        index = self.station_index
        return (np.bincount(index, values) / np.bincount(index))[index]

    def default_weights(self) -> dict[Trace, float]:
        """Stations count alike, except those that are noisy, crowded in azimuth, so near that
        modes fail, or so many wavelengths away that the model does."""
        observed = self.observed
        noise = np.array([t.noise_m**2 for t in self.traces]) * (self.terms.tapers**2).sum(axis=1)
        scale = np.maximum(self.expected_energy, self.terms.energy.mean(axis=1) / _LOUDEST)
        wavelengths = self.distances_km * observed.band.centre_hz / _WAVE_SPEED_KM_S
        near, far = _TRUSTED_WAVELENGTHS
        trust = 1 / (1 + (near / wavelengths) ** 2 + (wavelengths / far) ** 2)
        azimuths_deg = [observed.sites[name].path.azimuth_deg for name in observed.stations]
        trust *= azimuth_weights(np.array(azimuths_deg))[self.station_index]
        return dict(zip(self.traces, trust / (scale + _NOISE_PENALTY * noise), strict=True))

    def robust_weights(self) -> dict[Trace, float]:
        """The default weights, lowered as for Student's t where a wave fits worse than usual."""
        records, synthetics = self.waveforms_m
        size = self.expected_energy + (synthetics**2).sum(axis=1)
        unexplained = np.bincount(self.groups, ((records - synthetics) ** 2).sum(axis=1))
        residuals = unexplained / np.bincount(self.groups, size)
        usual = max(float(np.median(residuals)), _PERFECT_MISFIT)
        factors = 1 / (1 + residuals / (_TOLERATED_RESIDUAL * usual))[self.groups]
        return {t: w * f for (t, w), f in zip(self.default_weights().items(), factors, strict=True)}

    @cached_property
    def trace_weights(self) -> Array:
        weights = self.weights or self.default_weights()
        return np.array([weights[trace] for trace in self.traces])

    def reweighted(self, weights: dict[Trace, float]) -> "Fit":
        other = replace(self, weights=weights)
        vars(other).update(kernels=self.kernels, terms=self.terms)  # these do not depend on weights
        return other

    @cached_property
    def candidates(self) -> inversion.Candidates:
        return inversion.invert(self.terms, self.trace_weights, self.groups, self.limits)

    @property
    def independent_data(self) -> float:
        """A window of length T in a band of width B holds 2 B T independent numbers."""
        observed = self.observed
        length_s = (self.terms.tapers**2).sum() * observed.grid.interval_s
        numbers = 2 * (observed.band.high_hz - observed.band.low_hz) * length_s
        return effective_count(min(numbers, 6 * len(self.traces)), _MAX_INDEPENDENT_DATA)

    @cached_property
    def prior_costs(self) -> Array:
        """Weak pulls toward the catalog's depth and time, which decide only when the data do not."""
        event, candidates = self.event, self.candidates
        duration_s = typical_duration_s(event.magnitude)
        late_s = candidates.centroid_lag * self.observed.grid.interval_s - duration_s / 2
        deeper_km = self.depths_km[candidates.depth_index] - event.depth_km
        time_term = (late_s / (self.settings.time_error_s + duration_s)) ** 2
        # Catalog depths are sometimes far off, so this pull levels out.
        depth_term = 2 * np.log1p((deeper_km / (12 + 0.2 * abs(event.depth_km))) ** 2)
        return (time_term + depth_term) / 2

    def cost_of(self, misfit: Array) -> Array:
        """The negative log posterior when the residuals' variance is unknown."""
        likelihood = self.independent_data / 2 * np.log(np.maximum(misfit, 0) + _PERFECT_MISFIT)
        return likelihood + self.prior_costs

    @cached_property
    def costs(self) -> Array:
        return self.cost_of(self.candidates.misfit)

    @property
    def best(self) -> int:
        return int(self.costs.argmin())

    @property
    def cost(self) -> float:
        return float(self.costs.min())

    @property
    def depth_km(self) -> float:
        return float(self.depths_km[self.candidates.depth_index[self.best]])

    def tensor(self, candidate: int) -> MomentTensor:
        return MomentTensor.from_ned(self.basis_ned @ self.candidates.coefficients[candidate])

    def variance_reduction_percent(self, candidate: int) -> float:
        found = self.candidates
        shifts = found.shift_cost[candidate].sum() / found.energy[candidate].sum()
        return float(100 * (1 - found.misfit[candidate] + shifts))

    @cached_property
    def waveforms_m(self) -> tuple[Array, Array]:
        """The shifted records and the best source's synthetics, tapered, as [trace, time]."""
        found, tapers = self.candidates, self.terms.tapers
        lag_index = found.lag_index[self.best][self.groups]
        records = self.terms.lagged[np.arange(len(self.traces)), lag_index]
        synthetics = found.coefficients[self.best] @ self.kernels[:, found.depth_index[self.best]]
        return records * tapers, synthetics * tapers
