"""What `solve` returns."""

import io
import json
import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import obspy
from obspy import Stream, Trace, UTCDateTime
from obspy.core.event import Event

from quaketensor._calls import quietly
from service.config.schema import Settings
from service.ingest.catalogs.triggers import Trigger, event_id_of
from service.pipeline.offline import BundleResult
from service.pipeline.result_file import reasons_for_declining, result_file, summary_line
from service.publish import documents
from service.publish.formats.quakeml.solution import Identity, solution_quakeml, trigger_quakeml
from solvers.appraisal import solution as results
from solvers.appraisal.evidence import WaveformFit
from solvers.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Grade = Literal["A", "B", "C", "D"]

_OF_THE_WHOLE_RESULT = ("plan", "other_solutions", "provenance")


@dataclass(frozen=True)
class _Report:
    """A solution, or the lack of one, with all that its views need."""

    solution: results.Solution | None
    document: documents.Document
    trigger: Trigger
    identity: Identity

    @property
    def waveforms(self) -> list[documents.Document]:
        return documents.waveform_rows(self.solution) if self.solution else []

    @property
    def fits(self) -> tuple[WaveformFit, ...]:
        return self.solution.fits if self.solution else ()

    def written(self) -> documents.Document:
        document: documents.Document = json.loads(json.dumps(documents.for_readers(self.document)))
        return document

    def trace(self, fit: WaveformFit, displacement_m: Array) -> Trace:
        letter, _, wave = fit.component.partition(" ")
        header: dict[str, Any] = {
            "starttime": UTCDateTime(self.trigger.time + fit.start_s),
            "delta": fit.interval_s,
            "wave": wave,
            "distance": 1e3 * fit.distance_km,
            "azimuth_deg": fit.azimuth_deg,
            "weight": fit.weight,
            "shift_s": fit.shift_s,
            "variance_reduction": fit.variance_reduction_percent,
        }
        if fit.place:
            header["coordinates"] = {
                "latitude": fit.place.latitude,
                "longitude": fit.place.longitude,
            }
        trace = Trace(displacement_m.astype(float), header)
        trace.id = fit.channels[0][:-1] + letter
        return trace


class _Views:
    """Each call makes a new object, which is the caller's to change."""

    _report: _Report

    def to_event(self) -> Event:
        """The catalog's origin and magnitude with our centroid, Mw and focal mechanism, as in
        solution.xml. Without a solution, the catalog's part alone."""
        report = self._report
        with quietly():
            if report.solution:
                quakeml = solution_quakeml(report.solution, report.trigger, report.identity)
            else:
                quakeml = trigger_quakeml(report.trigger, report.identity)
            return obspy.read_events(io.BytesIO(quakeml), format="QUAKEML")[0]

    def to_dict(self) -> dict[str, Any]:
        """The fields of result.json."""
        return self._report.written()

    def observed(self) -> Stream:
        """The records as they were fitted: displacement in m, rotated, filtered and windowed.

        Their `stats` add `distance` in m, `azimuth_deg`, `coordinates`, `weight`, `shift_s`,
        `variance_reduction`, and the `wave` where a channel is fitted in several windows.
        """
        return Stream([self._report.trace(fit, fit.observed_m) for fit in self._report.fits])

    def synthetic(self) -> Stream:
        """What the solution predicts for each trace of `observed`, sample for sample."""
        return Stream([self._report.trace(fit, fit.synthetic_m) for fit in self._report.fits])

    def plot(self) -> "Figure":
        """A pyplot figure of the mechanism, the stations, the depth and the waveforms."""
        from matplotlib import pyplot

        from service.publish.formats.summary_figure import draw_summary

        figure = pyplot.figure()
        draw_summary(figure, self._report.document, self._report.waveforms)
        return figure

    def to_html(self) -> str:
        """The whole event page as one file, as in report.html."""
        from service.web.rendering import report_page

        return report_page({"plan": []} | self._report.document, self._report.waveforms)

    def _repr_html_(self) -> str:
        from service.web.rendering import notebook_view

        return notebook_view(self._report.document)

    def __str__(self) -> str:
        return summary_line(self._report.document)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self}>"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Solution(_Views):
    """One method's answer. The numbers are those of result.json."""

    method: str
    grade: Grade
    """A and B are fit to publish. At C only Mw is useful, and D is unreliable."""
    reasons: tuple[str, ...]
    """What keeps it from a better grade."""
    mw: float | None
    """None, like the next three, only for a mechanism from picks alone. That needs a call without
    records, or with `method="first-motion"`."""
    mw_sigma: float | None
    moment_nm: float | None
    tensor_use_nm: tuple[float, ...] | None
    """Mrr, Mtt, Mpp, Mrt, Mrp and Mtp."""
    nodal_planes: tuple[tuple[float, float, float], ...]
    """Strike, dip and rake of each in degrees, the one that dips less first."""
    kagan_90_deg: float
    """The true mechanism lies within this Kagan angle nine times out of ten."""
    time: UTCDateTime
    """Of the centroid, as are the next three."""
    latitude: float
    longitude: float
    depth_km: float
    depth_90_km: tuple[float, float] | None
    """The 90 % interval, or None if the depth was not searched."""
    variance_reduction: float
    """In percent. For `first-motion` it is a score of the first motions: 100 if all agree."""
    band_hz: tuple[float, float]
    excluded: dict[str, str]
    """Each channel that was left out, with the reason."""
    _report: _Report


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(_Views):
    """All that `solve` found. Its methods show the preferred solution, or the refusal."""

    preferred: Solution | None
    """None if every method declined."""
    others: tuple[Solution, ...]
    """The other methods' solutions, the best first."""
    refusals: dict[str, str]
    """Each method that was tried and declined, with its reason."""
    grade: Grade | None
    reasons: tuple[str, ...]
    """What keeps the preferred solution from a better grade, or why there is none."""
    warnings: tuple[str, ...]
    """About the input, such as a file that was passed over."""
    _report: _Report


def result_of(
    found: BundleResult, trigger: Trigger, settings: Settings, warnings: list[str]
) -> Result:
    identity = Identity(settings.publisher, event_id_of(trigger), 1, time.time())
    whole = _Report(found.preferred, result_file(found, trigger), trigger, identity)

    def public(solution: results.Solution, written: documents.Document, version: int) -> Solution:
        own = {name: value for name, value in written.items() if name not in _OF_THE_WHOLE_RESULT}
        own["trigger"] = whole.document["trigger"]
        return _solution(_Report(solution, own, trigger, replace(identity, version=version)))

    preferred = public(found.preferred, whole.document, 1) if found.preferred else None
    others = zip(found.others, whole.document["other_solutions"], strict=True)
    return Result(
        preferred=preferred,
        others=tuple(
            public(each, written, version)
            for version, (each, written) in enumerate(others, 2)
            if isinstance(each, results.Solution)
        ),
        refusals={each.method: each.reason for each in found.refusals},
        grade=preferred.grade if preferred else None,
        reasons=preferred.reasons if preferred else tuple(reasons_for_declining(found)),
        warnings=tuple(warnings),
        _report=whole,
    )


def _solution(report: _Report) -> Solution:
    fields = report.written()
    planes = fields["nodal_planes"]
    return Solution(
        method=fields["method"],
        grade=fields["grade"],
        reasons=tuple(fields["grade_shortfalls"]),
        mw=fields["mw"],
        mw_sigma=fields["mw_sigma"],
        moment_nm=fields["moment_nm"],
        tensor_use_nm=fields["tensor_use_nm"] and tuple(fields["tensor_use_nm"]),
        nodal_planes=tuple((p["strike_deg"], p["dip_deg"], p["rake_deg"]) for p in planes),
        kagan_90_deg=fields["kagan_90_deg"],
        time=UTCDateTime(fields["time"]),
        latitude=fields["latitude"],
        longitude=fields["longitude"],
        depth_km=fields["depth_km"],
        depth_90_km=fields["depth_90_km"] and tuple(fields["depth_90_km"]),
        variance_reduction=fields["variance_reduction"],
        band_hz=tuple(fields["band_hz"]),
        excluded={row["channel"]: row["reason"] for row in fields["excluded"]},
        _report=report,
    )
