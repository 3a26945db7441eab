import csv
import os
import signal
import subprocess

import psutil
import pytest
from sqlalchemy import select

from service.clock import iso
from service.store.tables import Event
from tests.support.helpers import COMMAND, quaketensor, wait_until
from tests.support.tools import background

DAY_S = 86400


def test_a_time_range_is_solved_at_low_priority_and_resumes_after_a_kill(rig):
    ids = [rig.quake(f"past-{days}", ago_s=days * DAY_S) for days in (40, 41, 42, 50)]
    config = rig.configure(waveforms={"dataselect": [{"url": rig.fdsn.url}]})
    span = "--start", iso(rig.record(45 * DAY_S)), "--end", iso(rig.record(39 * DAY_S))
    arguments = "reprocess", "--config", config, *span

    def versions():
        with rig.database.reading() as session:
            return {event.id: len(event.solutions) for event in session.scalars(select(Event))}

    with background(COMMAND, *arguments, stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: "solved" in rig.job_states())
        process.send_signal(signal.SIGSTOP)
        assert [each.nice() for each in psutil.Process(process.pid).children()] == [
            min(os.nice(0) + 2, 19)
        ]
        assert "already being reprocessed" in quaketensor(*arguments).stderr
    assert sum(versions().values()) < 3
    done = quaketensor(*arguments, "--jobs", 2)
    assert (done.returncode, "3 of 3 events" in done.stderr, "3 published" in done.stdout) == (
        0,
        True,
        True,
    )
    assert quaketensor(*arguments).stdout == done.stdout
    assert versions() == dict.fromkeys(ids[:3], 1)
    quaketensor(*arguments, "--end", iso(rig.record(42 * DAY_S) + 1), "--name", "again")
    assert versions() == {ids[0]: 1, ids[1]: 1, ids[2]: 2}


def test_a_folder_of_bundles_is_solved_once_each_and_a_bad_one_is_named(rig):
    folder, out = rig.folder / "bundles", rig.folder / "bundles/results"
    (folder / "=empty").mkdir(parents=True)
    (folder / "good").symlink_to(rig.bundle.folder)
    arguments = "reprocess", folder, "--out", out, "--jobs", 2, "--config", rig.configure()
    done = quaketensor(*arguments)
    assert (done.returncode, done.stdout.startswith("=empty: ")) == (1, True)
    rows = list(csv.DictReader((out / "summary.csv").read_text().splitlines()))
    assert [(row["bundle"], row["status"]) for row in rows] == [
        ("'=empty", "failed"),
        ("good", "solved"),
    ]
    written_at = (out / "good/result.json").stat().st_mtime_ns
    (folder / "=empty").rmdir()
    assert quaketensor(*arguments).returncode == 0
    assert (out / "good/result.json").stat().st_mtime_ns == written_at


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--start", "2020-01-01"], "give either"),
        (["--start", "2020-02-01", "--end", "2020-01-01"], "before --end"),
    ],
)
def test_a_range_that_makes_no_sense_is_refused(arguments, cause):
    done = quaketensor("reprocess", *arguments)
    assert (done.returncode, cause in done.stderr) == (2, True)
