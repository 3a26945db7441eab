"""Settings of the amplitude-spectra method."""

from pydantic import Field

from solvers.inversion.surface_waves.settings import MeasurementSettings
from solvers.settings import Range

NAME = "spectra"


class SpectraSettings(MeasurementSettings):
    periods_s: Range | None = None
    """By default they follow from the magnitude and the distances."""
    polarity_group_deg: float = Field(default=10.0, ge=0)
    """P polarities whose rays lie this close count as one."""
    max_depth_km: float = Field(default=200.0, gt=0)
    """Deeper sources excite the fundamental modes too weakly."""
