"""The ways in which a real event is given less, or worse, input."""

import math
from dataclasses import replace

import numpy as np

from solvers.earth.geometry import path_between
from solvers.records.channel import station_of


def _keeping(event, is_kept):
    kept = [segment for segment in event.segments if is_kept(segment.channel)]
    return replace(event, segments=kept) if 0 < len(kept) < len(event.segments) else None


def _paths(event):
    recorded = {segment.channel for segment in event.segments}
    epochs = (e for e in event.inventory.at(event.trigger.time) if e.id in recorded)
    return {epoch.id: path_between(event.trigger.place, epoch.place) for epoch in epochs}


def _some_stations(count):
    def degrade(event, random):
        stations = sorted({station_of(segment.channel) for segment in event.segments})
        kept = set(random.permutation(stations)[:count])
        return _keeping(event, lambda channel: station_of(channel) in kept)

    return degrade


def _one_side(event, random):
    azimuths = {name: path.azimuth_deg for name, path in _paths(event).items()}
    middle = random.choice(list(azimuths.values()))
    return _keeping(
        event, lambda channel: abs((azimuths.get(channel, 0) - middle + 180) % 360 - 180) < 45
    )


def halves(event):
    """Two networks with no station in common: every other one, in the order of their azimuths."""
    azimuths = {station_of(name): path.azimuth_deg for name, path in _paths(event).items()}
    ordered = sorted(azimuths, key=azimuths.get)
    kept = set(ordered[::2]), set(ordered[1::2])
    return [_keeping(event, lambda channel, own=own: station_of(channel) in own) for own in kept]


def _near_km(event):
    return np.quantile([path.distance_km for path in _paths(event).values()], 0.25)


def _moved(event, place, **changes):
    changes |= {"latitude": place.latitude, "longitude": place.longitude}
    return replace(event, trigger=event.trigger.model_copy(update=changes))


def _poor_trigger(event, random):
    """Off by about a tenth of the nearest stations' distance, and by 0.3 in magnitude."""
    trigger, error_km = event.trigger, float(np.clip(0.1 * _near_km(event), 1.5, 30))
    return _moved(
        event,
        trigger.place.moved(*random.normal(0, error_km / math.sqrt(2), 2)),
        depth_km=max(trigger.depth_km + random.normal(0, error_km), 1),
        magnitude=trigger.magnitude + random.choice([-0.3, 0.3]),
    )


def _mislocated(event, random):
    """By 40 km, where a network is wide enough for a catalog to do so."""
    if not 40 < _near_km(event) < 1000:
        return None
    azimuth = random.uniform(0, 2 * np.pi)
    return _moved(event, event.trigger.place.moved(40 * np.cos(azimuth), 40 * np.sin(azimuth)))


def _cut(factors):
    def degrade(event, random):
        near_km = _near_km(event)
        first_answer_s = 45 + near_km / 3.5 if near_km < 1000 else 300 + near_km / 7
        end = event.trigger.time + first_answer_s * random.uniform(*factors)
        kept = [each.cut(0, end) for each in event.segments if each.start < end - 9]
        return replace(event, segments=kept) if kept else None

    return degrade


# Each gives None where it would change nothing. The number is that of the draws.
DEGRADATIONS = {
    "nothing": (lambda event, random: event, 1),
    "no local model": (lambda event, random: event.model and replace(event, model=None), 1),
    "a poor trigger": (_poor_trigger, 1),
    "40 km off": (_mislocated, 1),
    "cut at the first answer": (_cut((0.7, 1.1)), 1),
    "cut later": (_cut((1.2, 2.0)), 1),
    "verticals only": (lambda event, random: _keeping(event, lambda c: c.endswith("Z")), 1),
    "a 90° sector": (_one_side, 1),
    "eight stations": (_some_stations(8), 1),
    "five stations": (_some_stations(5), 3),
    "three stations": (_some_stations(3), 2),
}
