"""A stored result read back: as a summary to rank, or as evidence to combine."""

import json
from dataclasses import asdict, fields, replace
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from service.errors import InputError
from service.files import read_text
from service.publish.documents import Document, has_mw, is_imported, trigger_from
from solvers.appraisal.appraise import Appraisal
from solvers.appraisal.combination import Part
from solvers.appraisal.evidence import Centroid, Evidence, Rupture, ScanPoint, WaveformFit
from solvers.appraisal.grade import Grade
from solvers.appraisal.limitations import EDGES, Kind, Limitation, limitations_where
from solvers.appraisal.solution import Solution, build_solution
from solvers.appraisal.summary import Origin, OtherSource, Overlap, SolutionSummary
from solvers.earth.crust_change import CrustChange
from solvers.earth.geometry import Place
from solvers.earth.speed_change import SpeedChange
from solvers.quality.uncertainty import Uncertainty
from solvers.records.arrivals import Arrival
from solvers.source.faults import FaultPlane
from solvers.source.tensor import MomentTensor, moment_of_magnitude_nm
from solvers.source.time_functions import SourceTimeFunction

_ARRIVALS = TypeAdapter(tuple[Arrival, ...])
_ANY_MW = 2.0
# A summary needs numbers where an imported solution has none. No reader sees these.
_NEVER_RANKED = {
    "kagan_90_deg": 30.0,
    "mw_sigma": 0.25,
    "variance_reduction": 0,
    "station_count": 0,
}
_OF_THE_RUPTURE = (
    *("duration_", "major_", "minor_", "speed_", "direction_", "directivity_"),
    *("rupture_azimuth_", "fault_plane", "shown_plane"),
)


def read_result(path: Path) -> Document:
    """Read a result.json of any release, as pages and formats take it."""
    try:
        result: Document = json.loads(read_text(path))
        trigger_from(result["trigger"])
        if result["status"] == "solved":
            result = with_a_size(result)
            summary_from(result)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = (
            f"it lacks {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0]
        )
        raise InputError(f"{path} is not a result of quaketensor: {cause}") from None
    return result


def with_a_size(result: Document) -> Document:
    """Undo `for_readers`: a mechanism without an Mw needs a tensor to be drawn and compared by."""
    if has_mw(result):
        return result
    magnitude = result["trigger"].get("magnitude")
    mw = _ANY_MW if magnitude is None else magnitude

    def sized(mechanism: Document) -> Document:
        tensor = FaultPlane(**mechanism["nodal_planes"][0]).tensor(moment_of_magnitude_nm(mw))
        return mechanism | {"mw": mw, "tensor_use_nm": list(tensor.use_nm)}

    return sized(result) | {
        "mw_sigma": 1.0,
        "moment_nm": moment_of_magnitude_nm(mw),
        **{name: list(map(sized, result[name])) for name in ("depth_scan", "mechanisms")},
    }


def _upgraded(document: Document) -> Document:
    """Releases 0.1.0 and 0.2.0 stored these facts only among the details, under fixed names."""
    if "limitations" in document:
        return document
    details, source_type = document["details"], document["details"].get("source_type")
    conditions = {kind: name in document.get("edges", ()) for kind, name in EDGES.items()}
    conditions[Kind.UNRESOLVED_SOURCE_TYPE] = source_type == "unresolved"
    conditions[Kind.UNFINISHED_RUPTURE] = document.get("is_lower_bound", False)
    limitations, rupture = limitations_where(conditions), None
    if "edges" not in document:  # 0.1.0, whose solutions are therefore combined with no other
        limitations += (
            Limitation(Kind.UNRECORDED, Grade.A, "its search was not checked for edges"),
        )
    elif any(details.get(name) for name in ("duration_s", "major_km", "rupture_method")):
        shown = {name: value for name, value in details.items() if name.startswith(_OF_THE_RUPTURE)}
        rupture = asdict(Rupture(bool(details.get("duration_s")), shown))
    return document | {
        "waves": document.get("waves", "combined"),
        "limitations": list(map(asdict, limitations)),
        "changes_volume": source_type in ("explosive", "implosive"),
        "crust_change": {name: details.get(f"{name}_factor", 1.0) for name in vars(CrustChange())},
        "rupture": rupture,
    }


def summary_from(document: Document) -> SolutionSummary:
    """Read a result, or its short form without the traces."""
    document, own = _upgraded(document), document.get("own_origin")
    if is_imported(document):
        document = document | _NEVER_RANKED
    if own:
        place = Place(own["latitude"], own["longitude"])
        is_coarse = own.get("is_from_waveforms", True)
        own = Origin(place, own["depth_km"], own["time_shift_s"], is_coarse)
    ranges = (document.get(name) for name in ("depth_90_km", "non_double_couple_90"))
    return SolutionSummary(
        method=document["method"],
        tensor=MomentTensor.from_use(document["tensor_use_nm"]),
        place=Place(document["latitude"], document["longitude"]),
        depth_km=document["depth_km"],
        time_s=document["time_shift_s"],
        uncertainty=Uncertainty(
            document["kagan_90_deg"], document["mw_sigma"], *(r and tuple(r) for r in ranges)
        ),
        grade=Grade(document["grade"]),
        band_hz=tuple(document["band_hz"]),
        models=tuple(document["models"]),
        shifts_s={
            (row["station"], row["component"]): row["shift_s"]
            for row in document.get("traces", ())
            if row.get("band_hz") in (None, document["band_hz"])
        },
        own_origin=own,
        is_volume_free=document["constraint"] == "general",
        changes_volume=document["changes_volume"],
        crust_change=CrustChange(**document["crust_change"]),
        fit_percent=document["variance_reduction"],
        station_count=document["station_count"],
        limitations=tuple(
            Limitation(Kind(row["kind"]), Grade(row["best_grade"]), row["reason"])
            for row in document["limitations"]
        ),
        shortfalls=tuple(document["grade_shortfalls"]),
        shows_rupture=bool(document["rupture"]),
        parts=tuple(part["version"] - 1 for part in document.get("parts", ()) if "version" in part),
        other_sources=tuple(
            OtherSource(**row | {"overlap": Overlap(row["overlap"])})
            for row in document.get("other_sources", ())
        ),
        counts_first_motions=document.get("counts_first_motions", True),
    )


def evidence_from(result: Document) -> Evidence:
    """Read enough of a result to combine it and write QuakeML: no samples, models or figures."""
    result = _upgraded(result)
    summary, function, rupture = summary_from(result), result["source_function"], result["rupture"]
    return Evidence(
        method=summary.method,
        tensor=summary.tensor,
        centroid=Centroid(summary.place, summary.depth_km, summary.time_s),
        source_function=SourceTimeFunction(**function | {"samples": tuple(function["samples"])}),
        constraint=result["constraint"],
        models=(),
        variance_reduction_percent=summary.fit_percent,
        own_origin=summary.own_origin,
        crust_change=summary.crust_change,
        ensemble=tuple(map(MomentTensor.from_use, result["cloud_use_nm"])),
        waves=result["waves"],
        band_hz=tuple(result["band_hz"]),
        fits=tuple(map(_fit, result["traces"])),
        arrivals=arrivals_from(result),
        speeds=SpeedChange(**result.get("speed_change", {})),
        counts_first_motions=summary.counts_first_motions,
        exclusions=(),
        predictors=None,
        rupture=rupture and Rupture(**rupture),
        other_sources=summary.other_sources,
        notes=tuple(result["notes"][bool(summary.own_origin) :]),  # the first tells of that origin
        details=result["details"],
    )


def solution_from(result: Document) -> Solution:
    """Read a result as far as `evidence_from` does, with its bounds and grade."""
    summary = summary_from(result)
    names = [each.name for each in fields(Part)]
    parts = tuple(Part(**{name: row[name] for name in names}) for row in result.get("parts", ()))
    scan = tuple(
        ScanPoint(
            MomentTensor.from_use(row["tensor_use_nm"]), row["depth_km"], row["variance_reduction"]
        )
        for row in result["depth_scan"]
    )
    appraisal = Appraisal(
        tensor=summary.tensor,
        uncertainty=summary.uncertainty,
        grade=summary.grade,
        shortfalls=summary.shortfalls,
        limitations=summary.limitations,
        parts=parts,
    )
    return build_solution(replace(evidence_from(result), depth_scan=scan), appraisal)


def arrivals_from(result: Document) -> tuple[Arrival, ...]:
    """Read the direct waves of a result. Releases up to 0.2.0 kept none."""
    return _ARRIVALS.validate_python(result.get("arrivals", ()))


def _fit(row: Document) -> WaveformFit:
    names = "station", "component", "distance_km", "azimuth_deg", "weight", "shift_s"
    return WaveformFit(
        **{name: row[name] for name in names},
        channels=tuple(row["channels"]),
        start_s=0.0,
        interval_s=1.0,
        observed_m=np.zeros(0),
        synthetic_m=np.zeros(0),
        band_hz=tuple(row["band_hz"]) if "band_hz" in row else None,
    )
