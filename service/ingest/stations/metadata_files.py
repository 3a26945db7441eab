"""Station metadata files of any format, told apart by content and read as ObsPy inventories."""

import io
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lxml import etree

from service.errors import InputError
from service.files import decode, read_bytes
from service.ingest.stations import pole_zero
from service.ingest.stations.inventory import MAX_METADATA_BYTES, check_epoch_count, read_stationxml
from service.xml import parse_xml, root_name

_SEED_VOLUME = re.compile(r"\d{6}V[ *]0(10|08|05)")
_RESP_FIELD = re.compile(r"^\s*B05[02]F\d\d", re.MULTILINE)
_STATION_LIST = re.compile(r"^\s*#?\s*Network\s*\|\s*Station\s*\|", re.IGNORECASE | re.MULTILINE)


def is_metadata(start: str) -> bool:
    """Judged by the start of a file."""
    if root := root_name(start):
        return root == "FDSNStationXML" or (root == "seiscomp" and "<Inventory" in start)
    return _other_reader(start) is not None


def read_metadata(path: Path, keep_fir: bool = False) -> Any:
    data, source = read_bytes(path, MAX_METADATA_BYTES), str(path)
    start = decode(data[:8192], source, "replace")
    root = root_name(start)
    if root and root != "seiscomp":
        return read_stationxml(data, source, keep_fir)
    found = ("SeisComP inventory", _seiscomp) if root else _other_reader(start)
    if found is None:
        raise InputError(
            f"{source} is not StationXML, SeisComP XML, dataless SEED, RESP, "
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
    if _SEED_VOLUME.match(start):
        return "dataless SEED", _dataless
    if _RESP_FIELD.search(start):
        return "RESP", _resp
    if pole_zero.KEYWORD.search(start):
        return "pole-zero", lambda data, source: pole_zero.parse_pole_zero(_text(data), source)
    return ("FDSN station text", _station_list) if _STATION_LIST.search(start) else None


def _text(data: bytes) -> str:
    return decode(data, "", "replace")


def _dataless(data: bytes, source: str) -> Any:
    from obspy.io.xseed.core import _read_seed

    return _read_seed(io.BytesIO(data))


def _resp(data: bytes, source: str) -> Any:
    from obspy.io.xseed.core import _read_resp

    return _read_resp(io.StringIO("\n".join(line.strip() for line in _text(data).split("\n"))))


def _station_list(data: bytes, source: str) -> Any:
    """Only for coordinates and orientations: a gain without poles and zeros is of no use."""
    from obspy.io.stationtxt.core import read_fdsn_station_text_file

    text = _text(data)
    header = _STATION_LIST.search(text)
    assert header
    lines = [line.strip() for line in text[header.start() :].split("\n") if line.strip(" \t|")]
    lines[0] = "#" + lines[0].lstrip("#")
    inventory = read_fdsn_station_text_file(io.StringIO("\n".join(lines)))
    for channel in (channel for network in inventory for station in network for channel in station):
        channel.response = None
    return inventory


def _seiscomp(data: bytes, source: str) -> Any:
    from obspy.io.seiscomp.inventory import _read_scml

    return _read_scml(io.BytesIO(etree.tostring(parse_xml(data, source))))
