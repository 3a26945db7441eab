"""What macOS lacks or refuses. Names that only Linux has are found by mypy, which reads as macOS."""

import ctypes
import os
import platform
import re
import socket
import tomllib
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pytest

from service.daemon import supervision
from service.ingest.waveforms.seedlink.liveness import probe_when_idle
from service.pipeline.execution.workers import ProcessExecutor, TaskError
from service.publish.push import command
from service.publish.push.notices import PushError
from tests.support.helpers import make_settings, make_trigger
from tests.support.misbehaviour import WORK, refuse_limits
from tests.support.shared_data import ROOT


def test_a_worker_whose_limit_is_refused_works_and_is_still_kept_within_it(tmp_path):
    settings = make_settings(tmp_path, workers={"processes": 1, "memory_mib": 512})

    def run(order):
        trigger = make_trigger(description=order)
        task = SimpleNamespace(method="regional", trigger=trigger, settings=settings)
        return executor.run(task, lambda: True)

    with closing(ProcessExecutor(settings, work=replace(WORK, warm_up=refuse_limits))) as executor:
        assert run("report").result.cause == "test"
        with pytest.raises(TaskError, match="more than 512 MiB") as failure:
            run("swell-briefly")
    assert failure.value.cause == "out-of-memory"


def test_the_heap_is_tuned_only_under_glibc(monkeypatch):
    opened = []
    monkeypatch.setattr(platform, "libc_ver", lambda: ("", ""))
    monkeypatch.setattr(ctypes, "CDLL", opened.append)
    supervision._share_one_heap()
    assert opened == []


def test_a_link_is_probed_with_the_options_that_the_system_has(monkeypatch):
    monkeypatch.delattr(socket, "TCP_KEEPIDLE", raising=False)
    monkeypatch.setattr(socket, "TCP_KEEPINTVL", 9999)
    with socket.socket() as link:
        probe_when_idle(link, 30)
        assert link.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        assert link.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPCNT) == 4


def test_a_slow_command_is_reported_as_such_where_its_dead_group_cannot_be_signalled(monkeypatch):
    def refuse(group, number):
        os.kill(group, number)
        raise PermissionError

    monkeypatch.setattr(os, "killpg", refuse)
    with pytest.raises(PushError, match="did not end"):
        command.run(["sleep", "60"], SimpleNamespace(fields={}), b"", 0.05)


def test_no_source_reads_a_path_that_only_linux_has_and_mypy_looks_for_its_names():
    sources = [
        p for name in ("service", "solvers", "quaketensor") for p in ROOT.glob(f"{name}/**/*.py")
    ]
    assert sources
    assert [p for p in sources if re.search(r"""["']/(proc|sys|dev/shm)\b""", p.read_text())] == []
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert project["tool"]["mypy"]["platform"] == "darwin"
