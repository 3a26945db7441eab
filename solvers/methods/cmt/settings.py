"""Settings of the cmt method."""

from typing import Literal, get_args

from pydantic import Field

from solvers.inversion.centroid.settings import CentroidSettings

NAME = "cmt"

WaveName = Literal["body", "mantle", "surface", "p", "sh", "major-arc"]


class CmtSettings(CentroidSettings):
    max_mhz: float = Field(default=33.0, ge=10, le=34)
    """The highest mode. Body waves are used up to 0.8 of it, and down to 40 s at most."""
    waves: tuple[WaveName, ...] = Field(default=get_args(WaveName), min_length=1)
    """The kinds of wave that may be used."""
    await_major_arcs: bool = False
    """Whether the daemon's last pass waits the three hours that they take. They are used anyway
    where a bundle holds them."""
    phase_maps: bool = True
    """Correct the phases of surface waves by the maps, if any are configured."""
    surface_delay_share: float = Field(default=0.03, ge=0)
    """Bound on the phase correction of a surface wave, as a share of its travel time."""
    mantle_delay_share: float = Field(default=0.012, ge=0)
    """The same for a mantle wave."""
    body_delay_share: float = Field(default=0.003, ge=0)
    """The same for body waves, as a share of the surface wave's travel time."""
