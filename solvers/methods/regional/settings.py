"""Settings of the regional method."""

from typing import Literal

from pydantic import Field

from solvers.inversion.editing import EditingSettings
from solvers.inversion.priors import PriorSettings
from solvers.inversion.regional_waves.settings import RegionalWaveSettings
from solvers.settings import Range

NAME = "regional"


class RegionalSettings(RegionalWaveSettings, EditingSettings, PriorSettings):
    tensor: Literal["auto", "deviatoric", "full"] = "auto"
    """Whether the source may change volume; `auto` lets it if the records demand that."""
    isotropic_p_value: float = Field(default=0.001, gt=0, lt=1)
    """How unlikely the better fit must be by chance before `auto` accepts a change of volume."""
    depth_km: Range | None = None
    """Depths to search. By default, a wide range around the catalog depth."""
    position_radius_km: float | None = Field(default=None, ge=0)
    """How far the centroid may lie from the epicentre; 0 fixes it. By default 10 km plus half a
    typical rupture length."""
    min_stations: int = Field(default=2, ge=1)
    """With fewer usable stations the method declines."""
    model_kagan_deg: float = Field(default=7.0, ge=0)
    """Error of the mechanism that comes from the Earth model even when the fit is perfect."""
    model_mw_sigma: float = Field(default=0.05, ge=0)
    """The same for Mw."""
