"""The daemon."""

import fcntl
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Self

from prometheus_client import ProcessCollector

from service import __version__
from service.clock import Clock
from service.config.schema import WATCHED_FOLDER, Settings
from service.daemon.chores import Chores
from service.errors import InputError
from service.ingest.buffer import Buffer
from service.ingest.metadata import StationMetadata
from service.ingest.models import load_atlas
from service.ingest.seedlink import SeedLinkFeed
from service.ingest.watched_folder import WatchedFolder
from service.ingest.waveforms import WaveformSources
from service.pipeline.dispatcher import Dispatcher
from service.pipeline.instruments import Instruments
from service.pipeline.intake import Intake
from service.pipeline.jobs import JobBook
from service.pipeline.polling import CatalogPoller
from service.pipeline.readiness import Readiness
from service.pipeline.workers import ProcessExecutor
from service.store.database import Database
from service.web.app import create_app
from service.web.server import WebServer
from service.web.status import Status

log = logging.getLogger(__name__)

_WATCH_S = 1.0
_PRUNE_S = 600.0
_METADATA_RETRY_S = 30.0
_STOP_S = 3.0


class Daemon:
    """Runs on its own threads for the length of a `with` block."""

    def __init__(self, settings: Settings, clock: Clock = time.time) -> None:
        self.settings, self.clock = settings, clock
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
        atlas = load_atlas(settings.models, settings.phase_maps)
        on_exit(_own_folders(settings))
        self.database = Database(settings)
        on_exit(self.database.close)
        self.database.prepare()
        web = WebServer(settings.web.listen)
        on_exit(web.stop)
        self.url = web.url
        executor = ProcessExecutor(settings)
        on_exit(executor.close)

        self.instruments, self.buffer = Instruments(), Buffer(settings.buffer_dir)
        self.metadata = StationMetadata(settings, clock)
        self._report("metadata", self.metadata.load_copies())
        self.feeds = [
            SeedLinkFeed(server, self.buffer, self._current_channels, clock)
            for server in settings.seedlink
        ]
        self.intake = Intake(self.database, settings, clock)
        self.pollers = [
            CatalogPoller(catalog, settings, self.database, self.intake, clock)
            for catalog in settings.catalogs
        ]
        sources, self.book = WaveformSources(settings), JobBook(self.database, settings, clock)
        dispatcher = Dispatcher(
            settings,
            atlas,
            self.book,
            self.metadata,
            sources,
            Readiness(settings.plan, self.buffer, self.feeds, sources, clock()),
            executor,
            self.instruments,
            clock,
        )
        self.status = Status(
            self.database, dispatcher, self.buffer, self.feeds, self.pollers, clock, clock()
        )
        self.instruments.registry.register(self.status)
        ProcessCollector("quaketensor", registry=self.instruments.registry)

        web.start(create_app(settings, self.database, self.status, self.instruments.registry))
        on_exit(self._stop_feeds)
        for feed in self.feeds:
            feed.start()
        dispatcher.start()
        on_exit(dispatcher.stop, _STOP_S)
        on_exit(self._schedule().stop)

    def _schedule(self) -> Chores:
        settings, chores = self.settings, Chores(self.instruments)
        refresh_s = settings.stations.refresh_hours * 3600
        chores.add("metadata", self._refresh_metadata, refresh_s, retry_s=_METADATA_RETRY_S)
        chores.add("retention", self._prune, _PRUNE_S)
        for poller in self.pollers:
            chores.add("catalog", poller.poll, poller.catalog.poll_s)
        if settings.triggers.watch_dir:
            scan = partial(self._scan, WatchedFolder(settings.triggers.watch_dir))
            chores.add("trigger-file", scan, _WATCH_S)
        chores.start()
        return chores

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
        self.buffer.prune(self.clock() - self.settings.waveforms.retention_hours * 3600)

    def _scan(self, folder: WatchedFolder) -> None:
        faulty = folder.scan(partial(self.intake.receive, WATCHED_FOLDER))
        self.instruments.failures.labels("trigger-file").inc(faulty)

    def _report(self, reason: str, problems: list[str]) -> None:
        for problem in problems:
            self.instruments.failures.labels(reason).inc()
            log.warning("%s: %s", reason, problem)


def _own_folders(settings: Settings) -> Callable[[], None]:
    """Create the folders and keep a second daemon out of them. Returns what lets it in again."""
    try:
        for folder in (settings.data_dir, settings.buffer_dir, settings.triggers.watch_dir):
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
        lock = (settings.data_dir / "daemon.lock").open("w")
    except OSError as error:
        raise InputError(f"cannot write to {error.filename}: {error.strerror}") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise InputError(f"another daemon is using {settings.data_dir}") from None
    return lock.close
