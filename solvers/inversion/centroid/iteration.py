"""The linear solution at a source, and the joint iteration of tensor and centroid
(Dziewonski, Chou and Woodhouse, 1981)."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import offset_km
from solvers.inversion.centroid.forward import Forward, Source
from solvers.inversion.centroid.settings import CentroidSettings
from solvers.inversion.centroid.waves import WaveSet
from solvers.inversion.editing import Comparison
from solvers.inversion.protocol import Event
from solvers.quality.resampling import solve_normal
from solvers.quality.uncertainty import effective_count
from solvers.source.tensor import ELEMENTARY_NED, MomentTensor
from solvers.source.time_functions import typical_duration_s, typical_rupture_length_km

DEEPEST_KM = 700.0

_DATA_PER_TRACE = (3.0, 7.0)
_MAX_INDEPENDENT_DATA = 200
_VERTICAL_SHEAR = [3, 4]  # Mrt and Mrp among the elementary tensors
_SHALLOW_KM = 30.0
_PLAUSIBLE_SHEAR = 3.0  # times the elements that a shallow source does resolve
_LOCATION_ERROR_KM = 40.0
_TIME_ERROR_S = 5.0
_STEP_PERIODS = 0.2
_WAVE_SPEED_KM_S = 4.5
_CONVERGED_STEP = 0.01  # of the largest step allowed
_HALVINGS = 3


@dataclass(frozen=True, eq=False)
class Fit:
    """The best tensor at one source. `dataclasses.replace` gives it under other assumptions."""

    event: Event
    settings: CentroidSettings
    forwards: Mapping[str, Forward]
    """By the name of a kind's engine."""
    sets: tuple[WaveSet, ...]
    source: Source

    @property
    def basis_ned(self) -> Array:
        return ELEMENTARY_NED[:, : 5 if self.settings.tensor == "deviatoric" else 6]

    @property
    def depth_range_km(self) -> tuple[float, float]:
        top_km, bottom_km = self.settings.depth_km or (self.settings.min_depth_km, DEEPEST_KM)
        return min(max(top_km, 1.0), DEEPEST_KM), min(max(bottom_km, 1.0), DEEPEST_KM)

    def at(self, **changes: float) -> "Fit":
        return replace(self, source=replace(self.source, **changes))  # type: ignore[arg-type]

    def reweighted(self, sets: list[WaveSet]) -> "Fit":
        other = replace(self, sets=tuple(sets))
        vars(other).update(kernels=self.kernels)
        return other

    @cached_property
    def kernels(self) -> list[Array]:
        return [
            self.forwards[waves.kind.engine].kernels(self.source, waves, self.basis_ned)
            for waves in self.sets
        ]

    def terms(self, columns: Iterable[Array]) -> tuple[Array, Array]:
        """The weighted normal matrix and right-hand side of every trace."""
        normals, crosses = [], []
        for waves, own in zip(self.sets, columns, strict=True):
            tapered = own * waves.tapers[:, None]
            normals.append(tapered @ tapered.swapaxes(1, 2) * waves.weights[:, None, None])
            crosses.append((tapered @ waves.observed[..., None])[..., 0] * waves.weights[:, None])
        return np.concatenate(normals), np.concatenate(crosses)

    @cached_property
    def energies(self) -> Array:
        return np.concatenate([waves.weights * waves.energy for waves in self.sets])

    @cached_property
    def independent_data(self) -> float:
        # A window holds 2 B T numbers, but errors of the path are alike over much of it.
        numbers = [
            np.clip(
                (w.kind.band.high_hz - w.kind.band.low_hz)
                * w.grid.interval_s
                * w.tapers.sum(axis=1),
                *_DATA_PER_TRACE,
            )
            @ (w.weights > 0)
            for w in self.sets
        ]
        return effective_count(max(sum(numbers), 1), _MAX_INDEPENDENT_DATA)

    @cached_property
    def _solved(self) -> tuple[Array, float, Array]:
        normal, cross = (terms.sum(axis=0) for terms in self.terms(self.kernels))
        energy, guard = self.energies.sum(), np.zeros(len(cross))
        coefficients = solve_normal(normal, cross)
        if self.source.depth_km < _SHALLOW_KM:
            # Otherwise noise alone can make these two elements, and so the moment, any size.
            variance = max(energy - coefficients @ cross, 0) / self.independent_data
            resolved = np.linalg.norm(np.delete(coefficients, _VERTICAL_SHEAR))
            guard[_VERTICAL_SHEAR] = variance / (_PLAUSIBLE_SHEAR * resolved) ** 2
            coefficients = solve_normal(normal + np.diag(guard), cross)
        return coefficients, max(1 - coefficients @ cross / energy, 1e-12), guard

    @property
    def coefficients(self) -> Array:
        return self._solved[0]

    @property
    def misfit(self) -> float:
        return float(self._solved[1])

    @property
    def tensor(self) -> MomentTensor:
        return MomentTensor.from_ned(self.basis_ned @ self.coefficients)

    @cached_property
    def comparisons(self) -> list[Comparison]:
        return [
            Comparison(
                traces=waves.traces,
                records=waves.records,
                synthetics=self.coefficients @ kernels,
                tapers=waves.tapers,
                expected_energy=waves.expected_energy,
                bands=[waves.kind.band] * len(waves.traces),
                interval_s=waves.grid.interval_s,
            )
            for waves, kernels in zip(self.sets, self.kernels, strict=True)
        ]

    @cached_property
    def _offsets_and_spreads(self) -> tuple[Array, Array]:
        """From where the centroid is expected, and how far it plausibly lies: N, E, down, late."""
        event, source = self.event, self.source
        half_s = typical_duration_s(event.magnitude) / 2
        radius_km = _LOCATION_ERROR_KM + typical_rupture_length_km(event.magnitude) / 2
        offsets = [-km for km in offset_km(source.place, event.place)]
        offsets += [source.depth_km - event.depth_km, source.time_s - half_s]
        # Catalog depths are sometimes far off, so that pull weakens with distance.
        depth_km = math.hypot(20 + 0.1 * event.depth_km, offsets[2] / 3)
        return np.array(offsets), np.array([radius_km, radius_km, depth_km, _TIME_ERROR_S + half_s])

    @property
    def prior_cost(self) -> float:
        offsets, spreads = self._offsets_and_spreads
        return float(((offsets / spreads) ** 2).sum() / 2)

    @property
    def cost(self) -> float:
        return self.independent_data / 2 * math.log(self.misfit) + self.prior_cost

    @property
    def variance(self) -> float:
        return float(self.misfit * self.energies.sum() / self.independent_data)

    @property
    def damping(self) -> Array:
        """For the tensor's unknowns and then the centroid's. It vanishes as the fit gets perfect."""
        return np.concatenate([self._solved[2], self.variance / self._offsets_and_spreads[1] ** 2])

    @cached_property
    def slopes(self) -> list[Array]:
        found: dict[WaveSet, Array] = {}
        for engine, forward in self.forwards.items():
            if own := [waves for waves in self.sets if waves.kind.engine == engine]:
                found.update(
                    zip(own, forward.slopes(self.source, own, self.tensor.ned), strict=True)
                )
        return [found[waves] for waves in self.sets]

    def joint_terms(self, slopes: list[Array]) -> tuple[Array, Array]:
        return self.terms(np.hstack(pair) for pair in zip(self.kernels, slopes, strict=True))

    def step(self) -> Array:
        """The damped least-squares move of the centroid. A depth at its limit is held there."""
        normal, cross = (terms.sum(axis=0) for terms in self.joint_terms(self.slopes))
        normal += np.diag(self.damping)
        cross[-4:] -= self.damping[-4:] * self._offsets_and_spreads[0]
        step = solve_normal(normal, cross)[-4:]
        depth_km = self.source.depth_km
        allowed_km = np.clip(depth_km + step[2], *self.depth_range_km) - depth_km
        if abs(allowed_km - step[2]) > 1e-9:
            free = np.arange(len(cross)) != len(cross) - 2
            held = solve_normal(normal[np.ix_(free, free)], (cross - allowed_km * normal[-2])[free])
            step = np.insert(held[-3:], 2, allowed_km)
        return step

    def moved(self, step: Array) -> "Fit":
        source = self.source
        depth_km = float(np.clip(source.depth_km + step[2], *self.depth_range_km))
        place, time_s = source.place.moved(step[0], step[1]), float(source.time_s + step[3])
        return replace(self, source=Source(place, depth_km, time_s, source.half_duration_s))


def longest_step(fit: Fit) -> Array:
    longest_s = _STEP_PERIODS / max(w.kind.band.centre_hz for w in fit.sets if w.weights.any())
    return np.asarray(longest_s * np.array([_WAVE_SPEED_KM_S] * 3 + [1]))


def is_under_way(fit: Fit) -> bool:
    """Whether the iteration ended with a whole step still to go. Without any, it is held."""
    return bool(fit.settings.iterations and (np.abs(fit.step()) > longest_step(fit)).any())


def iterated(fit: Fit) -> tuple[Fit, list[float]]:
    """The last iterate, and the misfit of each. No step is longer than a fraction of the shortest
    wave, and one that does not help is halved, so it cannot run away from a poor start."""
    limits, misfits = longest_step(fit), [fit.misfit]
    for _ in range(fit.settings.iterations):
        step = fit.step()
        length = float(np.abs(step / limits).max())
        trials = (fit.moved(step / max(length, 1) / 2**halving) for halving in range(_HALVINGS))
        better = next((trial for trial in trials if trial.cost < fit.cost), None)
        if better is None:
            break
        fit = better
        misfits.append(fit.misfit)
        if length < _CONVERGED_STEP:
            break
    return fit, misfits
