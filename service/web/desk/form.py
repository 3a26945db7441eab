"""Between what is typed into the desk's form and what the API takes."""

import re
from fnmatch import fnmatchcase

from fastapi.datastructures import QueryParams

from service.clock import iso
from service.config.fields import origin_time
from service.errors import FieldError
from service.ingest.catalogs.triggers import Trigger
from service.pipeline.planning.overrides import component_pattern
from service.publish.documents import Document

ORIGIN_FIELDS = ("time", "latitude", "longitude", "depth_km", "magnitude")

_CHOICES = ("method", "model", "tensor", "comment")
_PAIRS = ("band_hz", "depth_range_km")
_PATTERNS = ("exclude", "include")
_POLARITY = "polarity:"  # and the station
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_UNIT = re.compile(r"°|\s*(km|hz)$", re.IGNORECASE)


def as_typed(form: QueryParams) -> Document:
    """Unchecked, so that the form can be shown again with its mistakes. Under `given` is what the
    form first offered."""

    def patterns(name: str) -> list[str]:
        return list(dict.fromkeys(" ".join(form.getlist(name)).replace(",", " ").split()))

    typed: Document = {name: form.get(name, "").strip() for name in (*_CHOICES, *ORIGIN_FIELDS)}
    typed |= {name: [end.strip() for end in form.getlist(name)] for name in _PAIRS}
    typed |= {name: patterns(name) for name in _PATTERNS}
    chosen = ((key, way) for key, way in form.items() if key.startswith(_POLARITY) and way)
    typed["polarities"] = {key.removeprefix(_POLARITY): way for key, way in chosen}
    given: Document = {name: form.get(f"given_{name}", "") for name in ORIGIN_FIELDS}
    return typed | {"given": given | {name: patterns(f"given_{name}") for name in _PATTERNS}}


def as_request(typed: Document) -> Document:
    """Of the origin, only what was changed."""
    fields = {name: typed[name] for name in (*_CHOICES, "polarities") if typed[name]}
    for name in ORIGIN_FIELDS:
        if typed[name] not in ("", typed["given"][name]):
            fields[name] = as_value(name, typed[name])
    for name in filter(lambda name: any(typed[name]), _PAIRS):
        if not all(typed[name]):
            raise FieldError(name, "give both ends, or neither")
        fields[name] = [as_value(name, end) for end in typed[name]]
    return fields | _later_choices(typed)


def as_value(name: str, text: str) -> str:
    """Take a time or a number as people write it, and as our pages print it.

    >>> as_value("longitude", "87,89°W"), as_value("depth_km", "12 km")
    ('-87.89', '12')
    """
    if name == "time":
        try:
            return origin_time(text)
        except ValueError as error:
            raise FieldError(name, str(error)) from None
    number = _UNIT.sub("", text).replace(",", ".").replace("\N{MINUS SIGN}", "-").strip()
    if letters := _HEMISPHERES.get(name):
        for sign, letter in zip(("", "-"), letters, strict=True):
            if match := re.fullmatch(rf"([\d.]+) ?{letter}|{letter} ?([\d.]+)", number, re.I):
                return sign + (match[1] or match[2])
    return number


def _later_choices(typed: Document) -> Document:
    """What is put back overrides what is left out, so a choice that was carried over from the
    earlier trial must give way to a new one. A trace can be put back at a station that is out."""
    excluded, included, earlier = list(typed["exclude"]), list(typed["include"]), typed["given"]
    for out in typed["exclude"]:
        for back in typed["include"]:
            is_out_later = back in earlier["include"] and out not in earlier["exclude"]
            is_back_later = out in earlier["exclude"] and back not in earlier["include"]
            if is_out_later and _covers(out, back):
                included = [each for each in included if each != back]
            elif is_back_later and _covers(back, out):
                excluded = [each for each in excluded if each != out]
            elif _covers(back, out):
                raise FieldError(
                    "exclude",
                    f"{out} would be used all the same, since {back} is put back; undo one of the "
                    "two, or put back single traces",
                )
    return {"exclude": excluded, "include": included}


def _covers(wider: str, narrower: str) -> bool:
    try:
        return fnmatchcase(component_pattern(narrower), component_pattern(wider))
    except ValueError:  # which the request's own check will name
        return False


def as_offered(wish: Document, method: str | None, trigger: Trigger) -> Document:
    """The form for going on from an earlier wish. `trigger` is what a trial would start from."""
    origin = trigger.at_own_origin()
    values = origin.model_dump() | {"magnitude": trigger.own_mw or trigger.magnitude}
    given = {name: _text(values[name]) for name in ORIGIN_FIELDS[1:]}
    given["time"] = _text(iso(origin.time))
    offered: Document = {name: wish.get(name) or "" for name in _CHOICES} | {"method": method or ""}
    offered |= {name: _text(wish.get(name)) or given[name] for name in ORIGIN_FIELDS}
    offered |= {name: [_text(end) for end in wish.get(name) or ("", "")] for name in _PAIRS}
    patterns = {
        name: [each.removesuffix(".*.*") for each in wish.get(name, ())] for name in _PATTERNS
    }
    return (
        offered | patterns | {"polarities": wish.get("polarities", {}), "given": given | patterns}
    )


def is_edited(typed: Document, offered: Document) -> bool:
    """Return whether the form holds choices that the version in view was not solved with."""
    plain = (*_CHOICES, *ORIGIN_FIELDS, *_PAIRS, "polarities")
    is_changed = any(typed[name] != offered[name] for name in plain if name != "comment")
    return is_changed or any(set(typed[name]) != set(offered[name]) for name in _PATTERNS)


def _text(value: str | float | None) -> str:
    if isinstance(value, str):
        return value.replace("T", " ").removesuffix("Z")
    return "" if value is None else f"{round(value, 4):.10g}"
