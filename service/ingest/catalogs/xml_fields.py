"""The values in QuakeML's elements, whatever their namespace."""

import math

from service.clock import parse_time
from service.errors import InputError
from service.xml import Element


def text_at(element: Element, path: str) -> str:
    if element is None:
        return ""
    return str(element.findtext("/".join(f"{{*}}{step}" for step in path.split("/")), "")).strip()


def number_at(element: Element, path: str, source: str) -> float | None:
    text = text_at(element, path)
    try:
        value = float(text) if text else math.nan
    except ValueError:
        raise InputError(f"{source}: {path} is {text!r}, which is not a number") from None
    return None if math.isnan(value) else value


def time_at(element: Element, source: str) -> float:
    text = text_at(element, "time/value")
    try:
        return parse_time(text)
    except ValueError:
        raise InputError(f"{source}: {text!r} is not a time like 2020-01-31T12:00:00Z") from None


def is_rejected(element: Element) -> bool:
    return text_at(element, "evaluationStatus").lower() == "rejected"
