"""Each station's displacement, with its P and S onsets."""

import math
from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import Path, Place
from solvers.earth.layered import LayeredModel
from solvers.earth.travel_times import p_and_s_times_s
from solvers.inversion.preparation import clear_components, displacement_trace, usable_segments
from solvers.inversion.protocol import Event, Problem, Window
from solvers.methods.near_source.settings import NearSourceSettings, StationOverride
from solvers.records import traces as tracing
from solvers.records.baseline import with_level_baseline
from solvers.records.channel import Exclusion, Reason, Record
from solvers.records.filters import Band, displacement_m
from solvers.records.picks import change_point, find_p_onset_s
from solvers.records.screening import Needs
from solvers.records.traces import Trace
from solvers.source.time_functions import typical_duration_s

_POLES = 3  # the fewest that keep twice-integrated acceleration from drifting
_LOW_CORNERS = (1 / 12, 1 / 6, 1 / 3)  # shares of the high corner, tried in turn against noise
_HIGH_CORNER_RANGE_HZ = (0.1, 2.0)
_SAMPLES_PER_SHORTEST_PERIOD = 20
_S_MINUS_P_RANGE = (0.7, 1.5)  # as multiples of the model's; sediments delay S
_PICKING_BAND = (0.5, 4.0)  # as multiples of the high corner
_BASELINE_TAIL_S = 12.0
_SHALLOWEST_KM = 0.5


@dataclass(frozen=True)
class Station:
    """`times_s` count from the station's P onset. `height_km` is its height above the source."""

    name: str
    place: Place
    path: Path
    height_km: float
    model: LayeredModel
    override: StationOverride
    p_travel_s: float
    s_travel_s: float
    p_onset_s: float
    s_minus_p_s: float
    band: Band
    times_s: Array
    traces: tuple[Trace, ...] = ()
    is_interrupted: bool = False
    """By another earthquake, after the window."""
    is_timed: bool = False
    """P and S were both found when the hypocentre has them due."""

    @property
    def range_km(self) -> float:
        return math.hypot(self.path.distance_km, self.height_km)

    @property
    def interval_s(self) -> float:
        return float(self.times_s[1] - self.times_s[0])


def expected_duration_s(event: Event, settings: NearSourceSettings) -> float:
    """Return the configured duration of the source, or that typical of its magnitude."""
    return settings.duration_s or typical_duration_s(event.magnitude)


def candidate_bands(
    event: Event, settings: NearSourceSettings, usable_hz: tuple[float, float] = (0, math.inf)
) -> list[Band]:
    """Return the bands to try, up to about the source's corner frequency. Above it, details of site
    and rupture take over."""
    if settings.band_hz:
        lows_hz, high_hz = [settings.band_hz[0]], min(settings.band_hz[1], usable_hz[1])
    else:
        corner_hz = np.clip(0.6 / expected_duration_s(event, settings), *_HIGH_CORNER_RANGE_HZ)
        high_hz = min(max(float(corner_hz), 3 * usable_hz[0]), usable_hz[1])
        lows_hz = [share * high_hz for share in _LOW_CORNERS]
    lows_hz = sorted({max(low_hz, usable_hz[0]) for low_hz in lows_hz})
    return [Band(low_hz, high_hz, _POLES) for low_hz in lows_hz if low_hz < high_hz]


def pulse_length_s(event: Event, settings: NearSourceSettings, band: Band) -> float:
    """Return how long the filtered S pulse lasts."""
    return expected_duration_s(event, settings) + 0.8 / band.high_hz


def needed_window(event: Event, distance_km: float, settings: NearSourceSettings) -> Window:
    """Return the stretch of record to ask for."""
    band = candidate_bands(event, settings)[0]
    latest_s_wave_s = math.hypot(distance_km, event.depth_km) / 2.5 + 2
    end_s = latest_s_wave_s + 2 * pulse_length_s(event, settings, band) + _BASELINE_TAIL_S
    return Window(-max(20.0, 1.5 / band.low_hz), end_s)


def prepare(
    problem: Problem, bands: list[Band], settings: NearSourceSettings
) -> tuple[list[Station], list[Exclusion]]:
    """Prepare each station's traces, aligned on P, and say why other channels are left out."""
    stations, exclusions = [], []
    for name, records in problem.stations.items():
        predicted = _predicted(problem, name, bands[0], settings)
        station, rejected = _best_of(problem, predicted, records, bands, settings)
        exclusions += rejected
        if station.traces:
            stations.append(station)
    return stations, exclusions


def _predicted(problem: Problem, name: str, band: Band, settings: NearSourceSettings) -> Station:
    event, channel, path = problem.event, problem.stations[name][0].channel, problem.paths[name]
    model = problem.model_to(name) or problem.velocity_models.at(event.place)
    height_km = max(event.depth_km + channel.elevation_km, _SHALLOWEST_KM)
    p_s, s_s = p_and_s_times_s(model, height_km + model.water_depth_km, path.distance_km)
    interval_s = 1 / (_SAMPLES_PER_SHORTEST_PERIOD * band.high_hz)
    end_s = _S_MINUS_P_RANGE[1] * (s_s - p_s) + 2 * pulse_length_s(event, settings, band)
    steps = np.arange(-round(1 / (band.low_hz * interval_s)), math.ceil(end_s / interval_s))
    return Station(
        name=name,
        place=channel.place,
        path=path,
        height_km=height_km,
        model=model,
        override=settings.stations.get(name, StationOverride()),
        p_travel_s=p_s,
        s_travel_s=s_s,
        p_onset_s=p_s,
        s_minus_p_s=s_s - p_s,
        band=band,
        times_s=steps * interval_s,
    )


def _best_of(
    problem: Problem,
    predicted: Station,
    records: list[Record],
    bands: list[Band],
    settings: NearSourceSettings,
) -> tuple[Station, list[Exclusion]]:
    """The station as its best sensor sees it, in the widest band that noise allows."""
    versions: dict[Trace, Station] = {}

    def prepare_sensor(members: list[Record]) -> tuple[list[Trace], list[Exclusion]]:
        attempts = []
        for band in bands:
            attempts.append(_observed(problem, replace(predicted, band=band), members, settings))
            if len(attempts[-1][0].traces) == len(members):
                break
        station, rejected = max(attempts, key=lambda attempt: len(attempt[0].traces))
        versions.update(dict.fromkeys(station.traces, station))
        return list(station.traces), rejected

    traces, exclusions = tracing.best_sensor(records, prepare_sensor)
    if not traces:
        return predicted, exclusions
    best, kept = versions[traces[0]], []
    for trace in traces:
        own = versions[trace]
        if own.band == best.band:
            kept.append(trace.advanced_by(best.p_onset_s - own.p_onset_s, best.times_s))
        else:
            detail = "it is clear of the noise in another band than the station's other sensor"
            exclusions.append(trace.left_out(Reason.NOISY, detail))
    return replace(best, traces=tuple(kept)), exclusions


def _observed(
    problem: Problem, station: Station, records: list[Record], settings: NearSourceSettings
) -> tuple[Station, list[Exclusion]]:
    event = problem.event
    wanted = needed_window(event, station.path.distance_km, settings)
    due_s, tolerance_s = station.p_travel_s, 1.0 + 0.12 * station.p_travel_s
    end_s = due_s + station.times_s[-1]
    needs = Needs(
        band=station.band,
        start_s=wanted.start_s,
        onset_s=due_s - tolerance_s,
        needed_s=end_s,
        end_s=max(wanted.end_s, end_s + 1),
        peak_by_s=end_s,
        latest_start_s=(due_s + station.s_travel_s) / 2,
        lead_s=1.5,
    )
    sound, exclusions = usable_segments(problem, records, needs)
    if not sound:
        return station, exclusions

    latest_s = due_s + min(tolerance_s + 0.3, 0.9 * station.s_minus_p_s)
    picked_s = event.pick_s(station.name, "P")
    onset_s = find_p_onset_s(
        sound, due_s, tolerance_s=tolerance_s, latest_s=latest_s, catalog_s=picked_s
    )
    station = station if onset_s is None else replace(station, p_onset_s=onset_s)
    quiet_s = max(station.p_onset_s - 0.1, needs.onset_s)
    times_s = station.p_onset_s + station.times_s
    noise = Window(times_s[0], station.p_onset_s - 0.2 / station.band.high_hz - 1e-9)
    signal, traces = Window(station.p_onset_s, math.inf), []
    for segment in (with_level_baseline(each, quiet_s) for each in sound):
        trace = displacement_trace(segment, station.band, quiet_s, times_s, signal, noise)
        traces.append(replace(trace, displacement_m=np.nan_to_num(trace.displacement_m)))
    traces, rejected = clear_components(problem, traces, settings.min_signal_to_noise)
    exclusions += rejected
    kept = []
    for trace in traces:
        if dict[str, float](station.override.weights.items()).get(trace.component, 1) > 0:
            kept.append(trace)
        else:
            exclusions.append(trace.left_out(Reason.OPERATOR, "its weight is set to 0"))
    is_interrupted = any(record.cut_for is Reason.OTHER_EARTHQUAKE for record in sound)
    station = replace(station, traces=tuple(kept), is_interrupted=is_interrupted)
    if kept:
        delay_s = _s_minus_p_s(event, station, sound)
        low_s, high_s = _s_minus_p_range_s(station)
        is_timed = onset_s is not None and low_s < delay_s < high_s
        station = replace(station, s_minus_p_s=delay_s, is_timed=is_timed)
    return station, exclusions


def _s_minus_p_range_s(station: Station) -> Array:
    return np.multiply(_S_MINUS_P_RANGE, station.s_travel_s - station.p_travel_s)


def _s_minus_p_s(event: Event, station: Station, records: list[Record]) -> float:
    """From the catalog's S pick, else from where the horizontal velocity rises to its peak."""
    low_s, high_s = _s_minus_p_range_s(station)
    picked_s = event.pick_s(station.name, "S")
    if picked_s is not None and low_s <= picked_s - station.p_onset_s <= high_s:
        return picked_s - station.p_onset_s
    # The inversion's band is too narrow to tell P from S this close to the source.
    high_hz = min(_PICKING_BAND[1] * station.band.high_hz, 0.2 / records[0].interval_s)
    band = Band(min(_PICKING_BAND[0] * station.band.high_hz, high_hz / 4), high_hz, _POLES)
    times_s = np.arange(0, high_s + 1 / station.band.high_hz, 0.1 / high_hz)
    horizontals = [record for record in records if abs(record.channel.dip_deg) < 45] or records
    onset_s = station.p_onset_s
    motion_m = [displacement_m(r, band, onset_s - 0.1, onset_s + times_s) for r in horizontals]
    velocity = np.gradient(np.nan_to_num(motion_m), axis=1)
    power = (velocity**2).sum(axis=0) * (times_s >= low_s)
    first, peak = np.searchsorted(times_s, low_s / 2), np.argmax(power >= 0.5 * power.max())
    if peak - first < 4:
        return station.s_minus_p_s
    rise_s = times_s[first + change_point(velocity[:, first : peak + 4])]
    return float(np.clip(rise_s - 0.15 / high_hz, low_s, high_s))  # less the filter's delay
