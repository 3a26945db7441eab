"""Picks without waveforms, in Python and in a bundle."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import obspy
import pytest
from obspy.io.quakeml.core import _validate
from typer.testing import CliRunner

import quaketensor
from service.cli.commands import fetch
from service.cli.main import app
from service.publish.formats.stationxml import channels_stationxml
from service.replay.fdsn_server import FdsnReplay
from service.replay.simulation import BROADBAND, three_components
from service.replay.tape import Tape
from tests.support.first_motions import (
    HALF_SPACE,
    PLANE,
    degrees_between,
    onsets,
    picked_trigger,
    places_only,
    radiation,
)
from tests.support.helpers import ORIGIN, quakeml

READ = onsets()


def event_of(read, **changes):
    return obspy.read_events(io.BytesIO(quakeml(picked_trigger(read, **changes))))[0]


def solved(read, **changes):
    return quaketensor.solve(None, places_only(read), event_of(read, **changes), model=HALF_SPACE)


@pytest.fixture(scope="module")
def result():
    return solved(READ)


def sizes_in(document):
    """Every value, however deep, whose name says that it is a magnitude or a moment."""
    if isinstance(document, dict):
        for name, value in document.items():
            yield from [value] if re.search(r"^mw|_nm$", name) else sizes_in(value)
    elif isinstance(document, list):
        for each in document:
            yield from sizes_in(each)


@pytest.mark.parametrize("plane", [PLANE, (20, 80, -10), (250, 35, -80)])
def test_sixty_sound_polarities_give_a_publishable_mechanism_near_the_true_one(plane):
    found = solved(onsets(plane)).preferred
    assert (found.method, found.grade in "AB") == ("first-motion", True)
    assert degrees_between(found.nodal_planes[0], plane) < min(12, found.kagan_90_deg)


def test_there_is_no_size_in_any_view_and_each_says_so(result):
    found = result.preferred
    assert (found.mw, found.mw_sigma, found.moment_nm, found.tensor_use_nm) == (None,) * 4
    assert result.to_dict()["has_mw"] is False
    assert {str(each) for each in sizes_in(result.to_dict())} == {"None", "[]"}
    assert "no Mw" in str(result)
    assert "no Mw" in result.to_html()


def test_quakeml_has_a_focal_mechanism_only_with_the_count_misfit_and_distribution():
    wrong = max(READ, key=lambda o: abs(radiation(PLANE, o.azimuth_deg, o.takeoff_deg)[0]))
    read = [replace(o, polarity=-o.polarity) if o is wrong else o for o in READ]
    event, file = solved(read).to_event(), io.BytesIO()
    mechanism = event.preferred_focal_mechanism()
    assert (mechanism.moment_tensor, len(event.origins)) == (None, 1)
    assert [each.mag for each in event.magnitudes] == [2.37]
    assert "no Mw" in mechanism.comments[0].text
    plane = mechanism.nodal_planes.nodal_plane_1
    p = [
        radiation((plane.strike, plane.dip, plane.rake), o.azimuth_deg, o.takeoff_deg)[0]
        for o in read
    ]
    weights = [abs(each) ** 0.5 for each in p]
    against = sum(w for w, each, o in zip(weights, p, read, strict=True) if each * o.polarity < 0)
    assert mechanism.station_polarity_count == 60
    assert mechanism.misfit == pytest.approx(against / sum(weights), abs=0.003)
    assert mechanism.misfit > 0.02
    assert mechanism.station_distribution_ratio == pytest.approx(sum(weights) / 60, abs=0.005)
    event.write(file, "QUAKEML")
    assert _validate(io.BytesIO(file.getvalue()))


def test_emergent_onsets_count_less(result):
    emergent = solved(READ, is_emergent=True).to_dict()["arrivals"]
    for unsure, sure in zip(emergent, result.to_dict()["arrivals"], strict=True):
        assert 0 < unsure["polarity"] / sure["polarity"] < 1


def test_a_few_polarities_are_declined_and_none_are_an_error():
    assert "5 first motions" in solved(READ[:5]).reasons[0]
    with pytest.raises(quaketensor.InputError, match="no P picks with polarities"):
        solved([])


def test_records_that_give_no_mw_are_declined_unless_the_method_is_asked_for():
    channels = [
        c for o in READ for c in three_components(f"XX.{o.code}..HH", o.place, 50, BROADBAND)
    ]
    inventory = obspy.read_inventory(io.BytesIO(channels_stationxml(channels[:60], 0, "")))
    header = {"sampling_rate": 50, "starttime": obspy.UTCDateTime(ORIGIN)}
    stream = obspy.Stream([obspy.Trace(np.arange(100) % 7 * 99, header) for _ in range(9)])
    for trace, channel in zip(stream, channels, strict=False):
        trace.id = channel.id
    arguments = stream, inventory, event_of(READ)
    declined = quaketensor.solve(*arguments, model=HALF_SPACE)
    assert (declined.preferred, declined.others) == (None, ())
    assert "ask for the method first-motion" in declined.refusals["first-motion"]
    asked = quaketensor.solve(*arguments, model=HALF_SPACE, method="first-motion").preferred
    assert (asked.mw, len(asked.to_dict()["arrivals"])) == (None, 20)
    with pytest.raises(quaketensor.InputError, match="no samples"):
        quaketensor.solve(obspy.Stream(), *arguments[1:])


def test_a_bundle_may_hold_just_picks_and_a_table_of_places(tmp_path):
    (tmp_path / "event.xml").write_bytes(quakeml(picked_trigger(READ, magnitude=None)))
    places_only(READ).write(tmp_path / "stations.txt", "STATIONTXT", level="station")
    (out := tmp_path / "out").mkdir()
    (out / "CMTSOLUTION").write_text("from an earlier run")
    done = CliRunner().invoke(app, ["solve", str(tmp_path), "--out", str(out), "--no-report"])
    assert (done.exit_code, "no Mw" in done.stdout) == (0, True), done.output
    assert {each.name for each in out.iterdir()} == {"result.json", "solution.xml"}
    plane = json.loads((out / "result.json").read_text())["nodal_planes"][0]
    assert degrees_between([plane[f"{n}_deg"] for n in ("strike", "dip", "rake")]) < 20


def test_fetch_makes_do_with_picks_only_if_it_is_told_to(tmp_path, monkeypatch):
    monkeypatch.setattr(fetch, "configure_logging", lambda settings: None)
    places_only(READ).write(tmp_path / "places.txt", "STATIONTXT", level="station")
    trigger, tape = picked_trigger(READ), Tape(lambda: ORIGIN + 999)
    tape.triggers[trigger.public_id] = trigger
    with FdsnReplay(tape) as server:
        (config := tmp_path / "quaketensor.toml").write_text(
            f'data_dir = "data"\nstations.files = ["places.txt"]\n'
            f'catalogs = [{{name = "test", url = "{server.url}"}}]\n'
        )
        command = ["fetch", trigger.public_id, f"--out={tmp_path / 'bundle'}", f"--config={config}"]
        with pytest.raises(quaketensor.InputError, match="no method applies"):
            CliRunner().invoke(app, command, catch_exceptions=False)
        CliRunner().invoke(app, [*command, "--without-mw"], catch_exceptions=False)
    found = quaketensor.solve(tmp_path / "bundle")
    assert found.preferred, found.reasons
    assert found.to_dict()["first_motions"]["count"] == 60
