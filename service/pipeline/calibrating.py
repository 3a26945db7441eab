"""From bundles to a calibration."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from threadpoolctl import threadpool_limits

from service.config.schema import Settings
from service.ingest.bundles import Bundle
from service.ingest.solved_events import SAME_EVENT_S, SolvedEvent
from service.pipeline.execution.tasks import problem_of
from service.pipeline.offline import solve_bundle, task_of
from service.publish.calibration import Calibration
from solvers.calibration.clusters import calibrated, clustered
from solvers.calibration.earthquakes import Earthquake, examined
from solvers.calibration.small_earthquakes import Examples
from solvers.inversion.direct_waves.learning import Example
from solvers.inversion.direct_waves.reading import LARGEST_MAGNITUDE
from solvers.methods.regional.settings import NAME, RegionalSettings
from solvers.methods.registry import METHODS


def calibrate(
    bundles: Iterable[tuple[str, Bundle | str]],
    settings: Settings,
    cluster_km: float,
    say: Callable[[str], None] = lambda message: None,
) -> Calibration:
    """Each bundle comes with its name; in its place may stand why it could not be read. Terms that
    the settings already hold are set aside, so that the new ones replace them."""
    settings = settings.model_copy(
        update={"station_gains": (), "station_delays": (), "solved_events": ()}
    )
    quakes, small, unused, times = [], [], {}, dict[str, float]()
    with threadpool_limits(1):
        for name, bundle in bundles:
            say(f"Solving {name}")
            if isinstance(bundle, str):
                unused[name] = bundle
                continue
            # An event that is given twice would vouch for itself when it is left out.
            time = bundle.trigger.time
            if twins := [other for other, at in times.items() if abs(at - time) < SAME_EVENT_S]:
                unused[name] = f"it has the origin time of {twins[0]}"
                continue
            quake, solved = (
                _examined(name, bundle, settings),
                as_solved_event(name, bundle, settings),
            )
            if solved:
                small.append(solved)
            if isinstance(quake, Earthquake):
                quakes.append(quake)
            elif not solved:
                unused[name] = quake
                continue
            times[name] = time
        groups = clustered(_as_described_last(quakes, times), cluster_km)
        clusters = [calibrated(own, f"Cluster {n}", say) for n, own in enumerate(groups, 1)]
        examples = Examples.judged({each.name: each.example for each in small})
    return Calibration(clusters, small, examples, unused)


def _examined(name: str, bundle: Bundle, settings: Settings) -> Earthquake | str:
    task, own = task_of(bundle, settings, NAME), settings.of_method(NAME)
    assert isinstance(own, RegionalSettings)
    if isinstance(task, str) or not (problem := problem_of(task)).records:
        return task if isinstance(task, str) else "it has no records at regional distances"
    return examined(name, problem, own)


def as_solved_event(name: str, bundle: Bundle, settings: Settings) -> SolvedEvent | None:
    """A small earthquake as it teaches others. A kept bundle is solved without its job's terms."""
    if (bundle.trigger.magnitude or LARGEST_MAGNITUDE) >= LARGEST_MAGNITUDE:
        return None
    rules = tuple(rule for rule in settings.plan.rules if not METHODS[rule.method].inherits)
    plan = settings.plan.model_copy(update={"rules": rules})
    result = solve_bundle(
        replace(bundle, recipe_file=None), settings.model_copy(update={"plan": plan})
    )
    if not (best := result.preferred) or not best.arrivals:
        return None
    event = bundle.trigger.as_event(settings.triggers.default_depth_km)
    example = Example.of(event, best, best.summary, [each.summary for each in result.ranked])
    return SolvedEvent(name=name, time=bundle.trigger.time, example=example) if example else None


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
