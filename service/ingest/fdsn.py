"""HTTP for FDSN web services, within providers' limits and with one kind of failure."""

import ipaddress
import logging
import math
import re
import threading
import time
from collections.abc import Generator, Mapping
from email.utils import parsedate_to_datetime
from functools import cache
from typing import Literal
from urllib.parse import urlsplit

import httpx

from service import __version__
from service.clock import iso
from service.config.sources import DataselectService, WebService
from service.errors import InputError
from service.ingest.tokens import bearer_token
from service.tls import trusting_context

log = logging.getLogger(__name__)

Query = Mapping[str, str | float]

_CONCURRENT_REQUESTS = 5
_REQUEST_SPACING_S = 0.1
_PAUSES_S = (0.5, 2.0)  # before the second and the third attempt
_LONGEST_WAIT_S = 10.0  # for a longer Retry-After the caller fails now and comes back later
_MAX_RESPONSE_BYTES = 2**30
_COMPLAINT_BYTES = 2**16
_REDIRECTS = 5
_USE_THAT = "if you trust it, make that the url"
_ADVICE = {  # by status, and whether we gave an account
    (401, True): "; look at the user and the password",
    (403, True): "; this account may not have some of these data",
    (401, False): "; restricted data need a user and password, or a token",
    (403, False): "; restricted data need a user and password, or a token",
}
_TRANSIENT = {408, 429, 500, 502, 503, 504}


class ServiceError(Exception):
    """`status` is the HTTP status, or 0 if there was no sound answer."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


class _Bearer(httpx.Auth):
    def __init__(self, token: str) -> None:
        self.token = token

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        request.headers["Authorization"] = f"Bearer {self.token}"
        yield request


class _Host:
    """What all clients of one host share."""

    def __init__(self, name: str) -> None:
        self.slots = threading.Semaphore(_CONCURRENT_REQUESTS)
        self._lock, self._next_start = threading.Lock(), 0.0
        self.client = httpx.Client(
            headers={"User-Agent": f"quaketensor/{__version__}"},
            trust_env=not is_loopback(name),
            verify=trusting_context(),
        )

    def wait_for_turn(self) -> None:
        with self._lock:
            wait_s = max(self._next_start - time.monotonic(), 0)
            if wait_s > _LONGEST_WAIT_S:
                raise ServiceError(f"asked to stay away for another {wait_s:.0f} s", 429)
            self._next_start = time.monotonic() + wait_s + _REQUEST_SPACING_S
        time.sleep(wait_s)

    def stay_away(self, seconds: float) -> None:
        with self._lock:
            self._next_start = max(self._next_start, time.monotonic() + min(seconds, 3600))


@cache
def _host(name: str, port: int | None) -> _Host:
    return _Host(name)


def is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return name == "localhost"


def fdsn_time(time: float) -> str:
    return iso(time).removesuffix("Z")


class FdsnService:
    def __init__(
        self, settings: WebService, kind: Literal["event", "station", "dataselect"]
    ) -> None:
        base = settings.url.rstrip("/").removesuffix("/query").removesuffix("/fdsnws")
        self.url = base if re.search(rf"/{kind}/\d+$", base) else f"{base}/fdsnws/{kind}/1"
        parts = urlsplit(self.url)
        self.name = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        self._host, self._timeout_s = _host(str(parts.hostname), parts.port), settings.timeout_s
        is_restricted = isinstance(settings, DataselectService) and (
            settings.user or settings.token
        )
        self._account = (
            settings if isinstance(settings, DataselectService) and is_restricted else None
        )
        self._auth: httpx.Auth | None = None
        self.refusal = ""
        """Why the account is not used, once it has failed."""

    def request(self, query: Query | None = None, body: str = "", method: str = "query") -> bytes:
        """The answer, which is empty if there are no data. With a body, the request is a POST."""
        if self._account is None or method != "query":
            return self._patiently(method, query, body)
        try:
            self._auth = self._auth or self._signed_in(self._account)
            is_bearer = isinstance(self._auth, _Bearer)
            return self._patiently("query" if is_bearer else "queryauth", query, body)
        except InputError as error:
            self.refusal = f"{self.name}: {error}"
        except ServiceError as error:
            has_failed_at_sign_in = self._auth is None and error.status not in (0, 429)
            if error.status != 401 and not has_failed_at_sign_in:
                raise
            self.refusal = str(error)
        log.warning("%s; asking for open data only", self.refusal)
        self._account = self._auth = None
        return self._patiently("query", query, body)

    def _signed_in(self, account: DataselectService) -> httpx.Auth:
        if account.user and account.password:
            return httpx.DigestAuth(account.user, account.password.read())
        assert account.token
        token = account.token.read()
        if bearer := bearer_token(token, time.time()):
            return _Bearer(bearer)
        answer = self._patiently("auth", None, token).decode(errors="replace")
        user, colon, password = answer.strip().partition(":")
        if not colon:
            raise ServiceError(f"{self.name}: it gave no user and password for the token", 401)
        return httpx.DigestAuth(user, password)

    def _patiently(self, method: str, query: Query | None, body: str) -> bytes:
        for pause_s in (*_PAUSES_S, None):
            try:
                self._host.wait_for_turn()
                with self._host.slots:
                    return self._followed(method, query, body)
            except ServiceError as error:
                if pause_s is None or error.status not in {0, *_TRANSIENT}:
                    raise ServiceError(f"{self.name}: {error}", error.status) from None
                time.sleep(pause_s)
        raise AssertionError("unreachable")

    def _followed(self, method: str, query: Query | None, body: str) -> bytes:
        """httpx would repeat a POST as a GET without its body. No secret goes to another host."""
        url = home = httpx.URL(f"{self.url}/{method}", params=query)
        for _ in range(_REDIRECTS + 1):
            is_home = _is_same_server(home, url)
            if method == "auth" and not is_home:
                raise ServiceError(f"it redirects the token to {url.host}; {_USE_THAT}", 401)
            response, content = self._exchange(url, body, self._auth if is_home else None)
            if not response.has_redirect_location:
                if response.status_code == 401 and self._auth and not is_home:
                    raise ServiceError(
                        f"it redirects to {url.host}, which wants the password; {_USE_THAT}", 401
                    )
                return self._checked(response, content, is_secret=method == "auth")
            url = url.join(response.headers["Location"])
            body = "" if response.status_code == 303 else body
        raise ServiceError("it redirects without end", 508)

    def _exchange(
        self, url: httpx.URL, body: str, auth: httpx.Auth | None
    ) -> tuple[httpx.Response, bytes]:
        content = bytearray()
        deadline = time.monotonic() + 10 * self._timeout_s  # against an answer that only drips
        try:
            with self._host.client.stream(
                "POST" if body else "GET",
                url,
                content=body or None,
                auth=auth,
                timeout=self._timeout_s,
            ) as response:
                for chunk in response.iter_bytes():
                    content += chunk
                    if len(content) > _MAX_RESPONSE_BYTES or time.monotonic() > deadline:
                        raise ServiceError("the answer is too large or too slow", 413)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise ServiceError(str(error) or type(error).__name__) from None
        return response, bytes(content)

    def _checked(self, response: httpx.Response, content: bytes, is_secret: bool) -> bytes:
        """A server's complaint may repeat what it was sent, and a token must not be shown."""
        status = response.status_code
        if "Retry-After" in response.headers and status in _TRANSIENT:
            self._host.stay_away(_retry_after_s(response.headers["Retry-After"]))
        if status not in (200, 204):
            text = content[:_COMPLAINT_BYTES].decode(errors="replace")
            text = text.replace(self._auth.token, "") if isinstance(self._auth, _Bearer) else text
            if self._account and self._account.token and (is_secret or status == 401):
                words = "the token was refused; it may have expired"
            else:
                advice = _ADVICE.get((status, self._account is not None), "")
                words = " ".join(text[:200].split()) + advice
            raise ServiceError(f"HTTP {status} {words}", status)
        if status == 200 and not content:
            raise ServiceError("the answer is empty")
        if re.match(rb"\s*<(!doctype\s+html|html)", content[:200], re.IGNORECASE):
            raise ServiceError("the answer is a web page")
        return content


def _is_same_server(home: httpx.URL, other: httpx.URL) -> bool:
    """Also once it has moved from http to https."""
    is_upgrade = (home.scheme, home.port, other.scheme, other.port) == ("http", None, "https", None)
    return home.host == other.host and (
        is_upgrade or (home.scheme, home.port) == (other.scheme, other.port)
    )


def _retry_after_s(header: str) -> float:
    try:
        is_seconds = header.strip().isdecimal()
        return (
            float(header) if is_seconds else parsedate_to_datetime(header).timestamp() - time.time()
        )
    except ValueError:
        return _PAUSES_S[-1]


def bounding_box(polygon: tuple[tuple[float, float], ...], margin_deg: float = 0) -> Query:
    """Services disagree about boxes across 180 degrees, so such a region gets no longitudes."""
    if not polygon:
        return {}
    longitudes, latitudes = zip(*polygon, strict=True)
    south, north = max(min(latitudes) - margin_deg, -90), min(max(latitudes) + margin_deg, 90)
    box = {"minlatitude": south, "maxlatitude": north}
    widening = margin_deg / max(math.cos(math.radians(max(abs(south), abs(north)))), 1e-3)
    west, east = min(longitudes) - widening, max(longitudes) + widening
    if west >= -180 and east <= 180 and max(longitudes) - min(longitudes) < 180:
        box |= {"minlongitude": round(west, 4), "maxlongitude": round(east, 4)}
    return box
