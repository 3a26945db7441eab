"""Periodic work on APScheduler. A chore that fails is counted, logged once and tried again."""

import logging
import threading
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

from apscheduler.executors.base import BaseExecutor, run_job
from apscheduler.schedulers.background import BackgroundScheduler

from service.errors import InputError
from service.ingest.fdsn import ServiceError
from service.pipeline.metrics import Metrics
from service.store.database import is_outage

log = logging.getLogger(__name__)


class _DetachedExecutor(BaseExecutor):
    """Python waits at exit for the threads of the usual pool, and so for any hanging request."""

    def _do_submit_job(self, job: Any, run_times: list[datetime]) -> None:
        def work() -> None:
            events = run_job(job, job._jobstore_alias, run_times, self._logger.name)
            self._run_job_success(job.id, events)

        threading.Thread(target=work, name=job.name, daemon=True).start()


class Chores:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._scheduler = BackgroundScheduler(
            executors={"default": _DetachedExecutor()},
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

        self._scheduler.add_job(
            run, "interval", seconds=every_s, next_run_time=datetime.now(UTC), name=reason
        )

    def realign(self) -> None:
        """APScheduler goes by the time of day, and would sit out a step back of the clock."""
        now = datetime.now(UTC)
        for job in self._scheduler.get_jobs():
            if job.next_run_time > now + job.trigger.interval + timedelta(seconds=1):
                job.modify(next_run_time=now)

    def start(self) -> None:
        self._scheduler.start()

    def stop(self) -> None:
        self._scheduler.shutdown(wait=False)
