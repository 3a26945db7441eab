"""What a method returns: a solution, or a refusal with its reason."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from solvers.arrays import Array
from solvers.earth.crust_change import CrustChange
from solvers.earth.geometry import Place, azimuthal_gap_deg
from solvers.earth.layered import LayeredModel
from solvers.earth.spherical import SphericalModel
from solvers.inversion.figures import Figure
from solvers.quality.agreement import UNRESOLVED, VOLUME_CHANGES, Opinion, Origin
from solvers.quality.combination import Part
from solvers.quality.grade import Verdict
from solvers.quality.influence import Influence
from solvers.quality.symptoms import Symptoms
from solvers.quality.uncertainty import Uncertainty
from solvers.records.channel import Exclusion, Reason
from solvers.records.filters import Band
from solvers.source.tensor import MomentTensor
from solvers.source.time_functions import SourceTimeFunction


@dataclass(frozen=True)
class Centroid:
    place: Place
    depth_km: float
    time_s: float


@dataclass(frozen=True, eq=False)
class WaveformFit:
    """One trace inside its window. `shift_s` is how much later it came than the model predicts."""

    station: str
    component: str
    channels: tuple[str, ...]
    distance_km: float
    azimuth_deg: float
    weight: float
    shift_s: float
    start_s: float
    interval_s: float
    observed_m: Array
    synthetic_m: Array
    place: Place | None = None
    band_hz: tuple[float, float] | None = None
    """Where traces have bands of their own; `reason` says why this one left the first."""
    reason: str = ""
    period_s: float | None = None
    """At which its amplitude tells the station's gain; None if the synthetic is too crude for that."""
    passband: Band | None = None
    """The filter, so that the rest of the record can be shown through it."""

    @property
    def variance_reduction_percent(self) -> float:
        residual = ((self.observed_m - self.synthetic_m) ** 2).sum()
        return float(100 * (1 - residual / max((self.observed_m**2).sum(), 1e-300)))

    @property
    def amplitude_ratio(self) -> float:
        observed, synthetic = (
            float(np.linalg.norm(m)) for m in (self.observed_m, self.synthetic_m)
        )
        return observed / max(synthetic, 1e-100)

    @property
    def correlation(self) -> float:
        sizes = np.linalg.norm(self.observed_m) * np.linalg.norm(self.synthetic_m)
        return float(self.observed_m @ self.synthetic_m / max(sizes, 1e-300))


@dataclass(frozen=True)
class Trial:
    """The best source at another depth, or another mechanism that also fits."""

    tensor: MomentTensor
    depth_km: float
    variance_reduction_percent: float


@dataclass(frozen=True)
class Solution:
    method: str
    tensor: MomentTensor
    centroid: Centroid
    source_function: SourceTimeFunction
    constraint: Literal["general", "zero trace", "double couple"]
    waves: Literal["body waves", "surface waves", "mantle waves", "combined"]
    band_hz: tuple[float, float]
    models: tuple[LayeredModel | SphericalModel, ...]
    variance_reduction_percent: float
    uncertainty: Uncertainty
    verdict: Verdict
    fits: tuple[WaveformFit, ...]
    exclusions: tuple[Exclusion, ...]
    depth_scan: tuple[Trial, ...] = ()
    mechanisms: tuple[Trial, ...] = ()
    """The best distinct mechanisms of a grid search, the solution itself first."""
    notes: tuple[str, ...] = ()
    cloud: tuple[MomentTensor, ...] = ()
    """A sample of the sources that fit acceptably."""
    details: dict[str, float | str | None] = field(default_factory=dict)
    """What only this method knows, under names that carry their units. None means unresolved."""
    figures: tuple[Figure, ...] = ()
    edges: tuple[str, ...] = ()
    """The quantities whose best value lies at the edge of their search."""
    is_lower_bound: bool = False
    """The rupture may not have ended within the records, so Mw is at least this."""
    own_origin: Origin | None = None
    """What it was solved for, if not the catalog's origin."""
    parts: tuple[Part, ...] = ()
    """What it is made of, if it is a combination."""
    symptoms: Symptoms | None = None
    """What its bounds were made from, unless it has them from another solution."""
    influences: tuple[Influence, ...] = ()
    edited_fits: tuple[WaveformFit, ...] = ()
    """The traces that were left out for their fit, unshifted beside this source's synthetics."""

    @property
    def opinion(self) -> Opinion:
        return Opinion(
            method=self.method,
            tensor=self.tensor,
            place=self.centroid.place,
            depth_km=self.centroid.depth_km,
            time_s=self.centroid.time_s,
            uncertainty=self.uncertainty,
            grade=self.verdict.grade,
            band_hz=self.band_hz,
            models=tuple(model.name for model in self.models),
            shifts_s={
                (fit.station, fit.component): fit.shift_s
                for fit in self.fits
                if fit.band_hz in (None, self.band_hz)
            },
            is_volume_free=self.constraint == "general",
            changes_volume=self.details.get("source_type") in VOLUME_CHANGES,
            own_origin=self.own_origin,
            crust_change=CrustChange.from_details(self.details),
            fit_percent=self.variance_reduction_percent,
            station_count=len(self.stations),
            is_held=is_held(self.edges, self.details),
            is_lower_bound=self.is_lower_bound,
            shows_rupture=shows_rupture(self.details),
        )

    @property
    def stations(self) -> list[str]:
        return list(dict.fromkeys(fit.station for fit in self.fits))

    @property
    def azimuthal_gap_deg(self) -> float:
        return azimuthal_gap_deg([fit.azimuth_deg for fit in self.fits])


def is_held(edges: Sequence[str], details: Mapping[str, object]) -> bool:
    return bool(edges) or details.get("source_type") == UNRESOLVED


def shows_rupture(details: Mapping[str, object]) -> bool:
    return any(details.get(name) for name in ("duration_s", "major_km", "rupture_method"))


@dataclass(frozen=True)
class Refusal:
    """`cause` is one of a few fixed words, fit for a metric; `reason` is a sentence."""

    method: str
    cause: str
    reason: str
    exclusions: tuple[Exclusion, ...] = ()


def tally(exclusions: Iterable[Exclusion]) -> str:
    """As in "6 clipped, 3 gap"."""
    faults = Counter(each.reason for each in exclusions if each.reason is not Reason.NOT_NEEDED)
    return ", ".join(f"{count} {reason}" for reason, count in faults.most_common())


def too_few_stations(method: str, found: int, needed: int, exclusions: list[Exclusion]) -> Refusal:
    reason = f"{found} usable station{'' if found == 1 else 's'}, {needed} needed"
    if faults := tally(exclusions):
        reason += f"; channels left out: {faults}"
    return Refusal(method, "too-few-stations", reason, tuple(exclusions))
