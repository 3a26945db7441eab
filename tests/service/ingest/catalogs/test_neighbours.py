import shutil

import obspy
import pytest

import quaketensor
from service.clock import iso
from service.ingest.bundles import read_bundle
from service.ingest.catalogs.neighbours import with_neighbours
from service.ingest.catalogs.trigger_files import GivenOrigin
from service.publish.bundles import write_bundle
from service.publish.documents import trigger_document, trigger_from
from tests.support.helpers import ORIGIN, make_trigger, moved


@pytest.fixture
def folder(scenario, tmp_path):
    return shutil.copytree(scenario["near-source"].folder, tmp_path / "bundle")


def event_text(*triggers):
    head = "#EventID|Time|Latitude|Longitude|Depth/km|MagType|Magnitude\n"
    return head + "".join(
        f"e{n}|{iso(t.time)}|{t.latitude:.3f}|{t.longitude:.3f}|{t.depth_km}|ML|{t.magnitude}\n"
        for n, t in enumerate(triggers)
    )


def test_of_a_swarm_the_large_and_the_close_are_kept():
    swarm = [make_trigger(f"{n}", time=ORIGIN + 10 * n) for n in range(-9, 10)]
    large = make_trigger("large", time=ORIGIN - 600, magnitude=7.0)
    found = with_neighbours(swarm[9], [*swarm, large])
    assert [abs(each.time - ORIGIN) for each in found.neighbours][:3] == [600, 20, 10]
    assert len(found.neighbours) == 6
    assert trigger_from(trigger_document(found)) == found


@pytest.mark.parametrize(
    ("magnitude", "kept_s"), [(2.0, [-90, 30, 51]), (2.5, [-90, 30, 50, 51, 600])]
)
def test_what_follows_a_small_event_after_its_direct_waves_is_no_neighbour(magnitude, kept_s):
    event = make_trigger(magnitude=magnitude)
    others = [moved(event, 0, seconds, f"{seconds}") for seconds in (-90, 30, 50)]
    others += [moved(event, 80, 51, "among the stations"), moved(event, 0, 600, "big", magnitude=6)]
    assert [each.time - ORIGIN for each in with_neighbours(event, others).neighbours] == kept_s


@pytest.mark.parametrize("name", ["neighbours.txt", "Neighbors.csv"])
def test_a_bundle_lists_them_in_any_format_and_the_event_is_not_its_own_neighbour(folder, name):
    event = read_bundle(folder).trigger
    (folder / name).write_text(event_text(event, moved(event, 3, 12)))
    for given in GivenOrigin(), GivenOrigin(time=iso(event.time + 4)):
        (neighbour,) = read_bundle(folder, given).trigger.neighbours
        assert neighbour.time == pytest.approx(event.time + 12, abs=0.01)


def test_a_list_that_cannot_be_read_is_an_error_that_names_it(folder):
    (folder / "neighbours.xml").write_text("<quakeml><eventParameters>")
    with pytest.raises(quaketensor.InputError, match=r"neighbours\.xml"):
        read_bundle(folder)


def test_an_empty_list_has_none_and_one_without_magnitudes_gets_a_warning(folder, caplog):
    (folder / "neighbours.xml").write_bytes(b"")
    (folder / "neighbours.csv").write_text(
        "id,time,latitude,longitude\nq7,2025-01-01T12:00:09,38,22\n"
    )
    assert read_bundle(folder).trigger.neighbours == ()
    assert "without a magnitude" in caplog.text and "q7" in caplog.text


def test_a_bundle_is_written_with_its_present_neighbours(folder):
    event, metadata = read_bundle(folder), (folder / "stations.xml").read_bytes()
    for others in [moved(event.trigger, 3, 12, "a"), moved(event.trigger, 9, -30, "b")], []:
        trigger = with_neighbours(event.trigger, others)
        write_bundle(folder, trigger, metadata, event.segments, None)
        found = read_bundle(folder).trigger.neighbours
        assert [(e.public_id, e.magnitude) for e in found] == [
            (e.public_id, e.magnitude) for e in trigger.neighbours
        ]


def test_python_takes_them_as_a_catalog_an_event_or_a_file(folder, tmp_path):
    event = read_bundle(folder).trigger
    (listed := tmp_path / "list.txt").write_text(event_text(event, moved(event, 3, 100)))
    catalog = obspy.read_events(folder / "event.xml") + obspy.read_events(folder / "event.xml")
    catalog[1].origins[0].time += 100
    for given in catalog, catalog[1], listed:
        result = quaketensor.solve(folder, method="single-station", neighbours=given)
        assert len(result.to_dict()["trigger"]["neighbours"]) == 1
    with pytest.raises(
        quaketensor.InputError, match="neighbours: expected an ObsPy Event, not int"
    ):
        quaketensor.solve(folder, neighbours=[3])
