"""A solution is evidence with its appraisal. `build_solution` makes every one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from solvers.appraisal.appraise import Appraisal
from solvers.appraisal.combination import Part, main_index
from solvers.appraisal.evidence import Evidence, ScanPoint
from solvers.appraisal.limitations import Kind, has_kind
from solvers.appraisal.summary import SolutionSummary
from solvers.quality.uncertainty import ENSEMBLE_SAMPLES
from solvers.source.faults import kagan_angle_deg


@dataclass(frozen=True, kw_only=True)
class Solution(Evidence, Appraisal):
    """Its tensor and limitations are those of the appraisal."""

    @property
    def is_lower_bound(self) -> bool:
        """Whether Mw is given as "at least". Short records can overstate it too, so that is said
        only of a solution that is good enough to publish."""
        return self.grade.is_publishable and has_kind(self.limitations, Kind.UNFINISHED_RUPTURE)

    @property
    def summary(self) -> SolutionSummary:
        """What is needed to rank, combine and refine it."""
        in_band = (fit for fit in self.fits if fit.band_hz in (None, self.band_hz))
        return SolutionSummary(
            method=self.method,
            tensor=self.tensor,
            place=self.centroid.place,
            depth_km=self.centroid.depth_km,
            time_s=self.centroid.time_s,
            uncertainty=self.uncertainty,
            grade=self.grade,
            band_hz=self.band_hz,
            models=tuple(model.name for model in self.models),
            shifts_s={(fit.station, fit.component): fit.shift_s for fit in in_band},
            is_volume_free=self.constraint == "general",
            changes_volume=self.changes_volume,
            own_origin=self.own_origin,
            crust_change=self.crust_change,
            fit_percent=self.variance_reduction_percent,
            station_count=len(self.stations),
            limitations=self.limitations,
            shortfalls=self.shortfalls,
            shows_rupture=self.rupture is not None,
            other_sources=self.other_sources,
            counts_first_motions=self.counts_first_motions,
        )


def build_solution(evidence: Evidence, appraisal: Appraisal) -> Solution:
    """Join evidence and its appraisal. If that changed a method's Mw, all its sources follow."""
    factor = 1.0 if appraisal.parts else appraisal.tensor.moment_nm / evidence.tensor.moment_nm

    def scaled(points: Sequence[ScanPoint]) -> tuple[ScanPoint, ...]:
        return tuple(replace(point, tensor=point.tensor.scaled(factor)) for point in points)

    evidence = replace(
        evidence,
        ensemble=tuple(tensor.scaled(factor) for tensor in evidence.ensemble),
        depth_scan=scaled(evidence.depth_scan),
        mechanisms=scaled(evidence.mechanisms),
        windows=None,
    )
    return Solution(**vars(evidence) | vars(appraisal))


def combined_solution(
    members: Sequence[Evidence], appraisal: Appraisal, with_rupture: Evidence | None
) -> Solution:
    """Build the solution of several methods together, with what another resolved of the rupture.

    The records, their fit and the centroid are those of the member with most weight.
    """
    whole = members[main_index(appraisal.parts)]
    if len(members) > 1:
        pairs = list(zip(members, appraisal.parts, strict=True))
        samples = (each.ensemble[: round(ENSEMBLE_SAMPLES * part.weight)] for each, part in pairs)
        constraints = [each.constraint for each, part in pairs if part.weight]
        is_mixed = len(constraints) > 1 and "general" not in constraints
        note = f"the waveforms, their fit and the centroid are those of {whole.method} alone"
        if not whole.fits:
            note = f"the readings, their fit and the depth are those of {whole.method} alone"
        whole = replace(
            whole,
            constraint="zero trace" if is_mixed else whole.constraint,
            ensemble=tuple(tensor for sample in samples for tensor in sample),
            notes=(*whole.notes, note),
            arrivals=max((each.arrivals for each in (whole, *members)), key=len),
            counts_first_motions=any(each.counts_first_motions for each in members),
        )
    if with_rupture and (rupture := with_rupture.rupture):
        method, tensor = with_rupture.method, with_rupture.tensor
        found = {f"rupture_{k.removeprefix('rupture_')}": v for k, v in rupture.details.items()}
        whole = replace(
            whole,
            rupture=rupture,
            source_function=(with_rupture if rupture.has_duration else whole).source_function,
            details=whole.details | {"rupture_method": method} | found,
        )
        angle_deg = float(kagan_angle_deg(tensor.ned, appraisal.tensor.ned))
        part = Part(method, weight=0.0, mw_weight=0.0, kagan_deg=angle_deg, mw=tensor.mw)
        appraisal = replace(appraisal, parts=(*appraisal.parts, part))
    return build_solution(replace(whole, predictors=None), appraisal)
