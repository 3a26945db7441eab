"""What a method returns: its evidence, or a refusal with its reason. Evidence has no bound and no
grade; `appraise` makes those."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Literal

import numpy as np

from solvers.appraisal.figures import Figure
from solvers.appraisal.limitations import Limitation
from solvers.appraisal.summary import Origin, OtherSource, Overlap, SolutionSummary
from solvers.appraisal.windows import WindowSet
from solvers.arrays import Array
from solvers.earth.crust_change import CrustChange
from solvers.earth.geometry import Place, azimuthal_gap_deg
from solvers.earth.layered import LayeredModel
from solvers.earth.speed_change import SpeedChange
from solvers.earth.spherical import SphericalModel
from solvers.quality.influence import Influence
from solvers.quality.predictors import ErrorPredictors
from solvers.records.arrivals import Arrival
from solvers.records.channel import Exclusion, Reason
from solvers.records.filters import Band
from solvers.source.tensor import MomentTensor
from solvers.source.time_functions import SourceTimeFunction

InversionType = Literal["general", "zero trace", "double couple"]
WaveType = Literal["body waves", "surface waves", "mantle waves", "combined"]
Details = dict[str, float | str | None]
"""Figures for readers, under names that carry their units. None means unresolved. No logic reads
them."""


@dataclass(frozen=True)
class Centroid:
    place: Place
    depth_km: float
    time_s: float


@dataclass(frozen=True, eq=False, kw_only=True)
class WaveformFit:
    """One trace inside its window. `shift_s` is how much later it came than the model predicts."""

    station: str
    component: str
    channels: tuple[str, ...]
    distance_km: float
    azimuth_deg: float
    weight: float = 1.0
    shift_s: float = 0.0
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
    others_m: Array | None = None
    """The synthetic waves of other earthquakes, which were taken out of `observed_m`."""
    kernels_m: Array | None = None
    """The synthetic of each NED element as [element, time], to try other mechanisms with."""

    @property
    def others_share(self) -> float:
        """The share of the trace's energy that belongs to other earthquakes."""
        others = 0.0 if self.others_m is None else float(self.others_m @ self.others_m)
        return others / max(others + float(self.observed_m @ self.observed_m), 1e-300)

    @property
    def variance_reduction_percent(self) -> float:
        residual = ((self.observed_m - self.synthetic_m) ** 2).sum()
        return float(100 * (1 - residual / max((self.observed_m**2).sum(), 1e-300)))

    @property
    def amplitude_ratio(self) -> float:
        return float(np.linalg.norm(self.observed_m) / (np.linalg.norm(self.synthetic_m) + 1e-100))

    @property
    def correlation(self) -> float:
        sizes = np.linalg.norm(self.observed_m) * np.linalg.norm(self.synthetic_m)
        return float(self.observed_m @ self.synthetic_m / max(sizes, 1e-300))


@dataclass(frozen=True)
class ScanPoint:
    """The best source at another depth, or another mechanism that also fits."""

    tensor: MomentTensor
    depth_km: float
    variance_reduction_percent: float


@dataclass(frozen=True)
class MwEstimate:
    """A moment magnitude that does not come from the fit of the waveforms."""

    mw: float
    sigma: float


@dataclass(frozen=True)
class Rupture:
    """A duration or an extent that the records resolve. A combination takes on its `details`."""

    has_duration: bool
    details: Details


@dataclass(frozen=True, kw_only=True)
class Hypothesis:
    """One account of the records: an origin, Earth models and a source, and how well they fit."""

    tensor: MomentTensor
    centroid: Centroid
    source_function: SourceTimeFunction
    constraint: InversionType
    models: tuple[LayeredModel | SphericalModel, ...]
    variance_reduction_percent: float
    own_origin: Origin | None = None
    """What it was solved for, if not the catalog's origin."""
    crust_change: CrustChange = field(default_factory=CrustChange)
    """How its models were adjusted to this event."""
    changes_volume: bool = False
    """The records demand an explosion or a collapse."""
    ensemble: tuple[MomentTensor, ...] = ()
    """A sample of the sources that fit acceptably."""

    @staticmethod
    def of(evidence: "Hypothesis") -> "Hypothesis":
        """Return the hypothesis of some evidence, without the records behind it."""
        return Hypothesis(
            **{each.name: getattr(evidence, each.name) for each in fields(Hypothesis)}
        )


@dataclass(frozen=True, kw_only=True)
class Evidence(Hypothesis):
    """A method's best hypothesis, the records behind it, and all that bears on its errors."""

    method: str
    waves: WaveType
    band_hz: tuple[float, float]
    fits: tuple[WaveformFit, ...]
    exclusions: tuple[Exclusion, ...]
    predictors: ErrorPredictors | None
    """None if the tensor is another solution's, and so has that one's errors."""
    limitations: tuple[Limitation, ...] = ()
    rivals: tuple[Hypothesis, ...] = ()
    """Other hypotheses that fit about as well. The bound of the mechanism covers them."""
    spectral_mw: MwEstimate | None = None
    arrivals: tuple[Arrival, ...] = ()
    """The direct waves at each station, the nearest first."""
    speeds: SpeedChange = field(default_factory=SpeedChange)
    """What the times of those waves show of the crust."""
    counts_first_motions: bool = False
    """The direct waves had a say in its mechanism."""
    parent: SolutionSummary | None = None
    """The solution that it started from, whose errors and limitations it inherits."""
    rupture: Rupture | None = None
    other_sources: tuple[OtherSource, ...] = ()
    """The other earthquakes that were solved together with it."""
    windows: Callable[[], Sequence[WindowSet]] | None = None
    """Computes what rivals are scored on. A solution no longer has it."""

    # The rest is for readers alone.
    depth_scan: tuple[ScanPoint, ...] = ()
    mechanisms: tuple[ScanPoint, ...] = ()
    """The best distinct mechanisms of a grid search, the solution itself first."""
    influences: tuple[Influence, ...] = ()
    edited_fits: tuple[WaveformFit, ...] = ()
    """The traces that were left out for their fit, unshifted beside this source's synthetics."""
    notes: tuple[str, ...] = ()
    details: Details = field(default_factory=dict)
    figures: tuple[Figure, ...] = ()

    @property
    def is_separated(self) -> bool:
        """Whether the waves of another earthquake were taken out of its records."""
        return any(each.overlap is Overlap.TAKEN_OUT for each in self.other_sources)

    @property
    def stations(self) -> list[str]:
        """The stations that it rests on, the nearest first."""
        return list(dict.fromkeys(each.station for each in self._data))

    @property
    def azimuthal_gap_deg(self) -> float:
        """The widest sector without a fitted station."""
        return azimuthal_gap_deg([each.azimuth_deg for each in self._data])

    @property
    def _data(self) -> Sequence[WaveformFit | Arrival]:
        return self.fits or [each for each in self.arrivals if each.is_heard]


@dataclass(frozen=True)
class Refusal:
    """`cause` is one of a few fixed words, fit for a metric; `reason` is a sentence."""

    method: str
    cause: str
    reason: str
    exclusions: tuple[Exclusion, ...] = ()


def tally(exclusions: Iterable[Exclusion]) -> str:
    """Count the exclusions by their reasons, as in "6 clipped, 3 with a gap"."""
    faults = Counter(each.reason for each in exclusions if each.reason is not Reason.NOT_NEEDED)
    return ", ".join(f"{count} {reason.of_channels}" for reason, count in faults.most_common())


def too_few_stations(
    method: str, found: int, needed: int, exclusions: Sequence[Exclusion]
) -> Refusal:
    """Return the refusal that says how many stations were usable, and why the others were not."""
    reason = f"{found} usable station{'' if found == 1 else 's'}, {needed} needed"
    if faults := tally(exclusions):
        reason += f"; channels left out: {faults}"
    return Refusal(method, "too-few-stations", reason, tuple(exclusions))
