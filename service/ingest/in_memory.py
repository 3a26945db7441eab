"""ObsPy objects as a bundle. None of them is changed."""

import logging
import os
import re
from collections.abc import Iterable
from copy import copy
from pathlib import Path
from typing import Any

from obspy import Catalog, Inventory, Stream, Trace
from obspy.core.event import Event

from service.errors import InputError, some_of
from service.ingest.bundles import Bundle, assembled, is_counts
from service.ingest.catalogs.neighbours import read_neighbours, with_magnitudes
from service.ingest.catalogs.triggers import DELETED, Trigger, trigger_of
from service.ingest.stations.described import channels_of, plain_id, shallow_copy
from service.ingest.waveforms.segments import segments_of

log = logging.getLogger(__name__)

# Words in ObsPy's `stats.processing`.
_CORRECTIONS = ("remove_response", "remove_sensitivity", "simulate")
_IN_ANOTHER_UNIT = "unless `unit` says so, the mechanism and Mw will be wrong"
_CHANGES = {
    "filter": "keep usable_band_hz inside the band that it passed",
    "integrate": _IN_ANOTHER_UNIT,
    "differentiate": _IN_ANOTHER_UNIT,
    "normalize": "its amplitude is lost, so the mechanism and Mw will be wrong",
}
_RESAMPLINGS = ("resample", "interpolate")
_DECIMATION_FILTER = "lowpass_cheby_2"
_ROTATED = tuple("RTLQNE")


def bundle_of(stream: Any, inventory: Any, event: Any, unit: str) -> Bundle:
    if stream is None:  # an empty stream is rather a download that failed
        trigger = trigger_of(only_event(event, "event"))
        if not trigger.first_motions:
            raise InputError("stream: it is None, and the event has no P picks with polarities")
        return assembled(Path(), trigger, _copy_of(inventory, "inventory"), [], {}, unit)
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
    metadata, trigger = _copy_of(inventory, "inventory"), trigger_of(only_event(event, "event"))
    if not any(channels_of(metadata)):
        raise InputError("inventory: it has no channels; ask for it with level='response'")
    _warn_of_changes(traces, {name for name, _, _ in channels_of(metadata)})
    _forget_rates(metadata, {trace.id for trace in traces if _processed([trace], _RESAMPLINGS)})
    return assembled(Path(), trigger, metadata, segments, {}, unit)


def _processed(traces: Any, steps: Iterable[str]) -> tuple[str, str] | None:
    """The first trace that has been through one of the steps, and that step."""
    for trace in traces:
        for entry in map(str, trace.stats.get("processing", ())):
            step = next((step for step in steps if re.search(rf"\b{step}\(", entry)), None)
            if step and _DECIMATION_FILTER not in entry:
                return trace.id, step
    return None


def _warn_of_changes(traces: Any, described: set[str]) -> None:
    for step, advice in _CHANGES.items():
        if found := _processed(traces, [step]):
            log.warning("%s has been through ObsPy's %s; %s", *found, advice)
    # A rotation is in no history. It shows as a new component of a sensor that is described.
    sensors = {name[:-1] for name in described}
    strange = {plain_id(trace.id) for trace in traces} - described
    if rotated := sorted(n for n in strange if n[:-1] in sensors and n.endswith(_ROTATED)):
        log.warning(
            "%s seem to be rotated, and are not used; give the components as they were recorded",
            some_of(rotated),
        )


def _forget_rates(metadata: Any, resampled: set[str]) -> None:
    """The rate of these records is rightly not the described one."""
    for name, station, channel in list(channels_of(metadata)):
        if name in resampled:
            own = copy(channel)
            own.sample_rate = None
            station.channels = [own if each is channel else each for each in station.channels]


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
