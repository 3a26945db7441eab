"""What the readers of every metadata format share about the ObsPy inventories that they give."""

import logging
import math
from collections.abc import Iterator
from copy import copy
from typing import Any

from obspy.core import inventory as described

from service.errors import InputError

log = logging.getLogger(__name__)

MAX_METADATA_BYTES = 2**30
MAX_CHANNEL_EPOCHS = 200_000
UNPLACED_ELEVATION_M = 123456.0  # how ObsPy marks coordinates that a file does not give
UNPLACED = (0.0, 0.0, UNPLACED_ELEVATION_M)
STEEP_DEG = 80.0  # the azimuth of a channel that dips more means nothing

_LARGEST_ERRORS_DEG = {"azimuth": 30.0, "dip": 30.0, "latitude": 0.1, "longitude": 0.1}


def check_epoch_count(count: int, source: str) -> None:
    if count > MAX_CHANNEL_EPOCHS:
        raise InputError(f"{source} has {count} channel epochs; the limit is {MAX_CHANNEL_EPOCHS}")


def wrapped_longitude(longitude: float) -> float:
    """From 0 to 360 degrees, as some write it, into -180 to 180."""
    return (longitude + 180) % 360 - 180 if 180 < abs(longitude) <= 360 else longitude


def stated_azimuth_deg(value: float | None) -> float | None:
    """From 0 to 360 degrees. A value such as 999 or -12345 says that it is not known."""
    return None if value is None or not abs(value) < 720 else value % 360


def plain_id(channel_id: str) -> str:
    """A blank location code has several spellings."""
    return channel_id.replace(" ", "").replace(".--.", "..").replace(".??.", "..")


def channels_of(inventory: Any) -> Iterator[tuple[str, Any, Any]]:
    """The id, the station and the channel of each epoch."""
    for network in inventory:
        for station in network:
            for channel in station:
                codes = network.code, station.code, channel.location_code, channel.code
                yield plain_id(".".join(code or "" for code in codes)), station, channel


def span_of(node: Any, station: Any = None) -> tuple[float, float]:
    """A channel that states no date has its station's."""
    start, end = (
        getattr(node, name) or getattr(station, name, None) for name in ("start_date", "end_date")
    )
    return start.timestamp if start else -math.inf, end.timestamp if end else math.inf


def shallow_copy(inventory: Any) -> Any:
    """Its lists of channels may be changed. The channels themselves are shared with the original."""
    own = copy(inventory)
    own.networks = [copy(network) for network in inventory]
    for network in own:
        network.stations = [copy(station) for station in network]
    return own


def is_placed(node: Any) -> bool:
    return bool(node.elevation != UNPLACED_ELEVATION_M)


def faulty_channel(channel_id: str, fault: str, position: tuple[float, ...] = UNPLACED) -> Any:
    """Stands for an epoch that could not be read, so that results can say why it is missing."""
    log.warning("%s is left out: %s", channel_id, fault)
    location, code = channel_id.split(".")[-2:]
    channel = described.Channel(code, location, *position, depth=0)
    channel.fault = fault
    return channel


def fault_of(channel: Any) -> str:
    """Why an epoch cannot be used: it could not be read, or it states its own ignorance."""
    if fault := getattr(channel, "fault", ""):
        return str(fault)
    for name, largest_deg in _LARGEST_ERRORS_DEG.items():
        value = getattr(channel, name)
        errors = (getattr(value, f"{side}_uncertainty", None) for side in ("lower", "upper"))
        error_deg = max(abs(each or 0) for each in errors)
        if error_deg > largest_deg and not (name == "azimuth" and _is_steep(channel)):
            return f"the metadata give its {name} an error of {error_deg:g}°"
    return ""


def _is_steep(channel: Any) -> bool:
    return channel.code.endswith("Z") if channel.dip is None else abs(channel.dip) > STEEP_DEG


def source_of(node: Any) -> str:
    return str(getattr(node, "read_from", "the inventory"))


def alone(channel_id: str, channel: Any) -> Any:
    """A network with only this channel, for formats that list no stations of their own."""
    network, station = channel_id.split(".")[:2]
    position = channel.latitude, channel.longitude, channel.elevation
    dates = {"start_date": channel.start_date, "end_date": channel.end_date}
    return described.Network(network, [described.Station(station, *position, [channel], **dates)])
