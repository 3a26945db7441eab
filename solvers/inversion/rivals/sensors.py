"""Sensors that are wired otherwise than their metadata say, as hypotheses.

A time shift of half a period imitates a reversed trace, so a fault at many stations does not show
as outliers. Instead, each kind of fault is undone at whichever stations fit better without it, and
the whole is inverted again on the same windows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from solvers.appraisal.windows import WindowSet
from solvers.arrays import Array
from solvers.inversion.editing import MIN_STATIONS_TO_OUTVOTE
from solvers.inversion.least_squares import (
    Constraint,
    Correlations,
    ShiftLimits,
    correlate,
    shift_costs,
    solve_with_shifts,
)
from solvers.inversion.protocol import Window
from solvers.inversion.rivals.gain import MODEL_MISFIT, Gain
from solvers.inversion.weighting import membership, station_index
from solvers.quality.resampling import solve_normal
from solvers.records.channel import Channel, direction_neu

_TIME_RANGE_PERIODS = 0.75  # a fault may have drawn the centroid half a cycle away
_MOST_TRIALS = 5
_ROUNDS = 3
_EXCEPTION = 0.7  # a station differs from the others only if that leaves so much of its misfit
_CLEAR = 0.5
_LEAST_GAIN = 0.1


class Miswiring(Enum):
    """Each value is a predicate for a sentence, and the factors by which the fault multiplies a
    sensor's first horizontal, its second and its vertical."""

    REVERSED = "all components reversed", (-1, -1, -1)
    VERTICAL = "the vertical reversed", (1, 1, -1)
    HORIZONTALS = "both horizontals reversed", (-1, -1, 1)
    FIRST = "the north or first horizontal reversed", (-1, 1, 1)
    SECOND = "the east or second horizontal reversed", (1, -1, 1)
    EXCHANGED = "the two horizontals exchanged", (1, 1, 1)

    def __init__(self, words: str, signs: tuple[int, int, int]) -> None:
        self.words, self.signs = words, signs

    def matrix(self, first_deg: float) -> Array:
        """Return what it does to ground motion in north, east and up, at a sensor whose first
        horizontal has this azimuth. Applied twice, it changes nothing."""
        axes = np.array([direction_neu(first_deg, 0), direction_neu(first_deg + 90, 0), [0, 0, 1]])
        order = [1, 0, 2] if self is Miswiring.EXCHANGED else [0, 1, 2]
        return np.asarray(axes.T @ np.diag(self.signs) @ axes[order])


@dataclass(frozen=True)
class SensorHypothesis:
    """One kind of fault, `undone` at some stations.

    `faulty` and `sound` name the stations that clearly fit only with the fault, or only without.
    `gain` is over the metadata as they stand.
    """

    miswiring: Miswiring
    undone: tuple[str, ...]
    faulty: tuple[str, ...]
    sound: tuple[str, ...]
    gain: Gain

    @property
    def is_of_a_clear_minority(self) -> bool:
        """Whether enough stations are clearly sound to outvote all at which it was undone."""
        count = len(self.undone)
        is_outvoted = len(self.sound) >= max(2 * count, count + MIN_STATIONS_TO_OUTVOTE)
        return is_outvoted and bool(self.faulty) and self.gain.mean > 0

    @property
    def survives(self) -> bool:
        """Whether the records are better explained with it, by several stations or beyond chance."""
        is_seen = len(self.faulty) >= MIN_STATIONS_TO_OUTVOTE
        return (self.gain.mean if is_seen else self.gain.at_least) > _LEAST_GAIN


def first_azimuths_deg(channels: Sequence[Channel]) -> dict[str, float]:
    """Return for each sensor the azimuth of the horizontal from which the other lies clockwise."""
    found: dict[str, float] = {}
    for channel in (each for each in channels if abs(each.dip_deg) < 45):
        other_deg = found.get(channel.sensor)
        if other_deg is None or (other_deg - channel.azimuth_deg) % 360 < 180:
            found[channel.sensor] = channel.azimuth_deg
    return found


def sensor_hypotheses(windows: WindowSet, first_deg: Mapping[str, float]) -> list[SensorHypothesis]:
    """Return each kind of fault as the exception among the stations and as their rule, the best
    hypothesis first."""
    scorer = _Scorer(replace(windows, kernels=windows.kernels[:, :_MOST_TRIALS]))
    stated, nobody = scorer.terms(windows.records), np.zeros(len(scorer.names), bool)
    before, found = scorer.misfits(stated, stated, nobody)[0], []
    energies = scorer.by_station(stated.energy.mean(axis=1))
    for miswiring in Miswiring:
        undone = scorer.terms(_undone(windows, miswiring, first_deg))
        if miswiring is Miswiring.REVERSED:  # as the rule, it is just the opposite source
            starts = [(False, nobody), (False, scorer.by_signs(stated))]
        else:
            starts = [(False, scorer.by_particle_motion(stated, undone)), (True, ~nobody)]
        for is_rule, start in starts:
            chosen, (without, with_fault) = scorer.settled(stated, undone, start, is_rule)
            if miswiring is Miswiring.REVERSED and energies[chosen].sum() > energies[~chosen].sum():
                chosen, without, with_fault = ~chosen, with_fault, without
            after = np.where(chosen, with_fault, without) / np.where(
                chosen == is_rule, 1, _EXCEPTION
            )
            is_faulty = with_fault < _CLEAR * np.minimum(without, 1)
            is_sound = without < _CLEAR * np.minimum(with_fault, 1)
            at, faulty, sound = (
                tuple(scorer.names[r].tolist()) for r in (chosen, is_faulty, is_sound)
            )
            # The metadata as they stand may have either source, so that only the fault can gain.
            gains = (Gain.of(np.log(each / after), energies) for each in (before, without))
            gain = min(gains, key=lambda each: each.mean)
            found += [SensorHypothesis(miswiring, at, faulty, sound, gain)] if at else []
    return sorted(found, key=lambda each: -each.gain.mean)


def _undone(windows: WindowSet, miswiring: Miswiring, first_deg: Mapping[str, float]) -> Array:
    """The records with the fault undone. A trace stays as it is if that needs one that is missing."""
    records, traces = windows.records, windows.traces
    result, stations = records.copy(), station_index(traces)
    for row, trace in enumerate(traces):
        matrix = miswiring.matrix(first_deg.get(trace.channels[0][:-1], 0.0))
        wanted = matrix @ trace.direction_neu
        rows = np.flatnonzero(stations == stations[row])
        shares = np.array([traces[other].direction_neu for other in rows]) @ wanted
        if abs(own := trace.direction_neu @ wanted) > 0.99:
            result[row] *= np.sign(own)
        elif abs(shares @ shares - 1) < 0.05:
            result[row] = shares @ records[rows]
    return result


class _Scorer:
    """Inverts one set of windows, with each station's records either as stated or corrected."""

    def __init__(self, windows: WindowSet) -> None:
        self.windows, self.stations = windows, station_index(windows.traces)
        self.names = np.array(list(dict.fromkeys(trace.station for trace in windows.traces)))
        range_s = 0 if windows.is_aligned else _TIME_RANGE_PERIODS * windows.shortest_period_s
        step = max(round(windows.shortest_period_s / 8 / windows.interval_s), 1)
        self.limits = ShiftLimits.of(
            Window(-range_s, range_s), windows.reach_s, windows.interval_s, step
        )
        self.constraint = (
            Constraint.FULL if windows.kernels.shape[2] == 6 else Constraint.DEVIATORIC
        )
        self.summing = membership(windows.groups) * windows.weights
        self.joining = (membership(self.stations) @ membership(windows.groups).T > 0) * 1.0
        self.reach = np.zeros(len(self.summing))
        self.reach[windows.groups] = self.limits.per_trace

    def terms(self, records: Array) -> Correlations:
        return correlate(records, self.windows.tapers, self.windows.kernels, self.limits.lags)

    def by_station(self, values: Array) -> Array:
        return np.tensordot(membership(self.stations) * self.windows.weights, values, 1)

    def _unshifted(self, terms: Correlations) -> tuple[Array, Array]:
        """Each station's A as [station, trial, i, j], and b as [station, trial, time, i]."""
        cross = terms.cross[..., self.limits.centroid - self.limits.lags[0]]
        return self.by_station(terms.normal), self.by_station(cross).swapaxes(2, 3)

    def by_particle_motion(self, stated: Correlations, undone: Correlations) -> Array:
        """The stations whose corrected records look more like the waves of any source at all. Each
        gets a tensor of its own, so only the relation between its components counts: P moves up and
        away, a Rayleigh wave runs retrograde, and a Love wave is transverse."""
        explained = []
        for normal, cross in map(self._unshifted, (stated, undone)):
            ridge = 1e-3 * np.einsum("stii->st", normal)[..., None, None] * np.eye(normal.shape[-1])
            own = solve_normal((normal + ridge)[:, :, None], cross)
            explained.append((own * cross).sum(axis=-1).max(axis=(1, 2)))
        return np.asarray(explained[1] > explained[0])

    def by_signs(self, stated: Correlations) -> Array:
        """The stations that vote against the tensor on which most agree, whatever its sign. That
        tensor is the leading singular vector of the stations' whitened right-hand sides."""
        normal, cross = self._unshifted(stated)
        values, vectors = np.linalg.eigh(normal.sum(axis=0))
        whitening = vectors / np.sqrt(np.maximum(values, 1e-3 * values[:, -1:]))[:, None]
        votes = np.moveaxis(cross @ whitening, 0, -2)
        signs = np.sign(np.linalg.svd(votes, full_matrices=False)[0][..., :1])
        explained = ((signs * votes).sum(axis=-2) ** 2).sum(axis=-1)
        return np.asarray(signs[np.unravel_index(explained.argmax(), explained.shape)][:, 0] < 0)

    def settled(
        self, stated: Correlations, undone: Correlations, chosen: Array, is_rule: bool
    ) -> tuple[Array, Array]:
        """Alternate between the source and the choice of stations. Returns those and `misfits`."""
        for _ in range(_ROUNDS):
            without, with_fault = misfits = self.misfits(stated, undone, chosen)
            better = with_fault < without * _EXCEPTION ** (-1 if is_rule else 1)
            chosen, is_settled = better, (better == chosen).all()
            if is_settled or not chosen.any():
                break
        return chosen, misfits

    def misfits(self, stated: Correlations, undone: Correlations, chosen: Array) -> Array:
        """Invert with the fault undone at the chosen stations. Returns each station's misfit to that
        source, as [as stated or undone, station]."""
        rows, windows = chosen[self.stations], self.windows
        terms = replace(
            stated,
            cross=np.where(rows[:, None, None, None], undone.cross, stated.cross),
            energy=np.where(rows[:, None], undone.energy, stated.energy),
        )
        found = solve_with_shifts(
            terms, windows.weights, windows.groups, self.limits, self.constraint
        )
        best = int(found.misfit.argmin())
        trial, tensor = found.depth_index[best], found.coefficients[best]
        predicted = self.joining @ (found.normal[best] @ tensor @ tensor)
        shifts, by_side = self.limits.lags - found.centroid_lag[best], []
        for side in stated, undone:
            energy = self.summing @ side.energy
            matches = self.summing @ (tensor @ side.cross[:, trial])
            costs = energy - 2 * matches + shift_costs(shifts, self.reach, energy)
            size = np.maximum(self.joining @ energy.mean(axis=1), predicted)
            by_side.append(
                (self.joining @ costs.min(axis=1) + predicted) / np.maximum(size, 1e-300)
            )
        return np.array(by_side) + MODEL_MISFIT
