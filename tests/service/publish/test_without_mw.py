"""Solutions of first motions in every format, in the database and for each kind of reader."""

import csv
import io
import json
from dataclasses import replace

import httpx
import obspy
import pytest
from obspy.io.quakeml.core import _validate
from obspy.io.seiscomp.core import validate as is_valid_scml
from pydantic import ValidationError
from sqlalchemy import select

from service.config.schema import Settings
from service.daemon.core import Daemon
from service.ingest.bundles import assembled, read_bundle
from service.ingest.catalogs.triggers import Deletion
from service.pipeline.events.publication import current_standing, entry_of
from service.pipeline.execution.tasks import Outcome
from service.pipeline.offline import BundleResult, solve_bundle
from service.pipeline.result_file import result_file
from service.publish.formats.registry import FORMATS
from service.publish.stored import evidence_from
from service.replay.tape import ReplayClock
from service.store.tables import Delivery
from solvers.appraisal.grade import Grade
from solvers.quality.uncertainty import Uncertainty
from solvers.source.faults import FaultPlane
from solvers.source.tensor import moment_of_magnitude_nm
from tests.support.first_motions import PLANE, onsets, picked_trigger, places_only
from tests.support.helpers import ORIGIN, make_settings, moved, wait_until
from tests.support.misbehaviour import WORK
from tests.support.office import Office, decision, variant
from tests.support.stage import Stage

READ = onsets()
TRIGGER = picked_trigger(READ, magnitude=3.37, origin_id="smi:test.catalog/origin/1")
QUERY = "/fdsnws/event/1/query"
TARGETS = [
    {"name": "old", "folder": "old"},
    {"name": "new", "folder": "new", "without_mw": True},
]


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    return assembled(tmp_path_factory.mktemp("picks"), TRIGGER, places_only(READ), [], {}, "counts")


@pytest.fixture(scope="module")
def mechanism(bundle):
    """Its bounds are set here, so that a refit of the error model moves no test."""
    found = solve_bundle(bundle, Settings()).preferred
    return replace(found, grade=Grade.B, uncertainty=Uncertainty(18, 1.0))


@pytest.fixture(scope="module")
def tensor(solution, mechanism):
    """Of the same source. It counts first motions too, and so is not combined with the mechanism."""
    agreeing = FaultPlane(*PLANE).tensor(moment_of_magnitude_nm(3.5))
    found = variant(solution, "B", 25, counts_first_motions=True)
    centroid = replace(found.centroid, place=mechanism.centroid.place)
    return replace(found, tensor=agreeing, centroid=centroid)


def told(office, target):
    with office.database.reading() as session:
        rows = session.scalars(select(Delivery).filter_by(target=target).order_by("sequence"))
        return [(row.kind, row.standing["version"]) for row in rows]


def written(office):
    """The preferred solution in each format, and its result, as they come from the database."""

    def read(event):
        entry = entry_of(event.preferred, current_standing(event, event.preferred), ORIGIN)
        files = {k: each.write([entry], office.settings.publisher) for k, each in FORMATS.items()}
        return files, event.preferred.result

    files, result = office.read(read)
    assert _validate(io.BytesIO(files["quakeml"]))
    assert all(is_valid_scml(io.BytesIO(files[name])) for name in ("scml", "seiscomp"))
    return files, result


def readings(found):
    return [(a.station, a.polarity, a.takeoff_deg, a.reader) for a in found.arrivals]


def focal_mechanism(files):
    return obspy.read_events(io.BytesIO(files["quakeml"]))[0].preferred_focal_mechanism()


def test_a_mechanism_without_mw_is_stored_whole_and_no_format_gives_it_a_size(office, mechanism):
    office.solve(TRIGGER, mechanism)
    files, result = written(office)
    assert readings(evidence_from(result)) == readings(mechanism)
    assert (files["ndk"], files["cmtsolution"], files["psmeca"]) == (b"", b"", b"")
    (row,) = csv.DictReader(files["csv"].decode().splitlines())
    properties = json.loads(files["geojson"])["features"][0]["properties"]
    sizes = [name for name in row if name.startswith("mw") or name.endswith("_nm")]
    assert len(sizes) == 9
    assert {(row[name], properties[name]) for name in sizes} == {("", None)}
    assert properties["has_mw"] is False
    assert b"no Mw" in files["bulletin"]
    assert [word in files["isf"] for word in (b" FM ", b"MOMTENS", b"Mw ")] == [True, False, False]
    assert b"<event " not in files["anss"]
    assert b"N m" not in files["bulletin"]
    assert focal_mechanism(files).station_polarity_count == 60
    for name in "quakeml", "scml", "seiscomp":
        assert (b"<strike>" in files[name], b"momentTensor" in files[name]) == (True, False)


@pytest.mark.parametrize("is_combined", [False, True])
def test_first_motions_with_an_mw_go_through_every_format(office, mechanism, tensor, is_combined):
    """The Mw is from their own spectra, or from the waveform method that they are combined with."""
    if is_combined:
        office.solve(TRIGGER, mechanism, replace(tensor, counts_first_motions=False))
    else:
        own = {"limitations": (), "uncertainty": tensor.uncertainty, "tensor": tensor.tensor}
        office.solve(TRIGGER, replace(mechanism, **own))
    files, result = written(office)
    assert (result["has_mw"], result["mw"]) == (True, pytest.approx(3.5, abs=0.01))
    assert [part["mw"] for part in result["parts"]] == pytest.approx([3.5, 3.5] * is_combined)
    assert readings(evidence_from(result)) == readings(mechanism)
    assert focal_mechanism(files).station_polarity_count == 60
    for name in "quakeml", "scml", "ndk", "cmtsolution":
        moment = obspy.read_events(io.BytesIO(files[name]))[0].focal_mechanisms[0].moment_tensor
        assert moment.scalar_moment == pytest.approx(tensor.tensor.moment_nm, rel=0.03)
    assert json.loads(files["geojson"])["features"][0]["properties"]["mw"] == result["mw"]
    assert all(files[name] for name in ("psmeca", "csv", "bulletin"))


def test_one_who_gave_records_gets_it_as_a_part_but_never_by_itself(mechanism, tensor):
    outcomes = [
        Outcome(each, 0) for each in (mechanism, replace(tensor, counts_first_motions=False))
    ]
    result = result_file(BundleResult(TRIGGER, Settings(), [], outcomes, needs_mw=True), TRIGGER)
    assert [part["method"] for part in result["parts"]] == ["first-motion", tensor.method]
    assert [(each["method"], each["status"]) for each in result["other_solutions"]] == [
        (tensor.method, "solved"),
        ("first-motion", "declined"),
    ]


def test_a_target_gets_it_only_if_it_asks_and_each_hears_of_what_it_holds(
    tmp_path, database, mechanism, tensor
):
    office = Office(tmp_path, database, push=TARGETS)
    office.solve(TRIGGER, mechanism)
    for report in Deletion(public_id=TRIGGER.public_id), TRIGGER:
        office.intake.receive("test", [report])
    heard = [("published", 1), ("retracted", 1), ("published", 1)]
    assert (told(office, "old"), told(office, "new")) == ([], heard)
    office.plan(decision())
    office.finish(tensor)
    office.intake.receive("test", [Deletion(public_id=TRIGGER.public_id)])
    assert told(office, "old") == [("published", 2), ("retracted", 2)]
    assert told(office, "new") == [*heard, ("revised", 2), ("retracted", 2)]


def test_a_sharper_mechanism_does_not_displace_a_tensor(tmp_path, database, mechanism, tensor):
    office = Office(tmp_path, database, push=TARGETS)
    office.solve(TRIGGER, tensor, replace(mechanism, uncertainty=Uncertainty(5, 0.01)))
    assert told(office, "old") == told(office, "new")
    assert {(kind == "retracted", version) for kind, version in told(office, "old")} == {(False, 1)}


def test_a_format_that_needs_a_moment_cannot_ask(tmp_path):
    with pytest.raises(ValidationError, match="needs a moment"):
        make_settings(tmp_path, push=[TARGETS[1] | {"format": "ndk"}])


def test_feeds_and_the_api_show_it_only_to_who_asks(tmp_path, database_settings, mechanism, tensor):
    settings = make_settings(tmp_path, database=database_settings)
    with (
        Daemon(settings, ReplayClock(ORIGIN + 86400, 1), WORK) as daemon,
        httpx.Client(base_url=daemon.url, trust_env=False, timeout=30) as client,
    ):
        daemon.book.recover = lambda in_hand: None
        office, get = Office(tmp_path, daemon.database, push=TARGETS), client.get
        name = office.solve(TRIGGER, mechanism)
        for address, asking in [
            ("/feeds/quakeml.xml?", "without_mw"),
            ("/feeds/atom.xml?", "without_mw"),
            ("/feeds/events.csv?", "without_mw"),
            ("/api/events?status=published", "without_mw"),
            ("/api/events?grade=B", "without_mw"),
            (f"{QUERY}?format=text", "includewithoutmw"),
            (f"{QUERY}?eventid={name}", "includewithoutmw"),
            (f"{QUERY}?updatedafter=2020-01-01", "includewithoutmw"),
        ]:
            assert name not in get(address).raise_for_status().text, address
            assert name in get(f"{address}&{asking}=true").text, address
        for address in f"/api/events/{name}/solutions/1", f"/events/{name}/solution.csv":
            assert [get(address + q).status_code for q in ("", "?without_mw=1")] == [404, 200]
        assert get(f"/events/{name}/solution.ndk?version=1").status_code == 404
        (listed,), whole = get("/api/events").json()["events"], get(f"/api/events/{name}").json()
        assert (listed["status"], listed["solution"], whole["versions"]) == ("unsolved", None, [])
        asked = get(f"/api/events/{name}?without_mw=true").json()
        assert (asked["status"], asked["solution"]["mw"]) == ("published", None)

        # A tensor takes its place, and is withdrawn when a moved origin gives only a mechanism.
        office.announce(there := moved(TRIGGER, km=60))
        office.finish(tensor)
        versions = get(f"/api/events/{name}").json()["versions"]
        assert [each["solution"]["mw"] for each in versions] == [3.5]
        assert get(f"/api/events/{name}/solutions/2").json()["other_solutions"] == []
        office.announce(moved(there, km=200))
        office.finish(mechanism)
        assert told(office, "old") == [("published", 2), ("retracted", 2)]
        assert told(office, "new")[-1][1] == 3
        (feature,) = get("/feeds/events.geojson").json()["features"]
        assert (feature["properties"]["mw"], feature["properties"]["status"]) == (3.5, "rejected")
        assert "rejected" in get(f"{QUERY}?updatedafter=2020-01-01&minmagnitude=3").text
        assert get(QUERY).status_code == 204


def test_the_daemon_solves_picks_alone_and_again_when_the_catalog_changes_them(tmp_path, bundle):
    push = [{"name": "reader", "folder": "pushed", "format": "geojson", "without_mw": True}]
    bundle.metadata.write(tmp_path / "places.txt", "STATIONTXT", level="station")
    tree = {"push": push, "waveforms": {}, "stations": {"files": ["places.txt"]}}
    with Stage(tmp_path, bundle, ("first-motion",), **tree) as stage:

        def versions(trigger, count):
            (event,) = stage.lists(trigger).values()
            address = f"/api/events/{event['id']}?without_mw=true"
            wait_until(lambda: len(stage.get(address).json()["versions"]) >= count, 30)
            stage.at_rest()
            return stage.get(address).json()

        event = versions(TRIGGER, 1)
        assert (event["status"], event["solution"]["first_motions"]["count"]) == ("published", 60)
        kept = read_bundle(next(tmp_path.rglob("quaketensor-job.json")).parent)
        again = solve_bundle(kept, Settings()).preferred
        assert again.uncertainty.kagan_90_deg == pytest.approx(
            event["solution"]["kagan_90_deg"], abs=0.1
        )

        turned = tuple(replace(pick, polarity=-pick.polarity) for pick in TRIGGER.picks)
        event = versions(TRIGGER.model_copy(update={"picks": turned}), 2)
        assert (event["status"], event["preferred_version"]) == ("published", 2)
        assert event["versions"][0]["from_preferred"]["kagan_deg"] > 80
        assert stage.notices(event)[-1][1]["version"] == 2
        assert len(versions(TRIGGER.model_copy(update={"picks": ()}), 2)["jobs"]) == 2
