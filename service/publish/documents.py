"""Results as plain JSON: the content of result.json, the database and the pages."""

import platform
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from service import __version__
from service.clock import iso, parse_time
from service.config.schema import Settings
from service.ingest.catalogs.neighbours import OF_A_NEIGHBOUR
from service.ingest.catalogs.triggers import Hypocentre, Trigger
from service.ingest.earth.nd_format import format_nd
from solvers.appraisal.combination import Part
from solvers.appraisal.evidence import Refusal, ScanPoint, WaveformFit
from solvers.appraisal.limitations import EDGES
from solvers.appraisal.solution import Solution
from solvers.appraisal.summary import Origin
from solvers.arrays import Array
from solvers.earth.geometry import path_between
from solvers.earth.layered import LayeredModel
from solvers.earth.spherical import SphericalModel, prem
from solvers.records.arrivals import Arrival
from solvers.records.channel import Exclusion
from solvers.source.faults import kagan_angle_deg, nodal_planes
from solvers.source.focal_sphere import radiation
from solvers.source.tensor import MomentTensor

Document = dict[str, Any]

IMPORTED = "imported"
"""The method of a solution that another program made."""

_DRAWN_SAMPLES = 240
_WITHOUT_MW: Document = {
    **dict.fromkeys(("mw", "mw_sigma", "moment_nm", "tensor_use_nm", "length_nm", "duration_s")),
    "cloud_use_nm": [],
}


def _rounded(fields: Any) -> Document:
    return {name: float(f"{value:.5g}") for name, value in asdict(fields).items()}


def _mechanism(tensor: MomentTensor) -> Document:
    return {
        "mw": round(tensor.mw, 3),
        "tensor_use_nm": list(tensor.use_nm),
        "nodal_planes": [_rounded(plane) for plane in nodal_planes(tensor)],
    }


def tensor_document(tensor: MomentTensor) -> Document:
    """Return all of a result that follows from its tensor."""
    axes = tensor.principal_axes()
    return _mechanism(tensor) | {
        "moment_nm": tensor.moment_nm,
        "principal_axes": {name: _rounded(getattr(axes, name)) for name in "tnp"},
        "decomposition": _rounded(tensor.decomposition()),
    }


def _trial(trial: ScanPoint) -> Document:
    return _mechanism(trial.tensor) | {
        "depth_km": trial.depth_km,
        "variance_reduction": round(trial.variance_reduction_percent, 2),
    }


def _to_thousandths(fields: Any) -> Document:
    return {k: v if isinstance(v, str) else round(v, 3) for k, v in asdict(fields).items()}


def parts_in_words(parts: Iterable[Part]) -> str:
    def share(part: Part) -> str:
        if not (part.weight or part.mw_weight):
            return f"{part.method} (the rupture)"
        return f"{part.method} ({part.weight:.0%} of the mechanism, {part.mw_weight:.0%} of Mw)"

    return "it combines " + ", ".join(map(share, sorted(parts, key=lambda part: -part.weight)))


def _trace(fit: WaveformFit) -> Document:
    return {
        "station": fit.station,
        "component": fit.component,
        "channels": list(fit.channels),
        "distance_km": round(fit.distance_km, 2),
        "azimuth_deg": round(fit.azimuth_deg, 1),
        "weight": round(fit.weight, 3),
        "shift_s": round(fit.shift_s, 2),
        "variance_reduction": round(fit.variance_reduction_percent, 1),
        "amplitude_ratio": float(f"{fit.amplitude_ratio:.4g}"),
        "correlation": round(fit.correlation, 3),
        **({"band_hz": list(fit.band_hz), "reason": fit.reason} if fit.band_hz else {}),
        **({"period_s": round(fit.period_s, 3)} if fit.period_s else {}),
        **(asdict(fit.place) if fit.place else {}),
        **({} if fit.others_m is None else {"others_share": round(fit.others_share, 3)}),
    }


def _p_radiation(solution: Solution, arrivals: Sequence[Arrival]) -> Array:
    rays_deg = [each.azimuth_deg for each in arrivals], [each.takeoff_deg for each in arrivals]
    unit_ned = solution.tensor.ned[None] / solution.tensor.moment_nm
    return np.asarray(radiation(unit_ned, *rays_deg)[0, 0])


def _arrival_rows(solution: Solution) -> list[Document]:
    return [
        vars(arrival)
        | {
            "distance_km": round(arrival.distance_km, 2),
            "azimuth_deg": round(arrival.azimuth_deg, 1),
            "disagrees": bool(p * arrival.polarity < 0),
        }
        for arrival, p in zip(
            solution.arrivals, _p_radiation(solution, solution.arrivals), strict=True
        )
    ]


def first_motion_fit(solution: Solution) -> Document | None:
    """`misfit` and `distribution_ratio` are as Hardebeck and Shearer (2002) define them: a first motion
    weighs as much as it is sure, times the root of the radiation of P along its ray."""
    if not (read := [each for each in solution.arrivals if each.polarity]):
        return None
    polarities, p = np.array([each.polarity for each in read]), _p_radiation(solution, read)
    weights, is_wrong = abs(polarities) * np.sqrt(np.minimum(abs(p), 1)), p * polarities < 0
    return {
        "count": len(read),
        "disagreeing": int(is_wrong.sum()),
        "misfit": round(float(weights @ is_wrong / max(weights.sum(), 1e-9)), 3),
        "distribution_ratio": round(float(weights.sum() / abs(polarities).sum()), 3),
    }


def exclusion_rows(exclusions: Iterable[Exclusion]) -> list[Document]:
    return [asdict(each) for each in sorted(exclusions, key=lambda each: each.channel)]


def trigger_document(trigger: Trigger) -> Document:
    document: Document = trigger.model_dump(mode="json", exclude={"picks"})
    document["time"] = iso(trigger.time)
    document["neighbours"] = [
        each.model_dump(include=OF_A_NEIGHBOUR) | {"time": iso(each.time)}
        for each in trigger.neighbours
    ]
    if trigger.own_origin:
        document["own_origin"]["time"] = iso(trigger.own_origin.time)
    return document


def trigger_from(document: Document) -> Trigger:
    """The reverse of `trigger_document`, without the picks."""

    def timed(fields: Document) -> Document:
        return fields | {"time": parse_time(fields["time"])}

    own, neighbours = document.get("own_origin"), document.get("neighbours", ())
    nested = {"own_origin": own and timed(own), "neighbours": list(map(timed, neighbours))}
    return Trigger.model_validate(timed(document) | nested)


def _own_origin(origin: Origin, trigger: Trigger) -> Document:
    found = Hypocentre.of(origin, trigger.time)
    return found.model_dump() | {"time": iso(found.time), "time_shift_s": round(origin.time_s, 3)}


def own_origin_in_words(trigger: Trigger, origin: Origin) -> str:
    away_km = path_between(trigger.place, origin.place).distance_km
    return (
        f"it was solved for an origin of our own, {away_km:.0f} km and {origin.time_s:+.0f} s "
        "from the catalog's"
    )


def solution_document(solution: Solution, trigger: Trigger) -> Document:
    centroid = solution.centroid
    moved = [own_origin_in_words(trigger, solution.own_origin)] if solution.own_origin else []
    combined = [parts_in_words(solution.parts)] if solution.parts else []
    return {
        "status": "solved",
        "method": solution.method,
        "grade": solution.grade,
        "grade_shortfalls": list(solution.shortfalls),
        **tensor_document(solution.tensor),
        "has_mw": solution.summary.has_mw,
        "is_lower_bound": solution.is_lower_bound,
        "latitude": round(centroid.place.latitude, 4),
        "longitude": round(centroid.place.longitude, 4),
        "depth_km": round(centroid.depth_km, 3),
        "time": iso(trigger.time + centroid.time_s),
        "time_shift_s": round(centroid.time_s, 3),
        "own_origin": solution.own_origin and _own_origin(solution.own_origin, trigger),
        "variance_reduction": round(solution.variance_reduction_percent, 2),
        "kagan_90_deg": round(solution.uncertainty.kagan_90_deg, 1),
        "mw_sigma": round(solution.uncertainty.mw_sigma, 3),
        "depth_90_km": solution.uncertainty.depth_90_km,
        "non_double_couple_90": solution.uncertainty.non_double_couple_90,
        "constraint": solution.constraint,
        "waves": solution.waves,
        "edges": [EDGES[each.kind] for each in solution.limitations if each.kind in EDGES],
        "limitations": [asdict(each) for each in solution.limitations],
        "changes_volume": solution.changes_volume,
        "crust_change": {k: v for k, v in asdict(solution.crust_change).items() if v != 1},
        "rupture": solution.rupture and asdict(solution.rupture),
        "parts": [_to_thousandths(part) for part in solution.parts],
        "other_sources": [_to_thousandths(each) for each in solution.other_sources],
        "source_function": asdict(solution.source_function),
        "band_hz": list(solution.band_hz),
        "models": [model.name for model in solution.models],
        "station_count": len(solution.stations),
        "azimuthal_gap_deg": round(solution.azimuthal_gap_deg, 1),
        "notes": [*moved, *combined, *solution.notes],
        "traces": [_trace(fit) for fit in solution.fits],
        "arrivals": _arrival_rows(solution),
        "first_motions": first_motion_fit(solution),
        "counts_first_motions": solution.counts_first_motions,
        "speed_change": asdict(solution.speeds),
        "excluded": exclusion_rows(solution.exclusions),
        "depth_scan": [_trial(trial) for trial in solution.depth_scan],
        "mechanisms": [_trial(trial) for trial in solution.mechanisms],
        "influences": [_to_thousandths(each) for each in solution.influences],
        "cloud_use_nm": [[float(f"{x:.4g}") for x in each.use_nm] for each in solution.ensemble],
        "details": solution.details,
        "figures": [asdict(figure) for figure in solution.figures],
    }


def difference(document: Document, other: Document) -> Document:
    """Of one solution from another."""
    mine, theirs = (MomentTensor.from_use(each["tensor_use_nm"]).ned for each in (document, other))
    names = ("mw", "depth_km", "variance_reduction", "station_count")
    pairs = {name: (document[name], other[name]) for name in names}
    steps = {name: None if None in p else round(p[0] - p[1], 3) for name, p in pairs.items()}
    steps["has_mw"] = has_mw(document) and has_mw(other)
    return {"kagan_deg": round(float(kagan_angle_deg(mine, theirs)), 1)} | steps


def has_mw(document: Document) -> bool:
    """Releases up to 0.2.0 do not say, and always had one."""
    return bool(document.get("has_mw", True))


def has_useful_mw(result: Document) -> bool:
    """Return whether Mw may head a page or a figure. At grade D it may only once it is published."""
    return has_mw(result) and (result["grade"] != "D" or result.get("state") == "published")


def is_imported(document: Document) -> bool:
    """Such a result has an `author`, and no fit, stations or bounds."""
    return bool(document.get("method") == IMPORTED)


def for_readers(document: Document, is_sized: bool = True) -> Document:
    """Return a document in which no solution without an Mw shows a size, however deep it lies.

    Such a solution is stored with a tensor of the catalog's magnitude, to draw it and compare it by.
    """
    is_sized = has_mw(document) if {"has_mw", "status"} & document.keys() else is_sized
    shown = dict(document)
    for name, value in document.items():
        if not is_sized and name in _WITHOUT_MW:
            shown[name] = _WITHOUT_MW[name]
        elif isinstance(value, dict):
            shown[name] = for_readers(value, is_sized)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            shown[name] = [for_readers(each, is_sized) for each in value]
    return shown


def fit_in_words(document: Document) -> str:
    """Of the waveforms, or of the first motions if no waveform was fitted."""
    if document.get("trace_count") or document.get("traces"):
        return f"fit {document['variance_reduction']:.0f} %"
    if not (fit := document["first_motions"]):
        return "no first motions"
    return f"{fit['count'] - fit['disagreeing']} of {fit['count']} first motions agree"


def at_least(document: Document) -> str:
    """What goes before its Mw."""
    return "at least " if document.get("is_lower_bound") else ""


def result_document(result: Solution | Refusal, trigger: Trigger) -> Document:
    if isinstance(result, Solution):
        return solution_document(result, trigger)
    return {
        "status": "declined",
        "method": result.method,
        "reason": result.reason,
        "excluded": exclusion_rows(result.exclusions),
    }


def waveform_rows(solution: Solution) -> list[Document]:
    """For drawing, in the order of `traces`."""
    return [_samples(fit) for fit in solution.fits]


def edited_trace_rows(solution: Solution) -> list[Document]:
    return [_trace(fit) | _samples(fit) for fit in solution.edited_fits]


def _samples(fit: WaveformFit) -> Document:
    """In thousandths of the larger peak of the observed and the synthetic trace."""
    step, band = max(len(fit.observed_m) // _DRAWN_SAMPLES, 1), fit.passband
    pair_m = np.array([fit.observed_m, fit.synthetic_m])[:, ::step]
    peak_m = float(np.abs(pair_m).max()) or 1.0
    observed, synthetic = np.rint(1000 * pair_m / peak_m).astype(int).tolist()
    row = {
        "start_s": round(fit.start_s, 3),
        "interval_s": fit.interval_s * step,
        "peak_m": peak_m,
        "observed": observed,
        "synthetic": synthetic,
        "filter": band and [band.low_hz, band.high_hz, band.poles],
    }
    if fit.others_m is not None:
        row["others"] = np.rint(1000 * fit.others_m[::step] / peak_m).astype(int).tolist()
    return row


@cache
def software_versions() -> Document:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "obspy")}
    return {"quaketensor": __version__, "python": platform.python_version(), **libraries}


def _model_text(model: LayeredModel | SphericalModel) -> str:
    if isinstance(model, LayeredModel):
        return format_nd(model)
    rows = ([*knot, model.reference_period_s] for knot in model.knots)
    return (
        "built in"
        if model is prem()
        else "\n".join(" ".join(f"{x:.8g}" for x in row) for row in rows)
    )


def provenance(solution: Solution, trigger: Trigger, settings: Settings) -> Document:
    """What is needed, besides the records, to get the same solution again. It holds no secret."""
    sections = {
        "method": settings.of_method(solution.method),
        "screening": settings.screening,
        "grading": settings.grading,
    }
    return {
        "software": software_versions(),
        "trigger": trigger.model_dump(mode="json"),
        "settings": {name: section.model_dump(mode="json") for name, section in sections.items()},
        "models": {model.name: _model_text(model) for model in solution.models},
        "channels": sorted(
            {name for each in solution.fits or solution.arrivals for name in each.channels}
        ),
    }
