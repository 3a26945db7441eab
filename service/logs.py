"""Logging: one line a message, as text for people and journald, or as JSON."""

import json
import logging
import os
import re
import sys

from service.clock import iso
from service.config.schema import LogSettings

_PRIORITIES = {"DEBUG": 7, "INFO": 6, "WARNING": 4, "ERROR": 3, "CRITICAL": 2}
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_CHATTY = {
    "alembic": logging.WARNING,
    "apscheduler": logging.ERROR,
    "httpcore": logging.WARNING,
    "httpx": logging.WARNING,
    "numba": logging.WARNING,
    "obspy.clients.seedlink": logging.CRITICAL,
    "uvicorn": logging.WARNING,
}


class _Text(logging.Formatter):
    """The journal adds its own time and takes the priority from a prefix."""

    def __init__(self, for_journal: bool) -> None:
        super().__init__()
        self._for_journal = for_journal

    def format(self, record: logging.LogRecord) -> str:
        # Text from a catalog must not be able to forge a line.
        lines = [_CONTROL.sub(lambda match: repr(match[0])[1:-1], record.getMessage())]
        if record.exc_info:
            lines += ["  " + line for line in self.formatException(record.exc_info).splitlines()]
        prefix = f"{iso(record.created)} {record.levelname.lower():7} "
        if self._for_journal:
            prefix = f"<{_PRIORITIES.get(record.levelname, 6)}>"
        return "\n".join(prefix + line for line in lines)


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": iso(record.created),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def _writes_to_journal() -> bool:
    """systemd names the stream by device and inode, since children inherit the variable."""
    try:
        status = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


def configure_logging(settings: LogSettings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if settings.format == "json" else _Text(_writes_to_journal()))
    logging.basicConfig(level=settings.level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name, level in _CHATTY.items():
        logging.getLogger(name).setLevel(level)
