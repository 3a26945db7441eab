"""Settings that the cmt and wphase methods share."""

from typing import Literal

from pydantic import Field

from solvers.inversion.editing import EditingSettings
from solvers.settings import LocalPath, Range


class CentroidSettings(EditingSettings):
    tensor: Literal["deviatoric", "full"] = "deviatoric"
    """Whether the source may change volume."""
    model_file: LocalPath | None = None
    """A whole-Earth model in place of PREM: a Mineos table, or TauP's .nd or .tvel."""
    max_mhz: float = Field(default=25.0, ge=10, le=34)
    """The highest mode."""
    min_depth_km: float = Field(default=12.0, gt=0)
    """A floor, since Mrt and Mrp excite nothing at the surface."""
    depth_km: Range | None = None
    """Depths to search. By default, from the floor to 700 km."""
    duration: Literal["scaled", "searched"] = "scaled"
    """The source's triangle follows the moment, or is searched around that."""
    ellipticity: bool = True
    """Measure paths on the ellipsoid, not on the geocentric sphere."""
    iterations: int = Field(default=8, ge=0)
    """Of the centroid, at most, in each round; 0 keeps the epicentre."""
    min_signal_to_noise: float = Field(default=2.0, ge=0)
    """Per channel and kind of wave, as a ratio of RMS amplitudes."""
    min_stations: int = Field(default=1, ge=1)
    """With fewer usable stations the method declines."""
    model_kagan_deg: float = Field(default=7.0, ge=0)
    """Scales the part of the mechanism's bound that comes from the Earth model."""
    model_mw_sigma: float = Field(default=0.04, ge=0)
    """The same for Mw."""
