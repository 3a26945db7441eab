"""The real events again, with less or worse input: do the bounds still hold?

python -m benchmarks.degraded [EVENT...]
"""

import math
import sys
from collections import defaultdict
from dataclasses import replace

import numpy as np

from benchmarks.calibration import WRONG_DEG
from service.config.loading import load_settings
from service.pipeline.offline import solve_bundle
from solvers.earth.geometry import path_between
from solvers.records.channel import station_of
from tests.support.shared_data import EVENTS, angle_deg, bundle, published_tensor, reference

WRONG_MW = {"near": 0.5, "local": 0.5, "regional": 0.3, "teleseismic": 0.3}


def _keeping(event, is_kept):
    return replace(
        event, segments=[segment for segment in event.segments if is_kept(segment.channel)]
    )


def _some_stations(count):
    def degrade(event, random):
        stations = sorted({station_of(segment.channel) for segment in event.segments})
        kept = set(random.permutation(stations)[:count])
        return _keeping(event, lambda channel: station_of(channel) in kept)

    return degrade


def _one_side(event, random):
    epochs = event.inventory.at(event.trigger.time)
    azimuths = {
        epoch.id: path_between(event.trigger.place, epoch.place).azimuth_deg for epoch in epochs
    }
    middle = random.choice(list(azimuths.values()))
    return _keeping(
        event, lambda channel: abs((azimuths.get(channel, 0) - middle + 180) % 360 - 180) < 45
    )


def _poor_trigger(event, random):
    """Off by about a tenth of the nearest stations' distance, and by 0.3 in magnitude."""
    trigger, epochs = event.trigger, event.inventory.at(event.trigger.time)
    distances_km = [path_between(trigger.place, epoch.place).distance_km for epoch in epochs]
    error_km = float(np.clip(0.1 * np.quantile(distances_km, 0.25), 1.5, 30))
    place = trigger.place.moved(*random.normal(0, error_km / math.sqrt(2), 2))
    changes = {
        "latitude": place.latitude,
        "longitude": place.longitude,
        "depth_km": max(trigger.depth_km + random.normal(0, error_km), 1),
        "magnitude": trigger.magnitude + random.choice([-0.3, 0.3]),
    }
    return replace(event, trigger=trigger.model_copy(update=changes))


DEGRADATIONS = {
    "no local model": lambda event, random: event.model and replace(event, model=None),
    "a poor trigger": _poor_trigger,
    "verticals only": lambda event, random: _keeping(event, lambda channel: channel.endswith("Z")),
    "a 90° sector": _one_side,
    "six stations": _some_stations(6),
    "three stations": _some_stations(3),
}


def main(names):
    tallies, settings = defaultdict(lambda: np.zeros(5, int)), load_settings(None)
    for name in names:
        published = reference(name)
        for number, (kind, degrade) in enumerate(DEGRADATIONS.items()):
            event = degrade(bundle(name), np.random.default_rng([number, *name.encode()]))
            if not event:
                continue
            found = solve_bundle(
                event, settings, None, tuple(published.get("usable_band_hz") or (0, math.inf))
            ).preferred
            counts = [1, 0, 0, 0, 0]
            if found:
                error_deg, bound_deg = (
                    angle_deg(found.tensor, published_tensor(name)),
                    found.uncertainty.kagan_90_deg,
                )
                mw_error = found.tensor.mw - (published["mw"] or found.tensor.mw)
                is_wrong = error_deg > WRONG_DEG or abs(mw_error) > WRONG_MW[published["class"]]
                is_out = found.verdict.grade.is_publishable
                counts = [1, 1, error_deg <= bound_deg, is_out, is_out and is_wrong]
                figures = f"{error_deg:.0f}/{bound_deg:.0f} deg, Mw {mw_error:+.2f}"
                print(
                    name,
                    kind,
                    found.method,
                    found.verdict.grade,
                    figures,
                    "WRONG" * counts[4],
                    file=sys.stderr,
                )
            tallies[kind] += counts
        bundle.cache_clear()
    print(
        "| Input | Trials | Solved | Inside the 90 % bound | Published | Of those, wrong |\n"
        + "|---" * 6
        + "|"
    )
    for kind, counts in [*tallies.items(), ("all", sum(tallies.values()))]:
        print(f"| {kind} | {' | '.join(map(str, counts))} |")


if __name__ == "__main__":
    scored = [
        p.name for p in sorted(EVENTS.iterdir()) if reference(p.name)["difficulty"] != "unscored"
    ]
    main(sys.argv[1:] or scored)
