"""Numbers and times in metadata, which ObsPy drops in silence or refuses without saying where."""

import math
from collections.abc import Collection
from typing import Any

from obspy import UTCDateTime

from service.ingest.stations.described import UNPLACED, wrapped_longitude
from service.xml import Element, local_name

_LIMITS = {"latitude": 90, "longitude": 360, "dip": 90}


class BadValueError(ValueError):
    def __init__(self, element: Element, name: str, text: str) -> None:
        super().__init__(f"line {element.sourceline}: the {name} is {text!r}")


def number_in(element: Element) -> float | None:
    """None if it is absent, empty or NaN."""
    if element is None or not (text := (element.text or "").strip()):
        return None
    name = local_name(element).lower()
    try:
        value = float(text)
    except ValueError:
        raise BadValueError(element, name, text) from None
    if math.isinf(value) or abs(value) > _LIMITS.get(name, math.inf):
        raise BadValueError(element, name, text)
    return None if math.isnan(value) else value


def time_in(element: Element, name: str, text: str | None) -> Any:
    try:
        return UTCDateTime(text.strip()) if text and text.strip() else None
    except (ValueError, TypeError, OverflowError):
        raise BadValueError(element, name, str(text)) from None


def position_of(
    owner: Element, names: tuple[str, str, str], inherited: tuple[float, ...] = UNPLACED
) -> tuple[float, ...]:
    """Latitude, longitude and elevation, each from `inherited` where the element has none."""
    latitude, longitude, elevation_m = (number_in(owner.find("{*}" + name)) for name in names)
    if inherited == UNPLACED and (latitude is None or longitude is None):
        return UNPLACED
    usual_m = 0.0 if inherited == UNPLACED else inherited[2]
    return (
        inherited[0] if latitude is None else latitude,
        inherited[1] if longitude is None else wrapped_longitude(longitude),
        usual_m if elevation_m is None else elevation_m,
    )


def check_numbers(owner: Element, names: Collection[str]) -> None:
    for element in owner.iter(*("{*}" + name for name in names)):
        if number_in(element) is None and local_name(element) in ("Real", "Imaginary"):
            raise BadValueError(element, "pole or zero", element.text or "")
