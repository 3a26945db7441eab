"""The daemon."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Self

from prometheus_client import ProcessCollector
from sqlalchemy.exc import SQLAlchemyError

from service import __version__
from service.clock import Clock
from service.config.schema import WATCHED_FOLDER, Settings
from service.daemon.acquisition import Acquisition
from service.daemon.chores import Chores
from service.daemon.folders import make_folders
from service.daemon.metadata_upkeep import MetadataUpkeep
from service.ingest.catalogs.watched_folder import WatchedFolder
from service.ingest.stations.metadata import StationMetadata
from service.pipeline.events.intake import Intake
from service.pipeline.events.outbox import Courier
from service.pipeline.events.polling import CatalogPoller
from service.pipeline.events.reconciliation import Reconciliation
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
_METADATA_LOOK_S = 10.0
_STOP_S = 3.0
_CHORES_STOP_S = 1.0


class Daemon:
    """Runs on its own threads for the length of a `with` block. An `acquisition` that it is
    given is already running, and outlives it."""

    def __init__(
        self,
        settings: Settings,
        clock: Clock = time.time,
        work: Work | None = None,
        acquisition: Acquisition | None = None,
    ) -> None:
        self.settings, self.clock, self._work = settings, clock, work
        self._acquisition, self._cleanup = acquisition, ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            running = self._acquisition or cleanup.enter_context(
                Acquisition(self.settings, self.clock)
            )
            self._start(running, cleanup.callback)
            self._cleanup = cleanup.pop_all()
        log.info("quaketensor %s is serving on %s", __version__, self.url)
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()
        log.info("stopped")

    def _start(self, acquisition: Acquisition, on_exit: Callable[..., object]) -> None:
        settings, clock = self.settings, self.clock
        gate = Gate(settings.operators)
        make_folders(settings.records_dir, settings.triggers.watch_dir)
        self.database = Database(settings)
        on_exit(self.database.close)
        self.database.prepare()
        web = WebServer(settings.web.listen)
        on_exit(web.stop)
        self.url = web.url
        self.leadership = Leadership(
            self.database, acquisition.daemon_name, settings.database.lease_s
        )
        with suppress(SQLAlchemyError):  # the heartbeat reports it, and tries again
            self.leadership.contend()
        on_exit(self._resign)
        executor = make_executor(settings, work=self._work)
        on_exit(executor.close)

        self.buffer, self.feeds = acquisition.buffer, acquisition.feeds
        self.metadata = StationMetadata(settings, clock)
        streams = self.buffer, self.feeds
        runner = make_runner(settings, self.database, self.metadata, executor, clock, streams)
        self.book, self.metrics = runner.book, runner.metrics
        follow = partial(self._follow_metadata, acquisition)
        upkeep = MetadataUpkeep(self.metadata, settings.stations, self.metrics, clock, follow)
        upkeep.load()
        self._catch_up_with_journal()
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
        chores = self._chores(runner, upkeep)

        desk = ReviewDesk(self.database, settings, self.metrics, clock)
        site = Site(settings, self.database, self.status, desk, runner, gate)
        web.start(create_app(site))
        dispatcher.start()
        on_exit(dispatcher.stop, _STOP_S)
        chores.start()
        on_exit(chores.stop, _CHORES_STOP_S)
        stop = threading.Event()
        heartbeat = threading.Thread(target=self._beat, args=(chores, stop), daemon=True)
        heartbeat.start()
        on_exit(heartbeat.join, _STOP_S)
        on_exit(stop.set)

    def _chores(self, runner: Runner, upkeep: MetadataUpkeep) -> Chores:
        """A standby acquires, and keeps its metadata and its disk in order. The rest it leaves."""
        settings, status, chores = self.settings, self.status, Chores(self.metrics)

        def when_leading(work: Callable[[], object]) -> Callable[[], object]:
            return lambda: self.leadership.is_leading() and work()

        refresh_s = settings.stations.refresh_hours * 3600
        chores.add(
            "metadata", lambda: upkeep.tend(time.monotonic()), min(refresh_s, _METADATA_LOOK_S)
        )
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

    def _catch_up_with_journal(self) -> None:
        """Before a page or a feed is served, in case the database comes from a backup."""
        try:
            Reconciliation(self.database, self.settings, self.clock()).catch_up()
        except (SQLAlchemyError, OSError) as error:
            cause = getattr(error, "orig", error)
            log.error("cannot compare database and journal; run 'db reconcile': %s", cause)

    def _follow_metadata(self, acquisition: Acquisition) -> None:
        acquisition.follow(self.metadata.inventory.channels_open_after(self.clock()))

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
