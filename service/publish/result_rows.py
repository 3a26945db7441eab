"""A result as a row of the summary of a reprocessing."""

from service.publish.documents import Document, has_mw
from service.publish.flat_rows import ELEMENTS

_OF_THE_RESULT = (
    *("status", "method", "grade", "time", "latitude", "longitude", "depth_km", "mw", "mw_sigma"),
    *("kagan_90_deg", "variance_reduction", "reason"),
)
_ANGLES = ("strike", "dip", "rake")
_OF_THE_PLANES = tuple(f"{angle}{number}_deg" for number in (1, 2) for angle in _ANGLES)
_OF_THE_TENSOR = tuple(f"m{element}_nm" for element in ELEMENTS)
_OF_THE_TRIGGER = {
    "public_id": "catalog_id",
    "time": "origin_time",
    "magnitude": "catalog_magnitude",
    "magnitude_type": "catalog_magnitude_type",
}
# Programs read these by position too, so a new column goes last.
COLUMNS = (*_OF_THE_RESULT, *_OF_THE_PLANES, *_OF_THE_TENSOR, *_OF_THE_TRIGGER.values())


def result_row(result: Document) -> Document:
    """The `reason` of a solution says why it is of grade C or D."""
    row = dict.fromkeys(COLUMNS) | {name: result.get(name) for name in _OF_THE_RESULT}
    trigger = result.get("trigger", {})
    row |= {column: trigger.get(name) for name, column in _OF_THE_TRIGGER.items()}
    if result["status"] != "solved":
        return row
    angles = (plane[f"{angle}_deg"] for plane in result["nodal_planes"] for angle in _ANGLES)
    row |= zip(_OF_THE_PLANES, angles, strict=True)
    if has_mw(result):
        elements = (float(f"{element_nm:.6g}") for element_nm in result["tensor_use_nm"])
        row |= zip(_OF_THE_TENSOR, elements, strict=True)
    else:
        row |= {"mw": None, "mw_sigma": None}
    if result["grade"] in "CD":
        row["reason"] = row["reason"] or "; ".join(result["grade_shortfalls"])
    return row
