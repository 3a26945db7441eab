import json
import shutil
import time

import obspy
import pytest
from obspy.io.quakeml.core import _validate

from service.ingest.bundles import read_bundle
from service.ingest.stations.described import channels_of
from service.ingest.waveforms.segments import encode_miniseed
from service.replay.fdsn_server import FdsnReplay
from service.replay.player import load_tape
from service.replay.scenario import SOURCES
from service.replay.seedlink_server import SeedLinkReplay
from service.replay.tape import ReplayClock
from solvers.source.tensor import MomentTensor
from tests.support.helpers import moved, quaketensor, ramp
from tests.support.shared_data import angle_deg


def result(out):
    return json.loads((out / "result.json").read_text())


def test_solve_writes_a_complete_and_valid_solution(scenario, tmp_path):
    done = quaketensor(
        "solve",
        scenario["regional"].folder,
        "--out",
        tmp_path,
        "--exclude",
        "xx.rg01",
        "--figure=pdf",
    )
    assert done.returncode == 0, done.stderr
    found = result(tmp_path)
    assert (found["status"], found["method"], found["grade"]) == ("solved", "regional", "A")
    assert angle_deg(MomentTensor.from_use(found["tensor_use_nm"]), SOURCES["regional"].tensor) < 5
    assert {(row["channel"][:7], row["reason"]) for row in found["excluded"]} == {
        ("XX.RG01", "excluded-by-operator")
    }
    assert (tmp_path / "solution-figure.pdf").read_bytes().startswith(b"%PDF")
    assert "XX.RG02" in (tmp_path / "report.html").read_text()

    for name in "CMTSOLUTION", "solution.ndk":
        exported = obspy.read_events(tmp_path / name)[0].focal_mechanisms[0].moment_tensor
        assert exported.scalar_moment == pytest.approx(found["moment_nm"], rel=0.02)

    assert _validate(str(tmp_path / "solution.xml"))
    (event,) = obspy.read_events(tmp_path / "solution.xml")
    mechanism = event.preferred_focal_mechanism()
    moment = mechanism.moment_tensor
    assert mechanism.triggering_origin_id == event.origins[0].resource_id
    assert moment.derived_origin_id.get_referred_object().depth == 1e3 * found["depth_km"]
    assert moment.moment_magnitude_id.get_referred_object().mag == pytest.approx(
        found["mw"], abs=0.01
    )
    assert moment.variance_reduction == pytest.approx(found["variance_reduction"], abs=0.1)
    assert moment.double_couple + moment.clvd + moment.iso == pytest.approx(1, abs=1e-3)
    assert (moment.data_used[0].station_count, moment.data_used[0].component_count) == (8, 24)
    assert mechanism.nodal_planes.nodal_plane_1.strike == pytest.approx(80, abs=5)
    assert mechanism.principal_axes.t_axis.length > 0 > mechanism.principal_axes.p_axis.length


def test_a_refusal_exits_3_and_leaves_no_stale_solution(scenario, tmp_path):
    (tmp_path / "solution.xml").write_text("from an earlier run")
    options = "--out", tmp_path, "--usable-band", 1, 5, "--no-report"
    assert quaketensor("solve", scenario["regional"].folder, *options).returncode == 3
    assert "usable band" in result(tmp_path)["reason"]
    assert [path.name for path in tmp_path.iterdir()] == ["result.json"]


@pytest.mark.parametrize(
    ("damage", "options", "message"),
    [
        ({"event.xml": "<quakeml"}, [], "event.xml is not well-formed XML"),
        ({"stations.xml": "<html/>"}, [], "stations.xml"),
        ({"waveforms.mseed": "text " * 999}, [], "waveforms.mseed"),
        ({"model.nd": "0 6 9 2.7"}, [], "line 1: vs 9 is impossible"),
        ({}, ["--method", "guess"], "choose from near-source"),
        ({}, ["--exclude", "XX.TYPO"], "no channel of the bundle matches XX.TYPO"),
        ({}, ["--usable-band", "2", "1"], "LOW < HIGH"),
        ({}, ["--config", "absent.toml"], "cannot read absent.toml"),
    ],
)
def test_bad_input_exits_2_with_its_cause(scenario, tmp_path, damage, options, message):
    folder = shutil.copytree(scenario["near-source"].folder, tmp_path / "bundle")
    for name, content in damage.items():
        (folder / name).write_text(content)
    done = quaketensor("solve", folder, "--out", tmp_path / "out", *options)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
    assert "Traceback" not in done.stderr


def test_init_check_upgrade_fetch_and_solve_work_together(scenario, tmp_path):
    bundle = read_bundle(scenario["near-source"].folder)
    for _, _, channel in channels_of(bundle.metadata):
        channel.end_date = None  # check asks for the stations of today
    tape = load_tape([bundle], ReplayClock(bundle.trigger.time + 999, 0))

    def run(*arguments):
        return quaketensor(*arguments, cwd=tmp_path)

    assert "quaketensor init" in run("check").stderr
    with SeedLinkReplay(tape) as seedlink, FdsnReplay(tape) as fdsn:
        init = (
            "init",
            "--region",
            19,
            29,
            34,
            42,
            "--seedlink",
            seedlink.address,
            "--fdsn",
            fdsn.url,
        )
        assert [run(*init).returncode, run(*init).returncode] == [0, 2]
        assert "WARN  dataselect: " in run("check").stdout  # it holds nothing of today
        today = (ramp(name, time.time() - 700, 300) for name, _, _ in channels_of(bundle.metadata))
        tape.add_records(encode_miniseed(today))
        tape.clock.set(time.time(), 0)
        checked = run("check")
        assert "gave records of 7 of 7 stations" in checked.stdout
        assert (checked.returncode, "accepts 7 of 7 stations" in checked.stdout) == (0, True), (
            checked.stdout
        )
        assert "now at revision" in run("db", "upgrade").stdout
        assert "neither the database nor a catalog has" in run("fetch", "x", "--out", "b").stderr
        tape.triggers["later"] = later = moved(bundle.trigger, 5, 110, "later")
        assert run("fetch", next(iter(tape.triggers)), "--out", "bundle").returncode == 0
    (neighbour,) = read_bundle(tmp_path / "bundle").trigger.neighbours
    assert neighbour.public_id == later.public_id
    assert run("solve", "bundle", "--out", "out").returncode == 0
    assert result(tmp_path / "out")["mw"] == pytest.approx(3.9, abs=0.15)

    checked = run("check")
    failed = [line.split()[1] for line in checked.stdout.splitlines() if line.startswith("FAIL")]
    assert (checked.returncode, failed) == (1, ["station", "catalog", "SeedLink", "dataselect:"])


def test_check_names_a_damaged_whole_earth_model(tmp_path):
    (tmp_path / "earth.nd").write_text("0 5.8 3.2 2.6\n15 5.8 x 2.6\n")
    (tmp_path / "quaketensor.toml").write_text('[methods.cmt]\nmodel_file = "earth.nd"\n')
    lines = quaketensor("check", cwd=tmp_path).stdout.splitlines()
    assert any(line.startswith("FAIL  Earth models") and "line 2" in line for line in lines)
