"""An imported solution as a document, under its author's name."""

from typing import Any

from obspy import UTCDateTime
from obspy.core import event as bed

from service.ingest.catalogs.triggers import Trigger
from service.publish.documents import IMPORTED, Document, has_mw
from service.publish.formats.quakeml.solution import (
    EXTENSION,
    Identity,
    nodal_planes_of,
    principal_axes_of,
    serialised,
    tensor_of,
    trigger_event,
)
from solvers.source.tensor import MomentTensor


def imported_quakeml(result: Document, trigger: Trigger, identity: Identity) -> bytes:
    event = trigger_event(trigger, identity, identity.event)
    event.creation_info = identity.creation_info()
    remark = f"imported from {result['author']}, with no fit or bounds of ours"
    mechanism = bed.FocalMechanism(
        **_reviewed(result, identity, "mechanism"),
        triggering_origin_id=event.preferred_origin_id,
        nodal_planes=nodal_planes_of(MomentTensor.from_use(result["tensor_use_nm"])),
        comments=[bed.Comment(text=remark, resource_id=identity.of(IMPORTED))],
    )
    mechanism.extra = {"grade": {"value": str(result["grade"]), "namespace": EXTENSION}}
    event.focal_mechanisms, event.preferred_focal_mechanism_id = [mechanism], mechanism.resource_id
    if has_mw(result):
        _add_size(event, result, identity)
    return serialised([event], identity)


def _creation_info(result: Document, identity: Identity) -> Any:
    """Without an agency, which would be ours."""
    time, version = UTCDateTime(identity.created_at), str(identity.version)
    return bed.CreationInfo(author=result["author"], creation_time=time, version=version)


def _reviewed(result: Document, identity: Identity, part: str) -> dict[str, Any]:
    return {
        "resource_id": identity.of(part),
        "method_id": f"smi:{identity.publisher.authority}/method/{IMPORTED}",
        "evaluation_mode": "manual",
        "evaluation_status": "reviewed",
        "creation_info": _creation_info(result, identity),
    }


def _add_size(event: Any, result: Document, identity: Identity) -> None:
    tensor, shares = MomentTensor.from_use(result["tensor_use_nm"]), result["decomposition"]
    centroid = bed.Origin(
        **_reviewed(result, identity, "centroid"),
        time=UTCDateTime(result["time"]),
        latitude=result["latitude"],
        longitude=result["longitude"],
        depth=round(result["depth_km"] * 1e3, 1),
        origin_type="centroid",
    )
    magnitude = bed.Magnitude(
        **_reviewed(result, identity, "mw"),
        mag=round(tensor.mw, 2),
        magnitude_type="Mw",
        origin_id=centroid.resource_id,
    )
    mechanism, duration_s = event.focal_mechanisms[0], result["source_function"]["duration_s"]
    mechanism.principal_axes = principal_axes_of(tensor)
    mechanism.moment_tensor = bed.MomentTensor(
        resource_id=identity.of("tensor"),
        creation_info=_creation_info(result, identity),
        derived_origin_id=centroid.resource_id,
        moment_magnitude_id=magnitude.resource_id,
        scalar_moment=tensor.moment_nm,
        tensor=tensor_of(tensor),
        double_couple=round(shares["double_couple"], 4),
        clvd=round(abs(shares["clvd"]), 4),
        iso=round(abs(shares["iso"]), 4),
        source_time_function=bed.SourceTimeFunction("unknown", duration_s) if duration_s else None,
        inversion_type=result["constraint"],
    )
    event.origins.append(centroid)
    event.magnitudes.append(magnitude)
    event.preferred_magnitude_id = magnitude.resource_id
