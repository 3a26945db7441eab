"""Telling a quiet link from a dead one, without asking the server more often than it allows."""

import contextlib
import math
import socket
import time
from collections.abc import Callable

KEEPALIVE_SPACING_S = 240.0  # EarthScope's limit

_PROBES = 4


class Liveness:
    """A streaming server may have nothing to send, so its silence counts only once it was asked."""

    def __init__(self, timeout_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.is_streaming = False
        self._timeout_s, self._clock = timeout_s, clock
        self._heard_at, self._asked_at = clock(), -math.inf

    def hear(self) -> None:
        self._heard_at = self._clock()

    def take_turn_to_ask(self) -> bool:
        """True if a keepalive is to be sent now."""
        now = self._clock()
        is_quiet = self.is_streaming and now - self._heard_at > self._timeout_s / 3
        if not is_quiet or self._is_unanswered() or now - self._asked_at < KEEPALIVE_SPACING_S:
            return False
        self._asked_at = now
        return True

    def is_dead(self) -> bool:
        if not self.is_streaming:
            return self._clock() - self._heard_at > self._timeout_s
        return self._is_unanswered() and self._clock() - self._asked_at > self._timeout_s * 2 / 3

    def _is_unanswered(self) -> bool:
        return self._asked_at > self._heard_at


def probe_when_idle(link: socket.socket, timeout_s: float) -> None:
    """Between keepalives, TCP's own probes find a machine or a route that has gone. The server's
    program never sees them. Each system knows only some of these options."""
    idle_s, interval_s = timeout_s / 3, timeout_s * 2 / 3 / _PROBES
    link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in (
        ("TCP_KEEPIDLE", idle_s),
        ("TCP_KEEPALIVE", idle_s),  # as macOS calls it
        ("TCP_KEEPINTVL", interval_s),
        ("TCP_KEEPCNT", _PROBES),
    ):
        with contextlib.suppress(AttributeError, OSError):
            link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), math.ceil(value))
