"""What runs in a worker process. Its one argument is the descriptor of its connection."""

import logging
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from types import FrameType
from typing import Any

from service.pipeline.execution.memory_limit import limit_memory, out_of_memory
from service.process import tune_interpreter

log = logging.getLogger(__name__)

DROP_THE_TASK = signal.SIGUSR1

_LOADERS = ("importlib", "numba", "llvmlite")  # code that is half loaded would stay so


class _Dropped(BaseException):
    """No `except Exception` of a solver catches it."""


def _call(function: Callable[[Any], Any], task: Any) -> Any:
    return function(task)


def _drop_the_task(_: int, frame: FrameType | None) -> None:
    """Between tasks and while code is loading, do nothing. The parent asks again."""
    stack = [each for each, _ in traceback.walk_stack(frame)]
    is_loading = any(each.f_globals.get("__name__", "").startswith(_LOADERS) for each in stack)
    if any(each.f_code is _call.__code__ for each in stack) and not is_loading:
        raise _Dropped


def _exit_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(1)


def serve(connection: Connection) -> None:
    """Answers each (function, argument) with (cause of failure or None, result or message)."""
    # A terminal and systemd signal the whole group; the parent decides when workers stop.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(DROP_THE_TASK, _drop_the_task)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    os.nice(connection.recv())  # before the heavy imports, which the next message brings about
    warm_up, settings = connection.recv()
    from service.logs import configure_logging

    configure_logging(settings.log)
    try:
        warm_up(settings)
    except Exception:
        log.exception("a worker could not warm up")
    check_memory = limit_memory(settings.workers.memory_mib)
    connection.send((None, "ready"))
    while True:
        function, task = connection.recv()
        try:
            result = _call(function, task)
            check_memory()
            connection.send((None, result))
            del result  # it would count against the next task
        except _Dropped:
            connection.send(("cancelled", "the task was dropped"))
        except MemoryError:
            connection.send(out_of_memory(settings.workers.memory_mib))
        except Exception as error:
            log.exception("%s failed", task.method)
            connection.send(("solver-error", f"{type(error).__name__}: {error}"))


if __name__ == "__main__":
    tune_interpreter()
    try:
        serve(Connection(int(sys.argv[1])))
    except (EOFError, ConnectionError):
        sys.exit(0)
