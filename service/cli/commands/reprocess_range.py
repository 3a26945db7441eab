"""The reprocess command for a past time range: the daemon's own pipeline, on a batch of jobs."""

import fcntl
import hashlib
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from sqlalchemy import exists, select

from service.cli.terminal import (
    counter,
    interrupted,
    make_folder,
    progress,
    required_settings,
    stop_signal,
)
from service.clock import iso, parse_time
from service.config.schema import Settings
from service.errors import InputError
from service.ingest.catalogs.event_service import CatalogClient
from service.ingest.catalogs.triggers import Trigger
from service.ingest.fdsn import ServiceError
from service.ingest.stations.metadata import StationMetadata
from service.logs import configure_logging
from service.pipeline.events.intake import Intake, why_ignored
from service.pipeline.execution.cluster import make_executor
from service.pipeline.execution.dispatcher import Dispatcher, make_runner
from service.store.database import Database
from service.store.tables import UNFINISHED, Event, EventState, Job, JobState, Report

_LOOK_S = 0.3
_LONGEST_RETRY_S = 20.0  # old data do not get more complete by waiting


def reprocess_range(
    start: str, end: str, name: str | None, jobs: int | None, config: Path | None
) -> int:
    try:
        span = parse_time(start), parse_time(end)
    except ValueError:
        raise InputError(
            "--start and --end take times like 2020-01-31 or 2020-01-31T12:00"
        ) from None
    if span[0] >= span[1]:
        raise InputError("--start must be before --end")
    settings = _for_a_batch(required_settings(config), jobs)
    configure_logging(settings.log.model_copy(update={"level": "warning"}))
    batch = name or "/".join(iso(moment, "seconds") for moment in span)
    with ExitStack() as stack:
        # The daemon's copies of the metadata cover other epochs, and must stay as they are.
        folder = (
            settings.data_dir / "reprocessing" / hashlib.sha256(batch.encode()).hexdigest()[:12]
        )
        make_folder(folder)
        try:
            fcntl.flock(
                stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB
            )
        except BlockingIOError:
            raise InputError(f"{batch} is already being reprocessed") from None
        database = Database(settings)
        stack.callback(database.close)
        database.prepare()
        metadata = StationMetadata(settings.model_copy(update={"data_dir": folder}), time.time)
        with progress() as say:
            say("Loading station metadata")
            if (problems := metadata.refresh(since=span[0])) or not metadata.inventory:
                raise InputError(
                    "station metadata: " + "; ".join(problems or ["none is configured"])
                )
            say("Listing the events")
            _enter_events(settings, database, span, batch)
        if _counts(database, batch)[0]:
            executor = make_executor(settings, settings.workers.reprocess_niceness)
            stack.callback(executor.close)
            dispatcher = Dispatcher(
                make_runner(settings, database, metadata, executor, time.time, batch=batch)
            )
            stop = stop_signal()
            dispatcher.start()
            stack.callback(dispatcher.stop, 5)
            with counter("events") as show:
                while (counts := _counts(database, batch))[0]:
                    show(counts[1] - counts[0], counts[1])
                    if stop.wait(_LOOK_S):
                        return interrupted()
                show(counts[1], counts[1])
        return _report(database, batch)


def _for_a_batch(settings: Settings, jobs: int | None) -> Settings:
    if not settings.catalogs:
        raise InputError("a time range needs [[catalogs]] in the configuration")
    workers = settings.workers.model_copy(update={"processes": jobs or settings.workers.processes})
    plan = settings.plan.model_copy(
        update={"retry_s": min(settings.plan.retry_s, _LONGEST_RETRY_S)}
    )
    return settings.model_copy(update={"workers": workers, "plan": plan})


def _enter_events(
    settings: Settings, database: Database, span: tuple[float, float], batch: str
) -> None:
    intake = Intake(database, settings, time.time)
    entered = select(Report.public_id).join(Event).where(Event.batch == batch)
    with database.reading() as session:
        known = set(session.scalars(entered))
    for catalog in settings.catalogs:
        client = CatalogClient(catalog, settings.triggers)
        try:
            reports = client.between(*span).reports
        except ServiceError as error:
            raise InputError(f"catalog {catalog.name}: {error}") from None
        for report in (each for each in reports if each.public_id not in known):
            is_wanted = isinstance(report, Trigger) and not why_ignored(report, settings.triggers)
            if isinstance(report, Trigger) and is_wanted and not report.is_rejected:
                intake.receive_again(catalog.name, client.with_picks(report), batch)


def _counts(database: Database, batch: str) -> tuple[int, int]:
    """Events still open, and all of them."""
    is_busy = exists().where(
        Job.event_id == Event.id, Job.batch == batch, Job.state.in_(UNFINISHED)
    )
    query = select(is_busy | (Event.state == EventState.PENDING)).where(Event.batch == batch)
    with database.reading() as session:
        flags = session.scalars(query).all()
    return sum(flags), len(flags)


def _report(database: Database, batch: str) -> int:
    failed = select(Job).where(Job.batch == batch, Job.state == JobState.FAILED)
    with database.reading() as session:
        statuses = Counter(session.scalars(select(Event.status).where(Event.batch == batch)))
        failures = [
            f"{job.event_id}: {job.method} failed: {job.reason}" for job in session.scalars(failed)
        ]
    outcome = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    print("\n".join([*failures, f"{batch}: {outcome or 'no event passes the filters'}"]))
    return int(bool(failures))
