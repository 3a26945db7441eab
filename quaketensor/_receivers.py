"""The receivers that `synthetics` takes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from obspy import Inventory

from quaketensor._calls import number
from quaketensor._source import Source, place_of, start_of
from service.errors import InputError
from service.ingest.stations.sites import UNPLACED_ELEVATION_M
from solvers.earth.geometry import KM_PER_DEGREE, Path, Place, geocentric_path, path_between


@dataclass(frozen=True)
class Receiver:
    network: str
    station: str
    path: Path
    place: Place | None = None


def receivers_of(given: Any, source: Source, is_global: bool) -> list[Receiver]:
    if isinstance(given, Inventory):
        return _stations(given, source, is_global)
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise InputError("receivers: give an ObsPy Inventory, or pairs of distance and azimuth")
    if not (receivers := [_relative(index, pair) for index, pair in enumerate(given)]):
        raise InputError("receivers: there are none")
    return receivers


def _relative(index: int, pair: Any) -> Receiver:
    name = f"receivers[{index}]"
    try:
        distance, azimuth = pair
    except (TypeError, ValueError):
        raise InputError(f"{name}: {pair!r} is not a pair (distance_km, azimuth_deg)") from None
    distance_km = number(f"the distance of {name}", distance, 0, 180 * KM_PER_DEGREE)
    azimuth_deg = number(f"the azimuth of {name}", azimuth) % 360
    return Receiver("XX", f"R{index + 1:03d}", Path(distance_km, azimuth_deg, azimuth_deg))


def _stations(inventory: Any, source: Source, is_global: bool) -> list[Receiver]:
    """Those that were open at the source's time; without one, each where it stood last."""
    if (epicentre := place_of(source)) is None:
        raise InputError("source: it needs a latitude and a longitude to be used with an inventory")
    epochs: dict[tuple[str, str], list[Any]] = {}
    for network in inventory:
        for station in network:
            if source.time is None or station.is_active(time=start_of(source)):
                epochs.setdefault((network.code, station.code), []).append(station)
    if not epochs:
        when = "" if source.time is None else f" that was open at {start_of(source)}"
        raise InputError(f"receivers: the inventory has no station{when}")
    receivers = []
    for (network_code, code), stations in epochs.items():
        latest = max(stations, key=lambda each: each.start_date.ns if each.start_date else -(2**70))
        if latest.elevation == UNPLACED_ELEVATION_M:
            raise InputError(f"receivers: {network_code}.{code} has no coordinates")
        place = Place(float(latest.latitude), float(latest.longitude))
        path = (geocentric_path if is_global else path_between)(epicentre, place)
        receivers.append(Receiver(network_code, code, path, place))
    return receivers
