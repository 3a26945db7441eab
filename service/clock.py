"""The time of day, which a replay replaces, and its written form."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta

Clock = Callable[[], float]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def as_datetime(time: float) -> datetime:
    return _EPOCH + timedelta(seconds=time)


def iso(time: float, timespec: str = "milliseconds") -> str:
    return as_datetime(time).isoformat(timespec=timespec).replace("+00:00", "Z")


def parse_time(text: str) -> float:
    """ISO 8601; a time without a zone is UTC. Raises ValueError."""
    moment = datetime.fromisoformat(text.upper().strip().removesuffix("UTC").strip())
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
