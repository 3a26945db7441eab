"""Another's solution as a result. What only our own inversion would know is null or empty."""

from service.clock import iso
from service.errors import InputError
from service.ingest.catalogs.mechanisms import Mechanism
from service.ingest.catalogs.triggers import Trigger
from service.publish.documents import IMPORTED, Document, tensor_document
from solvers.appraisal.grade import Grade
from solvers.source.tensor import moment_of_magnitude_nm

# Programs expect one of four letters, and take this one for the least that is fit to publish.
_GRADE = Grade.B
_ANY_MW = 2.0
_NO_VOLUME_CHANGE = 0.005  # what rounding leaves of a trace of zero
_UNKNOWN = (
    *("own_origin", "variance_reduction", "kagan_90_deg", "mw_sigma", "depth_90_km", "rupture"),
    *("non_double_couple_90", "station_count", "azimuthal_gap_deg", "first_motions"),
)
_EMPTY = (
    *("grade_shortfalls", "edges", "limitations", "parts", "other_sources", "band_hz", "models"),
    *("notes", "traces", "arrivals", "excluded", "depth_scan", "mechanisms", "influences"),
    *("cloud_use_nm", "figures"),
)


def imported_document(
    mechanism: Mechanism, origin: Trigger, trigger: Trigger, author: str
) -> Document:
    """`origin` is the author's, and stands in for a centroid that is not given. `trigger` is our
    event's."""
    depths_km = (mechanism.depth_km, origin.depth_km, trigger.depth_km)
    if (depth_km := next((each for each in depths_km if each is not None), None)) is None:
        raise InputError("it has no depth")
    tensor = mechanism.tensor
    if not mechanism.has_mw:  # as for our own: a size to draw it by, which no reader is shown
        tensor = tensor.scaled(moment_of_magnitude_nm(trigger.magnitude or _ANY_MW))
    time = origin.time if mechanism.time is None else mechanism.time
    latitude = origin.latitude if mechanism.latitude is None else mechanism.latitude
    longitude = origin.longitude if mechanism.longitude is None else mechanism.longitude
    constraint = "general" if abs(tensor.decomposition().iso) > _NO_VOLUME_CHANGE else "zero trace"
    return {
        "status": "solved",
        "method": IMPORTED,
        "author": author,
        "grade": _GRADE,
        **tensor_document(tensor),
        "has_mw": mechanism.has_mw,
        "is_lower_bound": False,
        "latitude": round(latitude, 4),
        "longitude": round(longitude, 4),
        "depth_km": round(depth_km, 3),
        "time": iso(time),
        "time_shift_s": round(time - trigger.time, 3),
        "constraint": constraint if mechanism.has_tensor else "double couple",
        "waves": "unknown",
        "changes_volume": False,
        "counts_first_motions": False,
        "source_function": {"shape": "unknown", "duration_s": mechanism.duration_s, "samples": []},
        **dict.fromkeys(_UNKNOWN),
        **{name: [] for name in _EMPTY},
        **{name: {} for name in ("crust_change", "speed_change", "details")},
    }
