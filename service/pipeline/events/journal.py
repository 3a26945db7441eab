"""What was sent and decided about each event, kept beside its records and outside the database.

A database that is restored from a backup forgets what happened since. The journal does not.
"""

import logging
import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import BaseModel, TypeAdapter, ValidationError

from service.clock import parse_time

log = logging.getLogger(__name__)

_SUFFIX = ".journal"
_OF_ALL_EVENTS = "restores"
_ZERO_TIME = parse_time("2025-01-01T00:00:00Z")  # seconds since then fit 32 bits until 2093
_CLOCK_SKEW_S = 300.0


class Sent(BaseModel):
    """A notice that may have reached a receiver. Calls for review count down, as in the outbox."""

    time: float
    sequence: int
    kind: str
    target: str = ""
    """Releases up to 0.2.0 did not say."""


class Decided(BaseModel):
    """An operator's review. `solved_at` tells its version from a later one of the same number, and
    `overrules` says that another version was preferred until then."""

    time: float
    operator: str
    action: str
    comment: str = ""
    version: int | None = None
    solved_at: float | None = None
    overrules: bool = False


class _Gap(BaseModel):
    """Lines from before this time may be missing."""

    lost_before: float


_LINE = TypeAdapter[Sent | Decided | _Gap](Sent | Decided | _Gap)


@dataclass(frozen=True)
class Past:
    sent: list[Sent] = field(default_factory=list)
    decisions: list[Decided] = field(default_factory=list)

    def after(self, sequence: int) -> "Past":
        """Return the notices with a higher number."""
        return Past([each for each in self.sent if each.sequence > sequence])

    @property
    def last_notice(self) -> Sent | None:
        notices = (each for each in self.sent if each.sequence > 0)
        # One piece of news can be a revision for some targets and a withdrawal for others.
        return max(
            notices, key=lambda each: (each.sequence, each.kind != "retracted"), default=None
        )

    @property
    def sequence(self) -> int:
        return self.last_notice.sequence if self.last_notice else 0

    @property
    def review_calls(self) -> int:
        return max((-each.sequence for each in self.sent if each.sequence < 0), default=0)


class Journal:
    """A file for each event, with a line of JSON for each entry. It is only ever appended to."""

    def __init__(self, records_dir: Path) -> None:
        self._folder = records_dir

    def past(self, event_id: str) -> Past:
        lines = self._read(event_id)
        return Past(
            [each for each in lines if isinstance(each, Sent)],
            [each for each in lines if isinstance(each, Decided)],
        )

    def event_ids(self, written_after: float) -> list[str]:
        paths = sorted(self._folder.glob(f"[0-9]*{_SUFFIX}"))
        return [path.stem for path in paths if path.stat().st_mtime > written_after]

    def note(self, event_id: str, entry: Sent | Decided) -> bool:
        """False if the disk refuses it, which must hold up neither a notice nor a review."""
        try:
            if entry not in self._read(event_id):
                self._append(event_id, entry)
        except OSError as error:
            log.error("event %s: cannot write its journal: %s", event_id, error)
            return False
        return True

    def declare_lost(self, now: float) -> None:
        """Raises OSError."""
        self._append(_OF_ALL_EVENTS, _Gap(lost_before=now))

    def floor(self, origin_time: float) -> int:
        """A number above any that may be missing for an event of that time. It is taken from the
        clock, the only count that a second restore of the same backup does not set back."""
        gaps = (each.lost_before for each in self._read(_OF_ALL_EVENTS) if isinstance(each, _Gap))
        times = (time for time in gaps if origin_time < time + _CLOCK_SKEW_S)
        return max(int(max(times, default=_ZERO_TIME) - _ZERO_TIME), 0)

    def _read(self, name: str) -> list[Sent | Decided | _Gap]:
        entries = []
        try:
            lines = (self._folder / f"{name}{_SUFFIX}").read_bytes().split(b"\n")
        except FileNotFoundError:
            return []
        except OSError as error:
            log.error("cannot read the journal %s: %s", error.filename, error.strerror)
            return []
        for line in lines:
            with suppress(ValidationError):  # a crash or a full disk can cut a line short
                entries.append(_LINE.validate_json(line))
        return entries

    def _append(self, name: str, entry: BaseModel) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        with (self._folder / f"{name}{_SUFFIX}").open("ab") as file:
            file.write(b"\n" + entry.model_dump_json().encode())  # never glued to a cut line
            file.flush()
            os.fsync(file.fileno())
