"""Coordinates and orientations for response files, which often have none of their own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from service.ingest.stations.inventory import channels_of
from solvers.earth.geometry import Place
from solvers.records.channel import station_of

UNPLACED_ELEVATION_M = 123456.0  # how ObsPy marks coordinates that a file does not give


@dataclass(frozen=True)
class Site:
    place: Place
    elevation_m: float
    azimuth_deg: float | None = None
    dip_deg: float | None = None


def sites_of(inventory: Any) -> dict[str, Site]:
    """By NET.STA and by channel id. Of several epochs the latest counts."""
    sites = {
        f"{network.code}.{station.code}": _site(station)
        for network in inventory
        for station in sorted(network, key=_start)
        if station.elevation != UNPLACED_ELEVATION_M
    }
    return sites | {
        channel_id: _site(channel)
        for channel_id, _, channel in sorted(channels_of(inventory), key=lambda e: _start(e[2]))
        if channel.elevation != UNPLACED_ELEVATION_M
    }


def _start(node: Any) -> float:
    return float(node.start_date.timestamp) if node.start_date else -1e18


def _site(node: Any) -> Site:
    angles = (getattr(node, name, None) for name in ("azimuth", "dip"))
    return Site(
        Place(float(node.latitude), float(node.longitude)),
        float(node.elevation or 0),
        *(None if angle is None else float(angle) for angle in angles),
    )


def place_channels(inventory: Any, sites: Mapping[str, Site]) -> list[str]:
    """Complete an ObsPy inventory in place. Channels that stay unplaced are removed and returned."""
    unplaced = []
    for channel_id, station, channel in list(channels_of(inventory)):
        site = sites.get(channel_id) or sites.get(station_of(channel_id))
        if site is None:
            unplaced.append(channel_id)
            station.channels = [other for other in station if other is not channel]
            continue
        for node in station, channel:
            if node.elevation == UNPLACED_ELEVATION_M:
                node.latitude, node.longitude = site.place.latitude, site.place.longitude
                node.elevation = site.elevation_m
        if channel.depth == UNPLACED_ELEVATION_M:
            channel.depth = 0
        if channel.azimuth is None and site.azimuth_deg is not None:
            channel.azimuth = site.azimuth_deg % 360
        if channel.dip is None and site.dip_deg is not None:
            channel.dip = site.dip_deg
    return unplaced


def unplaced_message(channel_ids: list[str]) -> str:
    stations = sorted(set(map(station_of, channel_ids)))
    listed = ", ".join(stations[:5]) + (f" and {len(stations) - 5} more" if stations[5:] else "")
    return f"no coordinates for {listed}; add an FDSN station text file that lists them"
