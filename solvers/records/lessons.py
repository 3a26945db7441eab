"""What earlier earthquakes near a place have shown of the direct waves from there."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from solvers.earth.speed_change import SpeedChange
from solvers.records.arrivals import Amplitude


@dataclass(frozen=True, kw_only=True)
class StationLesson:
    """The terms of one station. They hold only while its metadata have this `fingerprint`."""

    fingerprint: str = ""
    events: int = 0
    """How many well-solved events gave its amplitude terms."""
    log_amplitudes: Mapping[Amplitude, tuple[float, ...]] = field(default_factory=dict)
    """How much larger each is than at other stations, by band."""
    p_delay_s: float = 0.0
    s_delay_s: float = 0.0
    mw_excess: float = 0.0
    trust: float = 1.0
    """A factor on its first motions: 0 if they are right only by chance, and -1 if reversed."""
    pulses: tuple[tuple[int, ...], ...] = ()
    """Clear P pulses of the nearest events, each signed so that its first motion is up."""


@dataclass(frozen=True, kw_only=True)
class Lessons:
    speeds: SpeedChange = field(default_factory=SpeedChange)
    timed_events: int = 0
    """How many events gave those speeds."""
    stations: Mapping[str, StationLesson] = field(default_factory=dict)

    def of(self, station: str, fingerprint: str) -> StationLesson:
        """Return a station's terms, or none if its metadata have changed since."""
        lesson = self.stations.get(station, StationLesson())
        is_stale = fingerprint and lesson.fingerprint and fingerprint != lesson.fingerprint
        return StationLesson() if is_stale else lesson
