"""The records as screened, band-passed displacement on one time axis."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import Path, Place, path_between
from solvers.earth.travel_times import p_and_s_times_s
from solvers.greens.interface import FrequencyGrid
from solvers.inversion.editing import Rejections
from solvers.inversion.preparation import (
    at_rest_until_s,
    clear_components,
    displacement_trace,
    usable_segments,
)
from solvers.inversion.protocol import Event, Problem, Window
from solvers.inversion.regional_waves.bands import (
    complete_within_km,
    is_split,
    reach_km,
    record_window,
    shortest_record_s,
    signal_window,
)
from solvers.inversion.regional_waves.settings import RegionalWaveSettings
from solvers.records import traces as tracing
from solvers.records.baseline import baseline_noise_m, is_accelerogram, with_level_baseline
from solvers.records.channel import Exclusion, Reason, Record
from solvers.records.filters import Band, rising_edge
from solvers.records.picks import S_OVER_P_DELAY, find_p_onset_s
from solvers.records.response import Motion
from solvers.records.screening import Needs
from solvers.records.traces import Trace
from solvers.source.time_functions import typical_duration_s

LEAD_PERIODS = 1.5
"""How many of its shortest periods a synthetic starts before its origin."""

_SAMPLES_PER_SHORTEST_PERIOD = 12
_SLOWEST_SHAKING_KM_S = 2.0
_LATEST_START_KM_S = 4.7  # still before S; P carries little at long periods


@dataclass(frozen=True)
class Site:
    place: Place
    path: Path


@dataclass(frozen=True)
class Cut:
    """Where a trace is compared. `delay_s` has already been taken out of it, and `phase` is P or S
    where those are fitted apart. `reason` says why it is not in the first band."""

    window: Window
    band: Band
    delay_s: float = 0.0
    phase: str = ""
    reason: str = ""

    def label(self, trace: Trace) -> str:
        """Name a trace by its component, and by its phase if P and S are fitted apart."""
        return f"{trace.component} {self.phase}".strip()


@dataclass(frozen=True)
class Observations:
    """Every trace is sampled at `times_s`, a whole number of grid steps from the origin. `band`
    is that of most traces."""

    band: Band
    grid: FrequencyGrid
    times_s: Array
    sites: dict[str, Site]
    cuts: dict[Trace, Cut]
    exclusions: tuple[Exclusion, ...] = ()

    @property
    def traces(self) -> tuple[Trace, ...]:
        return tuple(self.cuts)

    @property
    def stations(self) -> list[str]:
        return list(dict.fromkeys(trace.station for trace in self.cuts))

    @property
    def records(self) -> Array:
        """As [trace, time]; NaN where a trace has no samples."""
        return np.array([trace.displacement_m for trace in self.cuts])

    @cached_property
    def bands(self) -> tuple[Band, ...]:
        return tuple(cut.band for cut in self.cuts.values())

    @cached_property
    def tapers(self) -> Array:
        """Each trace's window, as weights [trace, time]."""
        rows = [
            (c.window.start_s, c.window.end_s, 0.5 / c.band.high_hz) for c in self.cuts.values()
        ]
        starts_s, ends_s, edges_s = np.array(rows).T[..., None]
        rise = rising_edge((self.times_s - starts_s) / edges_s, -1, 1)
        return rise * rising_edge((ends_s - self.times_s) / edges_s, 0, 1)

    def with_traces(self, replaced: Mapping[Trace, Trace]) -> "Observations":
        """Return them with some traces replaced by others."""
        return replace(self, cuts={replaced.get(t, t): cut for t, cut in self.cuts.items()})

    def without(self, rejected: Rejections) -> "Observations":
        """Return them with some traces moved to the exclusions."""
        cuts = {trace: cut for trace, cut in self.cuts.items() if trace not in rejected}
        return replace(self, cuts=cuts, exclusions=(*self.exclusions, *rejected.values()))


def empty_observations(
    event: Event,
    places: dict[str, Place],
    band: Band,
    settings: RegionalWaveSettings,
    spare_km: float = 0.0,
) -> Observations:
    """Return, as yet without traces, the stations within the band's reach, and the time axis that
    they need for a source up to `spare_km` from the epicentre."""
    sites = {name: Site(place, path_between(event.place, place)) for name, place in places.items()}
    sites = {name: s for name, s in sites.items() if s.path.distance_km <= reach_km(band, settings)}
    farthest_km = max((site.path.distance_km for site in sites.values()), default=0) + spare_km
    grid = grid_for(event, farthest_km, band, settings)
    end_s = record_window(event, farthest_km, band, settings).end_s
    first = math.floor((event.span.start_s - LEAD_PERIODS / band.high_hz) / grid.interval_s)
    times_s = np.arange(first, math.ceil(end_s / grid.interval_s)) * grid.interval_s
    return Observations(band, grid, times_s, sites, {})


def grid_for(
    event: Event, farthest_km: float, band: Band, settings: RegionalWaveSettings
) -> FrequencyGrid:
    """Return the frequency grid for a band and a distance. Its sizes are powers of two, so that
    most events share their cached Green's functions. Modes ring for long, while the complete
    wavefield is damped against wrap-around."""
    room = 2.5 if farthest_km > complete_within_km(event, band, settings) else 1.3
    end_s = record_window(event, farthest_km, band, settings).end_s
    period_s = 2.0 ** math.ceil(math.log2(room * end_s))
    samples = 2 ** math.ceil(math.log2(_SAMPLES_PER_SHORTEST_PERIOD * band.high_hz * period_s))
    return FrequencyGrid(samples, period_s / samples, band.max_hz)


def observe_together(parts: dict[Band, Problem], settings: RegionalWaveSettings) -> Observations:
    """Prepare each part in its own band, on a time axis that is long and fine enough for all."""
    axes = [empty_observations(p.event, p.places, band, settings) for band, p in parts.items()]
    finest = min(axes, key=lambda axis: axis.grid.interval_s)
    step_s = finest.grid.interval_s
    first_s, last_s = min(a.times_s[0] for a in axes), max(a.times_s[-1] for a in axes)
    times_s = np.arange(round(first_s / step_s), round(last_s / step_s) + 1) * step_s
    filled = [
        _filled(replace(axis, grid=finest.grid, times_s=times_s), problem, settings, None)
        for axis, problem in zip(axes, parts.values(), strict=True)
    ]
    return replace(
        filled[0],
        sites={name: site for each in filled for name, site in each.sites.items()},
        cuts={trace: cut for each in filled for trace, cut in each.cuts.items()},
    )


def observe(
    problem: Problem,
    band: Band,
    settings: RegionalWaveSettings,
    known_shifts_s: Mapping[tuple[str, str], float] | None = None,
) -> Observations:
    """Prepare every station's traces in one band. With `known_shifts_s`, only those (station,
    component) are kept, each moved by its shift."""
    axis = empty_observations(problem.event, problem.places, band, settings)
    return _filled(axis, problem, settings, known_shifts_s)


def _filled(
    observed: Observations,
    problem: Problem,
    settings: RegionalWaveSettings,
    known_shifts_s: Mapping[tuple[str, str], float] | None,
) -> Observations:
    band, stations = observed.band, problem.stations
    preparer = _Preparer(problem, settings, observed, [])
    cuts: dict[Trace, Cut] = {}
    exclusions: list[Exclusion] = []
    for name, records in stations.items():
        if name not in observed.sites:
            detail = (
                f"waveforms of {band.low_hz:g}-{band.high_hz:g} Hz are modelled only within "
                f"{reach_km(band, settings):.3g} km; lower frequencies reach farther"
            )
            exclusions += [
                Exclusion(each.channel.id, Reason.TOO_FAR_FOR_BAND, detail) for each in records
            ]
            continue
        plan = preparer.cuts_at(name, records)
        traces, rejected = tracing.best_sensor(records, partial(preparer.traces, name, plan))
        exclusions += rejected
        for trace in traces:
            pieces = preparer.pieces(trace, plan, known_shifts_s)
            cuts |= pieces
            if not pieces:
                detail = "the solution being refined does not use it"
                exclusions.append(trace.left_out(Reason.NOT_NEEDED, detail))
    exclusions = tracing.with_cause_of_noise(
        exclusions, preparer.vertical_noise_m, (band.low_hz, band.high_hz)
    )
    return replace(observed, cuts=cuts, exclusions=tuple(exclusions))


@dataclass(frozen=True)
class _Preparer:
    problem: Problem
    settings: RegionalWaveSettings
    observed: Observations
    vertical_noise_m: list[float]

    def cuts_at(self, station: str, records: list[Record]) -> list[Cut]:
        event, band, site = self.problem.event, self.observed.band, self.observed.sites[station]
        distance_km = site.path.distance_km
        if not is_split(band, self.settings):
            return [Cut(signal_window(event, distance_km, band), band)]
        # At these frequencies the model's travel times can be a cycle off, so onsets align them.
        model = self.problem.model_to(station) or self.problem.velocity_models.fallbacks[0]
        p_s, s_s = p_and_s_times_s(model, event.depth_km, distance_km)
        tolerance_s, picked_s = 0.8 + 0.08 * p_s, event.pick_s(station, "P")
        latest_s = min(p_s + tolerance_s, s_s)
        onset_s = find_p_onset_s(
            records, p_s, tolerance_s=tolerance_s, latest_s=latest_s, catalog_s=picked_s
        )
        p_delay_s = onset_s - p_s if onset_s else 0.0
        s_delay_s = (event.pick_s(station, "S") or math.inf) - s_s
        if abs(s_delay_s) > 3 * tolerance_s:
            s_delay_s = S_OVER_P_DELAY * p_delay_s
        end_s = s_s + 1.2 / band.low_hz + 0.02 * distance_km
        if s_s - p_s < 1.2 / band.high_hz:
            return [Cut(Window(p_s, end_s), band, s_delay_s)]
        p_end_s = min(s_s + 0.2 / band.high_hz, p_s + 1.5 / band.low_hz)
        return [
            Cut(Window(p_s, p_end_s), band, p_delay_s, "P"),
            Cut(Window(s_s, end_s), band, s_delay_s, "S"),
        ]

    def traces(
        self, station: str, cuts: list[Cut], records: list[Record]
    ) -> tuple[list[Trace], list[Exclusion]]:
        event, band = self.problem.event, self.observed.band
        distance_km = self.observed.sites[station].path.distance_km
        wanted = record_window(event, distance_km, band, self.settings)
        onset_s = signal_window(event, distance_km, band).start_s + min(cuts[0].delay_s, 0)
        signal = Window(onset_s, cuts[-1].window.end_s)
        range_km = math.hypot(distance_km, event.depth_km)
        onset_s = at_rest_until_s(event, onset_s, records, band)
        needs = Needs(
            band=band,
            start_s=wanted.start_s,
            onset_s=onset_s,
            needed_s=min(shortest_record_s(event, distance_km, band), signal.end_s),
            end_s=wanted.end_s,
            peak_by_s=range_km / _SLOWEST_SHAKING_KM_S
            + 3
            + event.span.end_s
            + 3 * typical_duration_s(event.magnitude),
            latest_start_s=range_km / _LATEST_START_KM_S,
        )
        (segments, exclusions), traces = usable_segments(self.problem, records, needs), []
        for segment in segments:
            levelled = with_level_baseline(segment, onset_s, only_if_clear=True)
            trace = displacement_trace(levelled, band, onset_s, self.observed.times_s, signal)
            is_seismometer = segment.channel.response.sensor.motion is not Motion.ACCELERATION
            if is_accelerogram(segment):
                doubt_m = baseline_noise_m(segment, levelled, band, onset_s)
                if doubt_m > trace.noise_m:
                    trace = replace(trace, noise_m=doubt_m, is_noise_of_baseline=True)
            elif is_seismometer and abs(segment.channel.dip_deg) > 45:
                self.vertical_noise_m.append(trace.noise_m)
            traces.append(trace)
        traces, rejected = clear_components(self.problem, traces, self.settings.min_signal_to_noise)
        return traces, exclusions + rejected

    def pieces(
        self, trace: Trace, cuts: list[Cut], known_shifts_s: Mapping[tuple[str, str], float] | None
    ) -> dict[Trace, Cut]:
        """The trace once for each window that it serves, moved by what delay is known."""
        pieces = {}
        for cut in cuts:
            if cut.phase == "P" and trace.component not in "ZR":
                continue
            key = trace.station, cut.label(trace)
            if known_shifts_s is not None:
                if key not in known_shifts_s:
                    continue
                cut = replace(cut, delay_s=known_shifts_s[key])
            elif not cut.phase and not cut.delay_s:
                delay_s = self.problem.delay_s(trace.station, trace.component, cut.band)
                cut = replace(cut, delay_s=delay_s)
            pieces[trace.advanced_by(cut.delay_s, self.observed.times_s)] = cut
        return pieces
