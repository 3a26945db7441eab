"""The records as screened, band-passed displacement on one time axis."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import Path, Place, path_between
from solvers.greens.interface import FrequencyGrid
from solvers.methods.protocol import Problem, Window
from solvers.methods.regional.bands import record_window, signal_window
from solvers.methods.regional.settings import RegionalSettings
from solvers.records import traces as tracing
from solvers.records.channel import Exclusion, Record, UnusableError
from solvers.records.filters import Band, displacement_m, rising_edge
from solvers.records.screening import sound_stretch
from solvers.records.traces import Trace

_SAMPLES_PER_SHORTEST_PERIOD = 12
_ENOUGH_TRACES = 15
_SURFACE_WAVE_KM_S = 3.0


@dataclass(frozen=True)
class Site:
    place: Place
    path: Path
    window: Window


@dataclass(frozen=True)
class Observations:
    """Every trace is sampled at `times_s`, a whole number of grid steps from the origin."""

    band: Band
    grid: FrequencyGrid
    times_s: Array
    sites: dict[str, Site]
    traces: tuple[Trace, ...]
    exclusions: tuple[Exclusion, ...]

    @property
    def stations(self) -> list[str]:
        return list(dict.fromkeys(trace.station for trace in self.traces))

    def taper(self, trace: Trace, times_s: Array) -> Array:
        window, edge_s = self.sites[trace.station].window, 0.5 / self.band.high_hz
        rise = rising_edge(times_s, window.start_s - edge_s, edge_s)
        return rise * rising_edge(-times_s, -window.end_s, edge_s)

    def without(self, rejected: dict[Trace, Exclusion]) -> "Observations":
        return replace(
            self,
            traces=tuple(trace for trace in self.traces if trace not in rejected),
            exclusions=(*self.exclusions, *rejected.values()),
        )


def observe_best_band(
    problem: Problem, bands: list[Band], settings: RegionalSettings
) -> Observations:
    """Long periods forgive a poor Earth model, so a higher band must bring many more traces."""
    best = _observe(problem, bands[0], settings)
    for band in bands[1:]:
        if len(best.traces) >= _ENOUGH_TRACES:
            break
        other = _observe(problem, band, settings)
        if len(other.traces) > 1.3 * len(best.traces):
            best = other
    return best


def _observe(problem: Problem, band: Band, settings: RegionalSettings) -> Observations:
    event, stations = problem.event, tracing.by_station(problem.records)
    sites = {}
    for station, records in stations.items():
        path = path_between(event.place, records[0].channel.place)
        window = signal_window(event, path.distance_km, band)
        sites[station] = Site(records[0].channel.place, path, window)
    farthest_km = max((site.path.distance_km for site in sites.values()), default=0)
    end_s = record_window(event, farthest_km, band, settings).end_s

    # Powers of two, so that most events share their cached modes.
    period_s = 2.0 ** math.ceil(math.log2(2.5 * end_s))
    samples = 2 ** math.ceil(math.log2(_SAMPLES_PER_SHORTEST_PERIOD * band.high_hz * period_s))
    grid = FrequencyGrid(samples, period_s / samples, band.max_hz)
    start_s = record_window(replace(event, depth_km=0), 0, band, settings).start_s
    steps = np.arange(math.floor(start_s / grid.interval_s), math.ceil(end_s / grid.interval_s))
    times_s = steps * grid.interval_s

    traces: list[Trace] = []
    exclusions: list[Exclusion] = []
    for station, records in stations.items():
        prepare = partial(_sensor_traces, problem, settings, band, times_s, sites[station])
        kept, rejected = tracing.best_sensor(records, prepare)
        traces += kept
        exclusions += rejected
    return Observations(band, grid, times_s, sites, tuple(traces), tuple(exclusions))


def _sensor_traces(
    problem: Problem,
    settings: RegionalSettings,
    band: Band,
    times_s: Array,
    site: Site,
    records: list[Record],
) -> tuple[list[Trace], list[Exclusion]]:
    window = site.window
    wanted = record_window(problem.event, site.path.distance_km, band, settings)
    # A record that stops in the coda of the surface waves is still worth having.
    shortest_s = min(site.path.distance_km / _SURFACE_WAVE_KM_S + 0.8 / band.low_hz, window.end_s)
    traces, signals_m, exclusions = [], [], []
    for whole in records:
        record = whole.between(wanted.start_s, wanted.end_s)
        end_s = float(np.clip(record.end_s, shortest_s, window.end_s))
        try:
            record = sound_stretch(record, window.start_s, end_s, band, problem.screening)
        except UnusableError as error:
            exclusions.append(error.about(record.channel.id))
            continue
        motion_m = displacement_m(record, band, window.start_s, times_s)
        settled_s = (record.start_s + window.start_s) / 2
        noise_m = tracing.rms(motion_m[(times_s >= settled_s) & (times_s < window.start_s)])
        traces.append(tracing.as_recorded(record.channel, motion_m, noise_m))
        signals_m.append(tracing.rms(motion_m[(times_s >= window.start_s) & (times_s <= end_s)]))
    traces, noisy = tracing.without_noisy(traces, signals_m, settings.min_signal_to_noise)
    return tracing.rotated(traces, site.path.radial_deg) if traces else [], exclusions + noisy
