"""Solving on the workers of a Dask scheduler.

Each thread of a Dask worker drives a process of its own, so the limits on time and memory hold
there just as they do beside the daemon.
"""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

from service.config.schema import Settings
from service.errors import InputError
from service.pipeline.execution.tasks import Outcome, Task
from service.pipeline.execution.workers import (
    LIVE_NICENESS,
    Executor,
    ProcessExecutor,
    TaskError,
    Work,
    check_wanted,
)

_CHECK_S = 0.2
_CONNECT_S = 5.0
_NOT_FOR_WORKERS = (
    *("database", "operators", "push", "seedlink", "catalogs", "stations", "waveforms"),
)

_on_this_thread = threading.local()


def make_executor(
    settings: Settings, niceness: int = LIVE_NICENESS, work: Work | None = None
) -> Executor:
    kind = DaskExecutor if settings.workers.scheduler else ProcessExecutor
    return kind(settings, niceness, work)


class DaskExecutor:
    """It connects when first needed, and again after the scheduler has been away."""

    def __init__(self, settings: Settings, niceness: int, work: Work | None = None) -> None:
        if find_spec("distributed") is None:
            raise InputError("workers.scheduler needs the extra 'cluster'")
        self.capacity, self._address = settings.workers.processes, settings.workers.scheduler
        self._priority, self._work = -niceness, work
        self._client: Any = None
        self._lock = threading.Lock()

    def run(self, task: Task, is_wanted: Callable[[], bool]) -> Outcome:
        from distributed import KilledWorker

        # Addresses and passwords of sources and outputs stay here.
        plain = {name: Settings.model_fields[name].default for name in _NOT_FOR_WORKERS}
        parcel = _Parcel(replace(task, settings=task.settings.model_copy(update=plain)), self._work)
        client, future = self._connected(), None
        try:
            future = client.submit(_solve_on_worker, parcel, pure=False, priority=self._priority)
            finished = threading.Event()
            future.add_done_callback(lambda _: finished.set())
            while not finished.wait(_CHECK_S):
                check_wanted(is_wanted)
                if client.status != "running":
                    raise OSError("the connection was lost")
            answer: Outcome | TaskError = future.result()
        except KilledWorker:
            raise TaskError("worker-died", "several Dask workers died while solving") from None
        except (OSError, CancelledError) as error:
            self._drop(client)
            raise TaskError("cluster", f"the scheduler {self._address}: {error}") from None
        finally:
            if future is not None:
                future.release()
        if isinstance(answer, TaskError):
            raise answer
        return answer

    def prepare(self, task: Task, is_wanted: Callable[[], bool]) -> bool:
        """Nothing is done ahead: which machine will get the job is not known yet."""
        return True

    def worker_count(self) -> int:
        return len(self._connected().nthreads())

    def close(self) -> None:
        self._drop(self._client)

    def _connected(self) -> Any:
        from distributed import Client

        with self._lock:
            if self._client is None or self._client.status != "running":
                try:
                    self._client = Client(self._address, timeout=_CONNECT_S, set_as_default=False)
                except OSError as error:
                    raise TaskError("cluster", f"the scheduler {self._address}: {error}") from None
            return self._client

    def _drop(self, client: Any) -> None:
        if client is not None:
            if client is self._client:
                self._client = None
            threading.Thread(target=client.close, daemon=True).start()


class _Parcel:
    """Dask would take a dataclass apart in search of its own futures."""

    def __init__(self, task: Task, work: Work | None) -> None:
        self.task, self.work = task, work


def _solve_on_worker(parcel: _Parcel) -> Outcome | TaskError:
    from distributed import get_worker

    given = parcel.task.settings
    workers = given.workers.model_copy(update={"processes": 1})
    settings = given.model_copy(update={"workers": workers, "cache_dir": Settings().cache_dir})
    if getattr(_on_this_thread, "made_for", None) != (workers, parcel.work):
        if hasattr(_on_this_thread, "executor"):
            _on_this_thread.executor.close()
        _on_this_thread.executor = ProcessExecutor(settings, work=parcel.work)
        _on_this_thread.made_for = workers, parcel.work
    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    executor: ProcessExecutor = _on_this_thread.executor
    try:
        return executor.run(
            replace(parcel.task, settings=settings), lambda: state.state != "cancelled"
        )
    except TaskError as error:
        return error
