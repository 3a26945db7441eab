"""What both refinements share: the records as the earlier solution used them, and the report."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from solvers.arrays import Array
from solvers.earth.layered import LayeredModel
from solvers.methods import editing
from solvers.methods.figures import plain
from solvers.methods.protocol import Event, Method, Problem, Rule, SettingsT, Window
from solvers.methods.regional import bands as regional_bands
from solvers.methods.regional.observations import Observations, observe
from solvers.methods.regional.settings import NAME as REGIONAL
from solvers.methods.regional.settings import RegionalSettings
from solvers.methods.results import Centroid, Refusal, Solution, WaveformFit, too_few_stations
from solvers.quality.agreement import Opinion
from solvers.quality.grade import judge
from solvers.quality.resampling import LinearFamily
from solvers.quality.uncertainty import Uncertainty, azimuth_weights, effective_count, from_clouds
from solvers.records.filters import Band
from solvers.settings import BandHz, Section
from solvers.source.faults import kagan_angle_deg
from solvers.source.tensor import MomentTensor
from solvers.source.time_functions import SourceTimeFunction, typical_duration_s

RECORDS = RegionalSettings()

_OWN_ERROR = Uncertainty(5.0, 0.05)  # a free source function absorbs errors of the path
_UNALIGNED_ERROR = Uncertainty(30.0, 0.15)  # with no regional solution, no path is corrected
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
    models: dict[str, LayeredModel]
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
    parent = next((each for each in problem.earlier if each.method == REGIONAL), None)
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
    atlas, event = problem.atlas, problem.event
    chosen = [model for model in atlas.fallbacks if parent and model.name in parent.models]
    models = {
        name: atlas.along(event.place, name, observed.sites[name].place)
        or (*chosen, *atlas.fallbacks)[0]
        for name in observed.stations
    }
    return Material(problem, settings, observed, models, parent)


def refinement(
    name: str,
    settings_type: type[SettingsT],
    solve: Callable[[Problem, SettingsT], Solution | Refusal],
) -> Method[SettingsT]:
    def bands(event: Event, settings: Any) -> list[Band]:
        own = [Band(*settings.band_hz)] if settings.band_hz else []
        return own or regional_bands.candidate_bands(event, RECORDS)

    def window(event: Event, distance_km: float, settings: SettingsT) -> Window:
        each = [
            regional_bands.record_window(event, distance_km, b, RECORDS)
            for b in bands(event, settings)
        ]
        return Window(min(w.start_s for w in each), max(w.end_s for w in each))

    rule = Rule(
        method=name,
        magnitude=(2.5, 5.6),
        distance_km=(5, 300),
        min_stations=2,
        max_stations=15,
        accelerometers_last=True,
    )
    return Method(
        name, settings_type, (rule,), bands, window, solve, builds_on_earlier=True, refines=REGIONAL
    )


def rate_function(
    weights: Array, half_s: float, start_s: float
) -> tuple[SourceTimeFunction, float]:
    """The triangles from the first that matters to the last, and the centroid time."""
    first, last = np.flatnonzero(weights > 0.02 * weights.max())[[0, -1]]
    samples = np.pad(weights[first : last + 1], 1) / weights.max()
    centre_s = start_s + half_s * (1 + np.average(np.arange(len(weights)), weights=weights))
    return SourceTimeFunction(
        "empirical", half_s * (len(samples) - 1), samples=plain(samples)
    ), float(centre_s)


def resolved_duration_s(function: SourceTimeFunction, band: Band) -> float | None:
    return round(function.duration_s, 2) if function.duration_s > 0.7 / band.high_hz else None


def as_solution(
    method: str,
    material: Material,
    tensor: MomentTensor,
    centroid: Centroid,
    function: SourceTimeFunction,
    columns: Array,
    basis_ned: Array,
    coefficients: Array,
    **fields: Any,
) -> Solution:
    """`columns` are [trace, unknown, time], tapered: those of `basis_ned`, then any nuisances.
    With `coefficients` they give the synthetics."""
    observed, scales = material.observed, material.scales[:, None]
    synthetics_m, records_m = coefficients @ columns, material.records_m
    fit_percent = float(
        100
        * (
            1
            - ((scales * (records_m - synthetics_m)) ** 2).sum() / ((scales * records_m) ** 2).sum()
        )
    )
    index = editing.station_index(observed.traces)
    membership = (index == np.arange(index.max() + 1)[:, None]) * material.scales**2
    energy = (membership @ (records_m**2).sum(axis=1))[None]
    family = LinearFamily(
        np.tensordot(membership, columns @ columns.swapaxes(1, 2), 1)[None],
        (membership @ (columns @ records_m[..., None])[..., 0])[None],
        *(energy, 0 * energy, np.zeros(1), np.array([centroid.depth_km]), np.ones(1)),
        *(basis_ned, material.independent_data()),
    )
    clouds, start = [family.posterior(), family.bootstrap()], material.start
    own = from_clouds(tensor.ned, clouds, _OWN_ERROR if material.parent else _UNALIGNED_ERROR)
    if start:  # it shares that solution's records and Earth model, and so all its errors
        inherited, apart_deg = start.uncertainty, kagan_angle_deg(tensor.ned, start.tensor.ned)
        kagan_deg = math.hypot(inherited.kagan_90_deg, _OWN_ERROR.kagan_90_deg, float(apart_deg))
        own = replace(
            own,
            kagan_90_deg=min(max(own.kagan_90_deg, kagan_deg), 120),
            mw_sigma=max(own.mw_sigma, math.hypot(inherited.mw_sigma, _OWN_ERROR.mw_sigma)),
        )
    verdict = judge(own, fit_percent, len(observed.stations), material.problem.grading)
    if start and verdict.grade < start.grade:
        verdict = replace(verdict, grade=start.grade)
    fits = []
    for row, (trace, cut) in enumerate(observed.cuts.items()):
        inside, site = material.tapers[row] > 0, observed.sites[trace.station]
        fits.append(
            WaveformFit(
                *(
                    trace.station,
                    cut.label(trace),
                    trace.channels,
                    site.path.distance_km,
                    site.path.azimuth_deg,
                ),
                weight=1.0,
                shift_s=cut.delay_s,
                start_s=float(observed.times_s[inside.argmax()] + cut.delay_s),
                interval_s=observed.grid.interval_s,
                observed_m=records_m[row, inside],
                synthetic_m=synthetics_m[row, inside],
                place=site.place,
            )
        )
    return Solution(
        method=method,
        tensor=tensor,
        centroid=centroid,
        source_function=function,
        waves="combined",
        band_hz=(observed.band.low_hz, observed.band.high_hz),
        models=tuple(dict.fromkeys(material.models.values())),
        variance_reduction_percent=fit_percent,
        uncertainty=own,
        verdict=verdict,
        fits=tuple(
            sorted((fit for fit in fits if fit.observed_m.size), key=lambda fit: fit.distance_km)
        ),
        exclusions=observed.exclusions,
        cloud=clouds[0].sample(),
        **fields,
    )
