"""A channel, what it recorded, and why it may be left out."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import Place, path_between
from solvers.records.response import Response
from solvers.records.terms import Curve

_SAME_SITE_KM = 0.2
_TELLING_HZ = np.array([0.005, 0.05, 0.4])


class Reason(StrEnum):
    OPERATOR = "excluded-by-operator"
    NO_METADATA = "no-metadata"
    BAD_METADATA = "bad-metadata"
    NOT_COUNTS = "not-in-counts"
    NO_DATA = "no-data"
    OUT_OF_RANGE = "out-of-range"
    TOO_FAR_FOR_BAND = "too-far-for-band"
    NOT_NEEDED = "not-needed"
    SENSOR_BAND = "outside-sensor-band"
    GAP = "gap"
    LATE = "late"
    DEAD = "dead"
    CLIPPED = "clipped"
    NOISY = "low-signal-to-noise"
    BASELINE = "uncertain-baseline"
    WRONG_GAIN = "wrong-gain"
    MISFIT = "misfit"
    REVERSED = "reversed-polarity"
    MISORIENTED = "misoriented"
    TIMING = "timing-error"
    SPIKE = "spike"
    STEP = "step"
    PULSE = "long-period-pulse"
    OTHER_EARTHQUAKE = "other-earthquake"

    @property
    def of_channels(self) -> str:
        """The words that follow a count of channels, as in "3 with a gap"."""
        return _OF_CHANNELS.get(self, self.replace("-", " "))


_OF_CHANNELS = {
    Reason.OPERATOR: "excluded by an operator",
    Reason.NO_METADATA: "without metadata",
    Reason.BAD_METADATA: "with bad metadata",
    Reason.NO_DATA: "without data",
    Reason.OUT_OF_RANGE: "outside the range of distances",
    Reason.TOO_FAR_FOR_BAND: "too far away for the band",
    Reason.SENSOR_BAND: "whose sensor does not record the band",
    Reason.GAP: "with a gap",
    Reason.NOISY: "too noisy",
    Reason.BASELINE: "with an uncertain baseline",
    Reason.WRONG_GAIN: "with a wrong gain",
    Reason.MISFIT: "with a poor fit",
    Reason.REVERSED: "with reversed polarity",
    Reason.TIMING: "with a timing error",
    Reason.SPIKE: "with a spike",
    Reason.STEP: "with a step",
    Reason.PULSE: "with a long-period pulse",
    Reason.OTHER_EARTHQUAKE: "disturbed by another earthquake",
}


@dataclass(frozen=True)
class Exclusion:
    channel: str
    reason: Reason
    detail: str


class UnusableError(Exception):
    """Raised about one channel; whoever catches it records an `Exclusion`."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason

    def about(self, channel: str) -> Exclusion:
        """Return this fault as the exclusion of a channel."""
        return Exclusion(channel, self.reason, str(self))


@dataclass(frozen=True)
class Channel:
    """`id` is NET.STA.LOC.CHA. As in StationXML, dip is positive downward, so -90 is up."""

    id: str
    place: Place
    elevation_km: float
    azimuth_deg: float
    dip_deg: float
    sample_rate_hz: float
    response: Response
    site: str = ""
    """The station that this one counts as, where two codes share a place."""
    log_gain: Curve = field(default_factory=Curve)
    """How much larger its amplitudes are than they should be, by its site or a wrong response."""
    force_included: str = ""
    """The components, its own or rotated, for whose sake an analyst overrules the screening."""

    def gain(self, frequencies_hz: Array | float) -> Array:
        """Return the station term by which its records are too large."""
        return np.asarray(np.exp(self.log_gain.at(1 / np.asarray(frequencies_hz))))

    @property
    def fingerprint(self) -> str:
        """Changes with what the metadata say of the channel, but not with how they are written."""
        response = self.response.counts_per_metre(_TELLING_HZ)
        where = self.place.latitude, self.place.longitude, self.elevation_km
        turns = response / np.abs(response)
        numbers = *where, *self.direction_neu, *np.log(np.abs(response)), *turns.real, *turns.imag
        return hashlib.sha256(repr([round(997 * x) for x in numbers]).encode()).hexdigest()[:10]

    @property
    def station(self) -> str:
        return self.site or station_of(self.id)

    @property
    def sensor(self) -> str:
        return self.id[:-1]

    @property
    def direction_neu(self) -> Array:
        return direction_neu(self.azimuth_deg, self.dip_deg)


def with_shared_sites(channels: Sequence[Channel]) -> list[Channel]:
    """Give channels that stand close together one station's name. Sensors a stone's throw apart see
    the same waves, whatever their networks call them."""
    sites: dict[str, Place] = {}
    names = {}
    for channel in sorted(channels, key=lambda each: each.response.sensor.motion):
        if channel.station not in names:
            near = (
                name
                for name, place in sites.items()
                if abs(place.latitude - channel.place.latitude) < 0.01
                and path_between(place, channel.place).distance_km < _SAME_SITE_KM
            )
            names[channel.station] = next(near, channel.station)
            sites.setdefault(names[channel.station], channel.place)
    return [replace(channel, site=names[channel.station]) for channel in channels]


def station_of(channel_id: str) -> str:
    """Return the NET.STA of a channel's id."""
    return ".".join(channel_id.split(".")[:2])


def direction_neu(azimuth_deg: float, dip_deg: float) -> Array:
    """Return a unit vector in north, east, up."""
    azimuth, dip = math.radians(azimuth_deg), math.radians(dip_deg)
    level = math.cos(dip)
    return np.array([level * math.cos(azimuth), level * math.sin(azimuth), -math.sin(dip)])


@dataclass(frozen=True, eq=False)
class Record:
    """Evenly sampled counts; a gap is a run of NaN."""

    channel: Channel
    start_s: float
    interval_s: float
    counts: Array
    cut_for: Reason | None = None
    """Why screening ended it early."""

    @property
    def end_s(self) -> float:
        return self.start_s + (len(self.counts) - 1) * self.interval_s

    @property
    def times_s(self) -> Array:
        return self.start_s + np.arange(len(self.counts)) * self.interval_s

    def index(self, time_s: float) -> int:
        """Return the index of the first sample at or after a time, or one past the last."""
        steps = (time_s - self.start_s) / self.interval_s - 1e-6
        return math.ceil(min(max(steps, 0), len(self.counts)))

    def bridged(self) -> "Record":
        """Return it with straight lines across its gaps. It must have some samples."""
        if (present := np.isfinite(self.counts)).all():
            return self
        times_s = self.times_s
        return replace(self, counts=np.interp(times_s, times_s[present], self.counts[present]))

    def between(self, start_s: float, end_s: float) -> "Record":
        """Return the samples between two times."""
        first = self.index(start_s)
        counts = self.counts[first : self.index(end_s) + 1]
        return replace(self, start_s=self.start_s + first * self.interval_s, counts=counts)
