"""The daemon's main thread: signals, reloading and the watchdog."""

import ctypes
import gc
import logging
import platform
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from service.clock import Clock
from service.config.schema import Settings
from service.daemon.acquisition import Acquisition
from service.daemon.systemd import ServiceManager
from service.errors import InputError
from service.logs import configure_logging

if TYPE_CHECKING:
    from service.daemon.core import Daemon

log = logging.getLogger(__name__)

_LOOK_S = 0.5
_HANDSHAKE_S = 1.0  # beside a busy thread, each of its many round trips would wait for a turn
_M_ARENA_MAX = -8
_LONGEST_CHANGE_S = 900.0  # a start or a stop that takes longer is stuck


def supervise(
    read_settings: Callable[[], Settings],
    stop: threading.Event,
    reload: threading.Event,
    clock: Clock = time.time,
) -> None:
    """A reload starts everything anew, except the streams if their settings are the same. Settings
    that cannot be used leave the old ones in force."""
    _share_one_heap()
    manager = ServiceManager()
    settings: Settings | None = read_settings()
    working, is_refused, acquisition = None, False, None
    with ExitStack() as streaming:
        while settings:
            configure_logging(settings.log)
            try:
                with ExitStack() as running:
                    with _keeping_alive(manager):
                        if acquisition is None or not acquisition.suits(settings):
                            acquisition = None
                            streaming.close()
                            acquisition = streaming.enter_context(Acquisition(settings, clock))
                            acquisition.wait_for_links(_HANDSHAKE_S)
                        daemon = running.enter_context(_daemon(settings, clock, acquisition))
                    working, daemon.status.is_reload_refused = settings, is_refused
                    is_refused = False
                    manager.notify("READY=1")
                    settings = _watch(daemon, manager, read_settings, stop, reload)
                    manager.notify("RELOADING=1" if settings else "STOPPING=1")
                    with _keeping_alive(manager):
                        running.close()
                        del daemon
                        gc.collect()  # its parts refer to each other, and hold all the metadata
            except InputError as error:
                if working is None or settings is working:
                    raise
                log.error("going back to the old configuration: %s", error)
                settings, is_refused = working, True


def _daemon(settings: Settings, clock: Clock, acquisition: Acquisition) -> "Daemon":
    from service.daemon.core import Daemon  # its libraries load while the records already flow

    return Daemon(settings, clock, acquisition=acquisition)


def _share_one_heap() -> None:
    """glibc gives threads heaps of their own, eight a core, and each keeps the most that it ever held.
    Chores, requests and reloads start new threads, so memory would creep up for weeks."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


@contextmanager
def _keeping_alive(manager: ServiceManager) -> Iterator[None]:
    """The watchdog stays armed during a reload, which the metadata of a large network make long."""
    done, deadline = threading.Event(), time.monotonic() + _LONGEST_CHANGE_S

    def feed() -> None:
        while not done.wait(min(manager.watchdog_s / 4, 5) or 5) and time.monotonic() < deadline:
            manager.notify("WATCHDOG=1", "EXTEND_TIMEOUT_USEC=30000000")

    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    try:
        yield
    finally:
        done.set()
        feeder.join()


def _watch(
    daemon: "Daemon",
    manager: ServiceManager,
    read_settings: Callable[[], Settings],
    stop: threading.Event,
    reload: threading.Event,
) -> Settings | None:
    """Returns new settings, or None to stop."""
    while not stop.wait(min(manager.watchdog_s / 4 or _LOOK_S, _LOOK_S)):
        problems = daemon.status.health_problems()
        role = "leading" if daemon.leadership.is_leading() else "standing by"
        status = f"STATUS={'; '.join(problems) or f'{role}, on {daemon.url}'}"
        manager.notify(status, *([] if problems else ["WATCHDOG=1"]))
        if reload.is_set():
            reload.clear()
            try:
                settings = read_settings()
            except InputError as error:
                log.error("keeping the old configuration: %s", error)
                daemon.status.is_reload_refused = True
            else:
                log.info("reloading")
                return settings
    return None
