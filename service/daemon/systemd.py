"""Telling systemd how we are. Without its socket in the environment, nothing is sent."""

import contextlib
import os
import socket


class ServiceManager:
    """It takes the variables out of the environment, so that children cannot speak for us."""

    def __init__(self) -> None:
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self.watchdog_s = int(os.environ.pop("WATCHDOG_USEC", 0)) / 1e6

    def notify(self, *assignments: str) -> None:
        if self._address:
            with (
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link,
                contextlib.suppress(OSError),
            ):
                link.settimeout(1)
                link.sendto("\n".join(assignments).encode(), self._address)
