"""Ground motion by station: one sensor each, turned to Z, R and T where the channels allow."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np

from solvers.arrays import Array
from solvers.records.channel import (
    Channel,
    Exclusion,
    Reason,
    Record,
    UnusableError,
    direction_neu,
    station_of,
)

_HIGH_NOISE_MODEL = (  # log10 of the period in s, and acceleration in dB
    np.log10([0.1, 0.22, 0.32, 0.8, 3.8, 4.6, 6.3, 7.9, 15.4, 20, 354.8, 1e4]),
    [-91.5, -97.4, -110.5, -120, -98, -96.5, -101, -113.5, -120, -138.5, -126, -80.1],
)
_BEHIND_S = 10.0
_MIN_INDEPENDENCE = 0.5  # least singular value of the channels' directions


@dataclass(frozen=True, eq=False)
class Trace:
    """`component` is Z, R or T, or the channel's own letter for a horizontal without a partner."""

    station: str
    component: str
    channels: tuple[str, ...]
    direction_neu: Array
    displacement_m: Array
    noise_m: float
    signal_m: float = 0.0
    """The RMS of its waves, as `noise_m` is that of the time before them."""
    force_included: str = ""
    """As for its channels."""
    others_m: Array | None = None
    """The synthetic waves of other earthquakes that have been taken out of it."""
    is_noise_of_baseline: bool = False
    """`noise_m` is not measured, but is what an accelerogram's uncertain baseline could cause."""

    @property
    def is_force_included(self) -> bool:
        return self.component in self.force_included

    def share_zrt(self, radial_deg: float) -> Array:
        """Return how much of Z, R and T it holds."""
        return zrt_axes(radial_deg) @ self.direction_neu

    def is_transverse(self, radial_deg: float) -> bool:
        """Return whether it mostly holds Love waves, which are shifted apart from Rayleigh waves."""
        return bool(self.share_zrt(radial_deg)[2] ** 2 > 0.5)

    def advanced_by(self, delay_s: float, times_s: Array) -> "Trace":
        """Return a copy, sampled at `times_s` as it is, with a delay taken out."""
        motion_m = self.displacement_m
        if delay_s:
            motion_m = np.interp(times_s + delay_s, times_s, motion_m)
        return replace(self, displacement_m=motion_m)

    def left_out(self, reason: Reason, detail: str) -> Exclusion:
        """Return its exclusion for a reason."""
        return Exclusion(self.channels[0][:-1] + self.component, reason, detail)


def zrt_axes(radial_deg: float) -> Array:
    """Return the directions of Z, R and T, as rows of north, east and up."""
    return np.array([[0, 0, 1], direction_neu(radial_deg, 0), direction_neu(radial_deg + 90, 0)])


def as_recorded(
    channel: Channel, displacement_m: Array, noise_m: float = 0.0, signal_m: float = 0.0
) -> Trace:
    """Return one channel's ground motion as a trace in the channel's own direction."""
    names = channel.station, channel.id[-1], (channel.id,)
    return Trace(
        *names, channel.direction_neu, displacement_m, noise_m, signal_m, channel.force_included
    )


def rotated(traces: Sequence[Trace], radial_deg: float) -> list[Trace]:
    """Return those of Z, R and T that one sensor's channels determine, and the rest as they are."""
    directions = np.array([trace.direction_neu for trace in traces])
    if not are_independent(traces):
        raise UnusableError(Reason.BAD_METADATA, "the sensor's orientations are nearly parallel")
    result = []
    consumed: set[Trace] = set()
    axes = zrt_axes(radial_deg)
    all_shares = np.linalg.lstsq(directions.T, axes.T)[0].T
    for component, axis, shares in zip("ZRT", axes, all_shares, strict=True):
        if np.linalg.norm(shares @ directions - axis) > 0.05:
            continue
        parts = [(share, t) for share, t in zip(shares, traces, strict=True) if abs(share) > 1e-3]
        consumed.update(trace for _, trace in parts)
        result.append(
            Trace(
                station=traces[0].station,
                component=component,
                channels=tuple(channel for _, trace in parts for channel in trace.channels),
                direction_neu=axis,
                displacement_m=np.sum([share * t.displacement_m for share, t in parts], axis=0),
                noise_m=float(np.linalg.norm([share * trace.noise_m for share, trace in parts])),
                force_included="".join(trace.force_included for _, trace in parts),
            )
        )
    return result + [trace for trace in traces if trace not in consumed]


def is_excluded(channel: str, patterns: Sequence[str]) -> bool:
    """Return whether a channel matches any of the patterns."""
    return any(fnmatchcase(channel, pattern) for pattern in patterns)


def with_force_included(channel: Channel, patterns: Sequence[str]) -> Channel:
    """Mark the components of a channel that an analyst forces in. A rotated component needs both
    horizontals, and a horizontal goes into both of those."""
    own, fed = channel.id[-1], "Z" if abs(channel.dip_deg) > 45 else "RT"
    if is_excluded(channel.id, patterns):
        return replace(channel, force_included=own + fed)
    letters = "".join(each for each in fed if is_excluded(channel.sensor + each, patterns))
    return replace(channel, force_included=letters) if letters else channel


def by_station(records: Iterable[Record]) -> dict[str, list[Record]]:
    """Group records by their station."""
    stations = defaultdict(list)
    for record in records:
        stations[record.channel.station].append(record)
    return dict(stations)


def by_sensor(records: Iterable[Record]) -> list[list[Record]]:
    """Group records by sensor, in their order. Components of one kind of channel that complete each
    other are one sensor, even if their location codes differ."""
    by_code = defaultdict(list)
    for record in records:
        by_code[record.channel.sensor].append(record)
    sensors: list[list[Record]] = []
    for members in by_code.values():
        if partners := next((each for each in sensors if _completes(each, members)), None):
            partners += members
        else:
            sensors.append(members)
    return sensors


def _completes(sensor: list[Record], others: list[Record]) -> bool:
    channels = [record.channel for record in (*sensor, *others)]
    kinds = {(station_of(each.id), each.sensor.rpartition(".")[2]) for each in channels}
    return len(kinds) == 1 and are_independent(channels)


def are_independent(components: Sequence[Channel | Trace]) -> bool:
    """Return whether each points in a direction that the others do not cover."""
    directions = [each.direction_neu for each in components]
    return len(directions) <= 3 and np.linalg.svdvals(directions).min() >= _MIN_INDEPENDENCE


def best_sensor(
    records: Sequence[Record],
    prepare: Callable[[list[Record]], tuple[list[Trace], list[Exclusion]]],
) -> tuple[list[Trace], list[Exclusion]]:
    """Return the traces of the sensor at a station that yields most, followed by those of other
    sensors in directions that it lacks.

    Seismometers are tried before accelerometers, and low sample rates first unless their records lag,
    so a clipped one falls back to the next. One that an analyst forces in goes before all.
    """
    last_s = max(record.end_s for record in records)

    def order(record: Record) -> tuple[int, bool, float]:
        is_behind = record.end_s < last_s - _BEHIND_S
        return record.channel.response.sensor.motion, is_behind, -record.interval_s

    sensors = by_sensor(sorted(records, key=order))
    sensors.sort(key=lambda members: not any(r.channel.force_included for r in members))
    yields: list[list[Trace]] = []
    best: list[Trace] = []
    exclusions: list[Exclusion] = []
    for members in sensors:
        may_add = len(best) < len(members) or any(
            are_independent([*best, r.channel]) for r in members
        )
        if may_add and not any(trace.force_included for trace in best):
            try:
                traces, rejected = prepare(members)
            except UnusableError as error:
                traces, rejected = [], [error.about(member.channel.id) for member in members]
            exclusions += rejected
            yields.append(traces)
            best = max(best, traces, key=len)
    settled = {name[:-1] for trace in best for name in trace.channels}
    for trace in (trace for traces in yields for trace in traces):
        best = [*best, trace] if are_independent([*best, trace]) else best
    settled |= {name for trace in best for name in trace.channels}
    settled |= {exclusion.channel for exclusion in exclusions}
    exclusions += [
        Exclusion(record.channel.id, Reason.NOT_NEEDED, "another sensor at the station is used")
        for record in records
        if not {record.channel.id, record.channel.sensor} & settled
    ]
    return best, exclusions


def with_cause_of_noise(
    exclusions: Sequence[Exclusion], vertical_noise_m: Sequence[float], band_hz: tuple[float, float]
) -> list[Exclusion]:
    """Name another earthquake as the cause of noise, where it is. Sites are noisy one by one. When
    most seismometers' verticals are far above the high-noise model (Peterson, 1993) before the P
    wave, the waves of another earthquake are passing."""
    frequencies_hz = np.geomspace(*band_hz, 30)
    decibels = np.interp(-np.log10(frequencies_hz), *_HIGH_NOISE_MODEL)
    loudest_m = np.sqrt(
        np.trapezoid(10 ** (decibels / 10) / (2 * np.pi * frequencies_hz) ** 4, frequencies_hz)
    )
    if len(vertical_noise_m) < 3 or np.median(vertical_noise_m) < 3 * loudest_m:
        return list(exclusions)
    detail = "the whole network was already moving before the P wave; "
    return [
        Exclusion(e.channel, Reason.OTHER_EARTHQUAKE, detail + e.detail)
        if e.reason is Reason.NOISY
        else e
        for e in exclusions
    ]
