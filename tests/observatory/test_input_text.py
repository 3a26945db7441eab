"""Models and triggers as people save them."""

import os
from contextlib import suppress

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.errors import InputError
from service.ingest.catalogs.trigger_files import GivenOrigin, parse_triggers
from service.ingest.catalogs.watched_folder import WatchedFolder
from service.ingest.earth.layer_tables import parse_model
from service.ingest.earth.models import read_model
from service.ingest.earth.number_tables import parse_numbers
from service.ingest.stations.pole_zero import parse_pole_zero
from service.publish.formats.quakeml.solution import Identity, trigger_quakeml
from solvers.records.picks import Pick
from tests.helpers import ORIGIN, make_settings, make_trigger

LAYERS = [[2.5, 5.1, 2.9, 2.5, 200, 100], [30, 6.2, 3.6, 2.8, 600, 300], [0, 8, 4.5, 3.3, 900, 450]]
PLAIN = "2.5 5.1 2.9 2.5 200 100\n30 6.2 3.6 2.8 600 300\n0 8 4.5 3.3 900 450\n"
MODELS = {
    "plain.txt": PLAIN,
    "named.csv": "Vs (m/s),Vp (m/s),Top (m),rho (kg/m3),Qs,Qp\n2900,5100,0,2500,100,200\n"
    "3600,6200,2500,2800,300,600\n4500,8000,32500,3300,450,900\n",
    "tops.txt": "# top vp vs rho qp qs\n-2 4 2.2 2 90 50\n"
    "-1 5.1 2.9 2.5 200 100\n2.5 6.2 3.6 2.8 600 300\n32.5 8 4.5 3.3 900 450\n",
    "nodes.nd": "0 5.1 2.9 2.5 200 100\n2.5 5.1 2.9 2.5 200 100\n2.5 6.2 3.6 2.8 600 300\n"
    "32.5 6.2 3.6 2.8 600 300\nmantle\n32.5 8 4.5 3.3 900 450\n",
    "herrmann.mod": "MODEL.01\nA crust\nISOTROPIC\nKGS\nFLAT EARTH\n1-D\nCONSTANT VELOCITY\n"
    "LINE08\nLINE09\nLINE10\nLINE11\nH(KM) VP(KM/S) VS(KM/S) RHO(GM/CC) QP QS ETAP ETAS FREFP FREFS\n"
    + PLAIN.replace("200 100", "0.005 0.01").replace("\n", " 0 0 1 1\n"),
}
SAVED = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
}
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
@pytest.mark.parametrize("name", MODELS)
def test_every_model_format_gives_the_same_layers(tmp_path, name, saved):
    (tmp_path / name).write_bytes(SAVED[saved](MODELS[name]))
    assert read_model(tmp_path / name).table == pytest.approx(np.array(LAYERS))


def test_a_spreadsheet_in_a_legacy_code_page_is_read(tmp_path):
    text = "Modèle 2019;;;\n;;;\n" + PLAIN.replace(" ", ";").replace(".", ",")
    (tmp_path / "model.csv").write_bytes(text.encode("cp1252"))
    assert read_model(tmp_path / "model.csv").table.tolist() == LAYERS


def test_what_a_table_leaves_out_takes_usual_values():
    (layer,) = parse_model("rock depth vp vp/vs\ngranite 0 6.0 1.75", "location.txt").layers
    assert (layer.vs_km_s, layer.density_g_cm3) == pytest.approx((3.43, 2.72), abs=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 5.1 2.9 2.5 1,000 500", "line 1: numbers hold both points and commas"),
        ("2;5;;2,5", "line 1: a cell is empty"),
        ("2 5 3 2.5\n\n3 6 3.5 2.7O", "line 3: '2.7O' is not a number"),
        ("2 5 3 2.5\n3 6 3.5", "line 2: expected 4 numbers, not 3"),
        ("2 2.9 5.1 2.5", "line 1: vs 5.1 is impossible"),
        ("h(ft) vp vs\n2 5 3", r"the column 'h\(ft\)' is not in km"),
        ("#VALUE!,5,3,2.5\n0,8,4.5,3.3", "line 1: '#VALUE!' is not a number"),
        ("about 2,5,3,2.5\n0,8,4.5,3.3", "line 1: 'about' is not a number"),
        ("h;vp (m/s);vs (m/s)\n2;5.100;2.900", "line 2: vp is 0.0051 km/s"),
        ("depth vp vs\n2 5 3\n9 6 3.5", "name the column 'bottom'"),
        ("3000 5 3 2.5\n0 8 4.5 3.3", "lengths are in km"),
        ("1 5 3 2.5\n" * 501, "501 layers; the limit is 500"),
        (MODELS["herrmann.mod"].replace("ISO", "TRANSVERSE ISO"), "line 3: only isotropic"),
    ],
)
def test_a_faulty_model_is_refused_with_its_cause(text, message):
    with pytest.raises(ValueError, match=message):
        parse_model(text, "model.txt")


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


@given(
    st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 3), min_size=1, max_size=5),
    st.sampled_from([(" ", "."), (",", "."), (", ", "."), ("\t", ","), (";", ","), ("  ", ",")]),
)
def test_numbers_survive_any_separator_and_decimal_mark(rows, marks):
    text = "\n".join(marks[0].join(repr(x).replace(".", marks[1]) for x in row) for row in rows)
    assert [row.values for row in parse_numbers(text, 9).rows] == rows


@st.composite
def damaged(draw, samples):
    text = draw(st.sampled_from(samples))
    start = draw(st.integers(0, len(text)))
    insert = draw(st.text('0123456789.,;-e|:"\n \0x', max_size=6))
    return text[:start] + insert + text[start + draw(st.integers(0, 9)) :]


@given(damaged(list(MODELS.values())), st.sampled_from(["a.nd", "a.txt"]))
def test_a_damaged_model_is_refused_or_physical(text, name):
    try:
        table = parse_model(text, name).table
    except ValueError as error:
        assert str(error).startswith(
            ("line ", "it", "the column", "no column", "two col", "only", "a model")
        )
    else:
        assert np.isfinite(table[:, :4]).all() and (table[:, 1] > table[:, 2]).all()


@given(damaged(list(TRIGGERS.values())))
def test_a_damaged_trigger_is_refused_or_on_the_globe(text):
    with suppress(InputError):
        assert all(abs(found.latitude) <= 90 for found in parse_triggers(text.encode(), "test"))


@given(
    damaged(["* LATITUDE : 3\n* START : 2020-01-01\nZEROS 3\nPOLES 2\n-1 1\n-1 -1\nCONSTANT 4e8\n"])
)
def test_a_damaged_pole_zero_file_is_refused_or_has_a_gain(text):
    with suppress(InputError):
        for network in parse_pole_zero(text, "XX.AAA..BHZ.pz"):
            assert network[0][0].response.instrument_sensitivity.value
