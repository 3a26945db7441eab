"""Between what is typed into the desk's form and what the API takes."""

from fastapi.datastructures import QueryParams

from service.clock import iso
from service.errors import InputError
from service.ingest.catalogs.triggers import Trigger
from service.publish.documents import Document

ORIGIN_FIELDS = ("time", "latitude", "longitude", "depth_km", "magnitude")

_CHOICES = ("method", "model", "tensor", "comment")
_PAIRS = ("band_hz", "depth_range_km")
_PATTERNS = ("exclude", "include")
_POLARITY = "polarity:"  # and the station


def as_typed(form: QueryParams) -> Document:
    """Unchecked, so that the form can be shown again with its mistakes."""
    typed: Document = {name: form.get(name, "").strip() for name in (*_CHOICES, *ORIGIN_FIELDS)}
    typed |= {name: [end.strip() for end in form.getlist(name)] for name in _PAIRS}
    for name in _PATTERNS:
        typed[name] = list(dict.fromkeys(" ".join(form.getlist(name)).replace(",", " ").split()))
    chosen = ((key, way) for key, way in form.items() if key.startswith(_POLARITY) and way)
    typed["polarities"] = {key.removeprefix(_POLARITY): way for key, way in chosen}
    return typed | {"given": {name: form.get(f"given_{name}", "") for name in ORIGIN_FIELDS}}


def as_request(typed: Document) -> Document:
    """Of the origin, only what was changed."""
    fields = {name: typed[name] for name in (*_CHOICES, *_PATTERNS, "polarities") if typed[name]}
    for name in ORIGIN_FIELDS:
        if typed[name] not in ("", typed["given"][name]):
            fields[name] = typed[name] if name == "time" else as_number(typed[name])
    for name in filter(lambda name: any(typed[name]), _PAIRS):
        if not all(typed[name]):
            raise InputError(f"{name}: give both ends, or neither")
        fields[name] = list(map(as_number, typed[name]))
    return fields


def as_number(text: str) -> str:
    return text.replace(",", ".").replace("\N{MINUS SIGN}", "-")


def as_offered(wish: Document, method: str | None, trigger: Trigger) -> Document:
    """The form for going on from an earlier wish. `trigger` is what a trial would start from."""
    origin = trigger.at_own_origin()
    values = origin.model_dump() | {"magnitude": trigger.own_mw or trigger.magnitude}
    given = {name: _text(values[name]) for name in ORIGIN_FIELDS[1:]}
    given["time"] = _text(iso(origin.time))
    offered: Document = {name: wish.get(name) or "" for name in _CHOICES} | {"method": method or ""}
    offered |= {name: _text(wish.get(name)) or given[name] for name in ORIGIN_FIELDS}
    offered |= {name: [_text(end) for end in wish.get(name) or ()] for name in _PAIRS}
    offered |= {
        name: [each.removesuffix(".*.*") for each in wish.get(name, ())] for name in _PATTERNS
    }
    return offered | {"polarities": wish.get("polarities", {}), "given": given}


def _text(value: str | float | None) -> str:
    if isinstance(value, str):
        return value.replace("T", " ").removesuffix("Z")
    return "" if value is None else f"{round(value, 4):.10g}"
