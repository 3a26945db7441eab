"""A solution as one row of named values."""

from service.clock import iso
from service.publish.documents import Document, for_readers, has_mw
from service.publish.entries import Entry
from service.publish.regions import region_name
from solvers.source.faulting import Faulting, style_of_faulting

ELEMENTS = ("rr", "tt", "pp", "rt", "rp", "tp")
_ANGLES = ("strike", "dip", "rake")
_FROM_RESULT = (
    "time",
    "latitude",
    "longitude",
    "depth_km",
    "mw",
    "mw_sigma",
    "moment_nm",
    "method",
    "kagan_90_deg",
    "variance_reduction",
    "station_count",
    "azimuthal_gap_deg",
)
_FROM_TRIGGER = {
    "public_id": "catalog_id",
    "latitude": "origin_latitude",
    "longitude": "origin_longitude",
    "depth_km": "origin_depth_km",
    "magnitude": "catalog_magnitude",
    "magnitude_type": "catalog_magnitude_type",
}
_OF_AN_AXIS = ("azimuth", "plunge")
# Programs read these by position too, so a new column goes last.
COLUMNS = (
    "id",
    "version",
    "status",
    "grade",
    *_FROM_RESULT,
    *(f"{angle}{number}_deg" for number in (1, 2) for angle in _ANGLES),
    *(f"m{element}_nm" for element in ELEMENTS),
    "double_couple",
    "origin_time",
    "updated",
    "region",
    "dispute",
    "withdrawal",
    "stage",
    "is_lower_bound",
    "has_mw",
    "state",
    "hold",
    "review",
    *_FROM_TRIGGER.values(),
    "faulting",
    *(f"{axis}_{angle}_deg" for axis in "tnp" for angle in _OF_AN_AXIS),
    "depth_90_min_km",
    "depth_90_max_km",
    "clvd",
    "isotropic",
    "author",
)


def faulting_of(result: Document) -> Faulting:
    return style_of_faulting(*(result["principal_axes"][axis]["plunge_deg"] for axis in "tnp"))


def flat_row(entry: Entry) -> Document:
    result, standing = entry.summary, entry.standing
    tensor_nm = [float(f"{element_nm:.6g}") for element_nm in result["tensor_use_nm"]]
    if not has_mw(result):
        result = for_readers(result)
    values = (
        entry.event_id,
        standing.version,
        standing.evaluation,
        standing.grade,
        *(result[name] for name in _FROM_RESULT),
        *(plane[f"{angle}_deg"] for plane in result["nodal_planes"] for angle in _ANGLES),
        *(tensor_nm if has_mw(result) else [None] * len(ELEMENTS)),
        result["decomposition"]["double_couple"],
        entry.trigger["time"],
        iso(entry.updated_at),
        region_name(entry.trigger),
        standing.dispute,
        standing.withdrawal,
        standing.stage,
        result.get("is_lower_bound", False),
        has_mw(result),
        str(entry.state),
        "" if standing.withdrawal else entry.hold,
        "reviewed" if standing.is_reviewed else "automatic",
        *(entry.trigger[name] for name in _FROM_TRIGGER),
        str(faulting_of(result)),
        *(result["principal_axes"][axis][f"{a}_deg"] for axis in "tnp" for a in _OF_AN_AXIS),
        *(result.get("depth_90_km") or (None, None)),
        result["decomposition"]["clvd"],
        result["decomposition"]["iso"],
        result.get("author", ""),
    )
    return dict(zip(COLUMNS, values, strict=True))
