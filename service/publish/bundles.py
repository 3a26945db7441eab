"""Writing a bundle."""

from collections.abc import Iterable
from pathlib import Path

from service.config.schema import PublisherSettings
from service.files import write_atomically
from service.ingest.bundles import (
    EVENT_FILE,
    MODEL_FILE,
    NEIGHBOURS_FILE,
    STATIONS_FILE,
    WAVEFORMS_FILE,
)
from service.ingest.catalogs.triggers import Trigger, event_id_of
from service.ingest.earth.nd_format import format_nd
from service.ingest.waveforms.segments import Segment, encode_miniseed
from service.publish.formats.quakeml.solution import Identity, neighbours_quakeml, trigger_quakeml
from solvers.earth.layered import LayeredModel


def write_bundle(
    folder: Path,
    trigger: Trigger,
    stationxml: bytes,
    segments: Iterable[Segment],
    model: LayeredModel | None,
) -> None:
    """The trigger goes last, so a folder that has one is complete."""
    write_atomically(folder / STATIONS_FILE, stationxml)
    write_atomically(folder / WAVEFORMS_FILE, encode_miniseed(segments))
    if model:
        write_atomically(folder / MODEL_FILE, format_nd(model))
    identity = Identity(PublisherSettings(), event_id_of(trigger), 0, trigger.time)
    if trigger.neighbours:
        write_atomically(folder / NEIGHBOURS_FILE, neighbours_quakeml(trigger, identity))
    else:  # of an earlier fetch
        (folder / NEIGHBOURS_FILE).unlink(missing_ok=True)
    write_atomically(folder / EVENT_FILE, trigger_quakeml(trigger, identity))
