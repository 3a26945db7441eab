"""Settings of the single-station method."""

from typing import Literal

from pydantic import Field

from solvers.settings import Range, Section

NAME = "single-station"


class SingleStationSettings(Section):
    periods_s: Range = (20.0, 100.0)
    """The widest range to use. Distance, source duration and the records narrow it."""
    path_waves: Literal["love", "rayleigh", "joint"] = "love"
    """Whose group velocities give the path model. The source's phase disturbs Love waves least."""
    anisotropy_percent: float = Field(default=0.0, ge=0, le=10)
    """How much the S velocities that Rayleigh and Love waves feel may differ, as a standard error."""
    time_error_s: float = Field(default=2.0, gt=0)
    """Standard error of the origin time. The source duration widens the search further."""
    min_signal_to_noise: float = Field(default=3.0, ge=0)
    """As a ratio of spectral amplitudes."""
    stable_deg: float = Field(default=30.0, gt=0)
    """The shortest period is lowered while longer ones allow a mechanism this close to the new."""
    max_depth_km: float = Field(default=100.0, gt=0)
    """Deeper sources excite the fundamental modes too weakly."""
