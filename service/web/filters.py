"""The selection in a request's query. No filter is ignored without a word."""

import difflib
from typing import Any

from fastapi import Request

from service.catalog.selection import OTHER_NAMES, Selection, Wanted, validated
from service.errors import InputError

IGNORED_HEADER = "Quaketensor-Ignored"

# Other services filter by these, and we cannot.
_FOREIGN = (
    *("bbox", "region", "place", "catalog", "contributor", "magnitudetype", "magtype", "method"),
    *("from", "to", "since", "until", "before", "after", "date", "year", "reviewstatus", "state"),
)
_LIKE = 0.75  # of two names, by difflib's ratio


def wanted_by(request: Request, model: type[Wanted], is_strict: bool = True) -> Wanted:
    return validated(model, given_in(request, model, is_strict))


def given_in(request: Request, model: type[Selection], is_strict: bool) -> dict[str, str]:
    """Return the values of a selection, and refuse any name that is not one of its own.

    Routes of earlier releases took any name, and programs may add one to get past a cache. Those
    are not `is_strict`: they refuse a name only if it looks like a filter, and list the rest in
    the header `IGNORED_HEADER`.
    """
    known, query = [*model.model_fields, *OTHER_NAMES], request.query_params
    given = {}
    ignored = []
    for name in query:
        values = list(dict.fromkeys(filter(None, query.getlist(name))))
        if name in known:
            if len(values) > 1 and name != "status":
                raise InputError(f"{name} is given more than once")
            given[name] = ",".join(values)
            continue
        similar = difflib.get_close_matches(name.lower(), known, 1, _LIKE)
        if is_strict or similar or name.lower() in _FOREIGN or name.startswith(("min", "max")):
            hint = f"; did you mean {similar[0]}?" if similar else ""
            raise InputError(f"{name}: there is no such filter{hint}")
        ignored.append(name)
    request.state.ignored = ignored
    return given


def described(model: type[Selection]) -> dict[str, Any]:
    """Return what `wanted_by` reads, for a route's `openapi_extra`."""
    schemas = model.model_json_schema(ref_template="#/$defs/{model}")
    fields = {name: _inlined(each, schemas) for name, each in schemas["properties"].items()}
    fields |= {name: fields[OTHER_NAMES[name]] for name in ("start", "min_mw")}
    return {"parameters": [{"name": n, "in": "query", "schema": s} for n, s in fields.items()]}


def _inlined(schema: Any, whole: dict[str, Any]) -> Any:
    if isinstance(schema, list):
        return [_inlined(each, whole) for each in schema]
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema:
        return whole["$defs"][schema["$ref"].rpartition("/")[2]]
    return {name: _inlined(value, whole) for name, value in schema.items()}
