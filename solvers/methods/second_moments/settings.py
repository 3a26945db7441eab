"""Settings of the second-moments method."""

from pydantic import Field

from solvers.inversion.surface_waves.settings import MeasurementSettings
from solvers.settings import Range

NAME = "second-moments"


class SecondMomentSettings(MeasurementSettings):
    periods_s: Range | None = None
    """By default from 1.8 times the usual duration of such a rupture, and at least from 50 s."""
    min_stations: int = Field(default=6, ge=3)
    """With fewer usable stations the method declines."""
    max_speed_km_s: float = Field(default=4.5, gt=0)
    """Bound on the speed of the centroid."""
    max_depth_km: float = Field(default=200.0, gt=0)
    """Deeper sources excite the fundamental modes too weakly."""
