"""Models and triggers as people save them."""

import os
from contextlib import suppress

import obspy
import pytest
from hypothesis import given

from service.errors import InputError
from service.ingest.catalogs.trigger_files import GivenOrigin, parse_triggers
from service.ingest.catalogs.watched_folder import WatchedFolder
from service.publish.formats.quakeml.solution import Identity, trigger_quakeml
from solvers.records.picks import Pick
from tests.support.helpers import ORIGIN, make_settings, make_trigger
from tests.support.text_samples import SAVED, damaged

FDSN_TEXT = (
    "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|MagType"
    "|Magnitude|MagAuthor|EventLocationName\n"
    "ab12|2025-01-01T12:00:00.25|38.3|-22.5|9.5|XX||||Mw|4.6|XX|Near a coast\n"
)
CMTSOLUTION = (
    " PDEW2025  1  1 12  0  0.25  38.3000  -22.5000   9.5 4.1 0.0 Near a coast\n"
    "event name: ab12\ntime shift: 1.0\nhalf duration: 0.5\nlatitude: 38.4\nlongitude: -22.6\n"
    "depth: 12.0\nMrr: 1.0e+23\nMtt: -1.0e+23\nMpp: 0\nMrt: 0\nMrp: 0\nMtp: 0\n"
)
SEISCOMP = """<seiscomp xmlns="http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.12">
<EventParameters><origin publicID="o1"><time><value>2025-01-01T12:00:00.25Z</value></time>
<latitude><value>38.3</value></latitude><longitude><value>337.5</value></longitude>
<depth><value>9.5</value></depth>
<magnitude publicID="m0"><magnitude><value>4.1</value></magnitude><type>mb</type></magnitude>
<magnitude publicID="m1"><magnitude><value>4.6</value></magnitude><type>Mw</type></magnitude>
</origin><event publicID="ab12"><preferredOriginID>o1</preferredOriginID>
<preferredMagnitudeID>m1</preferredMagnitudeID><description><text>Near a coast</text></description>
</event></EventParameters></seiscomp>
"""
TRIGGERS = {
    "fdsn": FDSN_TEXT,
    "no header": FDSN_TEXT.split("\n")[1],
    "spreadsheet": "Our events\n" + FDSN_TEXT.replace("|", ";").replace(".", ",") + ";;;\n",
    "cmtsolution": CMTSOLUTION,
    "seiscomp": SEISCOMP,
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", TRIGGERS)
def test_every_trigger_format_gives_the_same_event(name, saved):
    (found,) = parse_triggers(SAVED[saved](TRIGGERS[name]), "test")
    assert (found.public_id, found.time, found.description) == (
        "ab12",
        ORIGIN + 0.25,
        "Near a coast",
    )
    assert (found.latitude, found.longitude, found.depth_km) == (38.3, -22.5, 9.5)
    assert (found.magnitude, found.magnitude_type) == (4.6, "Mw")


def test_seiscomp_xml_written_by_obspy_keeps_its_picks(tmp_path):
    trigger = make_trigger(picks=(Pick("XX.AAA", "P", 2.5, -1),))
    identity = Identity(make_settings(tmp_path).publisher, "one", 0, ORIGIN)
    (tmp_path / "q.xml").write_bytes(trigger_quakeml(trigger, identity))
    (event,) = catalog = obspy.read_events(tmp_path / "q.xml")
    event.origins[0].arrivals = [
        obspy.core.event.Arrival(pick_id=event.picks[0].resource_id, phase="P")
    ]
    catalog.write(str(tmp_path / "s.xml"), "SCML")
    (found,) = parse_triggers((tmp_path / "s.xml").read_bytes(), "test")
    assert (found.picks, found.depth_km, found.magnitude) == (trigger.picks, 9, 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FDSN_TEXT.replace("38.3", "98.3"), "line 2: latitude is 98.3"),
        (FDSN_TEXT.replace("38.3", ""), "line 2: the latitude is missing"),
        (FDSN_TEXT.replace("2025-01-01T12:00:00.25", "01/02/2025 12:00"), "line 2: .* not a time"),
        (FDSN_TEXT.replace("|", ",").replace("38.3", "38,3"), "line 2: expected 13 columns"),
        (CMTSOLUTION.replace("  1  1 12", " 13  1 12"), "line 1: month"),
        (CMTSOLUTION.replace("Mpp: 0", "Mpp: none"), "line 10: the Mpp is 'none'"),
        ('<!DOCTYPE a [<!ENTITY e "4">]>' + SEISCOMP.replace("4.6", "&e;"), "entities"),
        ("an earthquake", "is not QuakeML, SeisComP XML"),
    ],
)
def test_a_faulty_trigger_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_triggers(text.encode(), "test")


def test_options_replace_single_values_and_picks_keep_their_time_of_day():
    trigger = make_trigger(picks=(Pick("XX.AAA", "P", 2.5),))
    found = GivenOrigin(time="2025-01-01 12:00:01", depth_km=3).over(trigger)
    assert (found.depth_km, found.latitude, found.picks[0].time_s) == (3, 38.3, 1.5)


def test_the_watched_folder_takes_every_format(tmp_path):
    for index, text in enumerate(TRIGGERS.values()):
        (tmp_path / str(index)).write_text(text.replace("ab12", f"id{index}"))
        os.utime(tmp_path / str(index), (ORIGIN, ORIGIN))
    heard = []
    assert WatchedFolder(tmp_path).scan(heard.extend) == 0
    assert sorted(report.public_id for report in heard) == [f"id{i}" for i in range(len(TRIGGERS))]


@given(damaged(list(TRIGGERS.values())))
def test_a_damaged_trigger_is_refused_or_on_the_globe(text):
    with suppress(InputError):
        assert all(abs(found.latitude) <= 90 for found in parse_triggers(text.encode(), "test"))
