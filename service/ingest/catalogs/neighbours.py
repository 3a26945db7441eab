"""Which of a catalog's other events may disturb an event's records."""

import logging
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from service.errors import some_of
from service.files import read_bytes
from service.ingest.catalogs.trigger_files import parse_triggers
from service.ingest.catalogs.triggers import Trigger
from solvers.earth.geometry import path_between

log = logging.getLogger(__name__)

LONGEST_REACH_S = 900.0
"""More than the longest period and the longest rupture together."""

OF_A_NEIGHBOUR = {"public_id", "time", "latitude", "longitude", "depth_km", "magnitude"}
"""The fields that are kept of a neighbour."""

SMALL_BELOW = 2.5
"""The magnitude below which only the direct waves are used."""

DIRECT_WAVES_S = 40.0
"""From P to the end of S, at the farthest station."""

_SMALLER_BY = 0.7  # in magnitude: its long waves are then under a tenth of the event's
_DISTANT_FROM = 5.0  # the magnitude from which waves of minutes' period are used
_LOCAL_REACH, _DISTANT_REACH = (150.0, 120.0), (500.0, LONGEST_REACH_S)  # in km and s
_P_SPEED_KM_S = 5.0  # low, so that no neighbour is missed
_NO_SOURCES = ("other event", "duplicate")  # SeisComP's types for a second origin of one earthquake
_SAME_ID_S = 2.0
_MOST = 6


def read_neighbours(path: Path, source: str) -> list[Trigger]:
    """Read a list of events. An empty file, as a catalog's answer to a quiet hour, lists none."""
    data = read_bytes(path)
    reports = parse_triggers(data, source) if data.strip() else []
    return with_magnitudes([each for each in reports if isinstance(each, Trigger)], source)


def with_magnitudes(events: list[Trigger], source: str) -> list[Trigger]:
    """Return the events that have a magnitude, and warn of the others."""
    if lacking := [each.public_id for each in events if each.magnitude is None]:
        log.warning("%s: without a magnitude, %s cannot be a neighbour", source, some_of(lacking))
    return [each for each in events if each.magnitude is not None]


def disturbs(other: Trigger, event: Trigger) -> bool:
    """Return whether another event is large enough and near enough to be the event's neighbour."""
    if other.magnitude is None or event.magnitude is None or is_itself(other, event):
        return False
    is_distant = max(other.magnitude, event.magnitude) >= _DISTANT_FROM
    reach_km, reach_s = _DISTANT_REACH if is_distant else _LOCAL_REACH
    later_s = other.time - event.time
    if other.is_rejected or other.event_type in _NO_SOURCES or abs(later_s) > reach_s:
        return False
    if other.magnitude < event.magnitude - _SMALLER_BY - 1e-9:
        return False
    apart_km = path_between(event.place, other.place).distance_km
    has_passed = later_s > DIRECT_WAVES_S + apart_km / _P_SPEED_KM_S
    return apart_km <= reach_km and not (event.magnitude < SMALL_BELOW and has_passed)


def is_itself(other: Trigger, event: Trigger) -> bool:
    """Return whether an entry of a list is the event itself. Ids alone do not tell: they differ
    between formats, and files made by hand often share one."""
    apart_s, apart_deg = abs(other.time - event.time), abs(other.latitude - event.latitude)
    if other.public_id == event.public_id:
        return apart_s < _SAME_ID_S
    return apart_s < 0.1 and apart_deg + abs(other.longitude - event.longitude) < 0.02


def with_neighbours(event: Trigger, others: Iterable[Trigger]) -> Trigger:
    """Return the event with its neighbours among the others, which may include the event itself.

    Of many, those are kept whose moment is largest for their distance in time.
    """

    def strength(other: Trigger) -> tuple[float, str]:
        moment = 10 ** (1.5 * (other.magnitude or 0))
        return moment / (1 + abs(other.time - event.time)) ** 2, other.public_id

    near = (each for each in sorted(others, key=strength, reverse=True) if disturbs(each, event))
    kept = sorted(islice(near, _MOST), key=lambda each: (each.time, each.public_id))
    bare = (Trigger(**each.model_dump(include=OF_A_NEIGHBOUR)) for each in kept)
    return event.model_copy(update={"neighbours": tuple(bare)})
