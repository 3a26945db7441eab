"""A stored result read back: as an opinion to rank, or as the outline of a solution."""

import numpy as np

from service.publish.documents import Document
from solvers.earth.crust_change import CrustChange
from solvers.earth.geometry import Place
from solvers.inversion.results import Centroid, Solution, WaveformFit, is_held, shows_rupture
from solvers.quality.agreement import VOLUME_CHANGES, Opinion, Origin
from solvers.quality.grade import Grade, Verdict
from solvers.quality.uncertainty import Uncertainty
from solvers.source.tensor import MomentTensor
from solvers.source.time_functions import SourceTimeFunction


def opinion_of(document: Document) -> Opinion:
    """What a stored solution tells later methods, and is compared by. A summary will do.

    One of release 0.1.0 does not say whether it lay at an edge, and so is taken together with none.
    """
    details, parts = document["details"], document.get("parts", ())
    return Opinion(
        method=document["method"],
        tensor=MomentTensor.from_use(document["tensor_use_nm"]),
        place=Place(document["latitude"], document["longitude"]),
        depth_km=document["depth_km"],
        time_s=document["time_shift_s"],
        uncertainty=Uncertainty(document["kagan_90_deg"], document["mw_sigma"]),
        grade=Grade(document["grade"]),
        band_hz=tuple(document["band_hz"]),
        models=tuple(document["models"]),
        shifts_s={
            (row["station"], row["component"]): row["shift_s"]
            for row in document.get("traces", ())
            if row.get("band_hz") in (None, document["band_hz"])
        },
        own_origin=_own_origin(document),
        is_volume_free=document["constraint"] == "general",
        changes_volume=details.get("source_type") in VOLUME_CHANGES,
        crust_change=CrustChange.from_details(details),
        fit_percent=document["variance_reduction"],
        station_count=document["station_count"],
        is_held="edges" not in document or is_held(document["edges"], details),
        is_lower_bound=document.get("is_lower_bound", False),
        shows_rupture="edges" in document and shows_rupture(details),
        parts=tuple(part["version"] - 1 for part in parts if "version" in part),
    )


def _own_origin(document: Document) -> Origin | None:
    own = document.get("own_origin")
    if not own:
        return None
    return Origin(Place(own["latitude"], own["longitude"]), own["depth_km"], own["time_shift_s"])


def outline_of(result: Document) -> Solution:
    """Without samples, models, searches and figures: enough to combine, and to write as QuakeML."""
    opinion, function = opinion_of(result), result["source_function"]
    depths_km, shares = result["depth_90_km"], result["non_double_couple_90"]
    return Solution(
        method=opinion.method,
        tensor=opinion.tensor,
        centroid=Centroid(opinion.place, opinion.depth_km, opinion.time_s),
        source_function=SourceTimeFunction(**function | {"samples": tuple(function["samples"])}),
        constraint=result["constraint"],
        waves=result["waves"],
        band_hz=tuple(result["band_hz"]),
        models=(),
        variance_reduction_percent=opinion.fit_percent,
        uncertainty=Uncertainty(
            kagan_90_deg=result["kagan_90_deg"],
            mw_sigma=result["mw_sigma"],
            depth_90_km=depths_km and tuple(depths_km),
            non_double_couple_90=shares and tuple(shares),
        ),
        verdict=Verdict(opinion.grade, tuple(result["grade_shortfalls"])),
        fits=tuple(map(_fit, result["traces"])),
        exclusions=(),
        notes=tuple(result["notes"][bool(opinion.own_origin) :]),  # the first tells of that origin
        cloud=tuple(map(MomentTensor.from_use, result["cloud_use_nm"])),
        details=result["details"],
        edges=tuple(result["edges"]),
        is_lower_bound=opinion.is_lower_bound,
        own_origin=opinion.own_origin,
    )


def _fit(row: Document) -> WaveformFit:
    return WaveformFit(
        station=row["station"],
        component=row["component"],
        channels=tuple(row["channels"]),
        distance_km=row["distance_km"],
        azimuth_deg=row["azimuth_deg"],
        weight=row["weight"],
        shift_s=row["shift_s"],
        start_s=0.0,
        interval_s=1.0,
        observed_m=np.zeros(0),
        synthetic_m=np.zeros(0),
        band_hz=tuple(row["band_hz"]) if "band_hz" in row else None,
    )
