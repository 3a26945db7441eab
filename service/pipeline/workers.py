"""Worker processes. One that hangs or dies is replaced, and costs only its own task."""

import logging
import multiprocessing
import os
import queue
import signal
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from typing import Protocol

from service.config.schema import Settings
from service.logs import configure_logging
from service.pipeline.tasks import Outcome, Task, run_task

log = logging.getLogger(__name__)

_CHECK_S = 0.2
_NICENESS = 5  # acquisition comes first


class TaskError(Exception):
    """`cause` is one of a few fixed words, fit for a metric."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause


class Executor(Protocol):
    capacity: int

    def run(self, task: Task, is_wanted: Callable[[], bool]) -> Outcome:
        """Block until the task is done. Raises TaskError, also once it is no longer wanted."""

    def close(self) -> None: ...


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)


def _serve(connection: Connection, settings: Settings) -> None:
    # A terminal and systemd signal the whole group; the parent decides when workers stop.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    configure_logging(settings.log)
    os.nice(_NICENESS)
    while True:
        try:
            task = connection.recv()
        except EOFError:
            return
        try:
            connection.send(run_task(task))
        except Exception as error:
            log.exception("%s failed", task.method)
            connection.send(f"{type(error).__name__}: {error}")


class _Worker:
    def __init__(self, settings: Settings) -> None:
        context = multiprocessing.get_context("spawn")  # forking a threaded daemon can deadlock
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, settings), name="solver")
        self.process.start()
        theirs.close()

    def kill(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()


class ProcessExecutor:
    def __init__(self, settings: Settings) -> None:
        self.capacity = settings.workers.processes
        self._settings = settings
        self._idle: queue.LifoQueue[_Worker] = queue.LifoQueue()  # the last used is the warmest
        for _ in range(self.capacity):
            self._idle.put(_Worker(settings))

    def run(self, task: Task, is_wanted: Callable[[], bool]) -> Outcome:
        worker = self._idle.get()
        try:
            if not worker.process.is_alive():
                worker.kill()
                worker = _Worker(self._settings)
            answer = self._exchange(worker, task, is_wanted)
        except TaskError:
            worker.kill()
            raise
        finally:
            self._idle.put(worker)
        if isinstance(answer, str):
            raise TaskError("solver-error", answer)
        return answer

    def _exchange(
        self, worker: _Worker, task: Task, is_wanted: Callable[[], bool]
    ) -> Outcome | str:
        timeout_s = task.settings.workers.timeout_s
        deadline = time.monotonic() + timeout_s
        try:
            if is_wanted():
                worker.connection.send(task)
            while not worker.connection.poll(_CHECK_S):
                if not is_wanted():
                    raise TaskError("cancelled", "the result is no longer wanted")
                if time.monotonic() > deadline:
                    raise TaskError("timeout", f"no result after {timeout_s:g} s")
            answer: Outcome | str = worker.connection.recv()
        except (EOFError, OSError):
            worker.process.join(1)
            message = f"the worker died with exit code {worker.process.exitcode}"
            raise TaskError("worker-died", message) from None
        return answer

    def close(self) -> None:
        for _ in range(self.capacity):
            self._idle.get().kill()
