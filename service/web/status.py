"""The state of the running daemon, as health checks and gauges read it."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import text
from sqlalchemy.exc import SQLAlchemyError

from service import __version__
from service.clock import Clock
from service.ingest.buffer import Buffer
from service.ingest.seedlink import SeedLinkFeed
from service.pipeline.dispatcher import Dispatcher
from service.pipeline.polling import CatalogPoller
from service.store.database import Database
from solvers.records.channel import station_of

_STALLED_S = 60.0

Samples = dict[tuple[str, ...], float]


def _family(name: str, description: str, labels: list[str], samples: Samples) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"quaketensor_{name}", description, labels=labels)
    for values, number in samples.items():
        family.add_metric(values, number)
    return family


@dataclass(eq=False)
class Status(Collector):
    database: Database
    dispatcher: Dispatcher
    buffer: Buffer
    feeds: Sequence[SeedLinkFeed]
    pollers: Sequence[CatalogPoller]
    clock: Clock
    started_at: float

    def health_problems(self) -> list[str]:
        """What only a restart can cure."""
        stalled_s = time.monotonic() - self.dispatcher.last_tick
        return (
            [f"the dispatcher has stalled for {stalled_s:.0f} s"] if stalled_s > _STALLED_S else []
        )

    def readiness_problems(self) -> list[str]:
        """What would keep the next event from being solved."""
        problems = self.health_problems()
        try:
            with self.database.reading() as session:
                session.execute(text("SELECT 1"))
        except SQLAlchemyError:
            problems.append("the database does not answer")
        if not self.dispatcher.metadata.inventory:
            problems.append("no station metadata are loaded")
        if self.pollers and all(poller.polled_at is None for poller in self.pollers):
            problems.append("no catalog has answered yet")
        if self.feeds and not any(feed.is_connected for feed in self.feeds):
            problems.append("no SeedLink server is connected")
        return problems

    def latencies_s(self) -> dict[str, float]:
        """By station. One that has never sent anything is as late as the daemon is old."""
        newest = {name: -math.inf for feed in self.feeds for name in feed.stations}
        for channel, latest in self.buffer.latest_by_channel().items():
            if (station := station_of(channel)) in newest:
                newest[station] = max(newest[station], latest)
        now = self.clock()
        return {name: now - (t if t > -math.inf else self.started_at) for name, t in newest.items()}

    def describe(self) -> list[Metric]:
        return []

    def collect(self) -> Iterator[Metric]:
        yield _family("build_info", "The running version.", ["version"], {(__version__,): 1})
        yield from self._stream_metrics()
        now, metadata = self.clock(), self.dispatcher.metadata
        yield _family(
            "catalog_poll_age_seconds",
            "Time since the catalog last answered.",
            ["catalog"],
            {(p.catalog.name,): now - (p.polled_at or self.started_at) for p in self.pollers},
        )
        yield _family(
            "metadata_age_seconds",
            "Time since station metadata were last refreshed without a problem.",
            [],
            {(): now - (metadata.refreshed_at or self.started_at)},
        )
        try:
            jobs: Samples = {(s,): n for s, n in self.dispatcher.book.unfinished().items()}
        except SQLAlchemyError:
            jobs = {}
        yield _family("database_up", "Whether the database answers.", [], {(): bool(jobs)})
        yield _family("queue_jobs", "Jobs that are not finished.", ["state"], jobs)

    def _stream_metrics(self) -> Iterator[Metric]:
        latencies_s, gaps, gap_s = self.latencies_s(), self.buffer.gaps, self.buffer.gap_s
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
