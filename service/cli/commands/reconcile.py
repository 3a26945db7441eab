"""The command that follows a restore from backup."""

import re
import time
from contextlib import closing
from pathlib import Path

from service.cli.terminal import required_settings
from service.clock import parse_time
from service.errors import InputError
from service.pipeline.events.journal import Decided, Journal
from service.pipeline.events.reconciliation import Reconciliation
from service.store.database import Database

_EVENT_ID = re.compile(r"\d{8}T\d{4}-[0-9a-f]{6}x*", re.ASCII)
_OPERATOR = "db reconcile"


def reconcile(
    config: Path | None, is_journal_lost: bool, rejected: list[str], resend_since: str | None
) -> int:
    """Returns 1 if something is left for an operator."""
    settings, now = required_settings(config), time.time()
    try:
        since = None if resend_since is None else parse_time(resend_since)
    except ValueError:
        raise InputError(
            f"--resend-since: {resend_since!r} is not a time like 2025-01-31"
        ) from None
    for event_id in rejected:
        if not _EVENT_ID.fullmatch(event_id):
            raise InputError(f"--reject: {event_id!r} is not an id like 20080418T0936-d5f406")
    journal = Journal(settings.records_dir)
    with closing(Database(settings)) as database:
        if database.revisions()[0] is None:
            raise InputError(f"the database {database.name} is empty; restore it first")
        database.prepare()
        if is_journal_lost:
            try:
                journal.declare_lost(now)
            except OSError as error:
                raise InputError(
                    f"cannot write to {settings.records_dir}: {error.strerror}"
                ) from None
            print(
                f"The notices of all events until now go on from number {journal.floor(now) + 1}."
            )
        rejection = Decided(time=now, operator=_OPERATOR, action="reject")
        for event_id in rejected:
            if not journal.note(event_id, rejection):
                raise InputError(f"cannot write to {settings.records_dir}")
            print(f"{event_id}: rejected, also if it is solved anew")
        work = Reconciliation(database, settings, now)
        for event_id in work.catch_up(is_thorough=True):
            print(f"{event_id}: caught up with the journal")
        for event_id in [] if since is None else work.announce_again(since):
            print(f"{event_id}: announced again")
        left = {key: f"rejected, because {why}; review it" for key, why in work.held_back().items()}
        unknown = "receivers hold a solution that the database has not replaced yet"
        left |= dict.fromkeys(work.unknown_to_database(), unknown)
    for event_id, words in left.items():
        print(f"{event_id}: {words}")
    if not left:
        print("The database agrees with the journal of what was sent and decided.")
    return int(bool(left))
