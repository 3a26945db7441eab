"""From bundles to a calibration."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from threadpoolctl import threadpool_limits

from service.config.schema import Settings
from service.ingest.bundles import Bundle
from service.pipeline.execution.tasks import problem_of
from service.pipeline.offline import task_of
from service.publish.calibration import Calibration
from solvers.calibration.clusters import calibrated, clustered
from solvers.calibration.earthquakes import Earthquake, examined
from solvers.methods.regional.settings import NAME, RegionalSettings

_SAME_EVENT_S = 2.0


def calibrate(
    bundles: Iterable[tuple[str, Bundle | str]],
    settings: Settings,
    cluster_km: float,
    say: Callable[[str], None] = lambda message: None,
) -> Calibration:
    """Each bundle comes with its name; in its place may stand why it could not be read. Terms that
    the settings already hold are set aside, so that the new ones replace them."""
    settings = settings.model_copy(update={"station_gains": (), "station_delays": ()})
    quakes, unused, times = [], {}, dict[str, float]()
    with threadpool_limits(1):
        for name, bundle in bundles:
            say(f"Solving {name}")
            found = bundle if isinstance(bundle, str) else _examined(name, bundle, settings, times)
            if isinstance(found, str):
                unused[name] = found
            else:
                quakes.append(found)
        groups = clustered(_as_described_last(quakes, times), cluster_km)
        clusters = [calibrated(own, f"Cluster {n}", say) for n, own in enumerate(groups, 1)]
    return Calibration(clusters, unused)


def _examined(
    name: str, bundle: Bundle, settings: Settings, times: dict[str, float]
) -> Earthquake | str:
    """An event that is given twice would vouch for itself when it is left out."""
    time = bundle.trigger.time
    if twin := next((other for other, at in times.items() if abs(at - time) < _SAME_EVENT_S), None):
        return f"it has the origin time of {twin}"
    task, own = task_of(bundle, settings, NAME), settings.of_method(NAME)
    assert isinstance(own, RegionalSettings)
    if isinstance(task, str) or not (problem := problem_of(task)).records:
        return task if isinstance(task, str) else "it has no records at regional distances"
    if isinstance(found := examined(name, problem, own), Earthquake):
        times[name] = time
    return found


def _as_described_last(quakes: list[Earthquake], times: dict[str, float]) -> list[Earthquake]:
    """Records from before a channel's metadata last changed say nothing of it as it is now."""
    quakes = sorted(quakes, key=lambda quake: times[quake.name])
    latest = {channel: value for quake in quakes for channel, value in quake.fingerprints.items()}
    return [
        replace(
            q, fingerprints={c: value for c, value in q.fingerprints.items() if latest[c] == value}
        )
        for q in quakes
    ]
