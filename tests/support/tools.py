"""Real programs that tests run beside ours: found on this machine, or the test is skipped."""

import itertools
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

IS_ROOT = os.geteuid() == 0


def program(name, package=None):
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    found = shutil.which(name, path=os.pathsep.join(map(str, [*debian, os.environ["PATH"]])))
    return found or pytest.skip(f"{name} is not installed; Debian has it in {package or name}")


def run(*command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=120, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def background(*command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


class Postgres:
    """A throw-away cluster on loopback. The server refuses to run as root."""

    def __init__(self):
        pytest.importorskip("psycopg", reason="the extra 'postgres' is not installed")
        initdb = program("initdb", "postgresql")
        self.folder, self.port = Path(tempfile.mkdtemp()), free_port()
        self._as_owner = {"cwd": self.folder, "user": "nobody" if IS_ROOT else None}
        self._numbers = itertools.count()
        if IS_ROOT:
            shutil.chown(self.folder, "nobody")
        options = "--no-sync", "--auth=trust", "--username=test", "--encoding=UTF8", "--locale=C"
        run(initdb, *options, "data", **self._as_owner)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self.folder)

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k '' -c fsync=off -c timezone=Asia/Kathmandu"
        self._control("start", "--log=log", "-o", options)

    def crash(self):
        self._control("stop", "--mode=immediate")

    def new_database(self):
        name, server = f"test{next(self._numbers)}", f"postgresql://test@127.0.0.1:{self.port}"
        run(program("createdb"), f"--maintenance-db={server}/postgres", name)
        return {"url": f"{server}/{name}"}

    def _control(self, *arguments):
        run(program("pg_ctl"), "--pgdata=data", "--wait", *arguments, **self._as_owner)
