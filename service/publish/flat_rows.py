"""A solution as one row of named values."""

from service.clock import iso
from service.publish.documents import Document, for_readers, has_mw
from service.publish.entries import Entry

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
)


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
        entry.trigger["description"],
        standing.dispute,
        standing.withdrawal,
        standing.stage,
        result.get("is_lower_bound", False),
        has_mw(result),
    )
    return dict(zip(COLUMNS, values, strict=True))
