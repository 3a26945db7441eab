"""Settings of the amplitude-spectra method."""

from pydantic import Field

from solvers.settings import Range, Section

NAME = "spectra"


class MeasurementSettings(Section):
    min_signal_to_noise: float = Field(default=3.0, gt=0)
    """The amplitude that is typical of a path, over that of the noise."""
    max_arrival_angle_deg: float = Field(default=30.0, gt=0)
    """A station whose Rayleigh wave arrives further off the great circle is left out."""
    max_amplitude_ratio: float = Field(default=2.2, gt=1)
    """A trace this much larger or smaller than its synthetic is left out."""
    focusing: bool = True
    """Correct amplitudes by ray tracing, where `phase_maps` are configured."""
    min_stations: int = Field(default=4, ge=3)
    """With fewer usable stations the method declines."""


class SpectraSettings(MeasurementSettings):
    periods_s: Range | None = None
    """By default they follow from the magnitude and the distances."""
    polarity_group_deg: float = Field(default=10.0, ge=0)
    """P polarities whose rays lie this close count as one."""
    max_depth_km: float = Field(default=200.0, gt=0)
    """Deeper sources excite the fundamental modes too weakly."""
