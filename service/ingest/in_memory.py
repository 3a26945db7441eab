"""ObsPy objects as a bundle. None of them is changed."""

import logging
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from obspy import Catalog, Inventory, Stream, Trace
from obspy.core.event import Event

from service.errors import InputError
from service.ingest.bundles import Bundle, place_stations
from service.ingest.catalogs.triggers import trigger_of
from service.ingest.stations import inventory as stations
from service.ingest.stations.responses import parse_units
from service.ingest.waveforms.segments import segments_of
from solvers.records.channel import UnusableError

log = logging.getLogger(__name__)

# Words in ObsPy's `stats.processing`.
_CORRECTIONS = ("remove_response", "remove_sensitivity", "simulate")
_FILTERS = ("bandpass", "highpass")
# By Motion, in SI: several times the most that the ground has ever been seen to do.
_STRONGEST_MOTION = (100.0, 20.0, 200.0)


def bundle_of(stream: Any, inventory: Any, event: Any, is_counts: bool) -> Bundle:
    traces = [stream] if isinstance(stream, Trace) else stream
    if not isinstance(stream, Stream | Trace):
        raise InputError(f"stream: expected an ObsPy Stream or a folder, not {_kind(stream)}")
    if not (segments := segments_of(traces)):
        raise InputError("stream: it holds no samples")
    if is_counts and (found := _processed(traces, _CORRECTIONS)):
        raise InputError(
            f"stream: {found[0]} has been through {found[1]}, so it is not in counts; "
            "say what it is in, as in unit='m/s'"
        )
    if found := _processed(traces, _FILTERS):
        log.warning("%s has been through a %s filter; keep usable_band_hz inside its band", *found)
    metadata, trigger = placed_copy(inventory, "inventory"), trigger_of(only_event(event, "event"))
    epochs = stations.epochs_of(metadata)
    if not epochs:
        raise InputError("inventory: it has no channels; ask for it with level='response'")
    if not {epoch.id for epoch in epochs} & {segment.channel for segment in segments}:
        raise InputError(
            f"the stream and the inventory have no channel in common: the stream has ids like "
            f"{segments[0].channel}, and the inventory like {epochs[0].id}"
        )
    return Bundle(
        folder=Path(),
        trigger=trigger,
        metadata=metadata,
        inventory=stations.Inventory([epochs]),
        segments=segments,
        model=None,
    )


def _processed(traces: Any, steps: tuple[str, ...]) -> tuple[str, str] | None:
    """The first trace that has been through one of the steps, and that step."""
    histories = ((trace.id, str(trace.stats.get("processing", ""))) for trace in traces)
    return next(
        ((id_, step) for id_, history in histories for step in steps if step in history), None
    )


def with_unit(bundle: Bundle, unit: str) -> Bundle:
    """The same bundle, with its records taken as ground motion whatever the responses say."""
    try:
        motion, unit_si = parse_units(str(unit))
    except UnusableError as error:
        raise InputError(f"unit: {error}; give 'counts', or one like 'm', 'nm/s' or 'g'") from None
    finite = (segment.counts[np.isfinite(segment.counts)] for segment in bundle.segments)
    swings = [np.ptp(values.astype(float)) / 2 for values in finite if values.size]
    if swings and (typical := np.median(swings)) * unit_si > _STRONGEST_MOTION[motion]:
        raise InputError(
            f"unit: the records typically reach {typical:.3g} {unit}, which no earthquake does; "
            "are they in counts?"
        )
    epochs = stations.epochs_of(bundle.metadata, unit)
    return replace(bundle, inventory=stations.Inventory([epochs]))


def only_event(event: Any, argument: str) -> Any:
    if isinstance(event, Catalog):
        if len(event) != 1:
            raise InputError(f"{argument}: the catalog holds {len(event)} events; pass one of them")
        return event[0]
    if not isinstance(event, Event):
        raise InputError(f"{argument}: expected an ObsPy Event, not {_kind(event)}")
    return event


def placed_copy(inventory: Any, argument: str) -> Any:
    """Responses, which are most of an inventory, are shared with the original."""
    if not isinstance(inventory, Inventory):
        raise InputError(f"{argument}: expected an ObsPy Inventory, not {_kind(inventory)}")
    own = copy(inventory)
    own.networks = [copy(network) for network in inventory]
    for network in own:
        network.stations = [copy(station) for station in network]
        for station in network:
            station.channels = [copy(channel) for channel in station]
    place_stations(own, {}, argument)
    return own


def _kind(value: object) -> str:
    return "None" if value is None else type(value).__name__
