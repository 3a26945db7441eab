"""A folder in which each new or changed file is a trigger."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from service.errors import InputError
from service.files import read_bytes
from service.ingest.catalogs.trigger_files import parse_triggers
from service.ingest.catalogs.triggers import Deletion, Trigger

log = logging.getLogger(__name__)

_UNFINISHED = (".part", ".tmp", ".swp", "~")
_SETTLING_S = 3.0  # a file this young that does not parse may still be being written


class WatchedFolder:
    """Files are only read. After a restart they are read again, which changes nothing."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._seen: dict[Path, tuple[int, int]] = {}

    def scan(self, receive: Callable[[list[Trigger | Deletion]], None]) -> int:
        """Pass on the last word about each event, and return how many files were unreadable."""
        present = {}
        for path in self._folder.iterdir():
            if not path.name.startswith(".") and not path.name.endswith(_UNFINISHED):
                try:
                    status = path.stat()
                except FileNotFoundError:
                    continue
                if path.is_file():
                    present[path] = status.st_mtime_ns, status.st_size
        reports: dict[str, Trigger | Deletion] = {}
        faulty = 0
        for path, (modified_ns, _) in sorted(
            present.items() - self._seen.items(), key=lambda e: e[1]
        ):
            try:
                reports |= {r.public_id: r for r in parse_triggers(read_bytes(path), str(path))}
            except InputError as error:
                if abs(time.time() - modified_ns / 1e9) < _SETTLING_S:
                    del present[path]
                else:
                    log.error("ignoring a trigger file: %s", error)
                    faulty += 1
        if reports:
            receive(list(reports.values()))
        self._seen = present
        return faulty
