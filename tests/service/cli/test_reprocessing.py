import csv
import json
import os
import signal
import subprocess

import psutil
import pytest
from sqlalchemy import select

from service.clock import iso, parse_time
from service.store.tables import Event
from tests.support.helpers import COMMAND, quaketensor, wait_until
from tests.support.tools import background

DAY_S = 86400


def summary_in(out):
    return list(csv.DictReader((out / "summary.csv").read_text().splitlines()))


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
    assert all(f"{event_id} near-source, grade" in done.stdout for event_id in ids[:3])
    assert "3 kept from an earlier run, 0 run anew" in quaketensor(*arguments).stdout
    assert versions() == dict.fromkeys(ids[:3], 1)

    # The same name with other settings: the table must hold the new solution, not the preferred one.
    name = "/".join(iso(parse_time(time), "seconds") for time in span[1::2])
    limits = {"max_mw_sigma": 0.001, "min_variance_reduction_percent": 0, "min_stations": 1}
    strict = {grade: limits | {"max_kagan_90_deg": 30} for grade in "ab"}
    rig.configure(waveforms={"dataselect": [{"url": rig.fdsn.url}]}, grading=strict)
    oldest = "--end", iso(rig.record(42 * DAY_S) + 1), "--name", name
    done = quaketensor(*arguments, *oldest, "--out", rig.folder / "out")
    assert versions() == {ids[0]: 1, ids[1]: 1, ids[2]: 2}
    assert "0 kept from an earlier run, 1 run anew" in done.stdout
    (row,) = summary_in(rig.folder / "out")
    assert (row["id"], row["grade"], row["version"]) == (ids[2], "C", "2")
    assert "Mw" in row["reason"]
    assert (row["preferred_version"], "version 1 stays preferred" in done.stdout) == ("1", True)


def test_a_folder_of_bundles_is_solved_once_each_and_a_bad_one_is_named(rig):
    folder, out = rig.folder / "bundles", rig.folder / "bundles/results"
    (folder / "=empty").mkdir(parents=True)
    (folder / "good").symlink_to(rig.bundle.folder)
    arguments = "reprocess", folder, "--out", out, "--jobs", 2, "--config", rig.configure()
    done = quaketensor(*arguments)
    assert (done.returncode, done.stdout.startswith("=empty: ")) == (1, True)
    rows = summary_in(out)
    assert [(row["bundle"], row["status"]) for row in rows] == [
        ("'=empty", "failed"),
        ("good", "solved"),
    ]
    written_at = (out / "good/result.json").stat().st_mtime_ns
    (folder / "=empty").rmdir()
    done = quaketensor(*arguments)
    assert (done.returncode, "1 kept from an earlier run, 0 run anew" in done.stdout) == (0, True)
    assert (out / "good/result.json").stat().st_mtime_ns == written_at

    result, (row,) = json.loads((out / "good/result.json").read_text()), summary_in(out)
    assert list(row)[:13] == [
        *("bundle", "status", "method", "grade", "time", "latitude", "longitude", "depth_km"),
        *("mw", "mw_sigma", "kagan_90_deg", "variance_reduction", "reason"),
    ]
    assert float(row["rake2_deg"]) == result["nodal_planes"][1]["rake_deg"]
    assert float(row["mtp_nm"]) == pytest.approx(result["tensor_use_nm"][5], rel=1e-5)
    assert float(row["catalog_magnitude"]) == rig.bundle.trigger.magnitude

    (folder / "good").unlink()
    (folder / "good").mkdir()
    assert "its bundle is empty, so its earlier result is kept" in quaketensor(*arguments).stdout

    # A bundle that has changed for the worse fails, and its old result is not left to be read.
    (folder / "good/event.xml").write_text("cut short")
    done = quaketensor(*arguments)
    assert "0 kept from an earlier run, 1 run anew (1 for a changed bundle)" in done.stdout
    assert [row["status"] for row in summary_in(out)] == ["failed"]
    assert [path.parent.name for path in out.rglob("result.json")] == [".stale"]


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
