"""The state of the running daemon, as health checks and gauges read it."""

import contextlib
import shutil
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import text
from sqlalchemy.exc import SQLAlchemyError

from service import __version__
from service.clock import Clock
from service.ingest.waveforms.buffer import Buffer
from service.ingest.waveforms.seedlink.feed import SeedLinkFeed
from service.pipeline.events.polling import CatalogPoller
from service.pipeline.execution.dispatcher import Dispatcher
from service.pipeline.upkeep.hearing import Hearing, hearing
from service.store.database import Database
from service.store.lease import Leadership
from service.web.backlog import Backlog, read_backlog
from service.web.reach import Reach

_STALLED_S = 60.0

Samples = dict[tuple[str, ...], float]


def _family(name: str, description: str, labels: list[str], samples: Samples) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"quaketensor_{name}", description, labels=labels)
    for values, number in samples.items():
        family.add_metric(values, number)
    return family


def _unanswered(poller: CatalogPoller) -> str:
    return f"the catalog {poller.catalog.name} does not answer"


@dataclass(eq=False)
class Status(Collector):
    database: Database
    dispatcher: Dispatcher
    leadership: Leadership
    buffer: Buffer
    feeds: Sequence[SeedLinkFeed]
    pollers: Sequence[CatalogPoller]
    reach: Reach
    clock: Clock
    started_at: float
    standing_by_at: float = 0.0
    """When this daemon last saw another one lead."""
    last_beat: float = field(default_factory=time.monotonic)
    is_reload_refused: bool = False
    _backlog: Backlog = field(default_factory=Backlog)
    """As last read. An alert must not clear because the database is away."""

    def health_problems(self) -> list[str]:
        """What only a restart can cure."""
        now = time.monotonic()
        pulses = {"dispatcher": self.dispatcher.last_tick, "heartbeat": self.last_beat}
        return [
            f"the {name} has stalled for {now - last:.0f} s"
            for name, last in pulses.items()
            if now - last > _STALLED_S
        ]

    def readiness_problems(self, has_database: bool | None = None) -> list[str]:
        """What would keep the next event from being solved. The database is asked unless the caller
        just has."""
        problems = self.health_problems()
        if not (self._has_database() if has_database is None else has_database):
            problems.append("the database does not answer")
        if not self.dispatcher.runner.metadata.inventory:
            problems.append("no station metadata are loaded")
        pollers = self._own_pollers()
        if pollers and all(poller.polled_at is None for poller in pollers):
            problems.append("no catalog has answered yet")
        elif all(poller.is_dead() or poller.polled_at is None for poller in pollers):
            problems += map(_unanswered, pollers)
        if self.feeds and not any(feed.is_connected for feed in self.feeds):
            problems.append("no SeedLink server is connected")
        return problems + self.hearing().problems

    def warnings(self) -> list[str]:
        """What an operator should see on every page, though some events could still be solved."""
        pollers, found = self._own_pollers(), list[str]()
        if any(poller.polled_at is not None and not poller.is_dead() for poller in pollers):
            found += (_unanswered(poller) for poller in pollers if poller.is_dead())
        if self.reach.is_nowhere and self.dispatcher.runner.settings.health.min_live_stations:
            found.append("with the stations that are live, an event could be published nowhere")
        return found

    def _own_pollers(self) -> Sequence[CatalogPoller]:
        """A standby polls nothing."""
        return self.pollers if self.leadership.leader in ("", self.leadership.name) else ()

    def _has_database(self) -> bool:
        with contextlib.suppress(SQLAlchemyError), self.database.reading() as session:
            return bool(session.scalar(text("SELECT 1")))
        return False

    def hearing(self) -> Hearing:
        return hearing(self.buffer, self.feeds, self.dispatcher.runner.settings, self.clock())

    def latencies_s(self, heard: Hearing) -> dict[str, float]:
        """By station. One that has never sent anything is as late as the daemon is old."""
        now = self.clock()
        return {name: now - (s.newest or self.started_at) for name, s in heard.streams.items()}

    def describe(self) -> list[Metric]:
        return []

    def collect(self) -> Iterator[Metric]:
        yield _family("build_info", "The running version.", ["version"], {(__version__,): 1})
        yield from self._stream_metrics()
        now, metadata = self.clock(), self.dispatcher.runner.metadata
        since = max(self.started_at, self.standing_by_at)
        yield _family(
            "catalog_poll_age_seconds",
            "Time since the catalog last answered, or since this daemon last stood by.",
            ["catalog"],
            {(p.catalog.name,): now - max(p.polled_at or 0, since) for p in self.pollers},
        )
        yield _family(
            "metadata_age_seconds",
            "Time since station metadata were last refreshed without a problem.",
            [],
            {(): now - (metadata.refreshed_at or self.started_at)},
        )
        yield _family(
            "leader", "Whether this daemon leads.", [], {(): self.leadership.is_leading()}
        )
        yield _family(
            "reload_refused",
            "Whether the last reload was refused, so that older settings are in force.",
            [],
            {(): self.is_reload_refused},
        )
        yield from self._disk_metrics()
        is_up = False
        with contextlib.suppress(SQLAlchemyError):
            runner = self.dispatcher.runner
            jobs = runner.book.unfinished()
            with self.database.reading() as session:
                self._backlog, is_up = read_backlog(session, jobs, runner.settings), True
        yield _family("database_up", "Whether the database answers.", [], {(): is_up})
        yield from self._backlog_metrics(self._backlog)

    def _disk_metrics(self) -> Iterator[Metric]:
        settings, usages = self.dispatcher.runner.settings, {}
        for name in ("data", "buffer", "records", "cache"):
            with contextlib.suppress(OSError):
                usages[name] = shutil.disk_usage(getattr(settings, f"{name}_dir"))
        free: Samples = {(name,): usage.free for name, usage in usages.items()}
        size: Samples = {(name,): usage.total for name, usage in usages.items()}
        yield _family("disk_free_bytes", "Room left on the folder's disk.", ["folder"], free)
        yield _family("disk_size_bytes", "Size of the folder's disk.", ["folder"], size)

    def _backlog_metrics(self, waiting: Backlog) -> Iterator[Metric]:
        settings, now = self.dispatcher.runner.settings, self.clock()
        jobs: Samples = {(state,): count for state, count in waiting.jobs.items()}
        yield _family("queue_jobs", "Jobs that are not finished.", ["state"], jobs)
        backlog = {target.name: (0, now) for target in settings.push} | waiting.notices
        yield _family(
            "queue_age_seconds",
            "How long the oldest unfinished job has had its data.",
            [],
            {(): now - (waiting.queued_at or now)},
        )
        yield _family(
            "outbox_notices",
            "Notices that are not delivered yet.",
            ["target"],
            {(name,): count for name, (count, _) in backlog.items()},
        )
        yield _family(
            "outbox_age_seconds",
            "Age of the oldest of them.",
            ["target"],
            {(name,): now - since for name, (_, since) in backlog.items()},
        )
        yield _family(
            "channel_fault",
            "Present for a channel with a persistent fault.",
            ["channel", "fault"],
            dict.fromkeys(waiting.faults, 1),
        )
        yield _family(
            "lasting_magnitude_step",
            "Our Mw minus the catalog's magnitude, if recent events share a large step; else 0.",
            [],
            {(): waiting.step.median if waiting.step and waiting.step.is_lasting else 0},
        )
        yield _family(
            "review_events",
            "Events that wait for review, from review.min_magnitude up.",
            [],
            {(): waiting.unreviewed},
        )
        yield _family(
            "review_age_seconds",
            "The longest wait of one that no operator has taken up; 0 while review is off.",
            [],
            {(): now - (waiting.review_since or now) if settings.operators else 0},
        )
        yield _family(
            "doubted_events",
            "Confirmed solutions that the catalog no longer bears out.",
            [],
            {(): waiting.doubted},
        )

    def _stream_metrics(self) -> Iterator[Metric]:
        heard, gaps, gap_s = self.hearing(), self.buffer.gaps, self.buffer.gap_s
        latencies_s = self.latencies_s(heard)
        yield _family("live_stations", "Stations that stream on time.", [], {(): len(heard.live)})
        yield _family(
            "needed_stations", "How many of those an event needs.", [], {(): heard.needed}
        )
        yield _family(
            "stream_never_seen",
            "Present for a station of which the buffer has nothing.",
            ["station"],
            {(name,): 1 for name, stream in heard.streams.items() if stream.newest is None},
        )
        yield _family(
            "seedlink_dead",
            "Whether the server has been away for a minute, or none of its stations is on time.",
            ["server"],
            {(f.server.address,): f.server.address in heard.dead_servers for f in self.feeds},
        )
        yield _family(
            "stream_latency_seconds",
            "Age of the station's newest sample.",
            ["station"],
            {(name,): latency_s for name, latency_s in latencies_s.items()},
        )
        yield _family(
            "stream_gaps_total",
            "Gaps in the station's channels as they arrived.",
            ["station"],
            {(name,): gaps[name] for name in latencies_s},
        )
        yield _family(
            "stream_gap_seconds_total",
            "Length of those gaps.",
            ["station"],
            {(name,): gap_s.get(name, 0) for name in latencies_s},
        )
        yield _family(
            "seedlink_connected",
            "Whether the server is streaming.",
            ["server"],
            {(feed.server.address,): feed.is_connected for feed in self.feeds},
        )
        yield _family(
            "seedlink_connections_total",
            "Sessions opened.",
            ["server"],
            {(feed.server.address,): feed.connections for feed in self.feeds},
        )
        yield _family(
            "seedlink_records_total",
            "Records received, by what became of them.",
            ["server", "fate"],
            {
                (f.server.address, fate): n
                for f in self.feeds
                for fate, n in dict(f.records).items()
            },
        )
