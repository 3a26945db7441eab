"""What the review desk does, from Python."""

import io
import json
import tarfile

import numpy as np
import obspy
import pytest
from matplotlib import pyplot

from quaketensor import InputError, Source, kagan_angle, read_result, solve, synthetics
from service.cli.commands.solve import write_result
from service.config.schema import Settings
from service.pipeline.offline import solve_bundle
from service.publish.formats.quakeml.solution import Identity, trigger_quakeml
from tests.support.first_motions import PLANE, onsets, picked_trigger, places_only
from tests.support.shared_data import ROOT

IDENTITY = Identity(Settings().publisher, "picked", 1, 0)


@pytest.fixture(scope="module")
def near(scenario):
    return solve(scenario["near-source"].folder, method="near-source")


def test_the_choices_reach_the_method(scenario):
    bundle = scenario["regional"]
    origin = obspy.read_events(bundle.folder / "event.xml")[0].origins[0]
    origin.latitude += 0.02
    found = solve(
        bundle.folder,
        model="continental",
        band_hz=(0.03, 0.07),
        tensor="double-couple",
        depth_range_km=(20, 30),
        origin=origin,
        exclude="XX.RG02",
        include="XX.RG02.T",
    )
    best, written = found.preferred, found.to_dict()
    assert (best.method, best.band_hz, found.others) == ("regional", (0.03, 0.07), ())
    assert 20 <= best.depth_km <= 30
    assert written["decomposition"]["double_couple"] == pytest.approx(1, abs=1e-3)
    assert written["own_origin"]["latitude"] == pytest.approx(origin.latitude, abs=1e-4)
    assert written["trigger"]["latitude"] == bundle.trigger.latitude
    assert [trace.stats.component for trace in best.observed().select(station="RG02")] == ["T"]
    for own, again in zip(best.synthetic(), best.fit(best).synthetic, strict=True):
        assert np.corrcoef(own.data, again.data)[0, 1] > 0.9999


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"band_hz": (0.1, 0.02)}, "band_hz: "),
        ({"depth_range_km": 5}, "depth_range_km: "),
        ({"tensor": "dc"}, "tensor: .*double-couple"),
        ({"tensor": "full", "method": "near-source"}, "near-source cannot be full"),
        ({"include": "XX.NONE"}, "no channel matches XX.NONE"),
        ({"origin": {"lat": 3}}, "origin: 'lat' is not one of"),
        ({"origin": {"latitude": 99}}, "origin: latitude: "),
        ({"origin": {"time": "soon"}}, "origin: time: 'soon' is not a time"),
        ({"origin": (38, 22)}, "origin: expected"),
        ({"polarities": {"XX.NONE": "up"}}, "no station is called 'XX.NONE'"),
    ],
)
def test_a_wrong_choice_is_named(scenario, choice, cause):
    with pytest.raises(InputError, match=cause):
        solve(scenario["near-source"].folder, **choice)


def test_first_motions_set_by_hand_count_and_a_mechanism_without_mw_is_read_back(tmp_path):
    read = onsets()
    trigger = picked_trigger(read)
    event = obspy.read_events(io.BytesIO(trigger_quakeml(trigger, IDENTITY)))[0]
    first = trigger.picks[0]
    turned = {first.station: "down" if first.polarity > 0 else "up"}
    found = solve(None, places_only(read), event, polarities=turned)
    (row,) = (row for row in found.to_dict()["arrivals"] if row["station"] == first.station)
    assert row["polarity"] * first.polarity < 0
    (tmp_path / "result.json").write_text(json.dumps(found.to_dict()))
    again = read_result(tmp_path)
    assert (again.preferred.mw, again.to_dict()) == (None, found.to_dict())
    strike, dip, rake = PLANE
    true, opposite = again.fit(PLANE), again.fit((strike, dip, rake + 180))
    assert (true.variance_reduction, true.first_motions[1]) == (None, 60)
    assert true.first_motions[0] == 60 - opposite.first_motions[0] > 50
    with pytest.raises(InputError, match="has no Mw"):
        synthetics(again.preferred, [(10, 0)])


def test_the_fit_of_a_mechanism_falls_as_it_turns_away(near):
    strike, dip, rake = near.preferred.nodal_planes[0]
    fits = [near.fit((strike + turn, dip, rake)).variance_reduction for turn in (0, 20, 50)]
    assert fits[0] == pytest.approx(near.preferred.variance_reduction, abs=2)
    assert fits[0] > fits[1] + 3 > fits[2] + 6
    assert near.fit((strike, dip, rake + 180)).variance_reduction == 0


def test_the_kagan_angle_takes_a_mechanism_in_any_form(near):
    best = near.preferred
    small = [1e-20 * element for element in best.tensor_use_nm]
    for same in best, near.to_event(), Source(best.tensor_use_nm, 5), small, *best.nodal_planes:
        assert kagan_angle(near, same) < 0.1
    assert kagan_angle((0, 45, 90), np.array([0, 45, -90])) == pytest.approx(90)
    for wrong in (1, 2), "thrust", (0, 91, 0), [0] * 6, obspy.core.event.Event(), None:
        with pytest.raises(InputError, match="second: "):
            kagan_angle(near, wrong)


def test_synthetics_take_a_solution(near):
    streams = (synthetics(s, [(30, 40)], length_s=20) for s in (near.preferred, near.to_event()))
    assert np.array_equal(*(stream[0].data for stream in streams))


def test_what_the_command_wrote_is_read_back_with_its_views(scenario, tmp_path):
    bundle = scenario["near-source"]
    found = solve_bundle(bundle, Settings(), "near-source")
    write_result(found, bundle.trigger, Settings(), tmp_path, False, with_beachball=True)
    assert (tmp_path / "solution-beachball.svg").read_bytes().count(b"<title>near-source") == 1
    result = read_result(tmp_path)
    assert result.to_dict() == json.loads((tmp_path / "result.json").read_text())
    events = result.to_event(), obspy.read_events(tmp_path / "solution.xml")[0]
    assert events[0].focal_mechanisms[0].nodal_planes == events[1].focal_mechanisms[0].nodal_planes
    assert abs(events[0].origins[1].time - events[1].origins[1].time) < 1e-3  # as stored
    assert f"{result.preferred.mw:.2f}" in result.to_html()
    pyplot.switch_backend("agg")
    assert len(result.beachball().axes) == 1
    assert any("Epicentre 38." in text.get_text() for text in result.plot().findobj(pyplot.Text))
    pyplot.close("all")
    with pytest.raises(InputError, match="holds no samples"):
        result.observed()
    for content, cause in ("[]", "is not a result"), ('{"status": "solved"}', "lacks 'trigger'"):
        (tmp_path / "result.json").write_text(content)
        with pytest.raises(InputError, match=cause):
            read_result(tmp_path)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_the_results_of_earlier_releases_are_read(tmp_path, release):
    with tarfile.open(ROOT / "tests" / "promises" / release / "data.tar.xz") as archive:
        text = archive.extractfile("results/regional/result.json").read().decode()
    (path := tmp_path / "saved.json").write_text(text, encoding="utf-16")
    result = read_result(path)
    assert result.to_event().preferred_magnitude().mag == round(json.loads(text)["mw"], 2)
    assert all(kagan_angle(result, other) < 30 for other in result.others)
