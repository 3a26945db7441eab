"""The daemon's folders, and the lock that makes them its own."""

import fcntl
import hashlib
import os
import secrets
import socket
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from service.errors import InputError


def make_folders(*folders: Path | None) -> None:
    try:
        for folder in filter(None, folders):
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(error) from None


def lock_folder(data_dir: Path) -> TextIO:
    """Keep a second daemon out until the file is closed."""
    try:
        lock = (data_dir / "daemon.lock").open("a+")
    except OSError as error:
        raise _unwritable(error) from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise InputError(f"another daemon is using {data_dir}") from None
    return lock


def lasting_name(lock: TextIO) -> str:
    """The same after a restart, and different in a copy of the data directory."""
    lock.seek(0)
    if not (mark := lock.read().strip()):
        mark = secrets.token_hex(8)
        with suppress(OSError):  # on a full disk, the next start waits for the lease to run out
            os.write(lock.fileno(), mark.encode())
    digest = hashlib.sha256(f"{mark} {os.fstat(lock.fileno()).st_ino}".encode()).hexdigest()
    return f"{socket.gethostname()}/{digest[:12]}"


def _unwritable(error: OSError) -> InputError:
    return InputError(f"cannot write to {error.filename}: {error.strerror}")
