"""Settings of the first-motion method."""

from pydantic import Field

from solvers.inversion.priors import FirstMotionPriorSettings

NAME = "first-motion"


class FirstMotionSettings(FirstMotionPriorSettings):
    amplitudes: bool = True
    """Fit the amplitudes of P and S as well as the first motions."""
    depth_error_km: float = Field(default=0.5, ge=0, le=50)
    """Standard error of the catalog's depth, to which a tenth of the depth is added."""
    distinct_deg: float = Field(default=45.0, ge=10, le=120)
    """Kagan angle from which two mechanisms count as distinct."""
    model_kagan_deg: float = Field(default=10.0, ge=0)
    """Scales the part of the mechanism's bound that comes from the Earth model."""
    model_mw_sigma: float = Field(default=0.15, ge=0)
    """The same for Mw, mostly from site amplification."""
