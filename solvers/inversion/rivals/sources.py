"""Several earthquakes in one set of records, solved together.

The records are d = sum of G_k m_k over the sources k. Each source has its own tensor, depth and
centroid time; all share each station's time shifts, since neighbours share their paths. Whether the
records need a source is judged on stations that the fit has not seen, as Zahradnik and others (2005)
did for the two shocks of Lefkada.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from solvers.appraisal.windows import WindowSet
from solvers.arrays import Array
from solvers.inversion.least_squares import shift_costs
from solvers.inversion.protocol import Window
from solvers.inversion.rivals.gain import MODEL_MISFIT, Gain
from solvers.inversion.rivals.sliding import UNKNOWNS, SlidingKernels, at_lags
from solvers.inversion.shifts import correlation_by_lag, delayed
from solvers.inversion.weighting import membership
from solvers.quality.resampling import solve_normal
from solvers.source.tensor import ELEMENTARY_NED, MomentTensor

_ROUNDS = 2
_STEPS_PER_PERIOD = 24
_PRIOR_DATA = 100.0  # the records outweigh the catalog's ratios of size as so many numbers would


@dataclass(frozen=True, eq=False)
class TrialSource:
    """`kernels` has an entry for each set of windows. The source may come `delays_s` later than they
    do. `size` is its expected moment, in any unit."""

    kernels: Sequence[SlidingKernels]
    delays_s: Window
    size: float = 1.0


@dataclass(frozen=True, eq=False)
class Placed:
    """A source at one trial position and delay. `columns` are [trace, tensor, time] for each set."""

    source: TrialSource
    trial: int
    delay_s: float
    columns: Sequence[Array]


def placed(source: TrialSource, trial: int, delay_s: float) -> Placed:
    """Return a source's synthetics for one trial position and delay."""
    return Placed(source, trial, delay_s, [each.at(trial, delay_s) for each in source.kernels])


@dataclass(frozen=True, eq=False)
class JointFit:
    """Sources fitted to records that are advanced by `shifts_s`, a number for each trace of each
    set. `common_s` of each shift is the sources' own delay."""

    sets: Sequence[WindowSet]
    sources: Sequence[Placed]
    shifts_s: Sequence[Array]
    common_s: float

    @cached_property
    def stations(self) -> list[str]:
        return sorted({trace.station for each in self.sets for trace in each.traces})

    @cached_property
    def records(self) -> list[Array]:
        pairs = zip(self.sets, self.shifts_s, strict=True)
        return [delayed(w.records, -shifts_s / w.interval_s) for w, shifts_s in pairs]

    @cached_property
    def columns(self) -> list[Array]:
        """Of all sources side by side, for each set."""
        return [np.hstack(each) for each in zip(*(s.columns for s in self.sources), strict=True)]

    @cached_property
    def terms(self) -> tuple[Array, Array, Array]:
        """Each station's weighted normal matrix, right-hand side and energy."""
        count = UNKNOWNS * len(self.sources) + 1
        products = np.zeros((len(self.stations), count, count))
        for each, records, columns in zip(self.sets, self.records, self.columns, strict=True):
            rows = np.hstack([columns, records[:, None]]) * each.tapers[:, None]
            own = rows @ rows.swapaxes(1, 2) * each.weights[:, None, None]
            np.add.at(products, [self.stations.index(t.station) for t in each.traces], own)
        return products[:, :-1, :-1], products[:, :-1, -1], products[:, -1, -1]

    @cached_property
    def damping(self) -> Array:
        """A Gaussian prior that keeps each tensor near its expected share of the records."""
        sizes = np.repeat([each.source.size for each in self.sources], UNKNOWNS)
        return _damping(np.diagonal(self.terms[0].sum(axis=0)), sizes)

    def solved(self, weights: Array) -> Array:
        """Return the coefficients of all sources, for each row of weights on the stations."""
        normal, cross = (np.tensordot(weights, each, 1) for each in self.terms[:2])
        return solve_normal(normal + self.damping, cross)

    @cached_property
    def coefficients(self) -> Array:
        return self.solved(np.ones(len(self.stations)))

    def tensor(self, number: int) -> MomentTensor:
        """Return the tensor of one of the sources."""
        own = self.coefficients.reshape(-1, UNKNOWNS)[number]
        return MomentTensor.from_ned(ELEMENTARY_NED[:, :UNKNOWNS] @ own)

    def delay_s(self, number: int) -> float:
        """Return how much later than its kernels one of the sources comes."""
        return self.sources[number].delay_s + self.common_s

    def residuals(self, coefficients: Array) -> Array:
        """Return the energy that is left at each station, by one row of coefficients or its own."""
        normal, cross, energy = self.terms
        predicted = (normal @ coefficients[..., None])[..., 0]
        return np.asarray(energy + ((predicted - 2 * cross) * coefficients).sum(axis=-1))

    @property
    def misfit(self) -> float:
        return float(self.residuals(self.coefficients).sum() / self.terms[2].sum())

    @cached_property
    def unseen_misfits(self) -> Array:
        """The misfit of each station to the tensors that the other stations give."""
        without_each = self.solved(1 - np.eye(len(self.stations)))
        return self.residuals(without_each) / np.maximum(self.terms[2], 1e-300) + MODEL_MISFIT

    def synthetics(self, numbers: Sequence[int]) -> list[Array]:
        """Return the waves of some of the sources in each set, as the records have them."""
        is_wanted = np.isin(np.arange(len(self.coefficients)) // UNKNOWNS, numbers)
        rows = zip(self.sets, self.columns, self.shifts_s, strict=True)
        wanted = self.coefficients * is_wanted
        return [delayed(wanted @ columns, shifts_s / w.interval_s) for w, columns, shifts_s in rows]


def _damping(diagonal: Array, sizes: Array) -> Array:
    return np.diag((diagonal * sizes**2).sum() / UNKNOWNS / _PRIOR_DATA / sizes**2)


def _steps_s(sets: Sequence[WindowSet], span: Window) -> Array:
    step_s = min(each.shortest_period_s for each in sets) / _STEPS_PER_PERIOD
    return np.linspace(
        span.start_s, span.end_s, math.ceil((span.end_s - span.start_s) / step_s) + 1
    )


def _padded(windows: WindowSet, lags_s: Array) -> int:
    """An even length at which correlations up to these lags do not wrap around."""
    count = windows.tapers.shape[1] + np.abs(lags_s).max() / windows.interval_s
    return 2 * int(fft.next_fast_len(math.ceil(count / 2) + 1))


def fit_together(sets: Sequence[WindowSet], sources: Sequence[Placed], common: Window) -> JointFit:
    """Fit sources from where they are placed. First all are moved together within `common`. Then
    the stations' shifts, and each source's position and delay, are improved in turn."""
    fit = JointFit(sets, sources, [np.zeros(len(each.traces)) for each in sets], 0.0)
    lags_s, cross = _steps_s(sets, common), np.zeros(1)
    for windows, columns in zip(sets, fit.columns, strict=True):
        weighted, length = columns * windows.weighting[:, None], _padded(windows, lags_s)
        spectra = fft.rfft(windows.records[:, None], length) * fft.rfft(weighted, length).conj()
        cross = cross + at_lags(spectra.sum(axis=0).T, length, lags_s / windows.interval_s)
    explained = (solve_normal(fit.terms[0].sum(axis=0) + fit.damping, cross) * cross).sum(axis=1)
    common_s = float(lags_s[explained.argmax()])
    return improved(JointFit(sets, sources, [s + common_s for s in fit.shifts_s], common_s))


def improved(fit: JointFit) -> JointFit:
    """Improve each source's position and delay, and then the stations' shifts, several times."""
    for _ in range(_ROUNDS):
        for number, each in enumerate(fit.sources):
            others = [*fit.sources[:number], *fit.sources[number + 1 :]]
            delays_s, explained = scan(fit, others, each.source)
            trial, step = np.unravel_index(explained.argmax(), explained.shape)
            best = placed(each.source, int(trial), float(delays_s[step]))
            fit = replace(fit, sources=[*others[:number], best, *others[number:]])
        fit = replace(fit, shifts_s=_best_shifts_s(fit))
    return fit


def scan(fit: JointFit, held: Sequence[Placed], source: TrialSource) -> tuple[Array, Array]:
    """Try a source at each of its positions and delays, beside others that stay where they are.

    All tensors are solved for each time. Returns the delays, and the share of the energy that is
    explained as [trial, delay].
    """
    delays_s = _steps_s(fit.sets, source.delays_s)
    products = sum(
        sliding.products([each.columns[index] for each in held], fit.records[index], delays_s)
        for index, sliding in enumerate(source.kernels)
    )
    assert isinstance(products, np.ndarray)
    normal, cross, energy = products[..., :-1, :-1], products[..., :-1, -1], products[..., -1, -1]
    sizes = np.repeat([*(each.source.size for each in held), source.size], UNKNOWNS)
    damping = _damping(np.diagonal(normal, axis1=2, axis2=3).max(axis=1).mean(axis=0), sizes)
    return delays_s, (solve_normal(normal + damping, cross) * cross).sum(axis=-1) / energy


def _best_shifts_s(fit: JointFit) -> list[Array]:
    found, upsampling = [], 2
    for windows, columns in zip(fit.sets, fit.columns, strict=True):
        step_s, records = windows.interval_s / upsampling, windows.records
        reach = np.zeros(windows.groups.max() + 1)
        reach[windows.groups] = windows.reach_s / step_s
        shifts = np.arange(-math.ceil(reach.max()), math.ceil(reach.max()) + 1)
        lags, weighting = shifts + round(fit.common_s / step_s), windows.weighting
        length = _padded(windows, lags * step_s)
        energy, matches = (
            membership(windows.groups) @ correlation_by_lag(a, b, length, upsampling)[:, lags]
            for a, b in ((records**2, weighting), (records, fit.coefficients @ columns * weighting))
        )
        costs = energy - 2 * matches + shift_costs(shifts, reach, energy)
        found.append(step_s * lags[costs.argmin(axis=1)][windows.groups])
    return found


def gain(fit: JointFit, over: JointFit) -> Gain:
    """Return how much better one fit predicts the stations that it has not seen than another."""
    return Gain.of(np.log(over.unseen_misfits / fit.unseen_misfits), fit.terms[2])
