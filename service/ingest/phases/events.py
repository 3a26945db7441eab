"""From the readings of phase files to a bundle for each event."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

import numpy as np

from service.errors import InputError, some_of
from service.ingest.bundles import Bundle
from service.ingest.catalogs.trigger_files import GivenOrigin
from service.ingest.catalogs.triggers import make_trigger
from service.ingest.phases.files import PhaseFiles
from service.ingest.phases.readings import Reading, Readings, Sensor
from service.ingest.stations.inventory import Inventory
from service.ingest.stations.sites import Site, contradiction
from service.ingest.text_values import time_of
from solvers.earth.geometry import Place, path_between
from solvers.records.picks import Pick

log = logging.getLogger(__name__)

_LEAST_WEIGHT, _IMPULSIVE_WEIGHT = 0.1, 0.75  # the first is SKHASH's; it gives emergent onsets 0.5
_TELLING_RAYS, _TELLING_CORRELATION = 12, 0.5


def bundles_of(files: PhaseFiles, given: GivenOrigin) -> dict[str, Bundle]:
    """By the events' ids, in the order of the files. `given` stands in for what an origin lacks."""
    found, model, bundles, unplaced = files.read(), files.model(), {}, set[str]()
    defaults = {name: value for name, value in vars(given).items() if value is not None}
    if given.time is not None:
        defaults["time"] = time_of(given.time, "the command line")
    for event_id, readings in found.by_event.items():
        if event_id not in found.origins:  # it has only amplitudes
            continue
        origin = defaults | found.origins[event_id]
        if missing := [name for name in ("time", "latitude", "longitude") if name not in origin]:
            options = ", ".join(f"--{name}" for name in missing)
            raise InputError(
                f"no file gives the {', '.join(missing)} of the event {event_id}; "
                f"list it in a catalog file, or give {options}"
            )
        trigger = make_trigger(f"event {event_id}", public_id=f"smi:local/{event_id}", **origin)
        picks, sites = [], {}
        for name, own in _by_station(readings).items():
            if site := _site(found, name, trigger.time):
                sites[name] = [Site(site.source, site.place)]
            ray = _ray(own, trigger.place, site, files.flips_takeoff)
            if (made := _picks(name, own, found, trigger.time, ray)) and not (site or ray):
                unplaced.add(name.lstrip("."))
            picks += made
        trigger = trigger.model_copy(update={"picks": tuple(picks)})
        bundles[event_id] = Bundle(Path(), trigger, None, Inventory((), sites), [], model)
    _check(list(bundles.values()), sorted(unplaced))
    return bundles


def _by_station(readings: Sequence[Reading]) -> dict[str, list[Reading]]:
    """A reading that names no network goes with those that do, if they all name the same."""
    networks, grouped = defaultdict(set), defaultdict(list)
    for sensor in (each.sensor for each in readings if each.sensor.network):
        networks[sensor.station].add(sensor.network)
    for each in readings:
        named = networks[each.sensor.station]
        network = each.sensor.network or (min(named) if len(named) == 1 else "")
        grouped[f"{network}.{each.sensor.station}"].append(each)
    return grouped


def _site(found: Readings, name: str, time: float) -> Site | None:
    """Old lists differ in their network codes and dates. One that does not match will do, as in
    HASH, but only if all of that station's places are the same."""
    network, _, station = name.partition(".")
    listed = found.sites.get(station, [])
    listed = [(own, site) for own, site in listed if own == network] or listed
    sites = [site for _, site in listed if site.start <= time < site.end] or [s for _, s in listed]
    is_one = sites and not any(contradiction(sites[0], each, "place") for each in sites[1:])
    return sites[0] if is_one else None


def _ray(
    readings: Sequence[Reading], epicentre: Place, site: Site | None, is_flipped: bool
) -> tuple[float, float, float] | None:
    """Its distance is 0 if no file gives that."""
    if (ray := next((each.ray for each in readings if each.ray), None)) is None:
        return None
    distance_km = ray.distance_km
    if distance_km is None:
        distance_km = path_between(epicentre, site.place).distance_km if site and site.place else 0
    return distance_km, ray.azimuth_deg, 180 - ray.takeoff_deg if is_flipped else ray.takeoff_deg


def _picks(
    name: str,
    readings: Sequence[Reading],
    found: Readings,
    time: float,
    ray: tuple[float, float, float] | None,
) -> list[Pick]:
    """A station's channels vote on its first motion. The files give no times, so these are 0."""
    weights = [
        -each.weight if _is_reversed(each.sensor, found, time) else each.weight
        for each in readings
        if abs(each.weight) >= _LEAST_WEIGHT
    ]
    vote = sum(weights)
    polarity = int(math.copysign(1, vote)) if abs(vote) >= _LEAST_WEIGHT else 0
    is_emergent = bool(polarity) and abs(vote) < _IMPULSIVE_WEIGHT
    log_ratios = [
        each.log_ratio - _correction(each.sensor, found)
        for each in readings
        if each.log_ratio is not None
    ]
    if not log_ratios:
        return [Pick(name, "P", 0.0, polarity, is_emergent, ray=ray)] if polarity else []
    return [
        Pick(name, "P", 0.0, polarity, is_emergent, amplitude=1.0, ray=ray),
        Pick(name, "S", 0.0, amplitude=10 ** fmean(log_ratios)),
    ]


def _is_reversed(sensor: Sensor, found: Readings, time: float) -> bool:
    listed = found.reversals.get(sensor.station, ())
    return any(each.start <= time < each.end and each.sensor.could_be(sensor) for each in listed)


def _correction(sensor: Sensor, found: Readings) -> float:
    alike = (value for other, value in found.corrections.items() if other.could_be(sensor))
    return found.corrections[sensor] if sensor in found.corrections else next(alike, 0.0)


def _check(bundles: Sequence[Bundle], unplaced: list[str]) -> None:
    picks = [pick for bundle in bundles for pick in bundle.trigger.picks]
    if not picks:
        raise InputError("the phase files hold no first motion")
    rays = np.array([pick.ray for pick in picks if pick.ray and pick.ray[0]]).reshape(-1, 3)
    if unplaced:
        message = f"no station file gives one place for {some_of(unplaced)}"
        if not any(pick.ray for pick in picks) and not any(each.inventory for each in bundles):
            raise InputError(f"{message}; put one beside the phase file")
        log.warning("%s; their readings are left out", message)
    # The other convention turns the mechanism about the vertical, and fits just as well.
    is_telling = len(rays) >= _TELLING_RAYS and np.ptp(rays[:, 0]) and np.ptp(rays[:, 2])
    if is_telling and np.corrcoef(rays[:, 0], rays[:, 2])[0, 1] > _TELLING_CORRELATION:
        raise InputError(
            "the rays to far stations point upwards, so the take-off angles seem to count from the "
            "wrong end: SKHASH's count from straight up unless its control file sets flip_takeoff, "
            "and those of HASH's first format from straight down"
        )
