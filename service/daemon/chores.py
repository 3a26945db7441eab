"""Periodic work on APScheduler. A chore that fails is counted, logged once and tried again."""

import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from service.errors import InputError
from service.ingest.fdsn import ServiceError
from service.pipeline.metrics import Metrics
from service.store.database import is_outage

log = logging.getLogger(__name__)


class Chores:
    """The scheduler only starts each on a thread of ours. Python would wait at exit for the threads
    of its usual pool, and so for any hanging request."""

    def __init__(self, metrics: Metrics) -> None:
        self._metrics, self._threads = metrics, dict[object, threading.Thread]()
        self._scheduler = BackgroundScheduler(
            executors={"default": DebugExecutor()},
            job_defaults={"coalesce": True, "misfire_grace_time": None},
            timezone=UTC,
        )

    def add(self, reason: str, work: Callable[[], object], every_s: float) -> None:
        """The first run is at once. `reason` labels its failures in the metrics."""
        complaint = ""

        def run() -> None:
            nonlocal complaint
            try:
                work()
            except Exception as error:
                if not self._scheduler.running:
                    return
                self._metrics.failures.labels(reason).inc()
                is_known = isinstance(error, ServiceError | InputError | OSError) or is_outage(
                    error
                )
                message = str(getattr(error, "orig", error))
                if message != complaint:
                    log.warning("%s: %s", reason, message, exc_info=not is_known)
                complaint = message
            else:
                if complaint:
                    log.info("%s: working again", reason)
                complaint = ""

        def launch() -> None:
            if run not in self._threads or not self._threads[run].is_alive():
                thread = threading.Thread(target=run, name=reason, daemon=True)
                thread.start()
                self._threads[run] = thread

        self._scheduler.add_job(
            launch, "interval", seconds=every_s, next_run_time=datetime.now(UTC), name=reason
        )

    def realign(self) -> None:
        """APScheduler goes by the time of day, and would sit out a step back of the clock."""
        now = datetime.now(UTC)
        for job in self._scheduler.get_jobs():
            if job.next_run_time > now + job.trigger.interval + timedelta(seconds=1):
                job.modify(next_run_time=now)

    def start(self) -> None:
        self._scheduler.start()

    def stop(self, timeout_s: float) -> None:
        """A chore that outlives its daemon keeps all that daemon's metadata in memory."""
        self._scheduler.shutdown(wait=False)
        deadline = time.monotonic() + timeout_s
        for thread in list(self._threads.values()):
            thread.join(max(deadline - time.monotonic(), 0))
