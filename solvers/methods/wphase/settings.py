"""Settings of the wphase method."""

from typing import Literal

from pydantic import Field

from solvers.inversion.centroid.settings import CentroidSettings

NAME = "wphase"


class WPhaseSettings(CentroidSettings):
    duration: Literal["scaled", "searched"] = "searched"
    """The source's triangle follows the moment, or is searched around that."""
    seconds_per_degree: float = Field(default=15.0, gt=0)
    """Length of the window after P."""
    model_kagan_deg: float = Field(default=9.0, ge=0)
    """Scales the part of the mechanism's bound that comes from the Earth model."""
