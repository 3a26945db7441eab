"""The daemon."""

import fcntl
import hashlib
import logging
import math
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Self, TextIO

from prometheus_client import ProcessCollector
from sqlalchemy.exc import SQLAlchemyError

from service import __version__
from service.clock import Clock
from service.config.schema import WATCHED_FOLDER, Settings
from service.daemon.chores import Chores
from service.errors import InputError
from service.ingest.catalogs.watched_folder import WatchedFolder
from service.ingest.stations.metadata import StationMetadata
from service.ingest.waveforms.buffer import Buffer
from service.ingest.waveforms.seedlink.feed import SeedLinkFeed
from service.pipeline.events.intake import Intake
from service.pipeline.events.outbox import Courier
from service.pipeline.events.polling import CatalogPoller
from service.pipeline.events.review import ReviewDesk
from service.pipeline.execution.cluster import make_executor
from service.pipeline.execution.dispatcher import Dispatcher, make_runner
from service.pipeline.execution.runner import Runner
from service.pipeline.execution.workers import Work
from service.pipeline.upkeep.capability import NoiseSurvey
from service.pipeline.upkeep.retention import prune_cache, prune_history, prune_records
from service.store.database import Database
from service.store.lease import Leadership
from service.web.access import Gate
from service.web.app import create_app
from service.web.context import Site
from service.web.reach import Reach
from service.web.server import WebServer
from service.web.status import Status

log = logging.getLogger(__name__)

_WATCH_S = 1.0
_PUSH_S = 0.5
_SURVEY_S = 3.0
_LONGEST_BEAT_S = 3.0
_PRUNE_S = 3600.0
_METADATA_RETRY_S = 30.0
_STOP_S = 3.0


class Daemon:
    """Runs on its own threads for the length of a `with` block."""

    def __init__(
        self, settings: Settings, clock: Clock = time.time, work: Work | None = None
    ) -> None:
        self.settings, self.clock, self._work = settings, clock, work
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            self._start(cleanup.callback)
            self._cleanup = cleanup.pop_all()
        log.info("quaketensor %s is serving on %s", __version__, self.url)
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()
        log.info("stopped")

    def _start(self, on_exit: Callable[..., object]) -> None:
        settings, clock = self.settings, self.clock
        gate = Gate(settings.operators)
        lock = _own_folders(settings)
        on_exit(lock.close)
        self.database = Database(settings)
        on_exit(self.database.close)
        self.database.prepare()
        web = WebServer(settings.web.listen)
        on_exit(web.stop)
        self.url = web.url
        self.leadership = Leadership(self.database, _lasting_name(lock), settings.database.lease_s)
        with suppress(SQLAlchemyError):  # the heartbeat reports it, and tries again
            self.leadership.contend()
        on_exit(self._resign)
        executor = make_executor(settings, work=self._work)
        on_exit(executor.close)

        self.buffer, self.metadata = Buffer(settings.buffer_dir), StationMetadata(settings, clock)
        self.feeds = [
            SeedLinkFeed(server, self.buffer, self._current_channels, clock)
            for server in settings.seedlink
        ]
        streams = self.buffer, self.feeds
        runner = make_runner(settings, self.database, self.metadata, executor, clock, streams)
        self.book, self.metrics = runner.book, runner.metrics
        self._report("metadata", self.metadata.load_copies())
        self.intake = Intake(self.database, settings, clock)
        self.pollers = [
            CatalogPoller(catalog, settings, self.database, self.intake, clock)
            for catalog in settings.catalogs
        ]
        dispatcher = Dispatcher(runner, self.leadership.is_leading)
        reach = Reach(NoiseSurvey(settings, self.buffer, self.metadata, clock), settings)
        self.status = Status(
            self.database,
            dispatcher,
            self.leadership,
            *streams,
            self.pollers,
            reach,
            clock,
            clock(),
        )
        self.metrics.registry.register(self.status)
        ProcessCollector("quaketensor", registry=self.metrics.registry)
        chores = self._chores(runner)

        desk = ReviewDesk(self.database, settings, self.metrics, clock)
        site = Site(settings, self.database, self.status, desk, runner, gate)
        web.start(create_app(site))
        on_exit(self._stop_feeds)
        for feed in self.feeds:
            feed.start()
        dispatcher.start()
        on_exit(dispatcher.stop, _STOP_S)
        chores.start()
        on_exit(chores.stop)
        stop = threading.Event()
        heartbeat = threading.Thread(target=self._beat, args=(chores, stop), daemon=True)
        heartbeat.start()
        on_exit(heartbeat.join, _STOP_S)
        on_exit(stop.set)

    def _chores(self, runner: Runner) -> Chores:
        """A standby acquires, and keeps its metadata and its disk in order. The rest it leaves."""
        settings, status, chores = self.settings, self.status, Chores(self.metrics)

        def when_leading(work: Callable[[], object]) -> Callable[[], object]:
            return lambda: self.leadership.is_leading() and work()

        refresh_s = settings.stations.refresh_hours * 3600
        chores.add("metadata", self._refresh_metadata, refresh_s, retry_s=_METADATA_RETRY_S)
        chores.add("retention", self._prune, _PRUNE_S)
        chores.add("health", when_leading(runner.health.survey), _SURVEY_S)
        chores.add("health", lambda: status.reach.survey(status.hearing().live), _SURVEY_S)
        for poller in self.pollers:
            chores.add("catalog", when_leading(poller.poll), poller.catalog.poll_s)
        if settings.triggers.watch_dir:
            scan = partial(self._scan, WatchedFolder(settings.triggers.watch_dir))
            chores.add("trigger-file", when_leading(scan), _WATCH_S)
        for target in settings.push:
            courier = Courier(target, settings, self.database, self.metrics, self.clock)
            chores.add("push", partial(courier.deliver_due, self.leadership.is_leading), _PUSH_S)
        return chores

    def _beat(self, chores: Chores, stop: threading.Event) -> None:
        """On a stopwatch of its own, since the chores go by the time of day."""
        leadership, is_reachable = self.leadership, True
        while not stop.wait(min(self.settings.database.lease_s / 5, _LONGEST_BEAT_S)):
            chores.realign()
            try:
                leadership.contend()
                if not is_reachable:
                    log.info("the database is back")
                is_reachable = True
            except SQLAlchemyError as error:
                self.metrics.failures.labels("database").inc()
                if is_reachable:
                    log.error("cannot write to the database: %s", getattr(error, "orig", error))
                is_reachable = False
            if leadership.leader != leadership.name:
                self.status.standing_by_at = self.clock()
            self.status.last_beat = time.monotonic()

    def _resign(self) -> None:
        with suppress(SQLAlchemyError):  # the lease then runs out by itself
            self.leadership.resign()

    def _stop_feeds(self) -> None:
        for feed in self.feeds:
            feed.stop()
        for feed in self.feeds:
            feed.join(1)

    def _current_channels(self) -> list[str]:
        return self.metadata.inventory.channels_open_after(self.clock())

    def _refresh_metadata(self) -> None:
        problems = self.metadata.refresh()
        for feed in self.feeds:
            feed.refresh()
        if problems:
            raise InputError("; ".join(problems))

    def _prune(self) -> None:
        """The newest sample caps the time, so that a clock that leaps ahead deletes nothing."""
        settings = self.settings
        newest = max(self.buffer.latest_by_channel().values(), default=math.inf)
        now = min(self.clock(), newest if self.feeds else math.inf)
        self.buffer.prune(now - settings.waveforms.retention_hours * 3600)
        prune_cache(settings.cache_dir, settings.retention.cache_mib)
        if self.leadership.is_leading():
            prune_history(self.database, settings, now)
        prune_records(self.database, settings)

    def _scan(self, folder: WatchedFolder) -> None:
        faulty = folder.scan(partial(self.intake.receive, WATCHED_FOLDER))
        self.metrics.failures.labels("trigger-file").inc(faulty)

    def _report(self, reason: str, problems: list[str]) -> None:
        for problem in problems:
            self.metrics.failures.labels(reason).inc()
            log.warning("%s: %s", reason, problem)


def _own_folders(settings: Settings) -> TextIO:
    """Create the folders, and keep a second daemon out of them until the file is closed."""
    try:
        for folder in (
            settings.data_dir,
            settings.buffer_dir,
            settings.records_dir,
            settings.triggers.watch_dir,
        ):
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
        lock = (settings.data_dir / "daemon.lock").open("a+")
    except OSError as error:
        raise InputError(f"cannot write to {error.filename}: {error.strerror}") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise InputError(f"another daemon is using {settings.data_dir}") from None
    return lock


def _lasting_name(lock: TextIO) -> str:
    """The same after a restart, and different in a copy of the data directory."""
    lock.seek(0)
    if not (mark := lock.read().strip()):
        mark = secrets.token_hex(8)
        with suppress(OSError):  # on a full disk, the next start waits for the lease to run out
            os.write(lock.fileno(), mark.encode())
    digest = hashlib.sha256(f"{mark} {os.fstat(lock.fileno()).st_ino}".encode()).hexdigest()
    return f"{socket.gethostname()}/{digest[:12]}"
