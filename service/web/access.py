"""Who is asking. Programs send an operator's token; browsers exchange it for a signed cookie.

The cookie is signed with the token itself, so it is good on a standby too, and void as soon as the
token is changed.
"""

import hmac
import time
from collections.abc import Sequence
from urllib.parse import urlsplit

from fastapi import HTTPException, Request

from service.config.outputs import Operator
from service.errors import InputError

COOKIE = "quaketensor-operator"
SIGNED_IN_S = 12 * 3600


def _signature(token: bytes, text: str) -> str:
    return hmac.new(token, text.encode(errors="replace"), "sha256").hexdigest()


def _is_same(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode())


class Gate:
    def __init__(self, operators: Sequence[Operator]) -> None:
        self._tokens = {operator.name: operator.token.read_key() for operator in operators}
        if len(set(self._tokens.values())) < len(self._tokens):
            raise InputError(
                "two operators have the same token, so the log could not tell them apart"
            )

    @property
    def is_open(self) -> bool:
        return bool(self._tokens)

    def owner(self, token: str) -> str:
        """Raises HTTPException unless it is an operator's."""
        self._check_open()
        for name, known in self._tokens.items():
            if _is_same(token.strip(), known.decode()):
                return name
        raise HTTPException(401, "this is not an operator's token", {"WWW-Authenticate": "Bearer"})

    def cookie_for(self, name: str) -> str:
        expiry = int(time.time()) + SIGNED_IN_S
        return f"{expiry}.{_signature(self._tokens[name], f'cookie {expiry} {name}')}"

    def signed_in(self, request: Request) -> str | None:
        expiry, _, signature = request.cookies.get(COOKIE, "").partition(".")
        for name, token in self._tokens.items():
            if _is_same(signature, _signature(token, f"cookie {expiry} {name}")):
                return name if int(expiry) > time.time() else None
        return None

    def form_key(self, request: Request) -> str:
        """Only a page that we served to this browser can know it."""
        name = self.signed_in(request)
        return _signature(self._tokens[name], f"form {request.cookies[COOKIE]}") if name else ""

    def sender_of_form(self, request: Request, form_key: str) -> str:
        self._check_open()
        if (name := self.signed_in(request)) is None:
            raise HTTPException(401, "you are not signed in, or no longer")
        if not _is_same(form_key, self.form_key(request)):
            raise HTTPException(403, "the form is not from this sign-in; load the page again")
        return name

    def _check_open(self) -> None:
        if not self.is_open:
            raise HTTPException(403, "review is off; add [[operators]] to the configuration")


def check_same_origin(request: Request) -> None:
    """Browsers say where a request comes from: newer ones in words, all of them by Origin."""
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    if site:
        is_ours = site in ("same-origin", "none")
    else:
        is_ours = origin is None or urlsplit(origin).netloc == request.headers.get("Host")
    if not is_ours:
        raise HTTPException(403, "the form was sent from another site")
