import csv
import io
import json
from dataclasses import replace

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree
from obspy.io.quakeml.core import _validate
from obspy.io.seiscomp.core import validate as is_valid_scml

from service.config.schema import PublisherSettings
from service.publish import documents
from service.publish.entries import Entry, Standing, State, summary_of
from service.publish.formats.fdsn_text import fdsn_text
from service.publish.formats.gcmt.cmtsolution import cmtsolution
from service.publish.formats.gcmt.ndk import ndk
from service.publish.formats.quakeml.solution import Identity, solution_quakeml
from service.publish.formats.registry import FORMATS
from solvers.appraisal.evidence import Centroid
from solvers.earth.geometry import Place
from solvers.source.tensor import MomentTensor
from tests.support.helpers import ORIGIN, make_trigger
from tests.support.office import HOSTILE, variant

EVENT_ID = "20250101T1200-abc123"
PUBLISHER = PublisherSettings(seiscomp_id_prefix="smi:test.catalog/")


def elements_of(event):
    tensor = event.focal_mechanisms[0].moment_tensor.tensor
    return np.array([tensor[f"m_{k}"] for k in ("rr", "tt", "pp", "rt", "rp", "tp")])


@pytest.fixture
def entry(solution):
    trigger = make_trigger(description=HOSTILE, origin_id="smi:test.catalog/Origin/77")
    solution = variant(solution)
    result = documents.solution_document(solution, trigger)
    quakeml = solution_quakeml(solution, trigger, Identity(PUBLISHER, EVENT_ID, 1, ORIGIN + 60))
    summary = summary_of(result, documents.trigger_document(trigger))
    return Entry(EVENT_ID, Standing(1, "A"), ORIGIN + 99, summary, quakeml.decode())


def written(name, entry, **standing):
    entry = replace(entry, standing=replace(entry.standing, **standing))
    return FORMATS[name].write([entry], PUBLISHER)


@pytest.mark.parametrize("write", [cmtsolution, ndk])
@settings(max_examples=25)
@given(
    seed=st.integers(0, 999),
    log_moment=st.floats(11, 23),
    second=st.sampled_from([0, 7.25, 59.96, 59.999]),
    place=st.sampled_from([Place(-89.99, -179.99), Place(0, 0), Place(61.5, 179.5)]),
    depth_km=st.sampled_from([None, -2, 690]),
)
def test_obspy_reads_back_the_fixed_column_formats(
    solution, write, seed, log_moment, second, place, depth_km
):
    tensor = MomentTensor.from_ned(10**log_moment * np.random.default_rng(seed).normal(size=6))
    solution = replace(solution, tensor=tensor, centroid=Centroid(place, depth_km or 12, 138.2))
    trigger = make_trigger(
        time=ORIGIN + second, depth_km=depth_km, description=HOSTILE, **vars(place)
    )
    text = write(
        documents.solution_document(solution, trigger),
        documents.trigger_document(trigger),
        EVENT_ID,
        State.PUBLISHED,
    )
    (event,) = obspy.read_events(io.BytesIO(text.encode("ascii")), write.__name__.upper())
    centroid = event.preferred_origin()
    assert elements_of(event) == pytest.approx(tensor.use_nm, abs=1e-3 * tensor.moment_nm)
    assert event.preferred_magnitude().mag == pytest.approx(tensor.mw, abs=0.01)
    assert abs(centroid.time.timestamp - trigger.time - 138.2) <= 0.051
    assert (centroid.latitude, centroid.longitude) == (place.latitude, place.longitude)
    assert centroid.depth == 1e3 * solution.centroid.depth_km


def test_isf_has_each_value_in_its_columns_and_obspy_reads_the_origins(entry):
    elements = 1e16 * np.array([1.1, -2.2, 1.1, 0.4, -0.5, 0.6])
    summary = entry.summary | {"tensor_use_nm": list(elements), "author": "Old (system)"}
    summary |= dict.fromkeys(("mw_sigma", "station_count", "azimuthal_gap_deg", "source_function"))
    summary |= {"moment_nm": 2.1e16, "first_motions": None, "depth_90_km": None}
    content = written("isf", replace(entry, summary=summary, hold="it (#PRIME) waits"))
    (event,) = obspy.read_events(io.BytesIO(content))
    assert event.event_descriptions[0].text.startswith("UNPUBLISHED =1+1")
    origin, centroid = event.origins
    assert (event.preferred_origin(), origin.time, origin.depth) == (origin, ORIGIN, 9000)
    assert (centroid.latitude, centroid.creation_info.author) == (summary["latitude"], "Oldsystem")
    assert [(m.magnitude_type, m.origin_id) for m in event.magnitudes][1] == (
        "Mw",
        centroid.resource_id,
    )
    lines = content.decode("ascii").splitlines()
    at = next(number for number, line in enumerate(lines) if "#MOMTENS" in line)
    tensor, errors, head, plane, other, axes_head, axes = lines[at + 2 : at + 9]
    assert tensor[11:19] == "16 2.100"
    assert tensor[26:67] == " 1.100 -2.200  1.100  0.400  0.600 -0.500"  # Mtp comes before Mrp
    assert (plane[15:39], other[:3]) == ("BDC 275.00 40.00  -85.00", " (+")
    assert (float(axes[13:19]), float(axes[53:59])) == (0.126, -0.126)
    widths = [len(line) for line in (tensor, errors, head, plane, other, axes_head, axes)]
    assert widths == [88, 88, 64, 64, 64, 83, 83]


def test_ndk_has_five_lines_of_eighty_columns_with_planes_axes_and_counts(entry, solution):
    content = written("ndk", entry)
    assert [len(line) for line in content.splitlines()] == [80] * 5
    mechanism = obspy.read_events(io.BytesIO(content))[0].focal_mechanisms[0]
    plane, used = mechanism.nodal_planes.nodal_plane_1, mechanism.moment_tensor.data_used
    assert (plane.strike, plane.dip, plane.rake) == (275, 40, -85)
    assert mechanism.principal_axes.t_axis.length == pytest.approx(10**15.1, rel=1e-3)
    assert sum(each.component_count for each in used) == len(solution.fits)


def test_quakeml_carries_review_and_dispute_and_stays_valid(entry):
    content = written("quakeml", entry, grade="B", dispute="cmt <disagrees>", is_reviewed=True)
    assert _validate(io.BytesIO(content))
    mechanism = obspy.read_events(io.BytesIO(content))[0].preferred_focal_mechanism()
    assert (mechanism.evaluation_mode, mechanism.evaluation_status) == ("manual", "reviewed")
    assert (mechanism.extra.grade.value, mechanism.comments[0].text) == ("B", "cmt <disagrees>")


def test_a_withdrawal_rejects_our_solution_but_does_not_deny_the_earthquake(entry):
    (event,) = obspy.read_events(io.BytesIO(written("quakeml", entry, withdrawal="why")))
    assert (event.event_type, event.focal_mechanisms[0].evaluation_status) == (None, "rejected")
    assert written("bulletin", entry, withdrawal="why").startswith(b"WITHDRAWN")
    assert written("ndk", entry, withdrawal="why") == b""


def test_seiscomp_xml_is_valid_and_meets_the_rules_of_import(entry):
    content = written("scml", entry, dispute="cmt disagrees")
    assert is_valid_scml(io.BytesIO(content))
    root = etree.fromstring(content)
    mechanism = root.find(".//{*}focalMechanism")
    assert mechanism.findtext("{*}triggeringOriginID") == "Origin/77"
    assert mechanism.findtext("{*}creationInfo/{*}creationTime").startswith("2025-01-01T12:01:39")
    assert all(int(mechanism.findtext(f".//{{*}}{n}Count")) > 0 for n in ("station", "component"))
    (event,) = obspy.read_events(io.BytesIO(content), "SCML")
    assert elements_of(event) == pytest.approx(entry.summary["tensor_use_nm"])
    assert [bool(m.origin_id) for m in event.magnitudes if m.magnitude_type == "Mw"] == [True]


@pytest.mark.parametrize("origin_id", ["smi:test.catalog/Origin/77", "Origin#2025:01.77", ""])
def test_an_import_into_seiscomp_holds_nothing_but_our_own_objects(entry, origin_id):
    summary = entry.summary | {"trigger": entry.trigger | {"origin_id": origin_id}}
    content = written("seiscomp", replace(entry, summary=summary), is_reviewed=True)
    assert is_valid_scml(io.BytesIO(content))
    centroid, mechanism = etree.fromstring(content).find("{*}EventParameters").iterfind("{*}*")
    assert [centroid.findtext(f"{{*}}{name}") for name in ("type", "evaluationMode")] == [
        "centroid",
        "automatic",
    ]
    assert [each.findtext("{*}type") for each in centroid.iterfind("{*}magnitude")] == ["Mw"]
    assert mechanism.findtext("{*}evaluationMode") == "manual"
    assert mechanism.findtext("{*}triggeringOriginID", "") == origin_id.removeprefix(
        "smi:test.catalog/"
    )


def test_each_remark_reaches_seiscomp_under_one_id_so_that_a_later_one_replaces_it(entry):
    held, texts = {}, []
    for standing in {"is_final": False, "dispute": "why", "withdrawal": "why"}, {}:
        content = written("seiscomp", entry, **standing)
        assert is_valid_scml(io.BytesIO(content))
        comments = etree.fromstring(content).iter("{*}comment")
        held |= {each.findtext("{*}id"): each.findtext("{*}text") for each in comments}
        texts.append(sorted(held.values()))
    assert texts == [
        ["preliminary: more records are to come", "why", "why"],
        ["final", "not disputed", "not withdrawn"],
    ]


def test_csv_keeps_a_formula_as_text_and_geojson_keeps_the_text_as_it_is(entry):
    (row,) = csv.DictReader(io.StringIO(written("csv", entry).decode()))
    assert row["region"].startswith("'=1+1|<script>")
    assert (float(row["rake1_deg"]), float(row["mw"])) == (-85, 4)
    (feature,) = json.loads(written("geojson", entry))["features"]
    assert feature["properties"]["region"] == HOSTILE
    assert feature["geometry"]["coordinates"] == [
        entry.summary[k] for k in ("longitude", "latitude")
    ]


@pytest.mark.parametrize(
    ("given", "shown"),
    [("explosion", "explosion"), ("volcano-tectonic", "earthquake"), ("", ""), ("odd|type", "")],
)
def test_fdsn_text_ends_with_the_events_type_as_in_quakeml(entry, given, shown):
    summary = entry.summary | {"trigger": entry.trigger | {"event_type": given}}
    text = fdsn_text([replace(entry, summary=summary)], PUBLISHER)
    (row,) = csv.DictReader(io.StringIO(text), delimiter="|", quoting=csv.QUOTE_NONE)
    assert (len(row), list(row.items())[-1]) == (14, ("EventType", shown))
    assert len(obspy.read_events(io.StringIO(text), "EVENTTXT")) == 1


def test_psmeca_gives_longitude_first_and_dyne_centimetres(entry):
    *numbers, name = written("psmeca", entry).split()
    longitude, latitude, _, *mantissas, exponent, _, _ = map(float, numbers)
    assert (round(longitude), round(latitude), name.decode()) == (22, 38, EVENT_ID)
    elements_nm = np.array(mantissas) * 10 ** (exponent - 7)
    assert elements_nm == pytest.approx(entry.summary["tensor_use_nm"], abs=1e12)
