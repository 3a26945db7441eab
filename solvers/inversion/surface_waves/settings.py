"""Settings of how a network's surface-wave spectra are measured."""

from pydantic import Field

from solvers.settings import Section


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
