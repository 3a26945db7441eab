"""Settings of the near-source method. What is left unset is chosen from the records."""

from typing import Literal

from pydantic import Field

from solvers.inversion.priors import PriorSettings
from solvers.settings import BandHz, Range, Section
from solvers.source.time_functions import Shape

NAME = "near-source"

Component = Literal["Z", "R", "T"]


class StationOverride(Section):
    vp_km_s: float | None = Field(default=None, gt=0)
    """P speed on the path. By default, from the model's travel time."""
    vs_km_s: float | None = Field(default=None, gt=0)
    """S speed on the path. By default, the one that aligns the S wave."""
    density_g_cm3: float | None = Field(default=None, gt=0)
    """By default, the model's at the source."""
    t_star_s: float | None = Field(default=None, ge=0)
    """Attenuation on this path."""
    amplification: float | None = Field(default=None, gt=0)
    """Ground motion at the site over twice that of the whole space. By default, from the model's
    impedances."""
    weights: dict[Component, float] = Field(default_factory=dict)
    """Factors on the automatic weights; 0 leaves a component out."""
    windows: dict[Component, Literal["before-s", "through-s"] | float] = Field(default_factory=dict)
    """Where a component's window ends: before or after the S wave, or in seconds after P."""


class NearSourceSettings(PriorSettings):
    band_hz: BandHz | None = None
    """By default the high corner follows the magnitude and the low corner each station's noise."""
    shapes: tuple[Shape, ...] = Field(default=("triangle", "trapezoid", "empirical"), min_length=1)
    """Source functions to try. The empirical one is the clearest recorded S pulse."""
    duration_s: float | None = Field(default=None, gt=0)
    """Of the source. By default it is searched around what is typical for the magnitude."""
    t_star_s: float = Field(default=0.0, ge=0)
    """Attenuation on every path; 0 leaves it out, as the paper does."""
    coarse_step_deg: float = Field(default=10.0, ge=5, le=30)
    """Step of the global grid of strike, dip and rake."""
    fine_step_deg: float = Field(default=2.5, ge=0.5, le=10)
    """Step of the grid around each distinct solution."""
    strike_deg: Range = (0, 360)
    """Limits of the search."""
    dip_deg: Range = (0, 90)
    """Limits of the search."""
    rake_deg: tuple[float, float] = (-180, 180)
    """Limits of the search."""
    solutions: int = Field(default=5, ge=1)
    """How many distinct mechanisms are refined and reported."""
    distinct_deg: float = Field(default=30.0, gt=0)
    """Kagan angle from which two mechanisms count as distinct."""
    site_freedom: float = Field(default=0.8, ge=0, lt=1)
    """How freely each station may scale its synthetics, for site effects; 0 allows none."""
    min_signal_to_noise: float = Field(default=4.0, ge=0)
    """Per channel, as a ratio of RMS displacement in the band."""
    max_amplitude_ratio: float = Field(default=10.0, gt=1)
    """A station this much larger or smaller than the others imply has a wrong gain."""
    cross_check: bool = True
    """Compare with the complete wavefield of the layered model, and take its Mw if it fits better."""
    model_kagan_deg: float = Field(default=12.0, ge=0)
    """Scales the part of the mechanism's bound that comes from the Earth model."""
    model_mw_sigma: float = Field(default=0.15, ge=0)
    """The same for Mw, mostly from site amplification."""
    stations: dict[str, StationOverride] = Field(default_factory=dict)
    """Choices for single stations, by NET.STA."""
