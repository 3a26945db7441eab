"""Illinois 2008, with a catalog that mislocates, splits, renames and rejects it."""

import json

import pytest
from lxml import etree

from service.ingest.catalogs.triggers import parse_quakeml
from solvers.source.tensor import MomentTensor
from tests.support.helpers import metric, moved, quaketensor
from tests.support.office import only
from tests.support.shared_data import angle_deg, published_tensor
from tests.support.stage import Stage

pytestmark = pytest.mark.shared


@pytest.fixture
def stage(tmp_path):
    with Stage(tmp_path) as stage:
        yield stage


def error_deg(event, name="illinois-2008-04-18"):
    return angle_deg(
        MomentTensor.from_use(event["solution"]["tensor_use_nm"]), published_tensor(name)
    )


@pytest.mark.lengthy
def test_the_solution_follows_ordinary_revisions_and_is_withdrawn_after_a_large_one(stage):
    for origin in (moved(stage.true, 9, 2), moved(stage.true, 7, -1, azimuth_deg=90), stage.true):
        event = stage.lists(origin)["true"]
        assert event["solution"]["trigger"]["origin_id"] == origin.origin_id
    assert stage.kinds(event) == ["published", "revised", "revised"]
    assert stage.feed()[0].focal_mechanisms[0].triggering_origin_id == stage.true.origin_id

    fiji = moved(stage.true, latitude=-17.9, longitude=-178.5, magnitude=6.6)
    # Beside the catalog's 6.6 at Fiji, our Mw is in doubt too.
    for far, words, grade in ((moved(stage.true, 155), "155 km and 0 s", "C"), (fiji, "11", "D")):
        event = stage.lists(far)["true"]
        kind, notice = stage.notices(event)[-1]
        assert (event["status"], event["grade"], kind) == ("needs-review", grade, "retracted")
        assert f"belongs to an origin {words}" in notice["withdrawal"]
        page = stage.get(f"/events/{event['id']}?version=3").text
        assert (
            "Not published" in page
            and "The catalog now has" in page
            and f"{stage.true.latitude:.2f}°N" in page
        )
        assert stage.feed()[0].focal_mechanisms[0].evaluation_status == "rejected"
        event = stage.lists(stage.true)["true"]
        changes = [kind for kind in stage.kinds(event) if kind != "revised"]
        assert (event["status"], changes[-2:]) == ("published", ["retracted", "published"])


def test_a_large_revision_that_solving_again_bears_out_is_no_retraction(stage):
    stage.lists(stage.true)
    event = stage.lists(moved(stage.true, 50, 15))["true"]
    assert stage.kinds(event) == ["published", "revised"]
    assert error_deg(event) < 15
    assert event["own_origin"]["latitude"] == pytest.approx(stage.true.latitude, abs=0.12)
    assert "an origin of our own" in stage.feed()[0].focal_mechanisms[0].comments[0].text


def test_a_confirmed_solution_stays_when_its_origin_leaves_and_the_operator_is_told(stage):
    stage.post(stage.lists(stage.true)["true"], "review", action="confirm").raise_for_status()
    event = stage.lists(moved(stage.true, 155))["true"]
    kind, notice = stage.notices(event)[-1]
    assert (event["status"], event["preferred_version"], kind) == ("published", 1, "revised")
    assert "155 km" in notice["dispute"]
    assert "because it was confirmed" in stage.get(f"/events/{event['id']}").text
    assert metric(stage.daemon.url, "doubted_events") == 1


@pytest.mark.lengthy
@pytest.mark.parametrize("is_true_first", [True, False])
def test_false_origins_publish_nothing_twice_and_count_once_in_station_health(stage, is_true_first):
    errors = (17, 3), (35, -30), (60, 12), (100, -8)
    false = [moved(stage.true, *error, f"false{n}", 80 * n) for n, error in enumerate(errors)]
    events = stage.lists(stage.true) if is_true_first else stage.lists(*false)
    assert [event["status"] for event in events.values()].count("published") == 1
    stage.surveyed()
    events = stage.lists(stage.true, *false)
    true = events.pop("true")
    assert (true["status"], stage.kinds(true)) == ("published", ["published"])
    for event in events.values():
        assert (event["status"], event["duplicate_of"]) == ("needs-review", true["id"])
        assert stage.kinds(event)[-1:] in ([], ["retracted"])
        assert event["id"] in stage.get(f"/events/{true['id']}").text
    assert {channel["events"] for channel in stage.surveyed()} == {1}

    stage.post(true, "review", action="confirm").raise_for_status()
    refusal = stage.post(events["false3"], "review", action="confirm")
    assert (refusal.is_client_error, "explains the same waves" in refusal.text) == (True, True)


def test_a_second_earthquake_at_the_same_place_minutes_later_is_published_too(stage):
    length_s = max(s.end for s in stage.bundle.segments) - min(
        s.start for s in stage.bundle.segments
    )
    stage.record(later_s := round(length_s) + 1)
    events = stage.lists(stage.true, moved(stage.true, 0, later_s, "second"))
    assert later_s < 900
    assert [event["status"] for event in events.values()] == ["published"] * 2
    assert max(channel["events"] for channel in stage.surveyed()) == 2


@pytest.mark.lengthy
def test_spectra_alone_publishes_no_opposite_mechanism_from_a_poor_origin(tmp_path):
    rule = {"method": "spectra", "magnitude": [5, 7], "distance_km": [100, 2000]}
    with Stage(tmp_path, plan={"rules": [rule]}) as stage:
        errors = [(seconds, azimuth) for seconds in (-15, -10, 12) for azimuth in (0, 135, 315)]
        false = [moved(stage.true, 50, s, f"{s}at{azimuth}", azimuth) for s, azimuth in errors]
        events = stage.lists(*false).values()
    # The phases leave the sign open, so whichever it guesses must be held.
    assert {event["solution"]["grade"] for event in events} == {"C"}
    assert min(event["solution"]["kagan_90_deg"] for event in events) > 60


@pytest.mark.lengthy
def test_iran_is_right_from_a_trigger_that_is_40_km_and_8_s_off(tmp_path):
    with Stage(tmp_path, "iran-2017-12-01") as stage:
        event = stage.lists(moved(stage.true, 40, 8, azimuth_deg=200))["true"]
    assert event["solution"]["own_origin"]
    assert error_deg(event, "iran-2017-12-01") < min(30, event["solution"]["kagan_90_deg"])


def test_a_renamed_event_goes_on_unnoticed_and_a_rejected_one_is_retracted(stage):
    first = stage.lists(stage.true)["true"]
    stage.server.by_id = {"true": moved(stage.true, name="the-contributors-own")}
    renamed = moved(stage.true, 1, 0.3, "renamed")
    (event,) = stage.lists(renamed).values()
    assert (event["id"], stage.kinds(event)) == (first["id"], ["published"])

    (event,) = stage.lists(renamed.model_copy(update={"is_rejected": True})).values()
    kind, notice = stage.notices(event)[-1]
    assert (event["status"], kind) == ("retracted", "retracted")
    assert notice["withdrawal"] == "the catalog rejected its origin"


def test_what_we_push_does_not_come_back_as_an_event_or_an_origin(tmp_path):
    push = [{"name": name, "folder": name, "format": name} for name in ("scml", "seiscomp")]
    publisher = {"seiscomp_id_prefix": "smi:test.catalog/"}
    with Stage(tmp_path, push=push, publisher=publisher) as stage:
        event = stage.lists(stage.true)["true"]
        (ours,) = parse_quakeml(next(tmp_path.glob("scml/*")).read_bytes(), "the push")
        centroid_id = f"smi:org.example/smi_quaketensor/event/{event['id']}/1/centroid"
        echoes = [
            ours.model_copy(update={"public_id": f"smi:org.example/{ours.public_id[4:]}"}),
            moved(stage.true, 6, 3, "made-of-our-centroid", origin_id=centroid_id),
            moved(stage.true, 6, 3, origin_id=centroid_id),
        ]
        (after,) = stage.lists(*echoes).values()
        assert (after["trigger"], len(after["jobs"])) == (event["trigger"], 1)

        stage.lists(final := moved(stage.true, 8))
        document = etree.parse(max(tmp_path.glob("seiscomp/*")))
    states = [
        (each.findtext("{*}evaluationStatus"), each.findtext("{*}triggeringOriginID"))
        for each in document.iterfind(".//{*}focalMechanism")
    ]
    known = final.origin_id.removeprefix(publisher["seiscomp_id_prefix"])
    assert states == [("rejected", known), ("preliminary", known)]


def test_neither_a_poorer_solution_nor_a_trifling_change_is_news(tmp_path):
    poorer = {"method": "single-station", "magnitude": [3, 7], "distance_km": [100, 600]}
    with Stage(tmp_path, plan={"rules": [*only("regional")["rules"], poorer]}) as stage:
        told = stage.kinds(stage.lists(stage.true)["true"])
        event = stage.lists(moved(stage.true, magnitude=stage.true.magnitude - 0.35))["true"]
    assert sum(not row["solution"]["parts"] for row in event["versions"]) == 4
    assert (stage.kinds(event), event["own_mw"]) == (told, None)


@pytest.mark.lengthy
def test_each_kept_bundle_gives_its_version_again(tmp_path):
    tree = {"health": {"min_events": 1}, "screening": {"max_velocity_m_s": 0.002}}
    with Stage(tmp_path, methods=("regional", "time-dependent"), **tree) as stage:
        stage.record(1800)
        stage.lists(earlier := stage.true)
        stage.surveyed()
        event = stage.lists(earlier, moved(stage.true, 30, 1806, "later", magnitude=4.6))["later"]
        choices = {"exclude": ["NM.BLO.R"], "band_hz": [0.025, 0.06], "model": "craton"}
        stage.post(event, "solve", method="regional", **choices).raise_for_status()
        versions = stage.at_rest()["later"]["versions"]
        stored = [
            stage.get(f"/api/events/{event['id']}/solutions/{v['version']}").json()
            for v in versions
        ]
    assert event["own_mw"] and event["own_origin"] and stored[1]["provenance"]["path_delays_s"]
    for row, result in zip(versions, stored, strict=True):
        folder = tmp_path / "data" / "records" / event["id"] / str(row["job"])
        done = quaketensor("solve", folder, "--out", tmp_path / "out", "--no-report")
        assert done.returncode == 0, done.stderr
        again = json.loads((tmp_path / "out" / "result.json").read_text())
        assert again["tensor_use_nm"] == pytest.approx(result["tensor_use_nm"], rel=1e-6)
        for name in ("method", "kagan_90_deg", "depth_km", "time", "traces", "excluded"):
            assert again[name] == result[name]
