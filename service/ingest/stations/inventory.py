"""Channels by epoch, and which description holds at a time."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from service.ingest.stations.described import channels_of, fault_of, source_of, span_of
from service.ingest.stations.responses import NO_RESPONSE, examine_response, in_ground_motion
from service.ingest.stations.sites import FIELDS, Site, Sites, contradiction
from solvers.earth.geometry import Place
from solvers.records.channel import Channel, Exclusion, Reason, UnusableError, station_of

_NOMINAL_ORIENTATIONS = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}
_TELLING_HZ = np.array([0.02, 0.1])
_SAME_RESPONSE = 0.1


@dataclass(frozen=True)
class Epoch:
    """`channel` is an exclusion if the metadata cannot be used. `doubts` do not keep it from use."""

    id: str
    start: float
    end: float
    place: Place
    channel: Channel | Exclusion
    source: str = ""
    doubts: tuple[str, ...] = ()

    @property
    def lacks_response(self) -> bool:
        return isinstance(self.channel, Exclusion) and self.channel.detail == NO_RESPONSE


@dataclass
class Inventory:
    """Sources in order of precedence. Within one, the latest of overlapping epochs holds, and two
    that start together must agree.

    An epoch without a response yields to any that has one. A station that is listed without
    channels has one epoch, NET.STA.., which gives its picks a place.
    """

    sources: Sequence[Sequence[Epoch]] = ()
    sites: Sites = field(default_factory=dict)
    """What every source says of places and orientations, to find contradictions by."""
    _epochs: dict[str, list[tuple[int, Epoch]]] = field(init=False)
    _bare: list[Epoch] = field(init=False)

    def __post_init__(self) -> None:
        self._epochs = defaultdict(list)
        for rank, source in enumerate(self.sources):
            for epoch in sorted(source, key=lambda each: -each.start):
                self._epochs[epoch.id].append((rank, epoch))
        for epochs in self._epochs.values():
            epochs.sort(key=lambda entry: entry[1].lacks_response)
        described = set(map(station_of, self._epochs))
        self._bare = [
            Epoch(f"{name}..", s.start, s.end, s.place, _no_channels(f"{name}.."), s.source)
            for name, sites in self.sites.items()
            if name.count(".") == 1 and name not in described
            for s in sorted(sites, key=lambda site: site.precedence, reverse=True)
            if s.place
        ]

    def at(self, time: float) -> list[Epoch]:
        epochs = [_holding(valid) for name in self._epochs if (valid := self._valid(name, time))]
        return epochs + list({e.id: e for e in self._bare if e.start <= time < e.end}.values())

    def epoch(self, channel: str, time: float) -> Epoch | None:
        valid = channel in self._epochs and self._valid(channel, time)
        return _holding(valid) if valid else None

    def doubts_at(self, time: float) -> dict[str, list[str]]:
        """Of the channels that are used all the same."""
        doubts = {}
        for epoch in self.at(time):
            if isinstance(epoch.channel, Channel):
                others = (other for _, other in self._valid(epoch.id, time) if other is not epoch)
                found = [*epoch.doubts, *(_difference(epoch, other) for other in others)]
                stated = (s for s in self.sites.get(epoch.id, ()) if s.start <= time < s.end)
                own = _site(epoch.channel, epoch.source)
                found += [contradiction(own, site, name) for site in stated for name in FIELDS]
                doubts[epoch.id] = list(dict.fromkeys(filter(None, found)))
        return {name: found for name, found in doubts.items() if found}

    def _valid(self, name: str, time: float) -> list[tuple[int, Epoch]]:
        return [(rank, each) for rank, each in self._epochs[name] if each.start <= time < each.end]

    def channels_open_after(self, time: float) -> list[str]:
        return [name for name, own in self._epochs.items() if any(e.end > time for _, e in own)]

    def __len__(self) -> int:
        return len(self._epochs)

    def __bool__(self) -> bool:
        return bool(self._epochs or self._bare)


def _no_channels(name: str) -> Exclusion:
    return Exclusion(name, Reason.NO_METADATA, "the metadata give only the station's place")


def _holding(valid: list[tuple[int, Epoch]]) -> Epoch:
    rank, first = valid[0]
    for other_rank, other in valid[1:]:
        if (other_rank, other.start) == (rank, first.start) and (
            words := _difference(first, other)
        ):
            detail = f"{words}, for the same time"
            return replace(first, channel=Exclusion(first.id, Reason.BAD_METADATA, detail))
    return first


def _site(channel: Channel, source: str) -> Site:
    return Site(source, channel.place, azimuth_deg=channel.azimuth_deg, dip_deg=channel.dip_deg)


def _difference(first: Epoch, second: Epoch) -> str:
    mine, theirs = first.channel, second.channel
    if isinstance(mine, Exclusion) or isinstance(theirs, Exclusion) or mine == theirs:
        return ""
    ratios = np.divide(*(each.response.counts_per_metre(_TELLING_HZ) for each in (mine, theirs)))
    if (np.abs(ratios - 1) > _SAME_RESPONSE).any():
        worst = ratios[np.abs(ratios - 1).argmax()]
        size = np.copysign(abs(worst), worst.real)
        return f"its response in {first.source} is {size:.3g} times that in {second.source}"
    sites = _site(mine, first.source), _site(theirs, second.source)
    return next(filter(None, (contradiction(*sites, name) for name in FIELDS)), "")


def matches(channel_id: str, patterns: Iterable[str]) -> bool:
    return any(fnmatchcase(channel_id.upper(), pattern) for pattern in patterns)


def epochs_of(inventory: Any, unit: str | None = None) -> list[Epoch]:
    """With a `unit`, for records that are in that unit of ground motion and not in counts."""
    examined: dict[tuple[int, float], Any] = {}  # channels share responses, and those take the time
    return [_epoch(*each, unit, examined) for each in channels_of(inventory)]


def _epoch(
    channel_id: str, station: Any, stated: Any, unit: str | None, examined: dict[Any, Any]
) -> Epoch:
    place = Place(float(stated.latitude), float(stated.longitude))
    (start, end), rate_hz = span_of(stated, station), float(stated.sample_rate or math.inf)
    try:
        if fault := fault_of(stated):
            raise UnusableError(Reason.BAD_METADATA, fault)
        if unit:
            response, doubts = in_ground_motion(unit, stated.response, stated.code), ()
        else:
            if (key := (id(stated.response), rate_hz)) not in examined:
                examined[key] = examine_response(stated.response, rate_hz)
            response, doubts = examined[key]
        elevation_km = float(stated.elevation or 0) / 1e3
        channel = Channel(
            channel_id, place, elevation_km, *_orientation_deg(stated), rate_hz, response
        )
    except UnusableError as error:
        return Epoch(channel_id, start, end, place, error.about(channel_id), source_of(stated))
    return Epoch(channel_id, start, end, place, channel, source_of(stated), doubts)


def _orientation_deg(stated: Any) -> tuple[float, float]:
    """The letters Z, N and E stand in only for what the metadata leave out."""
    azimuth, dip = _NOMINAL_ORIENTATIONS.get(stated.code[-1:], (None, 0.0))
    dip = dip if stated.dip is None else float(stated.dip)
    azimuth = azimuth if stated.azimuth is None else float(stated.azimuth)
    if azimuth is None and abs(dip) != 90:
        raise UnusableError(Reason.BAD_METADATA, "the channel has no azimuth")
    if stated.code.endswith("Z") and abs(dip) < 45:
        raise UnusableError(Reason.BAD_METADATA, f"a vertical channel has a dip of {dip:g}")
    return azimuth or 0.0, dip
