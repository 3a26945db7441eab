"""Kinds of wave, and the records cut and filtered for each."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import KM_PER_DEGREE, Path
from solvers.earth.layered import Wave
from solvers.earth.spherical import p_arrival_s
from solvers.greens.interface import FrequencyGrid
from solvers.greens.normal_modes.summation import VALID_SHARE
from solvers.greens.plane_waves import BodyWave
from solvers.inversion.preparation import (
    at_rest_until_s,
    clear_components,
    displacement_trace,
    usable_segments,
)
from solvers.inversion.protocol import Event, Problem, Window
from solvers.inversion.weighting import group_index
from solvers.records import traces as tracing
from solvers.records.channel import Exclusion, Record
from solvers.records.filters import Band, rising_edge
from solvers.records.screening import Needs
from solvers.records.traces import Trace

_SAMPLES_PER_SHORTEST_PERIOD = 6
_PERIOD_STEP_S, _RAY_STEP_S = 2048, 256
_P_MARGIN_S = 10.0
_MIN_WINDOW_SHARE = 0.4  # a record that clips or stops later than this is used up to there
_NOISE_PERIODS = 2.0
_LONGEST_LEAD_S = 1200.0
_DATA_PER_TRACE = (3.0, 7.0)
_CARRIERS = {"P": "Z", "SH": "T"}


@dataclass(frozen=True)
class WaveKind:
    """`window` takes the distance in km and the P arrival in s. `delay_share` bounds the path's
    phase correction as a share of a surface wave's travel time; a kind that `needs_delays` is used only
    once a solution exists to measure them against. One that `follows_maps` is a fundamental
    surface wave, to which phase-velocity maps apply. One with `rays` is that wave alone, and is not
    summed from modes. A `late` one is used where its whole window is recorded, and never missed."""

    name: str
    band: Band
    weight: float
    window: Callable[[float, float], Window]
    distance_deg: tuple[float, float] = (0, 180)
    delay_share: float = 0.0
    needs_delays: bool = False
    follows_maps: bool = False
    rays: BodyWave | None = None
    is_late: bool = False

    @property
    def engine(self) -> str:
        """Kinds that name the same one share their Green's functions."""
        return self.name if self.rays or self.is_late else "modes"

    def label(self, component: str, is_alone: bool) -> str:
        """Name a trace by its component, and by this kind if there are several."""
        return component if is_alone else f"{component} {self.name}"

    def covers(self, distance_km: float) -> bool:
        """Return whether these waves are used at a distance."""
        return self.distance_deg[0] <= distance_km / KM_PER_DEGREE <= self.distance_deg[1]

    def signal_window(self, event: Event, distance_km: float) -> Window:
        """Return when these waves pass a station."""
        return self.window(distance_km, p_time_s(event, distance_km))

    def record_window(self, event: Event, distance_km: float) -> Window:
        """Return the stretch of record that they need, with noise before P."""
        lead_s = min(_NOISE_PERIODS / self.band.low_hz, _LONGEST_LEAD_S)
        end_s = self.signal_window(event, distance_km).end_s + 0.2 / self.band.high_hz
        return Window(p_time_s(event, distance_km) + event.span.start_s - lead_s, end_s)

    def shortest_record_s(self, event: Event, distance_km: float) -> float:
        """Return the time that a record must reach to be of use."""
        window, share = self.signal_window(event, distance_km), self.is_late or _MIN_WINDOW_SHARE
        return window.start_s + share * (window.end_s - window.start_s)

    def records_of(self, records: list[Record], event: Event, distance_km: float) -> list[Record]:
        """Return those of a station's records that could hold these waves."""
        if not self.covers(distance_km):
            return []
        if self.rays:
            is_p = self.rays == "P"
            records = [r for r in records if abs(abs(r.channel.direction_neu[2]) - is_p) < 0.99]
        if self.rays or self.is_late:
            shortest_s = self.shortest_record_s(event, distance_km)
            return [record for record in records if record.end_s >= shortest_s]
        return records

    def within(self, usable_hz: tuple[float, float]) -> "WaveKind | None":
        """Return this kind in the part of its band that is usable, or None if too little is. A
        filter's skirts must also lie where the records hold something."""
        band = self.band
        low_hz = max(band.low_hz, 1.05 * usable_hz[0])
        high_hz = min(band.high_hz, 0.9 * usable_hz[1])
        if high_hz < 1.35 * low_hz:
            return None
        closing_hz = (usable_hz[1], 1.2 * usable_hz[1])
        closing = closing_hz if closing_hz[1] < band.max_hz else band.closing_hz
        return replace(self, band=Band(low_hz, high_hz, band.poles, closing))


def p_time_s(event: Event, distance_km: float) -> float:
    """Return a time just before the first P wave."""
    return p_arrival_s(event.depth_km, distance_km / KM_PER_DEGREE) - _P_MARGIN_S


def needed_window(kinds: Sequence[WaveKind], event: Event, distance_km: float) -> Window:
    """Return the stretch of record that all the kinds need at a distance."""
    covering = [kind for kind in kinds if kind.covers(distance_km)] or kinds
    return Window.around(kind.record_window(event, distance_km) for kind in covering)


def usable_after_s(kinds: Sequence[WaveKind], event: Event, distance_km: float) -> float:
    """Return the earliest time at which a station's records are of use."""
    covering = [kind for kind in kinds if kind.covers(distance_km)] or kinds
    by_modes = [kind for kind in covering if not kind.rays]
    return min(kind.shortest_record_s(event, distance_km) for kind in by_modes or covering)


def _period_s(kind: WaveKind, end_s: float) -> float:
    if kind.rays:  # nothing follows them that could wrap around
        return _RAY_STEP_S * math.ceil(end_s / _RAY_STEP_S + 1)
    return _PERIOD_STEP_S * math.ceil(end_s / VALID_SHARE / _PERIOD_STEP_S + 0.25)


@dataclass(frozen=True, eq=False)
class WaveSet:
    """The traces of one kind of wave, sampled from the origin time at the grid's interval.

    `delays_s` are the measured phase corrections, on top of `mapped_delays_s`[trace, frequency].
    They start from `known_delays_s`, which earlier events showed, and are drawn toward them.
    """

    kind: WaveKind
    grid: FrequencyGrid
    traces: tuple[Trace, ...]
    paths: tuple[Path, ...]
    tapers: Array
    mapped_delays_s: Array
    known_delays_s: Array
    delays_s: Array
    expected_energy: Array
    weights: Array

    @cached_property
    def records(self) -> Array:
        return np.nan_to_num([trace.displacement_m for trace in self.traces])

    @cached_property
    def observed(self) -> Array:
        return self.records * self.tapers

    @cached_property
    def energy(self) -> Array:
        return np.asarray((self.observed**2).sum(axis=1))

    @cached_property
    def numbers(self) -> float:
        """How many its weighted windows hold: B T each, since a path errs alike over much of one."""
        band, lengths_s = self.kind.band, self.grid.interval_s * self.tapers.sum(axis=1)
        each = np.clip((band.high_hz - band.low_hz) * lengths_s, *_DATA_PER_TRACE)
        return float(each @ (self.weights > 0))

    @cached_property
    def groups(self) -> Array:
        """A station's Z and R share a phase correction; its T has its own."""
        pairs = zip(self.traces, self.paths, strict=True)
        return group_index((trace.station, _wave(trace, path)) for trace, path in pairs)

    def with_traces(self, replaced: Mapping[Trace, Trace]) -> "WaveSet":
        """Return the set with some traces replaced by others."""
        return replace(self, traces=tuple(replaced.get(trace, trace) for trace in self.traces))

    def keeping(self, kept: Array) -> "WaveSet":
        """Return the set with only some of its traces."""
        rows = np.flatnonzero(kept)
        return replace(
            self,
            traces=tuple(self.traces[row] for row in rows),
            paths=tuple(self.paths[row] for row in rows),
            tapers=self.tapers[rows],
            mapped_delays_s=self.mapped_delays_s[rows],
            known_delays_s=self.known_delays_s[rows],
            delays_s=self.delays_s[rows],
            expected_energy=self.expected_energy[rows],
            weights=self.weights[rows],
        )


@dataclass(frozen=True)
class Observations:
    sets: tuple[WaveSet, ...]
    exclusions: tuple[Exclusion, ...]

    @property
    def stations(self) -> list[str]:
        return list(dict.fromkeys(trace.station for each in self.sets for trace in each.traces))


def observe(
    problem: Problem, kinds: Sequence[WaveKind], min_signal_to_noise: float
) -> Observations:
    """Prepare the traces of each kind of wave, and say why other channels are left out."""
    event, stations, paths = problem.event, problem.stations, problem.paths
    held = {
        kind.name: {
            name: own
            for name, records in stations.items()
            if (own := kind.records_of(records, event, paths[name].distance_km))
        }
        for kind in kinds
    }
    sets, exclusions = [], []
    for kind in (kind for kind in kinds if held[kind.name]):
        end_s = max(
            other.record_window(event, paths[name].distance_km).end_s
            for other in kinds
            if other.engine == kind.engine
            for name in held[other.name]
        )
        interval_s = 2.0 ** math.floor(-math.log2(_SAMPLES_PER_SHORTEST_PERIOD * kind.band.high_hz))
        interval_s = min(interval_s, 2.0 ** math.floor(-math.log2(2 * kind.band.max_hz)))
        grid = FrequencyGrid(
            round(_period_s(kind, end_s) / interval_s), interval_s, kind.band.max_hz
        )
        times_s = np.arange(math.ceil(end_s / interval_s)) * interval_s
        traces: list[Trace] = []
        prepare = partial(_sensor_traces, problem, kind, times_s, min_signal_to_noise)
        for records in held[kind.name].values():
            kept, rejected = tracing.best_sensor(records, prepare)
            traces += [t for t in kept if not kind.rays or t.component == _CARRIERS[kind.rays]]
            exclusions += [about_kind(exclusion, kind, len(kinds)) for exclusion in rejected]
        if traces:
            sets.append(_wave_set(problem, kind, grid, times_s, traces))
    return Observations(tuple(sets), tuple(exclusions))


def _wave_set(
    problem: Problem, kind: WaveKind, grid: FrequencyGrid, times_s: Array, traces: list[Trace]
) -> WaveSet:
    event, maps = problem.event, problem.velocity_models.phase_maps
    pairs = [(trace, problem.paths[trace.station]) for trace in traces]
    mapped_s = np.zeros((len(traces), 1))
    if kind.follows_maps and maps.maps:
        periods_s = 1 / np.maximum(grid.frequencies_hz, grid.frequencies_hz[1])
        routes = ((_wave(t, path), event.place, problem.places[t.station]) for t, path in pairs)
        mapped_s = np.array([maps.phase_delays_s(*route, periods_s) for route in routes])
    labels = ((trace.station, kind.label(trace.component, is_alone=False)) for trace in traces)
    known_s = np.array([problem.delay_s(*label, kind.band) for label in labels])
    return WaveSet(
        kind=kind,
        grid=grid,
        traces=tuple(traces),
        paths=tuple(path for _, path in pairs),
        tapers=np.array([_taper(event, kind, trace, path, times_s) for trace, path in pairs]),
        mapped_delays_s=mapped_s,
        known_delays_s=known_s,
        delays_s=known_s,
        expected_energy=np.ones(len(traces)),
        weights=np.ones(len(traces)),
    )


def _wave(trace: Trace, path: Path) -> Wave:
    return "love" if trace.is_transverse(path.radial_deg) else "rayleigh"


def about_kind(exclusion: Exclusion, kind: WaveKind, kinds: int) -> Exclusion:
    """Add to an exclusion the kind of wave that it concerns, if there are several."""
    detail = f"{kind.name} waves: {exclusion.detail}"
    return replace(exclusion, detail=detail) if kinds > 1 else exclusion


def _taper(event: Event, kind: WaveKind, trace: Trace, path: Path, times_s: Array) -> Array:
    window, edge_s = kind.signal_window(event, path.distance_km), 0.5 / kind.band.high_hz
    end_s = min(window.end_s, times_s[np.isfinite(trace.displacement_m)][-1])
    return rising_edge(times_s, window.start_s - edge_s, edge_s) * rising_edge(
        -times_s, -end_s, edge_s
    )


def _sensor_traces(
    problem: Problem,
    kind: WaveKind,
    times_s: Array,
    min_signal_to_noise: float,
    records: list[Record],
) -> tuple[list[Trace], list[Exclusion]]:
    event, distance_km = problem.event, problem.paths[records[0].channel.station].distance_km
    wanted, onset_s = kind.record_window(event, distance_km), p_time_s(event, distance_km)
    onset_s = at_rest_until_s(event, onset_s, records, kind.band)
    needed_s = kind.shortest_record_s(event, distance_km)
    signal = kind.signal_window(event, distance_km)
    needs = Needs(band=kind.band, onset_s=onset_s, needed_s=needed_s, **vars(wanted))
    segments, exclusions = usable_segments(problem, records, needs)
    traces = [displacement_trace(each, kind.band, onset_s, times_s, signal) for each in segments]
    traces, rejected = clear_components(problem, traces, min_signal_to_noise)
    return traces, exclusions + rejected
