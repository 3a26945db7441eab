"""What `solve` and `read_result` return."""

import io
import json
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import obspy
from obspy import Stream, Trace, UTCDateTime
from obspy.core.event import Event

from quaketensor._calls import PathLike, quietly, settings_of
from quaketensor._mechanisms import Mechanism, tensor_of
from service.config.schema import Settings
from service.errors import InputError
from service.ingest.bundle_contents import RESULT_FILE
from service.ingest.catalogs.triggers import Trigger, event_id_of
from service.pipeline.offline import BundleResult
from service.pipeline.result_file import reasons_for_declining, result_file, summary_line
from service.publish import documents, stored
from service.publish.entries import State
from service.publish.formats.quakeml.solution import Identity, solution_quakeml, trigger_quakeml
from solvers.appraisal import solution as results
from solvers.appraisal.evidence import WaveformFit
from solvers.appraisal.given_mechanism import fits_of_mechanism, pooled_variance_reduction_percent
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
    has_samples: bool = True
    """Not if it was read from a file."""

    @property
    def waveforms(self) -> list[documents.Document]:
        return documents.waveform_rows(self.solution) if self.solution and self.has_samples else []

    @property
    def fits(self) -> tuple[WaveformFit, ...]:
        if self.solution and self.solution.fits and not self.has_samples:
            raise InputError(f"{RESULT_FILE} holds no samples; solve the bundle again to get them")
        return self.solution.fits if self.solution else ()

    @property
    def solved(self) -> results.Solution:
        if self.solution is None:
            raise InputError(f"there is no solution: {self.document['reason']}")
        return self.solution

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


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """How well a given mechanism explains the data of a solution."""

    variance_reduction: float | None
    """In percent, with each station counting alike. None if no waveforms were fitted."""
    first_motions: tuple[int, int]
    """How many agree with it, and how many were read."""
    synthetic: Stream = field(repr=False)
    """Its trace for each of the solution's `observed`, with the fit of each in `stats`."""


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

    def beachball(self) -> "Figure":
        """A pyplot figure of the mechanism alone. At grades C and D it is marked as such."""
        from matplotlib import pyplot

        from service.publish.formats.beachball import draw_beachball

        state = State.of_grade(self._report.solved.grade)
        figure = pyplot.figure()
        draw_beachball(figure, self._report.document, state, size_in=2.5)
        return figure

    def fit(self, mechanism: Mechanism) -> Fit:
        """Try another mechanism, given as for `kagan_angle`, on this solution's data.

        It gets the moment that fits best. The traces, windows, weights, time shifts, centroid and
        Earth model stay the solution's. Compare the result with `solution.fit(solution)`.
        """
        report, tensor = self._report, tensor_of(mechanism, "mechanism")
        solution = report.solved
        if any(fit.kernels_m is None for fit in report.fits):
            raise InputError(
                f"{solution.method} keeps no synthetics for other mechanisms; use a solution of "
                "near-source, regional, wphase or cmt"
            )
        fits = fits_of_mechanism(report.fits, tensor)
        read = [each for each in solution.arrivals if each.polarity]
        return Fit(
            variance_reduction=round(pooled_variance_reduction_percent(fits), 2) if fits else None,
            first_motions=(sum(not each.disagrees_with(tensor) for each in read), len(read)),
            synthetic=Stream([report.trace(fit, fit.synthetic_m) for fit in fits]),
        )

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
    others = [each for each in found.others if isinstance(each, results.Solution)]
    return _result(whole, others, reasons_for_declining(found), warnings)


def read_result(path: PathLike, *, settings: PathLike | Mapping[str, Any] | None = None) -> Result:
    """Open a result.json that the command `quaketensor solve` of any release wrote, or its folder.

    The file holds no samples, so the result has no `observed`, `synthetic` and `fit`, and its
    figure and page have no waveforms. `settings` are as for `solve`; only `publisher` matters,
    which names you in `to_event`. Raises InputError if the file is not such a result.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected a file or a folder, not {type(path).__name__}")
    file = Path(path) / RESULT_FILE if Path(path).is_dir() else Path(path)
    document, publisher = stored.read_result(file), settings_of(settings).publisher
    trigger = documents.trigger_from(document["trigger"])
    identity = Identity(publisher, event_id_of(trigger), 1, file.stat().st_mtime)
    try:
        is_solved = document["status"] == "solved"
        preferred = stored.solution_from(document) if is_solved else None
        whole = _Report(preferred, document, trigger, identity, has_samples=False)
        others = [stored.solution_from(each) for each in _other_documents(document)]
        return _result(whole, others, [] if is_solved else [document["reason"]], [])
    except (ValueError, LookupError, TypeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{file} is not a result of quaketensor: {cause}") from None


def _other_documents(whole: documents.Document) -> list[documents.Document]:
    solved = (each for each in whole["other_solutions"] if each["status"] == "solved")
    others = [each | {"trigger": whole["trigger"]} for each in solved]
    return [stored.with_a_size(each) if each["mw"] is None else each for each in others]


def _result(
    whole: _Report, others: list[results.Solution], why_declined: list[str], warnings: list[str]
) -> Result:
    def public(solution: results.Solution, written: documents.Document, version: int) -> Solution:
        own = {name: value for name, value in written.items() if name not in _OF_THE_WHOLE_RESULT}
        identity = replace(whole.identity, version=version)
        return _solution(replace(whole, solution=solution, document=own, identity=identity))

    preferred = public(whole.solution, whole.document, 1) if whole.solution else None
    pairs = zip(others, _other_documents(whole.document), strict=True)
    declined = (each for each in whole.document["other_solutions"] if each["status"] != "solved")
    return Result(
        preferred=preferred,
        others=tuple(public(*pair, version) for version, pair in enumerate(pairs, 2)),
        refusals={each["method"]: each["reason"] for each in declined},
        grade=preferred.grade if preferred else None,
        reasons=preferred.reasons if preferred else tuple(why_declined),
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
