"""Solvers for worker processes to import. What they do depends on the trigger's description."""

import os
import re
import resource
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from service.pipeline.execution.tasks import Outcome, run_task
from service.pipeline.execution.worker_main import DROP_THE_TASK
from service.pipeline.execution.workers import Work
from solvers.appraisal.evidence import Refusal


def stay_cold(settings):
    pass


def refuse_limits(settings):
    """As macOS does. Linux would also count the test's own peak of memory as the worker's."""

    def refuse(*_):
        raise ValueError("current limit exceeds maximum limit")

    def own_usage(_):
        return SimpleNamespace(ru_maxrss=int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]))

    resource.setrlimit = refuse
    if (status := Path("/proc/self/status")).exists():
        resource.getrusage = own_usage


def misbehave(task):
    order, _, path = task.trigger.description.partition(" ")
    if order == "hang-once" and not Path(path).exists():
        Path(f"{path}.part").write_text(str(os.getppid()))
        Path(f"{path}.part").rename(path)
        time.sleep(3600)
    elif order == "hang-deaf":  # as inside compiled code
        signal.pthread_sigmask(signal.SIG_BLOCK, [DROP_THE_TASK])
        Path(path).touch()
        time.sleep(3600)
    elif order == "hang":
        time.sleep(3600)
    elif order == "swell":
        np.ones(task.settings.workers.memory_mib * 2**20, np.uint8)
    elif order == "swell-briefly":
        return np.ones(task.settings.workers.memory_mib * 2**20, np.uint8).size
    elif order == "raise":
        raise ZeroDivisionError("on purpose")
    elif order == "crash":
        os._exit(7)
    elif order == "report":
        return Outcome(Refusal(task.method, "test", f"{os.getpid()} {task.settings!r}"), 0)
    return run_task(task)


def dawdle(task):
    time.sleep(3600)


WORK = Work(stay_cold, dawdle, misbehave)
