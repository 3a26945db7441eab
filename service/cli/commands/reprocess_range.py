"""The reprocess command for a past time range: the daemon's own pipeline, on a batch of jobs."""

import fcntl
import hashlib
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import exists, select

from service.catalog.batches import results_of_batch
from service.cli.commands.reprocess_folder import SUMMARY_FILE
from service.cli.terminal import (
    counter,
    interrupted,
    make_folder,
    progress,
    required_settings,
    stop_signal,
    write_files,
)
from service.clock import iso, parse_time
from service.config.schema import Settings
from service.errors import InputError
from service.ingest.catalogs.event_service import CatalogClient
from service.ingest.catalogs.triggers import Trigger
from service.ingest.fdsn import ServiceError
from service.ingest.stations.metadata import StationMetadata
from service.logs import configure_logging
from service.pipeline.events.association import as_reported, is_unchanged
from service.pipeline.events.intake import Intake, why_ignored
from service.pipeline.execution.cluster import make_executor
from service.pipeline.execution.dispatcher import Dispatcher, make_runner
from service.pipeline.fingerprints import settings_digest, software_digest
from service.pipeline.result_file import summary_line
from service.publish.formats.csv_table import csv_text
from service.publish.plain_text import one_line
from service.publish.result_rows import COLUMNS, result_row
from service.store.database import Database
from service.store.tables import UNFINISHED, Event, EventState, Job, JobState, Report

_LOOK_S = 0.3
_LONGEST_RETRY_S = 20.0  # old data do not get more complete by waiting
_OF_THE_EVENT = ("was_kept", "version", "preferred_version", "event_status")


@dataclass(frozen=True)
class _Run:
    """An event is done if it is in the `batch`, which other settings or software make another."""

    name: str
    batch: str

    @classmethod
    def of(cls, name: str, settings: Settings) -> "_Run":
        digests = settings_digest(settings, is_for_bundles=False), software_digest()
        return cls(name, f"{name} #{digests[0][:8]}{digests[1][:8]}")


def reprocess_range(
    start: str, end: str, name: str | None, jobs: int | None, config: Path | None, out: Path | None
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
    run = _Run.of(name or "/".join(iso(moment, "seconds") for moment in span), settings)
    batch = run.batch
    if out:
        make_folder(out)
    with ExitStack() as stack:
        # The daemon's copies of the metadata cover other epochs, and must stay as they are.
        folder = (
            settings.data_dir / "reprocessing" / hashlib.sha256(run.name.encode()).hexdigest()[:12]
        )
        make_folder(folder)
        try:
            fcntl.flock(
                stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB
            )
        except BlockingIOError:
            raise InputError(f"{run.name} is already being reprocessed") from None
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
        kept = {event_id for event_id, is_open in _states(database, batch) if not is_open}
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
        return _report(database, settings, run, kept, out)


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
    entered = select(Report).join(Event).where(Event.batch == batch)
    with database.reading() as session:
        known = {(r.catalog, r.public_id): as_reported(r) for r in session.scalars(entered)}
    for catalog in settings.catalogs:
        client = CatalogClient(catalog, settings.triggers)
        try:
            reports = client.between(*span).reports
        except ServiceError as error:
            raise InputError(f"catalog {catalog.name}: {error}") from None
        for report in reports:
            if is_unchanged(report, known.get((catalog.name, report.public_id))):
                continue
            is_wanted = isinstance(report, Trigger) and not why_ignored(report, settings.triggers)
            if isinstance(report, Trigger) and is_wanted and not report.is_rejected:
                intake.receive_again(catalog.name, client.with_picks(report), batch)


def _counts(database: Database, batch: str) -> tuple[int, int]:
    """Events still open, and all of them."""
    flags = [is_open for _, is_open in _states(database, batch)]
    return sum(flags), len(flags)


def _states(database: Database, batch: str) -> list[tuple[str, bool]]:
    """Each event's id, and whether it is still open."""
    is_busy = exists().where(
        Job.event_id == Event.id, Job.batch == batch, Job.state.in_(UNFINISHED)
    )
    query = select(Event.id, is_busy | (Event.state == EventState.PENDING)).where(
        Event.batch == batch
    )
    with database.reading() as session:
        return [(event_id, bool(is_open)) for event_id, is_open in session.execute(query)]


def _report(
    database: Database, settings: Settings, run: _Run, kept: set[str], out: Path | None
) -> int:
    failed = select(Job).where(Job.batch == run.batch, Job.state == JobState.FAILED)
    with database.reading() as session:
        failures = [
            f"{job.event_id}: {job.method} failed: {job.reason}" for job in session.scalars(failed)
        ]
    statuses, rows, outranked = Counter[str](), [], 0
    for event, answer, result in results_of_batch(database, run.batch, settings.triggers):
        is_preferred = answer.version == event.preferred_version
        statuses[event.status] += 1
        outranked += not is_preferred
        mark = "" if is_preferred else f"; version {event.preferred_version} stays preferred"
        reason = f"; {answer.reason}" if answer.solution and answer.reason else ""
        print(one_line(f"{event.id} {summary_line(result)}{reason}{mark}"))
        own = (event.id in kept, answer.version, event.preferred_version, event.status)
        rows.append([event.id, *result_row(result).values(), *own])
    for failure in failures:
        print(failure)
    if rows:
        print(f"{len(kept)} kept from an earlier run, {len(rows) - len(kept)} run anew")
    if outranked:
        print(f"For {outranked}, another version than this run's stays preferred and in the feeds")
    outcome = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    print(f"{run.name}: {outcome or 'no event passes the filters'}")
    if out:
        write_files(out, {SUMMARY_FILE: csv_text(("id", *COLUMNS, *_OF_THE_EVENT), rows)})
        print(f"See {out / SUMMARY_FILE}")
    return int(bool(failures))
