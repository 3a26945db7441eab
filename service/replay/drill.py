"""Bundles moved to the present, for a daemon that goes by the real clock."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

from obspy import UTCDateTime

from service.clock import as_datetime
from service.ingest.bundles import Bundle
from service.ingest.catalogs.triggers import Trigger
from service.ingest.stations.described import channels_of, shallow_copy, span_of

_PAUSE_S = 10.0  # between the records of one bundle and those of the next


def moved_to(bundles: Sequence[Bundle], first_origin: float) -> list[Bundle]:
    """In the order of their records, and without the time between them. Bundles whose records
    overlap keep their distance, since they hold the same waves. Their `inventory` is not moved."""
    moved: list[Bundle] = []
    label = f"drill-{as_datetime(first_origin):%Y%m%dT%H%M%S}"
    free_from = None
    for group in _overlapping(bundles):
        start, end = _span(group)
        if free_from is None:
            shift_s = math.ceil(first_origin - min(each.trigger.time for each in group))
        else:
            shift_s = math.ceil(free_from - start)
        free_from = end + shift_s + _PAUSE_S
        moved += (
            replace(
                bundle,
                trigger=_moved_trigger(bundle.trigger, shift_s, label),
                metadata=_metadata_from(bundle, start + shift_s - _PAUSE_S / 2),
                segments=[replace(each, start=each.start + shift_s) for each in bundle.segments],
            )
            for bundle in group
        )
    return moved


def _span(bundles: Sequence[Bundle]) -> tuple[float, float]:
    times = [bundle.trigger.time for bundle in bundles]
    times += (t for bundle in bundles for each in bundle.segments for t in (each.start, each.end))
    return min(times), max(times)


def _overlapping(bundles: Sequence[Bundle]) -> list[list[Bundle]]:
    groups: list[list[Bundle]] = []
    for bundle in sorted(bundles, key=lambda each: _span([each])):
        if groups and _span([bundle])[0] <= _span(groups[-1])[1]:
            groups[-1].append(bundle)
        else:
            groups.append([bundle])
    return groups


def _moved_trigger(trigger: Trigger, shift_s: float, label: str) -> Trigger:
    """No id is left that a receiver could tie to the real earthquake, or to an earlier drill."""
    return trigger.model_copy(
        update={
            "public_id": f"{trigger.public_id}/{label}",
            "origin_id": "",
            "magnitude_id": "",
            "time": trigger.time + shift_s,
            "description": f"DRILL, not a real earthquake. {trigger.description}".strip(),
            "neighbours": tuple(_moved_trigger(n, shift_s, label) for n in trigger.neighbours),
        }
    )


def _metadata_from(bundle: Bundle, start: float) -> Any:
    """The epochs that held at its origin, open from `start` on. Where bundles share a station, the
    epoch that began last holds, and so each event has its own."""
    time, metadata = bundle.trigger.time, shallow_copy(bundle.metadata)
    holding = {epoch.id: (epoch.start, epoch.end) for epoch in bundle.inventory.at(time)}
    kept = {
        id(channel)
        for name, station, channel in channels_of(metadata)
        if holding.get(name) == span_of(channel, station)
    }
    for network in metadata:
        for station in network:
            station.channels = [copy(channel) for channel in station if id(channel) in kept]
        network.stations = [station for station in network if station.channels]
        for node in (network, *network, *(channel for station in network for channel in station)):
            node.start_date, node.end_date = UTCDateTime(start), None
    return metadata
