"""ObsPy objects as a bundle. None of them is changed."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from obspy import Catalog, Inventory, Stream, Trace
from obspy.core.event import Event

from service.errors import InputError
from service.ingest.bundles import Bundle, assembled, is_counts
from service.ingest.catalogs.neighbours import read_neighbours, with_magnitudes
from service.ingest.catalogs.triggers import DELETED, Trigger, trigger_of
from service.ingest.stations.described import channels_of, shallow_copy
from service.ingest.waveforms.segments import segments_of

log = logging.getLogger(__name__)

# Words in ObsPy's `stats.processing`.
_CORRECTIONS = ("remove_response", "remove_sensitivity", "simulate")
_FILTERS = ("bandpass", "highpass")


def bundle_of(stream: Any, inventory: Any, event: Any, unit: str) -> Bundle:
    traces = [stream] if isinstance(stream, Trace) else stream
    if not isinstance(stream, Stream | Trace):
        raise InputError(f"stream: expected an ObsPy Stream or a folder, not {_kind(stream)}")
    if not (segments := segments_of(traces)):
        raise InputError("stream: it holds no samples")
    if is_counts(unit) and (found := _processed(traces, _CORRECTIONS)):
        raise InputError(
            f"stream: {found[0]} has been through {found[1]}, so it is not in counts; "
            "say what it is in, as in unit='m/s'"
        )
    if found := _processed(traces, _FILTERS):
        log.warning("%s has been through a %s filter; keep usable_band_hz inside its band", *found)
    metadata, trigger = _copy_of(inventory, "inventory"), trigger_of(only_event(event, "event"))
    if not any(channels_of(metadata)):
        raise InputError("inventory: it has no channels; ask for it with level='response'")
    return assembled(Path(), trigger, metadata, segments, {}, unit)


def _processed(traces: Any, steps: tuple[str, ...]) -> tuple[str, str] | None:
    """The first trace that has been through one of the steps, and that step."""
    histories = ((trace.id, str(trace.stats.get("processing", ""))) for trace in traces)
    return next(
        ((id_, step) for id_, history in histories for step in steps if step in history), None
    )


def only_event(event: Any, argument: str) -> Any:
    if isinstance(event, Catalog):
        if len(event) != 1:
            raise InputError(f"{argument}: the catalog holds {len(event)} events; pass one of them")
        return event[0]
    if not isinstance(event, Event):
        raise InputError(f"{argument}: expected an ObsPy Event, not {_kind(event)}")
    return event


def triggers_of(events: Any, argument: str) -> list[Trigger]:
    """From one ObsPy event, any number of them, or a file."""
    if isinstance(events, str | os.PathLike):
        return read_neighbours(Path(events), str(events))
    is_several = isinstance(events, Iterable) and not isinstance(events, Event)
    listed = [only_event(each, argument) for each in (events if is_several else [events])]
    try:
        triggers = [trigger_of(each) for each in listed if each.event_type != DELETED]
    except InputError as error:
        raise InputError(f"{argument}: {error}") from None
    return with_magnitudes(triggers, argument)


def _copy_of(inventory: Any, argument: str) -> Any:
    if not isinstance(inventory, Inventory):
        raise InputError(f"{argument}: expected an ObsPy Inventory, not {_kind(inventory)}")
    return shallow_copy(inventory)


def _kind(value: object) -> str:
    return "None" if value is None else type(value).__name__
