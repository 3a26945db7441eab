"""The records as the earlier solution used them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pydantic import Field

from solvers.arrays import Array
from solvers.earth.atlas import PathModels
from solvers.earth.crust_change import CrustChange
from solvers.inversion import editing
from solvers.inversion.protocol import Problem
from solvers.inversion.regional_waves import bands as regional_bands
from solvers.inversion.regional_waves.observations import Observations, observe
from solvers.inversion.regional_waves.settings import RegionalWaveSettings
from solvers.inversion.results import Refusal, too_few_stations
from solvers.quality.agreement import Opinion
from solvers.quality.uncertainty import azimuth_weights, effective_count
from solvers.records.filters import Band
from solvers.settings import BandHz, Section
from solvers.source.time_functions import typical_duration_s

REFINED_METHOD = "regional"
RECORDS = RegionalWaveSettings()

_MAX_INDEPENDENT_DATA = 120


class RefinementSettings(Section):
    band_hz: BandHz | None = None
    """By default, that of the regional solution being refined."""
    vertical_only: bool = False
    """Leave out the horizontal components."""
    half_width_s: float | None = Field(default=None, gt=0)
    """Of each triangle of the moment rate. By default an eighth of the shortest period."""
    triangles: int | None = Field(default=None, ge=1, le=200)
    """By default, enough for three typical durations and an error in the origin time."""


@dataclass(frozen=True)
class Material:
    """`parent` is the regional solution whose editing and shifts the records carry, if any."""

    problem: Problem
    settings: RefinementSettings
    observed: Observations
    models: PathModels
    parent: Opinion | None

    @property
    def start(self) -> Opinion | None:
        return self.parent or next(iter(self.problem.earlier), None)

    @cached_property
    def tapers(self) -> Array:
        traces = self.observed.traces
        known = [np.isfinite(t.displacement_m) | (self.observed.times_s < 0) for t in traces]
        return np.array([self.observed.taper(trace) for trace in traces]) * known

    @cached_property
    def records_m(self) -> Array:
        return np.nan_to_num([trace.displacement_m for trace in self.observed.traces]) * self.tapers

    @cached_property
    def scales(self) -> Array:
        """Stations weigh alike, while the amplitudes within one still show the radiation pattern."""
        index = editing.station_index(self.observed.traces)
        sites = [self.observed.sites[name] for name in self.observed.stations]
        crowding = azimuth_weights(np.array([site.path.azimuth_deg for site in sites]))
        energies = np.bincount(index, (self.records_m**2).sum(axis=1)) / np.bincount(index)
        # A quiet station may be near a node, so it gains only part of the way.
        spreading = np.array([site.path.distance_km + 10 for site in sites])
        typical = np.median(energies * spreading) / spreading
        return np.sqrt(crowding / np.maximum(energies, np.sqrt(energies * typical)))[index]

    @cached_property
    def triangles(self) -> tuple[float, float, int]:
        """Their half width in whole samples' time, the first one's start, and their number."""
        interval_s, settings = self.observed.grid.interval_s, self.settings
        half_s = interval_s * max(
            round((settings.half_width_s or 0.125 / self.observed.band.high_hz) / interval_s), 1
        )
        duration_s = typical_duration_s(self.problem.event.magnitude)
        centre_s = self.start.time_s if self.start else duration_s / 2
        count = (
            settings.triangles
            or 2 * math.ceil(1.5 * duration_s / half_s + (0.5 if self.parent else 2)) + 1
        )
        return half_s, interval_s * round(centre_s / interval_s) - (count + 1) // 2 * half_s, count

    def independent_data(self) -> float:
        band = self.observed.band
        numbers = (
            2
            * (band.high_hz - band.low_hz)
            * self.observed.grid.interval_s
            * (self.tapers**2).sum()
        )
        return effective_count(min(numbers, 6 * len(self.tapers)), _MAX_INDEPENDENT_DATA)


def gather(method: str, problem: Problem, settings: RefinementSettings) -> Material | Refusal:
    parent = next((each for each in problem.earlier if each.method == REFINED_METHOD), None)
    band_hz = problem.choices.band_hz or settings.band_hz
    if parent and band_hz and band_hz != parent.band_hz:
        parent = None  # its shifts were measured at other periods
    band_hz = band_hz or (parent.band_hz if parent else None)
    usual = regional_bands.candidate_bands(problem.event, RECORDS, problem.usable_band_hz)
    if not band_hz and not usual:
        return Refusal(method, "no-usable-band", "the usable band leaves out the periods needed")
    if settings.vertical_only:
        excluded = (*problem.choices.excluded, "*[!Z]")
        problem = replace(problem, choices=replace(problem.choices, excluded=excluded))
    # What only another method could solve was recorded too near, or too briefly, for long periods.
    band = Band(*band_hz) if band_hz else usual[-1 if problem.earlier else 0]
    observed = observe(problem, band, RECORDS, parent.shifts_s if parent else None)
    if len(observed.stations) < 2:
        return too_few_stations(method, len(observed.stations), 2, list(observed.exclusions))
    return Material(problem, settings, observed, _models(problem, observed, parent), parent)


def _models(problem: Problem, observed: Observations, parent: Opinion | None) -> PathModels:
    """Those that the parent chose, as it adjusted them."""
    places = {name: observed.sites[name].place for name in observed.stations}
    names, change = (parent.models, parent.crust_change) if parent else ((), CrustChange())
    return problem.atlas.as_chosen(problem.event.place, places, names, change)
