"""What every call of the API does first: it reads its settings, checks numbers, and falls silent."""

import logging
import math
import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from service.config.loading import load_settings, settings_from
from service.config.schema import Settings
from service.errors import InputError

PathLike = str | os.PathLike[str]

# The warning filters, the BLAS threads and the cache in memory belong to the whole process.
_ONE_AT_A_TIME = threading.RLock()


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


@contextmanager
def quietly() -> Iterator[list[str]]:
    """Yields the list that gathers what the command would print as warnings."""
    collector = _Collector()
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"), ExitStack() as stack:
        for logger in map(logging.getLogger, ("service", "solvers")):
            logger.addHandler(collector)
            stack.callback(logger.removeHandler, collector)
        yield collector.messages


def settings_of(given: PathLike | Mapping[str, Any] | None) -> Settings:
    if isinstance(given, Mapping):
        return settings_from(given)
    if given is None:
        given = os.environ.get("QUAKETENSOR_CONFIG") or None
    elif not isinstance(given, str | os.PathLike):
        raise InputError(f"settings: expected a dict or a file, not {type(given).__name__}")
    return load_settings(None if given is None else Path(given))


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    try:
        result = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name}: {value!r} is not a number") from None
    if not math.isfinite(result):
        raise InputError(f"{name}: {result} is not a finite number")
    if not low <= result <= high:
        limits = f"from {low:g} to {high:g}" if high < math.inf else f"at least {low:g}"
        raise InputError(f"{name}: it is {result:g}, and must be {limits}")
    return result


def one_of(name: str, value: object, choices: tuple[str, ...]) -> int:
    """The position of the value among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}: {value!r} is not one of {', '.join(choices)}")
    return choices.index(value)
