"""Settings of the cmt method."""

from typing import Literal

from pydantic import Field

from solvers.inversion.centroid.settings import CentroidSettings

NAME = "cmt"


class CmtSettings(CentroidSettings):
    waves: tuple[Literal["body", "mantle", "surface"], ...] = Field(
        default=("body", "mantle", "surface"), min_length=1
    )
    """The kinds of wave that may be used."""
    phase_maps: bool = True
    """Correct the phases of surface waves by the maps, if any are configured."""
    surface_delay_share: float = Field(default=0.03, ge=0)
    """Bound on the phase correction of a surface wave, as a share of its travel time."""
    mantle_delay_share: float = Field(default=0.012, ge=0)
    """The same for a mantle wave."""
    body_delay_share: float = Field(default=0.003, ge=0)
    """The same for body waves, as a share of the surface wave's travel time."""
