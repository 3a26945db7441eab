"""A bundle: the folder that holds everything needed to solve one event."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from service.errors import InputError
from service.files import read_bytes
from service.ingest.inventory import MAX_METADATA_BYTES, Inventory, epochs_of, read_stationxml
from service.ingest.models import read_model
from service.ingest.segments import Segment, decode_miniseed
from service.ingest.triggers import Trigger, parse_quakeml
from solvers.earth.layered import LayeredModel

EVENT_FILE = "event.xml"
STATIONS_FILE = "stations.xml"
WAVEFORMS_FILE = "waveforms.mseed"
MODEL_FILE = "model.nd"

MAX_WAVEFORM_BYTES = 2**31


@dataclass(frozen=True)
class Bundle:
    folder: Path
    trigger: Trigger
    metadata: Any
    """As an ObsPy inventory."""
    inventory: Inventory
    segments: list[Segment]
    model: LayeredModel | None


def read_bundle(folder: Path) -> Bundle:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    event, stations, waveforms, model = (
        folder / name for name in (EVENT_FILE, STATIONS_FILE, WAVEFORMS_FILE, MODEL_FILE)
    )
    reports = parse_quakeml(read_bytes(event), str(event))
    if len(reports) != 1 or not isinstance(reports[0], Trigger):
        raise InputError(f"{event} must hold exactly one existing event")
    metadata = read_stationxml(read_bytes(stations, MAX_METADATA_BYTES), str(stations))
    return Bundle(
        folder,
        reports[0],
        metadata,
        Inventory([epochs_of(metadata)]),
        decode_miniseed(read_bytes(waveforms, MAX_WAVEFORM_BYTES), str(waveforms)),
        read_model(model) if model.exists() else None,
    )
