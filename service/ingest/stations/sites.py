"""Coordinates and orientations for response files, which often have none of their own.

Each field is taken apart from the others, and from a statement that holds at the same time.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from obspy import UTCDateTime

from service.errors import some_of
from service.ingest.stations.described import (
    STEEP_DEG,
    UNPLACED_ELEVATION_M,
    channels_of,
    fault_of,
    is_placed,
    source_of,
    span_of,
)
from solvers.earth.geometry import Place, path_between
from solvers.records.channel import station_of

_SAME_KM, _SAME_DEG = 1.0, 3.0
FIELDS = ("place", "dip_deg", "azimuth_deg")


@dataclass(frozen=True)
class Site:
    """What one source says of a station or a channel for a span of time. Of two that differ, the one
    of lower `rank` holds, and then the one that starts later."""

    source: str
    place: Place | None
    elevation_m: float = 0.0
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    start: float = -math.inf
    end: float = math.inf
    rank: int = 0

    @property
    def precedence(self) -> tuple[int, float]:
        return self.rank, -self.start


Sites = Mapping[str, Sequence[Site]]
"""By NET.STA and by channel id."""


def sites_of(inventory: Any, rank: int = 0) -> Sites:
    sites = defaultdict(list)
    for network in inventory:
        for station in network:
            sites[f"{network.code}.{station.code}"].append(_site(station, None, rank))
    for channel_id, station, channel in channels_of(inventory):
        if not fault_of(channel):
            sites[channel_id].append(_site(channel, station, rank))
    return sites


def joined(several: Iterable[Sites]) -> Sites:
    sites = defaultdict[str, list[Site]](list)
    for name, own in (entry for each in several for entry in each.items()):
        sites[name] += own
    return sites


def _site(node: Any, station: Any, rank: int) -> Site:
    azimuth, dip = (getattr(node, name, None) for name in ("azimuth", "dip"))
    start, end = span_of(node, station)
    return Site(
        source=source_of(node),
        place=Place(float(node.latitude), float(node.longitude)) if is_placed(node) else None,
        elevation_m=float(node.elevation or 0),
        azimuth_deg=None if azimuth is None else float(azimuth),
        dip_deg=None if dip is None else float(dip),
        start=start,
        end=end,
        rank=rank,
    )


def contradiction(first: Site, second: Site, name: str) -> str:
    """In words, if both state this one of FIELDS and it differs by more than rounding."""
    mine, theirs = getattr(first, name), getattr(second, name)
    if mine is None or theirs is None:
        return ""
    if name == "place":
        apart_km = path_between(mine, theirs).distance_km
        return f"{first.source} and {second.source} place it {apart_km:.0f} km apart" * (
            apart_km > _SAME_KM
        )
    is_steep = any(abs(each.dip_deg or 0) > STEEP_DEG for each in (first, second))
    if abs((mine - theirs + 180) % 360 - 180) <= _SAME_DEG or (name == "azimuth_deg" and is_steep):
        return ""
    kind = name.removesuffix("_deg")
    return f"its {kind} is {mine:g} in {first.source} but {theirs:g} in {second.source}"


def place_channels(inventory: Any, sites: Sites) -> list[str]:
    """Complete an ObsPy inventory in place. An epoch is split where what completes it changes.
    Channels that stay unplaced at all times are removed and returned."""
    unplaced = []
    pieces = defaultdict[int, list[Any]](list)
    for channel_id, station, channel in channels_of(inventory):
        others = sites.get(channel_id, ()), sites.get(station_of(channel_id), ())
        found = [channel] if fault_of(channel) else _completed(channel, station, *others)
        pieces[id(station)] += found
        unplaced += [] if found else [channel_id]
    for station in (station for network in inventory for station in network):
        station.channels = pieces[id(station)]
        if station.channels and not is_placed(station):
            first = station.channels[-1]
            station.latitude, station.longitude = first.latitude, first.longitude
            station.elevation = first.elevation
    return unplaced


def _completed(
    channel: Any, station: Any, of_channel: Sequence[Site], of_station: Sequence[Site]
) -> list[Any]:
    own = _site(channel, station, 0)
    missing = [name for name in FIELDS if getattr(own, name) is None]
    if not missing:
        return [channel]
    telling = [
        site
        for site in (*of_channel, *of_station)
        if any(getattr(site, name) is not None for name in missing)
    ]
    edges = {
        time for site in telling for time in (site.start, site.end) if own.start < time < own.end
    }
    pieces = []
    for start, end in pairwise([own.start, *sorted(edges), own.end]):
        piece = copy(channel)
        piece.start_date, piece.end_date = (
            UTCDateTime(time) if math.isfinite(time) else None for time in (start, end)
        )
        for name in missing:
            stating = (
                [s for s in each if s.start <= start < s.end and getattr(s, name) is not None]
                for each in (of_channel, of_station)
            )
            if valid := next(filter(None, stating), None):
                _fill(piece, name, sorted(valid, key=lambda site: site.precedence))
        pieces += [piece] if is_placed(piece) else []
    return pieces


def _fill(channel: Any, name: str, sites: list[Site]) -> None:
    best = sites[0]
    if name == "place" and best.place:
        channel.latitude, channel.longitude = best.place.latitude, best.place.longitude
        channel.elevation = best.elevation_m
        channel.depth = 0 if channel.depth == UNPLACED_ELEVATION_M else channel.depth
    elif name == "dip_deg":
        channel.dip = best.dip_deg
    else:
        channel.azimuth = best.azimuth_deg
    for rival in (site for site in sites[1:] if site.precedence == best.precedence):
        if words := contradiction(best, rival, name):
            channel.fault = f"{words}, for the same time"


def unplaced_message(channel_ids: list[str]) -> str:
    listed = some_of(sorted(set(map(station_of, channel_ids))))
    return f"no coordinates for {listed}; add an FDSN station text file that lists them"
