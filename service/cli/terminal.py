"""What commands share: finding the settings, showing progress and hearing signals."""

import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

from service.config.loading import load_settings
from service.config.schema import Settings
from service.errors import InputError
from service.files import write_atomically

_USUAL_PLACES = (Path("quaketensor.toml"), Path("/etc/quaketensor/quaketensor.toml"))


def required_config(path: Path | None) -> Path:
    path = path or next((place for place in _USUAL_PLACES if place.exists()), None)
    if path is None:
        places = " or ".join(map(str, _USUAL_PLACES))
        raise InputError(f"there is no {places}; give --config, or run 'quaketensor init'")
    return path


def required_settings(path: Path | None) -> Settings:
    return load_settings(required_config(path))


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create the folder {path}: {error.strerror}") from None


def write_files(folder: Path, files: Mapping[str, str]) -> None:
    make_folder(folder)
    try:
        for name, text in files.items():
            write_atomically(folder / name, text)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Yields a function that says what is going on: on a spinner, or a line at a time in a log."""
    if not sys.stderr.isatty():
        yield lambda message: print(message, file=sys.stderr, flush=True)
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("") as status:
        yield lambda message: status.update(Text(message))


@contextmanager
def saying_when_compiling(say: Callable[[str], None]) -> Iterator[None]:
    """The engines log it, since they cannot know who is waiting."""

    class Saying(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            say(record.getMessage())

    logger, handler = logging.getLogger("solvers.greens.compiling"), Saying()
    level, propagates = logger.level, logger.propagate
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagates


@contextmanager
def counter(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function that takes how many are done, of how many: a bar, or lines in a log."""
    if not sys.stderr.isatty():
        yield lru_cache(1)(
            lambda done, total: print(f"{done} of {total} {unit}", file=sys.stderr, flush=True)
        )
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task(unit, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def interrupted() -> int:
    print("Interrupted. The same command goes on from here.")
    return 128 + signal.SIGINT


def stop_signal() -> threading.Event:
    """Set by SIGTERM and by Ctrl-C."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    return stop
