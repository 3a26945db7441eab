"""Worker processes. One that hangs, swells or dies is replaced, and costs only its own task."""

import contextlib
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing import Pipe
from typing import Any, Protocol

from service.config.schema import Settings
from service.pipeline.execution.memory_limit import EXIT_OUT_OF_MEMORY, out_of_memory
from service.pipeline.execution.tasks import Outcome, Task, prepare_task, run_task, warm_up
from service.pipeline.execution.worker_main import DROP_THE_TASK

log = logging.getLogger(__name__)

LIVE_NICENESS = 5  # acquisition comes first

_CHECK_S = 0.1
_DROPPING_S = 1.0  # a worker that takes longer to drop its task is replaced
_LONGEST_START_S = 900.0
_PATIENCE_S = 3.0  # about what replacing a worker costs


class TaskError(Exception):
    """`cause` is one of a few fixed words, fit for a metric."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(cause, message)
        self.cause = cause

    def __str__(self) -> str:
        return str(self.args[1])


class Executor(Protocol):
    capacity: int

    def run(self, task: Task, is_wanted: Callable[[], bool]) -> Outcome:
        """Block until the task is done. Raises TaskError, also once it is no longer wanted."""

    def prepare(self, task: Task, is_wanted: Callable[[], bool]) -> bool:
        """Do what can be done before the records are in. False if no worker is idle."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Work:
    """The functions that workers call; each must be importable by its name."""

    warm_up: Callable[[Settings], object] = warm_up
    prepare: Callable[[Task], object] = prepare_task
    run: Callable[[Task], Outcome] = run_task


def check_wanted(is_wanted: Callable[[], bool]) -> None:
    if not is_wanted():
        raise TaskError("cancelled", "the result is no longer wanted")


class _Worker:
    """A fresh interpreter: a fork of a threaded daemon can deadlock, and multiprocessing allows
    no children inside a Dask worker."""

    def __init__(self, settings: Settings, work: Work, niceness: int) -> None:
        self._connection, theirs = Pipe()
        self._is_ready, self._limit_mib = False, settings.workers.memory_mib
        self._is_working = False
        with theirs:
            self.process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "service.pipeline.execution.worker_main",
                    str(theirs.fileno()),
                ],
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            )
        with contextlib.suppress(OSError):  # an early death shows at the first call
            self._connection.send(niceness)
            self._connection.send((work.warm_up, settings))

    def has_started(self) -> bool:
        return self._is_ready or self._connection.poll()

    def wait_until_ready(self, is_wanted: Callable[[], bool]) -> None:
        if not self._is_ready:
            self._exchange(None, _LONGEST_START_S, is_wanted)
            self._is_ready = True

    def call(
        self, function: Callable[[Task], Any], task: Task, is_wanted: Callable[[], bool]
    ) -> Any:
        return self._exchange((function, task), task.settings.workers.timeout_s, is_wanted)

    def drop_task(self) -> bool:
        """Return whether it is free again. Whatever the task still gives is discarded."""
        deadline = time.monotonic() + _DROPPING_S
        with contextlib.suppress(EOFError, OSError):
            while self._is_working and time.monotonic() < deadline:
                self.process.send_signal(DROP_THE_TASK)
                if self._connection.poll(_CHECK_S):
                    self._connection.recv()
                    self._is_working = False
        return not self._is_working

    def _exchange(self, message: object, timeout_s: float, is_wanted: Callable[[], bool]) -> Any:
        deadline = time.monotonic() + timeout_s
        try:
            if message:
                self._is_working = True
                self._connection.send(message)
            while not self._connection.poll(_CHECK_S):
                check_wanted(is_wanted)
                if time.monotonic() > deadline:
                    raise TaskError("timeout", f"no result after {timeout_s:g} s")
            cause, answer = self._connection.recv()
            self._is_working = False
        except (EOFError, OSError):
            self.kill()
            if self.process.returncode == EXIT_OUT_OF_MEMORY:
                raise TaskError(*out_of_memory(self._limit_mib)) from None
            reason = f"the worker died with exit code {self.process.returncode}"
            raise TaskError("worker-died", reason) from None
        if cause:
            raise TaskError(cause, answer)
        return answer

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        self._connection.close()
        if self.process.stdin:
            self.process.stdin.close()


class ProcessExecutor:
    def __init__(
        self, settings: Settings, niceness: int = LIVE_NICENESS, work: Work | None = None
    ) -> None:
        self.capacity = settings.workers.processes
        self._settings, self._niceness, self._work = settings, niceness, work or Work()
        self._change, self._is_closed = threading.Condition(), False
        self._idle = [self._new_worker() for _ in range(self.capacity)]  # the last is the warmest
        self._busy: list[_Worker] = []
        self._waiting: dict[int, tuple[Task, float]] = {}

    def run(self, task: Task, is_wanted: Callable[[], bool]) -> Outcome:
        self._waiting[threading.get_ident()] = task, time.monotonic()
        try:
            while (worker := self._take(_CHECK_S)) is None:
                check_wanted(lambda: not self._is_closed and is_wanted())
        finally:
            del self._waiting[threading.get_ident()]
        outcome: Outcome = self._use(worker, self._work.run, task, is_wanted)
        return outcome

    def prepare(self, task: Task, is_wanted: Callable[[], bool]) -> bool:
        """Gives way once another job has waited for a worker as long as a new one takes to start.
        The job that it is for would have to do the same work anyway."""

        def is_in_the_way() -> bool:
            return any(
                (other.method, other.trigger) != (task.method, task.trigger)
                and time.monotonic() - since > _PATIENCE_S
                for other, since in list(self._waiting.values())
            )

        with self._change:
            is_free = not self._waiting and any(worker.has_started() for worker in self._idle)
            worker = self._take(0) if is_free else None
        if worker:
            try:
                self._use(
                    worker, self._work.prepare, task, lambda: is_wanted() and not is_in_the_way()
                )
            except TaskError as error:
                log.debug("%s was not prepared: %s", task.method, error)
        return worker is not None

    def close(self) -> None:
        with self._change:
            self._is_closed = True
            for worker in self._busy:
                worker.process.kill()
            while self._idle:
                self._idle.pop().kill()

    def _new_worker(self) -> _Worker:
        return _Worker(self._settings, self._work, self._niceness)

    def _take(self, timeout_s: float) -> _Worker | None:
        with self._change:
            if not self._change.wait_for(lambda: self._idle, timeout_s):
                return None
            for place, worker in enumerate(self._idle):
                if worker.process.poll() is not None:
                    self._idle[place] = self._new_worker()
                    worker.kill()
            self._idle.sort(key=_Worker.has_started)
            self._busy.append(self._idle.pop())
            return self._busy[-1]

    def _use(
        self,
        worker: _Worker,
        function: Callable[[Task], Any],
        task: Task,
        is_wanted: Callable[[], bool],
    ) -> Any:
        is_sound = True
        try:
            worker.wait_until_ready(is_wanted)
            check_wanted(is_wanted)
            is_sound = False
            answer = worker.call(function, task, is_wanted)
            is_sound = True
        except TaskError as error:
            is_dropped = error.cause == "cancelled" and worker.drop_task()
            is_sound = is_dropped or error.cause == "solver-error"
            if self._is_closed:
                raise TaskError("cancelled", "the daemon is stopping") from None
            raise
        finally:
            self._put_back(worker, is_sound)
        return answer

    def _put_back(self, worker: _Worker, is_sound: bool) -> None:
        with self._change:
            self._busy.remove(worker)
            if self._is_closed or not is_sound:
                worker.kill()
            if not self._is_closed:
                if not is_sound:
                    with contextlib.suppress(OSError):  # else the next taker tries again
                        worker = self._new_worker()
                self._idle.append(worker)
                self._change.notify()
