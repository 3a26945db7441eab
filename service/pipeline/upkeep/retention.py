"""Keeps the database's history, the kept records and the cache within bounds."""

import contextlib
import shutil
from pathlib import Path

from sqlalchemy import delete, exists, select

from service.config.schema import Settings
from service.store.database import Database
from service.store.tables import (
    Action,
    ChannelHealth,
    Delivery,
    Event,
    Job,
    Reading,
    Report,
    Solution,
    Status,
)

_DAY_S = 86400.0
_EVENTS_A_PASS = 5000


def prune_history(database: Database, settings: Settings, now: float) -> None:
    """Solutions, the log of reviews, and the reason why an event has no solution all stay."""
    before = now - settings.retention.history_days * _DAY_S
    faded = now - settings.retention.readings_days * _DAY_S
    targets = [target.name for target in settings.push]
    forgettable = select(Event.id).where(
        Event.status == Status.IGNORED,
        Event.updated_at < before,
        *(~exists().where(table.event_id == Event.id) for table in (Solution, Job, Action)),
    )
    with database.writing() as session:
        for statement in (
            delete(Job).where(Job.finished_at < before),
            delete(Delivery).where(Delivery.delivered_at < before),
            delete(Delivery).where(Delivery.created_at < before, Delivery.target.not_in(targets)),
            delete(Reading).where(Reading.time < faded),
            delete(ChannelHealth).where(ChannelHealth.last_event_at < faded),
        ):
            session.execute(statement)
        ids = session.scalars(forgettable.limit(_EVENTS_A_PASS)).all()
        session.execute(delete(Report).where(Report.event_id.in_(ids)))
        session.execute(delete(Event).where(Event.id.in_(ids)))


def prune_records(database: Database, settings: Settings) -> None:
    """A job's records go when the job has gone, unless its solution was ever published or is
    still the preferred one. Folders of events that this database does not know are left alone."""
    folders = [path for path in settings.records_dir.glob("*/*") if path.name.isdecimal()]
    needed = select(Solution.job_id).join(Event)
    needed = needed.where(Solution.was_published | (Solution.version == Event.preferred_version))
    with database.reading() as session:
        jobs = {*session.scalars(select(Job.id)), *session.scalars(needed)}
        for folder in folders:
            is_ours = select(exists().where(Event.id == folder.parent.name))
            if int(folder.name) not in jobs and session.scalar(is_ours):
                shutil.rmtree(folder)
                with contextlib.suppress(OSError):
                    folder.parent.rmdir()


def prune_cache(folder: Path, max_mib: float) -> None:
    files = []
    for path in folder.rglob("*.np[yz]"):
        with contextlib.suppress(FileNotFoundError):
            status = path.stat()
            files.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    room_bytes = max_mib * 2**20
    for _, size, path in sorted(files, reverse=True):
        room_bytes -= size
        if room_bytes < 0:
            path.unlink(missing_ok=True)
