"""One inversion over depth and centroid time, at a given position and in given models."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import Place
from solvers.inversion import editing
from solvers.inversion.priors import Priors
from solvers.inversion.protocol import Event, Window
from solvers.inversion.regional_waves.bands import (
    WAVE_SPEED_KM_S,
    centroid_time_range_s,
    is_split,
    largest_shift_s,
)
from solvers.inversion.regional_waves.observations import Observations
from solvers.inversion.regional_waves.synthetics import DEPTH_LADDER_KM, Synthesiser
from solvers.methods.regional import inversion
from solvers.methods.regional.settings import RegionalSettings
from solvers.quality.resampling import LinearFamily, misfit_cost
from solvers.quality.uncertainty import azimuth_weights, effective_count
from solvers.records.traces import Trace
from solvers.source.tensor import ELEMENTARY_NED, MomentTensor
from solvers.source.time_functions import typical_duration_s, typical_rupture_length_km

_TRUSTED_WAVELENGTHS = 8.0
_LOCATION_ERROR_WAVELENGTHS = 0.3
_LOUDEST = 6.0  # times the expected energy, beyond which a trace gains no more say
_NOISE_PENALTY = 3.0
_MAX_DATA_PER_TRACE = 8
_MAX_INDEPENDENT_DATA = 300


@dataclass(frozen=True)
class Fit:
    """Change a field with `dataclasses.replace` to get the inversion under other assumptions."""

    event: Event
    settings: RegionalSettings
    observed: Observations
    synthesiser: Synthesiser
    priors: Priors
    place: Place
    depths_km: Array
    unknowns: int
    """Five for a deviatoric tensor, six for a full one."""
    weights: dict[Trace, float] | None = None
    """None lets `default_weights` decide; fits that are compared must share their weights."""
    spare_s: float = 0.0
    """How far the search of the centroid time reaches beyond the usual, on both sides."""

    def changed(self, **changes: object) -> "Fit":
        """With other weights or unknowns, which leave the costly arrays as they are."""
        other = replace(self, **changes)  # type: ignore[arg-type]
        vars(other).update(kernels=self.kernels, terms=self.terms)
        return other

    def without(self, rejected: editing.Rejections) -> "Fit":
        other = replace(self, observed=self.observed.without(rejected))
        vars(other).update(kernels=self.kernels[[trace not in rejected for trace in self.traces]])
        return other

    @property
    def basis_ned(self) -> Array:
        return ELEMENTARY_NED[:, : self.unknowns]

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
        sites, keys = self.observed.sites, []
        for (trace, cut), station in zip(
            self.observed.cuts.items(), self.station_index, strict=True
        ):
            is_transverse = trace.share_zrt(sites[trace.station].path.radial_deg)[2] ** 2 > 0.5
            keys.append(3 * station + (2 if cut.phase == "P" else is_transverse))
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def limits(self) -> inversion.ShiftLimits:
        band = self.observed.band
        reach_s = np.array([largest_shift_s(x, band, self.settings) for x in self.distances_km])
        centroid_s = centroid_time_range_s(self.event, self.settings)
        if is_split(band, self.settings):  # the onsets have taken out any error of the origin time
            slack_s = self.settings.time_error_s - 0.1 / band.high_hz
            centroid_s = replace(
                centroid_s, start_s=centroid_s.start_s + slack_s, end_s=centroid_s.end_s - slack_s
            )
        centroid_s = Window(centroid_s.start_s - self.spare_s, centroid_s.end_s + self.spare_s)
        return inversion.ShiftLimits.of(centroid_s, reach_s, self.observed.grid.interval_s)

    @cached_property
    def kernels(self) -> Array:
        return self.synthesiser.kernels(self.observed, self.place, self.depths_km)

    @cached_property
    def terms(self) -> inversion.Correlations:
        return inversion.correlate(self.observed, self.kernels, self.limits.lags)

    @cached_property
    def recorded_energy(self) -> Array:
        return np.asarray(self.terms.energy.mean(axis=1))

    @cached_property
    def expected_energy(self) -> Array:
        per_unit = np.trace(self.terms.normal[..., :5, :5], axis1=2, axis2=3).mean(axis=1)
        is_p = np.array([cut.phase == "P" for cut in self.observed.cuts.values()])
        expected = np.zeros(len(per_unit))
        for rows in filter(len, (np.flatnonzero(is_p), np.flatnonzero(~is_p))):
            traces = [self.traces[row] for row in rows]
            expected[rows] = editing.expected_energy(
                traces, self.recorded_energy[rows], per_unit[rows]
            )
        return expected

    @property
    def noise_energy(self) -> Array:
        return np.array([t.noise_m**2 for t in self.traces]) * (self.terms.tapers**2).sum(axis=1)

    def default_weights(self) -> dict[Trace, float]:
        """Stations count alike, except those that are noisy, crowded in azimuth, so near that the
        source's exact place and size matter, or so many wavelengths away that the model fails."""
        observed = self.observed
        scale = np.maximum(self.expected_energy, self.recorded_energy / _LOUDEST)
        wavelength_km = WAVE_SPEED_KM_S / observed.band.centre_hz
        near_km = _LOCATION_ERROR_WAVELENGTHS * wavelength_km + 2 * typical_rupture_length_km(
            self.event.magnitude
        )
        far_km, distances_km = (
            _TRUSTED_WAVELENGTHS * wavelength_km,
            np.maximum(self.distances_km, 1),
        )
        trust = 1 / (1 + (near_km / distances_km) ** 2 + (distances_km / far_km) ** 2)
        azimuths_deg = [observed.sites[name].path.azimuth_deg for name in observed.stations]
        trust *= azimuth_weights(np.array(azimuths_deg))[self.station_index]
        return dict(
            zip(self.traces, trust / (scale + _NOISE_PENALTY * self.noise_energy), strict=True)
        )

    def robust_weights(self) -> dict[Trace, float]:
        pairs = zip(
            self.default_weights().items(), self.comparison.robust_factors(self.groups), strict=True
        )
        return {trace: weight * factor for (trace, weight), factor in pairs}

    @cached_property
    def trace_weights(self) -> Array:
        weights = self.weights or self.default_weights()
        return np.array([weights[trace] for trace in self.traces])

    @cached_property
    def candidates(self) -> inversion.Candidates:
        return inversion.invert(
            self.terms, self.trace_weights, self.groups, self.limits, self.unknowns
        )

    @cached_property
    def independent_data(self) -> float:
        """A window of length T in a band of width B holds 2 B T independent numbers."""
        band, interval_s = self.observed.band, self.observed.grid.interval_s
        numbers = 2 * (band.high_hz - band.low_hz) * interval_s * (self.terms.tapers**2).sum()
        return effective_count(
            min(numbers, _MAX_DATA_PER_TRACE * len(self.traces)), _MAX_INDEPENDENT_DATA
        )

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

    @cached_property
    def costs(self) -> Array:
        """The negative log posterior of each candidate."""
        found = self.candidates
        other_evidence = self.priors.costs(found.coefficients @ self.basis_ned.T)
        return misfit_cost(found.misfit, self.independent_data) + self.prior_costs + other_evidence

    @property
    def best(self) -> int:
        return int(self.costs.argmin())

    @property
    def cost(self) -> float:
        return float(self.costs.min())

    @property
    def misfit(self) -> float:
        return max(float(self.candidates.misfit[self.best]), 0)

    @property
    def depth_km(self) -> float:
        return float(self.depths_km[self.candidates.depth_index[self.best]])

    @property
    def is_at_edge_in_time(self) -> bool:
        return self.candidates.centroid_lag[self.best] in self.limits.centroid[[0, -1]]

    def tensor(self, candidate: int | None = None) -> MomentTensor:
        coefficients = self.candidates.coefficients[self.best if candidate is None else candidate]
        return MomentTensor.from_ned(self.basis_ned @ coefficients)

    def variance_reduction_percent(self, candidate: int) -> float:
        found = self.candidates
        shifts = found.shift_cost[candidate].sum() / found.energy[candidate].sum()
        return float(100 * (1 - found.misfit[candidate] + shifts))

    @cached_property
    def comparison(self) -> editing.Comparison:
        """The shifted records and the best source's synthetics."""
        found, observed = self.candidates, self.observed
        lag_index = found.lag_index[self.best][self.groups]
        kernels = self.kernels[:, found.depth_index[self.best], : self.unknowns]
        return editing.Comparison(
            self.traces,
            self.terms.lagged[np.arange(len(self.traces)), lag_index],
            found.coefficients[self.best] @ kernels,
            self.terms.tapers,
            self.expected_energy,
            observed.band,
            observed.grid.interval_s,
        )

    def family(self) -> LinearFamily:
        """The candidates that are not hopeless, each with its lags held."""
        found, rows = self.candidates, np.argsort(self.costs)[:60]
        membership = np.zeros((self.station_index.max() + 1, self.groups.max() + 1))
        membership[self.station_index, self.groups] = 1
        by_group = found.normal, found.cross, found.energy, found.shift_cost
        normal, cross, energy, penalty = (
            np.einsum("sg,cg...->cs...", membership, t[rows], optimize=True) for t in by_group
        )
        depths_km = self.depths_km[found.depth_index[rows]]
        widths_km = np.interp(depths_km, DEPTH_LADDER_KM, np.gradient(DEPTH_LADDER_KM))
        return LinearFamily(
            normal=normal,
            cross=cross,
            energy=energy,
            penalty=penalty,
            prior_costs=self.prior_costs[rows],
            depths_km=depths_km,
            widths=widths_km,
            basis_ned=self.basis_ned,
            independent_data=self.independent_data,
        )
