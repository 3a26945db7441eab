"""Settings of how regional records are filtered, cut and modelled."""

from typing import Self

from pydantic import Field

from solvers.inversion.protocol import Problem
from solvers.settings import BandHz, Range, Section


class BandChoice(Section):
    from_magnitude: float
    """The row applies from this magnitude up to the next row's."""
    bands_hz: tuple[BandHz, ...] = Field(min_length=1)
    """In order of preference. A later band is taken if noise spoils an earlier one."""


class RegionalWaveSettings(Section):
    bands: tuple[BandChoice, ...] = ()
    """One band for all stations, by magnitude. By default each gets the band that suits it."""
    depth_km: Range | None = None
    """Depths to search. By default, a wide range around the catalog depth."""
    time_error_s: float = Field(default=2.0, ge=0)
    """How far the origin time may be off. The source duration widens the search further."""
    shift_s: float = Field(default=2.5, ge=0)
    """Bound on a station's time shift at zero distance."""
    shift_s_per_km: float = Field(default=0.02, ge=0)
    """Growth of that bound with distance."""
    max_shift_periods: float = Field(default=0.4, ge=0, le=0.5)
    """The bound never exceeds this share of the shortest period, so cycles are not skipped."""
    min_signal_to_noise: float = Field(default=2.5, ge=0)
    """Per channel, as a ratio of RMS amplitudes in the band."""
    split_windows_from_hz: float = Field(default=0.3, gt=0)
    """In a band that reaches this high, P and S get their own windows, shifts and weights."""
    sensitive_hz: float = Field(default=0.12, gt=0)
    """From about here up, structure that the model lacks takes over: traces count less, and the
    stated error grows."""
    max_wavelengths: float = Field(default=12.0, gt=0)
    """A band is used only for stations within this many of its wavelengths."""
    complete_within_km: float = Field(default=150.0, ge=0)
    """Within this distance, or three source depths, the complete wavefield replaces the modes."""
    spherical: bool = True
    """Apply Earth flattening."""

    def for_paths_of(self, problem: Problem) -> Self:
        """Return the settings that suit the models of a problem's paths, which may be calibrated."""
        good_to_hz = problem.velocity_models.good_to_hz(problem.event.place, problem.places)
        return self.for_model_good_to(good_to_hz)

    def for_model_good_to(self, frequency_hz: float) -> Self:
        """Return the settings for a model that is known to fit up to a frequency. Its travel times
        need no help from onsets, which are hard to pick for small events."""
        trusted = {
            "split_windows_from_hz": max(self.split_windows_from_hz, 1.01 * frequency_hz),
            "sensitive_hz": max(self.sensitive_hz, frequency_hz),
        }
        return self.model_copy(update=trusted)
