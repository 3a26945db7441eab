"""The phase files of HASH and SKHASH."""

import csv
import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from service.cli.main import app
from service.errors import InputError
from service.ingest.catalogs.trigger_files import GivenOrigin
from service.ingest.phases.events import bundles_of
from service.ingest.phases.files import phase_files_at
from tests.support.first_motions import (
    PLANE,
    degrees_between,
    hash_amplitudes,
    hash_phases,
    hash_stations,
    onsets,
    skhash_files,
    written,
)
from tests.support.helpers import ORIGIN

READ = onsets(count=16)
EVENTS = {"101": READ, "102": onsets((20, 80, -10), 16)[:12]}
STATIONS = {"scsn.stations": hash_stations(READ, 2)}
FORMATS = {
    "driver 1": {"north.phase": hash_phases(EVENTS, 1)},
    "driver 2": {"north.phase": hash_phases(EVENTS, 2)} | STATIONS,
    "driver 4": {"north.phase": hash_phases(EVENTS, 4), "list": hash_stations(READ, 4)},
    "skhash": skhash_files(EVENTS),
    "skhash, ids with a point": skhash_files({f"{name}.0": own for name, own in EVENTS.items()}),
}
WITH_RAYS = "event_id,station,p_polarity,takeoff,azimuth,sr_dist_km\n"
GIVEN = GivenOrigin(time="2025-01-01T12:00:00", latitude=34.25, longitude=-118.5, depth_km=12)


def read(folder, files, given=None):
    return bundles_of(phase_files_at(written(folder, files)), given or GivenOrigin())


def polarities(bundle):
    return {p.station.partition(".")[2]: p.polarity for p in bundle.trigger.picks if p.phase == "P"}


def changed(files, name, old, new):
    assert old in files[name]
    return files | {name: files[name].replace(old, new, 1)}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("as_saved", [str, lambda text: "\ufeff" + text.replace("\n", "\r\n\r\n")])
def test_every_format_gives_the_same_events(tmp_path, name, as_saved):
    bundles = read(tmp_path, {file: as_saved(text) for file, text in FORMATS[name].items()})
    assert list(bundles) == ["101", "102"]
    for day, (event_id, bundle) in enumerate(bundles.items()):
        origin = bundle.trigger
        assert origin.time == ORIGIN + 86400 * day + 15.5
        assert (origin.latitude, origin.longitude) == (34.25, -118.5)
        assert (origin.depth_km, origin.magnitude) == (12, 2.3)
        assert polarities(bundle) == {o.code: o.polarity for o in EVENTS[event_id]}
    bundle, onset = bundles["101"], READ[9]
    if name == "driver 1":
        ray = onset.distance_km, onset.azimuth_deg, onset.takeoff_deg
        assert bundle.trigger.picks[9].ray == pytest.approx(ray, abs=0.5)
    else:
        place = bundle.inventory.at(ORIGIN)[9].place
        assert vars(place) == pytest.approx(vars(onset.place), abs=1e-5)


def test_the_other_hemispheres_and_an_emergent_onset_are_read(tmp_path):
    files = changed(FORMATS["driver 2"], "north.phase", "34 15.00118 30", "34S15.00118E30")
    trigger = read(tmp_path, changed(files, "north.phase", "EHZ I", "EHZ E"))["101"].trigger
    assert (trigger.latitude, trigger.longitude) == (-34.25, 118.5)
    assert [pick.is_emergent for pick in trigger.picks[:2]] == [True, False]


@pytest.mark.parametrize(
    "listed",
    [
        "S00  20250101 20250101\nS01  0        0 \nS02  19900101 20241231\n",
        "station,channel,start_time,end_time\nS00, EHZ, 2025-01-01, 2025-01-02\n"
        "S01, EHZ, 1900-01-01, 2200-01-01\nS02, HHZ, 1900-01-01, 2200-01-01\n",
    ],
)
def test_a_reversal_holds_for_its_days_and_its_sensor_only(tmp_path, listed):
    bundles = read(tmp_path, FORMATS["driver 2"] | {"reversed": listed})
    turned = {
        name: [o.code for o in EVENTS[name] if polarities(bundle)[o.code] != o.polarity]
        for name, bundle in bundles.items()
    }
    assert turned == {"101": ["S00", "S01"], "102": ["S01"]}


def test_a_file_that_is_not_understood_is_named(tmp_path, caplog):
    read(tmp_path, FORMATS["driver 2"] | {"scsn.reverse": "S00 since January\n"})
    assert "ignoring scsn.reverse" in caplog.text


@pytest.mark.parametrize(
    "files",
    [
        {
            "north.amp": "101 3\nS00 EHZ XX 0.0 9.0 1.0 1.0 -10.0 80.0\n"
            "S01 EHZ XX 0.0 9.0 1.0 1.0 10.0 50.0\nS02 EHZ XX 0.0 9.0 5.0 1.0 10.0 50.0\n",
            "north.statcor": "S01   VHZ XX  1.0000\n",
        },
        {
            "amp.csv": "event_id,station,noise_p,noise_s,amp_p,amp_s\n"
            "101,S00,1,1,10,80\n101,S01,1,1,10,50\n101,S02,5,1,10,50\n",
            "corrections.csv": "station,sta_correction\nS01,1\n",
        },
    ],
)
def test_ratios_are_corrected_and_those_in_the_noise_are_left_out(tmp_path, files):
    picks = read(tmp_path, FORMATS["driver 2"] | files)["101"].trigger.picks
    ratios = {pick.station: pick.amplitude for pick in picks if pick.phase == "S"}
    assert ratios == pytest.approx({"XX.S00": 8, "XX.S01": 0.5})


def test_skhash_counts_take_off_angles_from_above_unless_its_control_file_says_otherwise(tmp_path):
    def table(from_up):
        rows = (
            f"1,{o.code},{o.polarity},{abs(180 * from_up - o.takeoff_deg)},9,{o.distance_km}\n"
            for o in READ
        )
        return {"pol.csv": WITH_RAYS + "".join(rows)}

    flipped = table(False) | {"control.txt": "$fpfile\npol.csv\n$flip_takeoff\nTrue\n"}
    for name, files in ("plain", table(True)), ("flipped", flipped):
        picks = read(tmp_path / name, files, GIVEN)["1"].trigger.picks
        assert [p.ray[2] for p in picks] == pytest.approx([o.takeoff_deg for o in READ])
    with pytest.raises(InputError, match="count from the wrong end"):
        read(tmp_path / "wrong", table(False), GIVEN)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"north.phase": hash_phases(EVENTS, 2)}, "no station file gives one place for XX.S00"),
        ({"north.phase": 2 * hash_phases(EVENTS, 1)}, "line 33: the event 101 has been listed"),
        (changed(FORMATS["driver 2"], "north.phase", "2025 1 2", "202513 2"), "line 19: .*month"),
        (changed(FORMATS["driver 2"], "north.phase", "EHZ I ", "EHZ I X"), "line 2: the onset"),
        (FORMATS["driver 2"] | {"r": "S00 20251301 0\n"}, "r, line 1: '20251301' is not a date"),
        (changed(FORMATS["skhash"], "polarities.csv", "EHZ,1", "EHZ,7"), "not from -1 to 1"),
        (changed(FORMATS["skhash"], "control.txt", "stations.csv", "gone"), "no file gone"),
        (changed(FORMATS["skhash"], "polarities.csv", "S00", "\uff3300"), "line 2: .* is no code"),
        ({"pol.csv": WITH_RAYS + "1,A,1,20,30,5\n"}, "give --time, --latitude, --longitude"),
        ({"pol.csv": "event_id,event_id2,station,p_polarity\n1,2,A,1\n"}, "composite"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, files)


def test_solve_gives_each_event_a_result_and_a_row_whether_or_not_it_has_a_magnitude(tmp_path):
    sixty = onsets()
    wrongly_wired = [replace(o, polarity=-o.polarity) for o in sixty[:25]] + sixty[25:]
    events = {"101": wrongly_wired, "=102": wrongly_wired[:3]}
    files = {
        "north.phase": hash_phases(events, 2, magnitude=0),
        "north.amp": hash_amplitudes({"101": sixty}),
        "scsn.stations": hash_stations(sixty, 2),
        "scsn.reverse": "".join(f"{o.code} 20240101 0\n" for o in sixty[:25]),
        "vz.flat": "0.0 6.0\n60.0 6.01\n",
    }
    path, out = written(tmp_path / "in", files) / "north.phase", tmp_path / "out"
    done = CliRunner().invoke(app, ["solve", str(path), "--out", str(out), "--exclude", "XX.S59"])
    assert done.exit_code == 0, done.output
    solved, declined = csv.DictReader((out / "summary.csv").read_text().splitlines())
    plane = [float(solved[f"{name}_deg"]) for name in ("strike", "dip", "rake")]
    assert degrees_between(plane, PLANE) < 10
    assert (solved["first_motions"], solved["magnitude"]) == ("59", "")
    assert (declined["event"], declined["status"]) == ("'=102", "declined")
    assert "3 first motions" in declined["reason"]
    result = json.loads((out / "101" / "result.json").read_text())
    assert (result["has_mw"], result["mw"]) == (False, None)
    assert all(row["log_amplitudes"] for row in result["arrivals"])
    names = {each.name for each in (out / "101").iterdir()}
    assert names == {"result.json", "solution.xml", "report.html"}
