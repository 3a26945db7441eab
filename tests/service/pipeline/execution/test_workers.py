import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import pytest
from sqlalchemy import select

from service.config.loading import load_settings
from service.daemon.core import Daemon
from service.ingest.earth.models import load_velocity_models
from service.pipeline.execution import cluster
from service.pipeline.execution.tasks import make_task, run_task
from service.pipeline.execution.workers import ProcessExecutor, TaskError
from service.pipeline.planning.plan import plan
from service.store.tables import Event
from tests.support.helpers import make_settings, metric, wait_until
from tests.support.misbehaviour import WORK
from tests.support.office import secret_in
from tests.support.shared_data import ROOT
from tests.support.tools import background, free_port


def task_of(bundle, settings, order="", method="near-source"):
    trigger, epochs = (
        bundle.trigger.model_copy(update={"description": order}),
        bundle.inventory.at(bundle.trigger.time),
    )
    decisions = plan(trigger, epochs, settings, lambda channel: True, method)
    chosen = next(decision for decision in decisions if decision.is_chosen)
    return make_task(
        chosen, trigger, epochs, bundle.segments, settings, load_velocity_models(settings)
    )


def wanted():
    return True


def test_a_worker_that_hangs_swells_or_dies_costs_only_its_task(scenario, tmp_path):
    settings = make_settings(tmp_path, workers={"processes": 1, "timeout_s": 4, "memory_mib": 2048})
    causes = {
        "raise": "solver-error",
        "swell": "out-of-memory",
        "crash": "worker-died",
        "hang": "timeout",
    }
    with closing(ProcessExecutor(settings, work=WORK)) as executor:

        def process_id():
            task = task_of(scenario["near-source"], settings, "report")
            return executor.run(task, wanted).result.reason.split()[0]

        for order, cause in causes.items():
            before = process_id()
            with pytest.raises(TaskError) as failure:
                executor.run(task_of(scenario["near-source"], settings, order), wanted)
            assert failure.value.cause == cause
            assert (
                (process_id() == before) == Path(f"/proc/{before}").exists() == (order == "raise")
            )


def test_a_task_that_is_no_longer_wanted_costs_its_worker_only_if_it_will_not_stop(
    scenario, tmp_path
):
    settings, mark = make_settings(tmp_path), tmp_path / "solving"
    report = task_of(scenario["near-source"], settings, "report")
    with closing(ProcessExecutor(settings, work=WORK)) as executor:
        before = executor.run(report, wanted).result.reason.split()[0]
        for order, survives in ("hang-once", True), ("hang-deaf", False):
            task = task_of(scenario["near-source"], settings, f"{order} {mark}")
            with pytest.raises(TaskError, match="no longer wanted"):
                executor.run(task, lambda: not mark.exists())
            assert Path(f"/proc/{before}").exists() == survives
            if survives:
                assert executor.run(report, wanted).result.reason.split()[0] == before
            mark.unlink()


def test_preparing_gives_way_to_another_job_that_is_ready(scenario, tmp_path):
    settings, is_preparing = make_settings(tmp_path), threading.Event()
    early, ready = (task_of(scenario["near-source"], settings, order) for order in ("", "report"))
    with closing(ProcessExecutor(settings, work=WORK)) as executor, ThreadPoolExecutor() as pool:
        assert not executor.prepare(early, wanted), "the worker has not started yet"
        executor.run(ready, wanted)
        preparation = pool.submit(executor.prepare, early, lambda: is_preparing.set() or True)
        is_preparing.wait(30)
        assert executor.run(ready, wanted).result.cause == "test"
        assert preparation.result(30)


def test_failing_jobs_end_with_their_reason_and_the_others_go_on(rig):
    ids = {order: rig.quake(order) for order in ("raise", "swell", "hang", "sound")}
    for order in ids:
        rig.tape.triggers[order] = rig.tape.triggers[order].model_copy(
            update={"description": order}
        )
    config = rig.configure(
        workers={"processes": 2, "memory_mib": 2048}, plan=rig.tree["plan"] | {"attempts": 2}
    )
    with Daemon(load_settings(config), work=WORK) as daemon:
        wait_until(
            lambda: sorted(rig.job_states()) == ["failed", "failed", "running", "solved"], 90
        )
        del rig.tape.triggers["hang"]
        wait_until(lambda: "superseded" in rig.job_states() and rig.receiver.keys)
        assert [
            metric(daemon.url, "failures_total", reason=r)
            for r in ("solver-error", "out-of-memory")
        ] == [2, 2]
    with rig.database.reading() as session:
        reasons = dict(session.execute(select(Event.id, Event.reason)).all())
    assert reasons[ids["raise"]] == "near-source failed: ZeroDivisionError: on purpose"
    assert reasons[ids["swell"]] == "near-source failed: it needs more than 2048 MiB of memory"
    assert rig.receiver.keys == [f"{ids['sound']}.0001"]


def test_corrupt_cache_files_are_computed_again(scenario, tmp_path):
    settings = make_settings(tmp_path, cache_dir="first", models=[{"builtin": "continental"}])
    task = task_of(scenario["regional"], settings, method="regional")
    expected = run_task(task).result.tensor
    damaged = (tmp_path / "first").rename(tmp_path / "second")
    sizes = {path: path.stat().st_size for path in damaged.glob("*.npz")}
    assert sizes
    for path, size in sizes.items():
        os.truncate(path, size // 2)
    again = run_task(replace(task, settings=settings.model_copy(update={"cache_dir": damaged})))
    assert again.result.tensor == expected
    assert {path: path.stat().st_size for path in sizes} == sizes


@pytest.mark.lengthy
def test_a_dask_cluster_solves_although_it_starts_late_and_a_worker_is_killed(rig, monkeypatch):
    pytest.importorskip("distributed", reason="the extra 'cluster' is not installed")
    monkeypatch.setattr(cluster, "_CONNECT_S", 1)
    port, mark = free_port(), rig.folder / "solving"
    address, dask = f"tcp://127.0.0.1:{port}", (sys.executable, "-m", "dask")
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    elsewhere = {
        "cwd": rig.folder,
        "env": os.environ | {"PYTHONPATH": str(ROOT)},
        "stderr": subprocess.DEVNULL,
    }
    event_id = rig.quake()
    rig.tape.triggers["one"] = rig.tape.triggers["one"].model_copy(
        update={"description": f"hang-once {mark}"}
    )
    operators = [{"name": "duty", "token": secret_in(rig.folder)}]
    plan = rig.tree["plan"] | {"attempts": 1}
    settings = load_settings(
        rig.configure(workers={"scheduler": address}, plan=plan, operators=operators)
    )
    with ExitStack() as stack, Daemon(settings, work=WORK) as daemon:
        wait_until(lambda: metric(daemon.url, "failures_total", reason="cluster"))
        stack.enter_context(background(*dask, "scheduler", *local, "--port", port, **elsewhere))
        command = *dask, "worker", address, *local, "--nthreads", 1, "--no-nanny"
        workers = [stack.enter_context(background(*command, **elsewhere)) for _ in range(2)]
        wait_until(mark.exists)
        next(worker for worker in workers if worker.pid == int(mark.read_text())).kill()
        rig.wait_until_delivered(event_id)

        executor = daemon.status.dispatcher.runner.executor
        assert executor.worker_count() == 1
        seen = executor.run(task_of(rig.bundle, settings, "report"), wanted).result.reason
        assert not any(word in seen for word in (".secret", rig.fdsn.url, rig.seedlink.address))
        with pytest.raises(TaskError, match="no longer wanted"):
            mark.unlink()
            executor.run(
                task_of(rig.bundle, settings, f"hang-once {mark}"), lambda: not mark.exists()
            )
        with pytest.raises(TaskError, match="on purpose"):
            executor.run(task_of(rig.bundle, settings, "raise"), wanted)
