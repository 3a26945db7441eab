"""What is wrong with a form, in the words that its page uses."""

from typing import Any

from pydantic import ValidationError

from service.errors import FieldError, InputError

Mistakes = dict[str, str]
"""A sentence for each field that is wrong. One about no field in particular is under ""."""

TITLES = {
    "method": "Method",
    "model": "Earth model",
    "tensor": "Tensor",
    "band_hz": "Band",
    "depth_range_km": "Depths to search",
    "time": "Origin time",
    "latitude": "Latitude",
    "longitude": "Longitude",
    "depth_km": "Depth",
    "magnitude": "Magnitude",
    "description": "Region",
    "comment": "Comment",
    "exclude": "Leave out",
    "include": "Put back",
    "polarities": "First motions",
}

_CAUSES = {
    "missing": "it is needed",
    "float_parsing": "“{input}” is not a number",
    "finite_number": "“{input}” is not a number",
    "greater_than_equal": "it must be at least {ge:g}",
    "less_than_equal": "it must be at most {le:g}",
    "string_too_long": "it may have at most {max_length} characters",
}
_OUT_OF_ORDER = {
    "band_hz": "give the lower frequency first; both must be above zero",
    "depth_range_km": "give the smaller depth first; neither may be negative",
}


def mistakes_in(error: InputError | ValidationError) -> Mistakes:
    if isinstance(error, ValidationError):
        causes = dict(map(_field_and_cause, error.errors()))
    elif isinstance(error, FieldError):
        causes = {error.field: error.cause}
    else:
        causes = {"": str(error)}
    return {
        field: f"{TITLES[field]}: {cause}" if field in TITLES else cause
        for field, cause in causes.items()
    }


def _field_and_cause(problem: Any) -> tuple[str, str]:
    field = str(problem["loc"][0]) if problem["loc"] else ""
    if problem["type"] in _CAUSES:
        values = {"input": problem["input"], **problem.get("ctx", {})}
        return field, _CAUSES[problem["type"]].format(**values)
    return field, _OUT_OF_ORDER.get(field) or problem["msg"].removeprefix("Value error, ")
