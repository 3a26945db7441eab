"""Keeping a worker within its memory, also where the kernel will not."""

import os
import resource
import sys
import threading
import time
from collections.abc import Callable

EXIT_OUT_OF_MEMORY = 75

_LOOK_S = 0.1
_PEAK_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024


def out_of_memory(limit_mib: int) -> tuple[str, str]:
    return "out-of-memory", f"it needs more than {limit_mib} MiB of memory"


def limit_memory(limit_mib: int) -> Callable[[], None]:
    """Beyond the limit an allocation fails, or else the process exits. Call what is returned after
    each task, so that the next one is not blamed for it."""
    limit_bytes = limit_mib * 2**20
    try:
        ceiling = resource.getrlimit(resource.RLIMIT_DATA)[1]
        if ceiling == resource.RLIM_INFINITY or limit_bytes < ceiling:
            resource.setrlimit(resource.RLIMIT_DATA, (limit_bytes, ceiling))
    except (ValueError, OSError):  # macOS refuses any limit below its vast address space
        return _watch(limit_bytes)
    return lambda: None


def _watch(limit_bytes: int) -> Callable[[], None]:
    def look() -> None:
        if resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _PEAK_UNIT_BYTES > limit_bytes:
            os._exit(EXIT_OUT_OF_MEMORY)

    def keep_looking() -> None:
        while True:
            time.sleep(_LOOK_S)
            look()

    threading.Thread(target=keep_looking, daemon=True).start()
    return look
