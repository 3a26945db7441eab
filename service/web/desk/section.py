"""A record section: every channel in range, used or not, on one time axis."""

import math
import threading
from typing import Literal, Self

from pydantic import Field, model_validator

from service.errors import InputError
from service.ingest.catalogs.triggers import Hypocentre, Trigger
from service.ingest.waveforms.segments import by_channel
from service.pipeline.events.cases import planning_trigger
from service.pipeline.execution.runner import Runner
from service.pipeline.execution.trials import method_tried
from service.pipeline.planning.overrides import Overrides
from service.publish.arrival_rows import arrival_rows
from service.publish.documents import Document, is_imported, trigger_from
from service.store.tables import Event, Job, Solution
from service.web.desk.channels import Attempt, Station, arrivals_s, scene_of
from service.web.desk.onsets import first_motion_rows, verticals_of
from service.web.desk.rows import Rows
from service.web.queries import Parameters, last_exclusions
from solvers.earth.speed_change import SpeedChange
from solvers.inversion.protocol import Window
from solvers.records.channel import station_of

STATIONS_A_PAGE = 20

_LEAD = 0.1  # of the waves' length, for the noise before them
_LONGEST_S = 86400
_ONE_AT_A_TIME = threading.Lock()  # records take memory, and acquisition shares the processor


class View(Parameters):
    version: int | None = None
    """By default, the preferred one."""
    view: Literal["filtered", "raw"] = "filtered"
    """Displacement as the method saw it, or counts."""
    sort: Literal["distance", "azimuth", "fit"] = "distance"
    """By `fit`, the worst come first."""
    start_s: float | None = Field(default=None, ge=-_LONGEST_S, le=_LONGEST_S)
    """After the catalog's origin time."""
    end_s: float | None = Field(default=None, ge=-_LONGEST_S, le=_LONGEST_S)
    page: int = Field(default=1, ge=1, le=10**6)

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.start_s is not None and self.end_s is not None and self.end_s < self.start_s + 0.1:
            raise ValueError("end_s must be after start_s")
        return self


def attempt_of(event: Event, solution: Solution | None, job: Job | None = None) -> Attempt:
    """The solution, else the job, else what has been tried."""
    if solution is None and job:
        wish = Overrides.model_validate(job.wish or {})
        return Attempt(
            event.id, Trigger.model_validate(job.trigger), job.method, wish, job.exclusions
        )
    if solution is None or is_imported(solution.summary):
        trigger, excluded = planning_trigger(event), last_exclusions(event)
        return Attempt(event.id, trigger, method_tried(event), Overrides(), excluded)
    result, trigger = solution.result, trigger_from(solution.summary["trigger"])
    if own := result.get("own_origin"):
        found = own | {"time": trigger.time + own["time_shift_s"]}
        trigger = trigger.model_copy(update={"own_origin": Hypocentre.model_validate(found)})
    return Attempt(
        event_id=event.id,
        trigger=trigger,
        method=solution.method,
        wish=Overrides.model_validate(solution.provenance.get("wish") or {}),
        excluded=result["excluded"],
        band_hz=tuple(result["band_hz"]),
        used=[
            trace | samples
            for trace, samples in zip(result["traces"], solution.waveforms, strict=False)
        ],
        edited=solution.edited_traces or (),
        arrivals=arrival_rows(result),
        speeds=SpeedChange(**result.get("speed_change", {})),
    )


def record_section(attempt: Attempt, view: View, runner: Runner, may_download: bool) -> Document:
    """From the kept records, the buffer and the archives. Services are asked only if those have
    nothing, and only `may_download`."""
    with _ONE_AT_A_TIME:
        scene = scene_of(attempt, runner)
        pages = max(math.ceil(len(scene.stations) / STATIONS_A_PAGE), 1)
        page = min(view.page, pages)
        ordered = sorted(scene.stations, key=lambda station: _rank(station, view.sort))
        shown = ordered[(page - 1) * STATIONS_A_PAGE : page * STATIONS_A_PAGE]
        requests = [each for station in shown for each in station.requests(attempt.trigger.time)]
        verticals = {channel.id for channel in verticals_of(attempt, scene).values()}
        for station in (each for each in ordered if each not in shown):  # for their first motions
            requests += [
                r for r in station.requests(attempt.trigger.time) if r.channel in verticals
            ]
        found = runner.sources.at_hand(requests, runner.kept.segments(attempt.event_id))
    if may_download and not found.segments:
        found = runner.sources.gather(requests)
    segments, stations = by_channel(found.segments), []
    recorded = set(map(station_of, segments))
    heard = [each for each in shown if each.name in recorded or each.fit_percent is not None]
    whole, span = _spans(heard or shown, scene.delay_s, view)
    with _ONE_AT_A_TIME:
        for station in shown:
            p_s, s_s = arrivals_s(scene, station, runner)
            rows = Rows(attempt, scene, station, segments, span, p_s)
            stations.append(
                {
                    "station": station.name,
                    "distance_km": round(station.path.distance_km, 2),
                    "azimuth_deg": round(station.path.azimuth_deg, 1),
                    "variance_reduction": station.fit_percent and round(station.fit_percent, 1),
                    "p_s": p_s,
                    "s_s": s_s,
                    "traces": list(rows.of_sensors(view.view == "raw")),
                }
            )
        first_motions = first_motion_rows(attempt, scene, segments, runner)
    return {
        "start_s": span.start_s,
        "end_s": span.end_s,
        "whole_s": [whole.start_s, whole.end_s],
        "page": page,
        "pages": pages,
        "station_count": len(ordered),
        "stations": stations,
        "is_of_first_motions": scene.is_of_first_motions,
        "first_motions": first_motions,
    }


def _spans(stations: list[Station], delay_s: float, view: View) -> tuple[Window, Window]:
    """All of their waves, and what is in view."""
    fitted = [each for each in stations if each.fit_percent is not None] or stations
    last_s = max((station.window.end_s for station in fitted), default=60)
    first_s = min((station.window.start_s for station in fitted), default=0)
    first_s = max(first_s, delay_s - _LEAD * (last_s - delay_s))
    whole = Window(math.floor(first_s), math.ceil(last_s))
    start_s = whole.start_s if view.start_s is None else view.start_s
    end_s = whole.end_s if view.end_s is None else view.end_s
    if end_s <= start_s:
        raise InputError(f"the waves lie between {whole.start_s:g} and {whole.end_s:g} s")
    return whole, Window(start_s, end_s)


def _rank(station: Station, sort: str) -> tuple[float, float]:
    fit_percent = math.inf if station.fit_percent is None else station.fit_percent
    keys = {"azimuth": station.path.azimuth_deg, "fit": fit_percent}
    return keys.get(sort, 0), station.path.distance_km
