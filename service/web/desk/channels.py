"""Which channels an event's record section holds, and what became of each."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from service.ingest.catalogs.triggers import Trigger
from service.ingest.stations.inventory import Epoch
from service.ingest.waveforms.segments import Request
from service.pipeline.execution.runner import Runner
from service.pipeline.execution.trials import first_method, trial_decision
from service.pipeline.planning.overrides import Overrides
from service.publish.arrival_rows import ArrivalRow
from service.publish.documents import Document, exclusion_rows
from service.publish.station_rows import pooled_fit_percent
from solvers.earth.geometry import KM_PER_DEGREE, Path, path_between
from solvers.earth.speed_change import SpeedChange
from solvers.earth.spherical import p_arrival_s, s_arrival_s
from solvers.earth.travel_times import p_and_s_times_s
from solvers.inversion.protocol import Event, Window
from solvers.methods.registry import METHODS
from solvers.records.channel import Reason, station_of
from solvers.records.filters import Band

_AT_LEAST = 12  # stations, however far away
_FLAT_EARTH_KM = 1200.0
_LOWEST_HZ = 5e-4  # the filter of a mistyped band would take all the memory
_NOMINAL_MAGNITUDE = 4.0


@dataclass(frozen=True)
class Attempt:
    """A version, or an attempt that gave none. Its traces come with their samples."""

    event_id: str
    trigger: Trigger
    method: str | None
    wish: Overrides
    excluded: Sequence[Document]
    band_hz: tuple[float, float] | None = None
    used: Sequence[Document] = ()
    edited: Sequence[Document] = ()
    arrivals: Sequence[ArrivalRow] = ()
    speeds: SpeedChange = field(default_factory=SpeedChange)

    @property
    def read_channels(self) -> set[str]:
        """Those whose direct waves it rests on, if it fits no waveform."""
        heard = (each for each in self.arrivals if each.is_heard and not self.used)
        return {channel for each in heard for channel in each.channels}


@dataclass(frozen=True)
class Station:
    """Times count from the catalog's origin time."""

    name: str
    epochs: list[Epoch]
    path: Path
    window: Window
    fit_percent: float | None

    def requests(self, zero_time: float) -> list[Request]:
        start, end = zero_time + self.window.start_s, zero_time + self.window.end_s
        return [Request(epoch.id, start, end) for epoch in self.epochs]


@dataclass(frozen=True)
class Scene:
    """`delay_s` is how much later than the catalog's the origin is that was solved for."""

    event: Event
    delay_s: float
    band: Band
    stations: list[Station]
    exclusions: dict[str, list[Document]]
    """By channel or rotated component."""
    speeds: SpeedChange
    is_of_first_motions: bool


def scene_of(attempt: Attempt, runner: Runner) -> Scene:
    """Every station out to the farthest that the method would take, and at least a dozen."""
    trigger, settings = attempt.trigger, runner.settings
    if trigger.magnitude is None and trigger.own_mw is None:
        trigger = trigger.model_copy(update={"own_mw": _NOMINAL_MAGNITUDE})
    epochs = runner.epochs_for_review(attempt.event_id, trigger.time)
    name = attempt.method or first_method(runner, trigger, epochs)
    decision = trial_decision(
        runner, trigger, epochs, attempt.wish.model_copy(update={"method": name})
    )
    origin = trigger.at_own_origin()
    event, delay_s = origin.as_event(settings.triggers.default_depth_km), origin.time - trigger.time

    used = {channel for trace in attempt.used for channel in trace["channels"]}
    used |= {channel for arrival in attempt.arrivals for channel in arrival.channels}
    taken = used | {request.channel for request in decision.requests}
    exclusions = defaultdict(list)
    for row in attempt.excluded:
        exclusions[row["channel"]].append(row)
    for row in exclusion_rows(decision.exclusions):
        exclusions.setdefault(row["channel"], [row])
    members = defaultdict(list)
    for epoch in epochs:
        if epoch.id in taken or epoch.id in exclusions:
            members[station_of(epoch.id)].append(epoch)
    paths = {code: path_between(event.place, own[0].place) for code, own in members.items()}
    nearest = sorted(paths, key=lambda code: paths[code].distance_km)
    within = {
        station_of(channel)
        for channel, rows in exclusions.items()
        if rows[0]["reason"] != Reason.OUT_OF_RANGE
    } | set(map(station_of, taken))
    count = max((n + 1 for n, code in enumerate(nearest) if code in within), default=0)

    method, own_settings, stations = METHODS[name], settings.of_method(name), []
    for code in nearest[: max(count, _AT_LEAST * (not taken))]:
        window = method.window(event, paths[code].distance_km, own_settings)
        window = Window(window.start_s + delay_s, window.end_s + delay_s)
        traces = [trace for trace in attempt.used if station_of(trace["channels"][0]) == code]
        fit_percent = pooled_fit_percent(traces) if traces else None
        stations.append(Station(code, members[code], paths[code], window, fit_percent))
    band = _usual_band(attempt) or method.bands(event, own_settings)[0]
    return Scene(
        event=event,
        delay_s=delay_s,
        band=replace(band, closing_hz=None),
        stations=stations,
        exclusions=dict(exclusions),
        speeds=attempt.speeds,
        is_of_first_motions=method.solves_picks,
    )


def band_of(trace: Document) -> Band | None:
    """Solutions of release 0.1.0 do not say."""
    if trace.get("filter"):
        return Band(*trace["filter"])
    return Band(*trace["band_hz"]) if trace.get("band_hz") else None


def _usual_band(attempt: Attempt) -> Band | None:
    bands = [band for trace in attempt.used if (band := band_of(trace))]
    if bands:
        return max(dict.fromkeys(bands), key=bands.count)
    band_hz = attempt.band_hz or attempt.wish.band_hz
    return Band(*band_hz) if band_hz and band_hz[0] >= _LOWEST_HZ else None


def arrivals_s(scene: Scene, station: Station, runner: Runner) -> tuple[float, float]:
    """Of the first P and S: nearby in the path's layers, with the speeds that the onsets showed,
    and in PREM beyond."""
    event, distance_km = scene.event, station.path.distance_km
    if distance_km > _FLAT_EARTH_KM:
        at = event.depth_km, distance_km / KM_PER_DEGREE
        p_s, s_s = p_arrival_s(*at), s_arrival_s(*at)
    else:
        velocity_models, place = runner.velocity_models, station.epochs[0].place
        model = velocity_models.along(event.place, station.name, place) or velocity_models.at(
            event.place
        )
        p_s, s_s = p_and_s_times_s(scene.speeds.applied_to(model), event.depth_km, distance_km)
    return round(p_s + scene.delay_s, 2), round(s_s + scene.delay_s, 2)
