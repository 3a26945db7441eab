"""Types that several settings share."""

import re
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field

from service.clock import iso, parse_time

_FIRST_YEAR = "1900"


def split_address(address: str, default_port: int | None = None) -> tuple[str, int]:
    """HOST:PORT, with an IPv6 host in brackets. Raises ValueError."""
    parts = urlsplit("//" + address.removeprefix("seedlink://"))
    try:
        port = default_port if parts.port is None else parts.port
    except ValueError:
        port = None
    if not parts.hostname or port is None or parts.path.strip("/"):
        raise ValueError(f"{address!r} is not HOST:PORT")
    return parts.hostname, port


def _address(address: str) -> str:
    split_address(address, 0)
    return address


def http_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("must be a URL that starts with http:// or https://")
    parts.port  # noqa: B018 - raises if it is not a number
    return url


def _polygon(corners: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if 0 < len(corners) < 3:
        raise ValueError("needs at least three corners")
    if any(abs(latitude) > 90 or abs(longitude) > 360 for longitude, latitude in corners):
        raise ValueError("corners are [longitude, latitude], in that order")
    return corners


def channel_pattern(pattern: str) -> str:
    """NET.STA or NET.STA.LOC.CHA with wildcards, completed to four parts."""
    parts = pattern.strip().upper().split(".")
    if len(parts) not in (2, 4) or not re.fullmatch(r"[A-Z0-9*?\[\]!._-]+", ".".join(parts)):
        raise ValueError(f"{pattern!r} is not NET.STA or NET.STA.LOC.CHA")
    return ".".join("" if part == "--" else part for part in [*parts, "*", "*"][:4])


def iso_time(text: str) -> str:
    try:
        return iso(parse_time(text))
    except (ValueError, OverflowError):
        raise ValueError("it is not a time like 2020-01-31 or 2020-01-31T12:00:00") from None


def origin_time(text: str) -> str:
    """A date alone would pass for midnight, and a slip in the year for antiquity."""
    if not re.search(r"\d[Tt ]\d\d:?\d\d", text):
        raise ValueError("give the date and the time of day, like 2025-01-31 12:00:00")
    if (time := iso_time(text)) < _FIRST_YEAR:
        raise ValueError(f"there are no records from the year {time[:4]}")
    return time


OriginTime = Annotated[str, AfterValidator(origin_time)]
IsoTime = Annotated[str, AfterValidator(iso_time)]
Address = Annotated[str, AfterValidator(_address)]
HttpUrl = Annotated[str, AfterValidator(http_url)]
Polygon = Annotated[tuple[tuple[float, float], ...], AfterValidator(_polygon)]
ChannelPattern = Annotated[str, AfterValidator(channel_pattern)]
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]
