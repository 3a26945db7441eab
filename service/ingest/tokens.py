"""The JSON web tokens that data centres issue for restricted data."""

import base64
import json
import re

from service.clock import iso
from service.errors import InputError

_WEB_TOKEN = re.compile(r"(?:Bearer\s+)?(eyJ[\w=-]+\.([\w=-]+)\.[\w=-]*)", re.ASCII)


def bearer_token(text: str, now: float) -> str | None:
    """None for a token of another kind. One that has expired is not sent, since a service may
    answer it just as it answers a request for a forbidden station."""
    if not (match := _WEB_TOKEN.fullmatch(text)):
        return None
    try:
        expires_at = float(json.loads(base64.urlsafe_b64decode(match[2] + "=="))["exp"])
    except (ValueError, KeyError, TypeError):
        return match[1]  # the service is the judge of it
    if 0 <= expires_at < now:
        raise InputError(f"the token expired at {iso(expires_at)}")
    return match[1]
