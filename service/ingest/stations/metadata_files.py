"""Station metadata files of any format, told apart by content and read as ObsPy inventories."""

import io
import logging
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from obspy import read_inventory
from obspy.core import inventory as described

from service.errors import InputError
from service.files import decode, read_bytes
from service.ingest.stations import pole_zero, station_text
from service.ingest.stations.described import MAX_METADATA_BYTES, channels_of, check_epoch_count
from service.ingest.stations.seed import SEED_VOLUME, read_seed
from service.ingest.stations.stationxml import read_stationxml
from service.xml import root_name

log = logging.getLogger(__name__)

RESP_SOURCE = "RESP"

_RESP_FIELD = re.compile(r"^\s*B05[02]F\d\d", re.MULTILINE)
_RESP_START = re.compile(r"^(?=B050F03)", re.MULTILINE)


def is_metadata(start: str) -> bool:
    """Judged by the start of a file."""
    if root := root_name(start):
        return root == "FDSNStationXML" or (root == "seiscomp" and "<Inventory" in start)
    return _other_reader(start) is not None


def read_metadata(path: Path, keep_fir: bool = False, source: str = "") -> Any:
    """`source` is what messages call the file, if not its path."""
    source = source or str(path)
    inventory = _parsed(read_bytes(path, MAX_METADATA_BYTES), source, keep_fir)
    for station in (station for network in inventory for station in network):
        station.read_from = source
    for _, _, channel in channels_of(inventory):
        channel.read_from = source
    return inventory


def _parsed(data: bytes, source: str, keep_fir: bool) -> Any:
    start = decode(data[:8192], source, "replace")
    root = root_name(start)
    if root and root != "seiscomp":
        return read_stationxml(data, source, keep_fir)
    found = ("SeisComP inventory", _seiscomp) if root else _other_reader(start)
    if found is None:
        raise InputError(
            f"{source} is not StationXML, SeisComP XML, SEED, RESP, "
            "SAC poles and zeros or FDSN station text"
        )
    name, reader = found
    try:
        with warnings.catch_warnings(action="ignore"):
            inventory = reader(data, source)
    except InputError:
        raise
    except Exception as error:  # ObsPy raises whatever a missing field happens to cause
        raise InputError(f"{source} is not a valid {name} file: {error!r}") from None
    if not any(network.stations for network in inventory):
        raise InputError(f"{source} is a {name} file that describes no station")
    check_epoch_count(sum(len(station) for network in inventory for station in network), source)
    return inventory


def _other_reader(start: str) -> tuple[str, Callable[[bytes, str], Any]] | None:
    if SEED_VOLUME.match(start[:11].encode()):
        return "SEED", read_seed
    if _RESP_FIELD.search(start):
        return "RESP", _resp
    if pole_zero.KEYWORD.search(start):
        return "pole-zero", lambda data, source: pole_zero.parse_pole_zero(_text(data), source)
    if station_text.is_station_text(start):
        return "FDSN station text", lambda d, source: station_text.parse_station_text(
            _text(d), source
        )
    return None


def _text(data: bytes) -> str:
    return decode(data, "", "replace")


def _resp(data: bytes, source: str) -> Any:
    """Epoch by epoch, so that a bad one costs only itself."""
    networks: list[Any] = []
    faults, line = [], 1
    for part in _RESP_START.split("\n".join(each.strip() for each in _text(data).split("\n"))):
        try:
            if _RESP_FIELD.search(part):
                networks += read_inventory(io.BytesIO(part.encode()), "RESP").networks
        except Exception as error:  # as above
            faults.append(f"{source}, line {line}: this RESP epoch cannot be read: {error!r}")
        line += part.count("\n")
    if faults and not networks:
        raise InputError(faults[0])
    for fault in faults:
        log.warning("%s; it is left out", fault)
    return described.Inventory(networks, source=RESP_SOURCE)


def _seiscomp(data: bytes, source: str) -> Any:
    from service.ingest.stations.seiscomp import read_seiscomp

    return read_seiscomp(data, source)
