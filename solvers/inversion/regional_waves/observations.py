"""The records as screened, band-passed displacement on one time axis."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import Path, Place, path_between
from solvers.earth.travel_times import first_arrival
from solvers.greens.interface import FrequencyGrid
from solvers.inversion.editing import Rejections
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
from solvers.records.baseline import (
    baseline_noise_m,
    from_rest,
    is_accelerogram,
    with_level_baseline,
)
from solvers.records.channel import Exclusion, Reason, Record, UnusableError
from solvers.records.filters import Band, displacement_m, rising_edge
from solvers.records.picks import p_onset_s
from solvers.records.response import Motion
from solvers.records.screening import sound_stretch
from solvers.records.traces import Trace
from solvers.source.time_functions import typical_duration_s

_SAMPLES_PER_SHORTEST_PERIOD = 12
_SLOWEST_SHAKING_KM_S = 2.0
_S_OVER_P_DELAY = 1.75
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

    @cached_property
    def bands(self) -> tuple[Band, ...]:
        return tuple(cut.band for cut in self.cuts.values())

    def taper(self, trace: Trace) -> Array:
        window, edge_s = self.cuts[trace].window, 0.5 / self.cuts[trace].band.high_hz
        rise = rising_edge(self.times_s, window.start_s - edge_s, edge_s)
        return rise * rising_edge(-self.times_s, -window.end_s, edge_s)

    def without(self, rejected: Rejections) -> "Observations":
        cuts = {trace: cut for trace, cut in self.cuts.items() if trace not in rejected}
        return replace(self, cuts=cuts, exclusions=(*self.exclusions, *rejected.values()))


def empty_observations(
    event: Event,
    places: dict[str, Place],
    band: Band,
    settings: RegionalWaveSettings,
    spare_km: float = 0.0,
) -> Observations:
    """The stations within the band's reach, and the time axis that they need for a source up to
    `spare_km` from the epicentre."""
    sites = {name: Site(place, path_between(event.place, place)) for name, place in places.items()}
    sites = {name: s for name, s in sites.items() if s.path.distance_km <= reach_km(band, settings)}
    farthest_km = max((site.path.distance_km for site in sites.values()), default=0) + spare_km
    grid = grid_for(event, farthest_km, band, settings)
    end_s = record_window(event, farthest_km, band, settings).end_s
    first = -math.ceil(1.5 / band.high_hz / grid.interval_s)
    times_s = np.arange(first, math.ceil(end_s / grid.interval_s)) * grid.interval_s
    return Observations(band, grid, times_s, sites, {})


def grid_for(
    event: Event, farthest_km: float, band: Band, settings: RegionalWaveSettings
) -> FrequencyGrid:
    """Powers of two, so that most events share their cached Green's functions. Modes ring for long,
    while the complete wavefield is damped against wrap-around."""
    room = 2.5 if farthest_km > complete_within_km(event, band, settings) else 1.3
    end_s = record_window(event, farthest_km, band, settings).end_s
    period_s = 2.0 ** math.ceil(math.log2(room * end_s))
    samples = 2 ** math.ceil(math.log2(_SAMPLES_PER_SHORTEST_PERIOD * band.high_hz * period_s))
    return FrequencyGrid(samples, period_s / samples, band.max_hz)


def _axis(problem: Problem, band: Band, settings: RegionalWaveSettings) -> Observations:
    stations = tracing.by_station(problem.records)
    places = {name: records[0].channel.place for name, records in stations.items()}
    return empty_observations(problem.event, places, band, settings)


def observe_together(parts: dict[Band, Problem], settings: RegionalWaveSettings) -> Observations:
    """Each part in its own band, on a time axis that is long and fine enough for all."""
    axes = [_axis(problem, band, settings) for band, problem in parts.items()]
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
    """With `known_shifts_s`, only those (station, component) are kept, each moved by its shift."""
    return _filled(_axis(problem, band, settings), problem, settings, known_shifts_s)


def _filled(
    observed: Observations,
    problem: Problem,
    settings: RegionalWaveSettings,
    known_shifts_s: Mapping[tuple[str, str], float] | None,
) -> Observations:
    band, stations = observed.band, tracing.by_station(problem.records)
    preparer = _Preparer(problem, settings, observed, [])
    cuts: dict[Trace, Cut] = {}
    exclusions: list[Exclusion] = []
    for name, records in stations.items():
        if name not in observed.sites:
            detail = f"too far for {band.low_hz:g}-{band.high_hz:g} Hz"
            exclusions += [Exclusion(r.channel.id, Reason.OUT_OF_RANGE, detail) for r in records]
            continue
        plan = preparer.cuts_at(name, records)
        traces, rejected = tracing.best_sensor(records, partial(preparer.traces, name, plan))
        exclusions += rejected
        for trace in traces:
            pieces = preparer.pieces(trace, plan, known_shifts_s)
            cuts |= pieces
            if not pieces:
                exclusions.append(
                    trace.left_out(Reason.NOT_NEEDED, "the solution being refined does not use it")
                )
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
        atlas = self.problem.atlas
        model = atlas.along(event.place, station, site.place) or atlas.fallbacks[0]
        p_s, s_s = (
            first_arrival(model, wave, event.depth_km, distance_km).time_s for wave in ("P", "S")
        )
        tolerance_s = 0.8 + 0.08 * p_s
        picks_s = {pick.phase: pick.time_s for pick in event.picks if pick.station == station}
        steepest = max(records, key=lambda record: abs(record.channel.dip_deg))
        onset_s = picks_s.get("P") or p_onset_s(
            steepest, p_s - tolerance_s, min(p_s + tolerance_s, s_s)
        )
        p_delay_s = onset_s - p_s if onset_s and abs(onset_s - p_s) < 2 * tolerance_s else 0.0
        s_delay_s = picks_s.get("S", math.inf) - s_s
        if abs(s_delay_s) > 3 * tolerance_s:
            s_delay_s = _S_OVER_P_DELAY * p_delay_s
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
        problem, band, path = self.problem, self.observed.band, self.observed.sites[station].path
        event, interval_s = problem.event, self.observed.grid.interval_s
        wanted = record_window(event, path.distance_km, band, self.settings)
        onset_s = signal_window(event, path.distance_km, band).start_s + min(cuts[0].delay_s, 0)
        end_s = cuts[-1].window.end_s
        range_km = math.hypot(path.distance_km, event.depth_km)
        shortest_s = min(shortest_record_s(event, path.distance_km, band), end_s)
        peak_by_s = range_km / _SLOWEST_SHAKING_KM_S + 3 + 3 * typical_duration_s(event.magnitude)
        earlier_s = np.arange(
            math.floor(wanted.start_s / interval_s) * interval_s,
            self.observed.times_s[0],
            interval_s,
        )
        times_s = np.concatenate([earlier_s, self.observed.times_s])
        traces, signals_m, exclusions = [], [], []
        for whole in records:
            record = whole.between(wanted.start_s, wanted.end_s)
            if is_accelerogram(record):
                record = from_rest(record, onset_s, range_km / _LATEST_START_KM_S)
            try:
                record = sound_stretch(
                    record, onset_s, shortest_s, band, problem.screening, peak_by_s
                )
            except UnusableError as error:
                exclusions.append(error.about(record.channel.id))
                continue
            channel, doubt_m = record.channel, 0.0
            if is_accelerogram(record):
                record, given = with_level_baseline(record, onset_s, only_if_clear=True), record
                doubt_m = baseline_noise_m(given, record, band, onset_s)
            motion_m = displacement_m(record, band, onset_s, times_s)
            noise_m = tracing.rms(
                motion_m[(times_s >= (record.start_s + onset_s) / 2) & (times_s < onset_s)]
            )
            noise_m = max(noise_m, doubt_m)
            traces.append(tracing.as_recorded(channel, motion_m[len(earlier_s) :], noise_m))
            signals_m.append(tracing.rms(motion_m[(times_s >= onset_s) & (times_s <= end_s)]))
            if (
                abs(channel.dip_deg) > 45
                and channel.response.sensor.motion is not Motion.ACCELERATION
            ):
                self.vertical_noise_m.append(noise_m)
        traces, noisy = tracing.without_noisy(traces, signals_m, self.settings.min_signal_to_noise)
        traces = tracing.rotated(traces, path.radial_deg) if traces else []
        traces, unwanted = tracing.without_excluded(traces, problem.choices.excluded)
        return traces, exclusions + noisy + unwanted

    def pieces(
        self, trace: Trace, cuts: list[Cut], known_shifts_s: Mapping[tuple[str, str], float] | None
    ) -> dict[Trace, Cut]:
        """The trace once for each window that it serves, moved by what delay is known."""
        times_s, pieces = self.observed.times_s, {}
        for cut in cuts:
            if cut.phase == "P" and trace.component not in "ZR":
                continue
            key = trace.station, cut.label(trace)
            if known_shifts_s is not None:
                if key not in known_shifts_s:
                    continue
                cut = replace(cut, delay_s=known_shifts_s[key])
            elif not cut.phase and not cut.delay_s:
                place = self.observed.sites[trace.station].place
                delay_s = self.problem.delay_s(trace.station, place, trace.component, cut.band)
                cut = replace(cut, delay_s=delay_s)
            moved_m = np.interp(times_s + cut.delay_s, times_s, trace.displacement_m)
            pieces[
                replace(trace, displacement_m=moved_m if cut.delay_s else trace.displacement_m)
            ] = cut
        return pieces
