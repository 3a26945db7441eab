"""What the direct P and S waves of a small earthquake show at one station."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from solvers.source.focal_sphere import radiation
from solvers.source.tensor import MomentTensor

AMPLITUDE_BANDS_HZ = ((0.5, 2.0), (1.0, 4.0), (2.0, 8.0), (4.0, 16.0))
PULSE_INTERVAL_S, PULSE_LEAD_S, PULSE_SAMPLES = 0.04, 0.16, 24
LEAST_FIRST_MOTIONS = 6
"""Some mechanism fits fewer, whatever they are."""


class Amplitude(StrEnum):
    """What an amplitude is of. The values are stored."""

    P = "P"
    SV = "SV"
    """S in the vertical plane of the ray."""
    SH = "SH"
    P_VERTICAL = "PZ"
    """At a station that has only a vertical component, as is the next."""
    S_VERTICAL = "SZ"
    P_PICKED = "catalog P"
    S_PICKED = "catalog S"


class Reader(StrEnum):
    """Who read a first motion. The values are stored."""

    CATALOG = "catalog"
    WAVEFORM = "waveform"
    SIMILAR_EVENT = "similar-event"
    ANALYST = "analyst"


@dataclass(frozen=True, kw_only=True)
class Arrival:
    """Its measurements are as they were made, with no learnt term, so they can teach later events."""

    station: str
    distance_km: float
    azimuth_deg: float
    takeoff_deg: float
    """From straight down."""
    is_ray_given: bool = False
    """By a phase file, so that no model of ours changes it."""
    channels: tuple[str, ...] = ()
    fingerprint: str = ""
    """Of the vertical channel's metadata."""
    polarity: float = 0.0
    """The chance that the ground first moves up, less the chance that it moves down."""
    reader: Reader = Reader.WAVEFORM
    p_delay_s: float | None = None
    """How much later the onset came than the adjusted model has it."""
    s_delay_s: float | None = None
    log_amplitudes: Mapping[Amplitude, tuple[float | None, ...]] = field(default_factory=dict)
    """log10 of peak displacement in m times range in km, in each of `AMPLITUDE_BANDS_HZ`; None
    where noise hides it."""
    mw: float | None = None
    """From the spectrum of S."""
    pulse: tuple[int, ...] = ()
    """The vertical velocity at the start of a clear P wave, in hundredths of its peak."""

    @property
    def has_amplitudes(self) -> bool:
        return any(value is not None for each in self.log_amplitudes.values() for value in each)

    @property
    def is_heard(self) -> bool:
        """Whether it tells anything of the source."""
        return bool(self.polarity) or self.has_amplitudes or self.mw is not None

    def disagrees_with(self, tensor: MomentTensor) -> bool:
        """Return whether its first motion is opposite to the one that a tensor sends this way."""
        unit_ned = tensor.ned[None] / tensor.moment_nm
        p, _, _ = radiation(unit_ned, [self.azimuth_deg], [self.takeoff_deg])
        return bool(p.item() * self.polarity < 0)
