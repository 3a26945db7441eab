"""The streamed stations' noise, and from it the smallest earthquake that could be published."""

import math
import threading
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from service.clock import Clock
from service.config.schema import Settings
from service.ingest.stations.inventory import matches
from service.ingest.stations.metadata import StationMetadata
from service.ingest.waveforms.buffer import Buffer
from service.ingest.waveforms.sds import read_sds
from service.ingest.waveforms.segments import Request, join, within
from solvers.arrays import Array
from solvers.earth.geometry import Place
from solvers.inversion.protocol import Event
from solvers.methods.registry import METHODS
from solvers.quality.capability import DEPTH_KM, Noise, Use, smallest_mw
from solvers.records.channel import Channel, station_of
from solvers.records.noise import noise_density

_RECORD_S = 3600.0
_GOOD_FOR_S = 3600.0
_YOUNG_SHARE = 0.5  # of its length; a short record is measured again once it is so much longer
_SHORTEST_S = 60.0
_STATIONS_A_PASS = 25
_MOST_STATIONS = 1500
_FIRST_BANDS = 2  # the later ones are last resorts, and rarely give what can be published
_GRADED_METHODS = ("near-source", "regional", "wphase", "cmt")
_MW_STEP = 0.1


class NoiseSurvey:
    def __init__(
        self, settings: Settings, buffer: Buffer, metadata: StationMetadata, clock: Clock
    ) -> None:
        self._settings, self._buffer, self._metadata, self._clock = (
            settings,
            buffer,
            metadata,
            clock,
        )
        self._noise: dict[str, Noise] = {}
        self._due_at: dict[str, float] = {}
        self._estimating = threading.Lock()
        self._estimate: tuple[object, Array] | None = None

    def measure(self, live: Collection[str]) -> None:
        """A few stations at a time, each on its best vertical."""
        now = self._clock()
        due = [s for s in live if not now < self._due_at.get(s, -math.inf) <= now + _GOOD_FOR_S]
        wanted = set(sorted(due, key=lambda s: self._due_at.get(s, -math.inf))[:_STATIONS_A_PASS])
        for station, channel in self._verticals(wanted, now).items():
            request = Request(channel.id, now - _RECORD_S, now)
            if segments := within(read_sds(self._buffer.root, request), [request]):
                record = join(channel, segments, now)
                density = noise_density(record, self._settings.screening.min_response_level)
                self._noise = self._noise | {station: Noise(channel.place, *density)}
                length_s = record.end_s - record.start_s
                pause_s = _GOOD_FOR_S if length_s > 0.9 * _RECORD_S else _YOUNG_SHARE * length_s
                self._due_at[station] = now + max(pause_s, _SHORTEST_S)
                wanted.remove(station)
        self._due_at |= dict.fromkeys(wanted, now + 10 * _SHORTEST_S)

    def measured(self, live: Collection[str]) -> list[Noise]:
        known = self._noise
        return [known[name] for name in sorted(live) if name in known]

    def smallest_mw(self, places: Sequence[Place], live: Collection[str]) -> Array:
        """Worked out again when a station comes or goes, or else every few minutes."""
        stations = self.measured(live)
        key = tuple(places), [each.place for each in stations], self._clock() // (5 * _SHORTEST_S)
        with self._estimating:
            if self._estimate is None or self._estimate[0] != key:
                spread = stations[:: math.ceil(len(stations) / _MOST_STATIONS) or 1]
                self._estimate = key, smallest_mw(places, spread, planned_uses(self._settings))
            return self._estimate[1]

    def _verticals(self, stations: set[str], now: float) -> dict[str, Channel]:
        """A seismometer's before an accelerometer's, and the lowest rate that reaches 1 Hz."""
        candidates, settings = defaultdict(list), self._settings.stations
        for name, latest in self._buffer.latest_by_channel().items() if stations else ():
            if station_of(name) in stations and latest > now - _RECORD_S / 4:
                epoch = self._metadata.inventory.epoch(name, now)
                channel = epoch and epoch.channel
                is_used = matches(name, settings.include) and not matches(name, settings.exclude)
                if is_used and isinstance(channel, Channel) and abs(channel.dip_deg) > 30:
                    candidates[station_of(name)].append(channel)

        def order(channel: Channel) -> tuple[int, bool, float]:
            rate_hz = channel.sample_rate_hz
            return channel.response.sensor.motion, rate_hz < 10, rate_hz

        return {station: min(own, key=order) for station, own in candidates.items()}


def planned_uses(settings: Settings) -> list[Use]:
    """From the planning table and each method's bands, for the magnitudes that trigger."""
    found = defaultdict(list)
    for rule in (rule for rule in settings.plan.rules if rule.method in _GRADED_METHODS):
        near_km, far_km = rule.distance_km
        far_km = min(far_km, (rule.max_distance_over_depth or math.inf) * DEPTH_KM)
        low = max(rule.magnitude[0], settings.triggers.min_magnitude)
        for mw in np.arange(low, min(rule.magnitude[1], 9) - 1e-6, _MW_STEP).round(2).tolist():
            event = Event(Place(0, 0), DEPTH_KM, mw)
            bands = METHODS[rule.method].bands(event, settings.of_method(rule.method))
            for band in bands[:_FIRST_BANDS]:
                corners_hz = float(f"{band.low_hz:.1g}"), float(f"{band.high_hz:.2g}")
                found[corners_hz, (near_km, far_km)].append(mw)
    return [
        Use(band_hz, (min(sizes), max(sizes) + _MW_STEP), distance_km)
        for (band_hz, distance_km), sizes in found.items()
        if band_hz[0] < band_hz[1]
    ]
