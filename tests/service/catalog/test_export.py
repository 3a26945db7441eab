import csv
import io
import json
import tracemalloc
from datetime import UTC, datetime

import obspy
import pandas
import pytest
from lxml import etree, html
from obspy.io.quakeml.core import _validate
from obspy.io.seiscomp.core import validate as is_valid_scml
from typer.testing import CliRunner

import quaketensor
from benchmarks.pages import multiply
from service.catalog import reading
from service.catalog.selection import Selection
from service.cli.main import app
from service.errors import InputError
from service.publish.flat_rows import COLUMNS
from service.publish.formats import seiscomp
from service.publish.formats.registry import FORMATS
from service.web.routes import feeds
from tests.support.helpers import ORIGIN, make_trigger
from tests.support.office import TOKEN, variant
from tests.support.shared_data import ROOT
from tests.support.stocked import site as site

BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture
def rejected(site):
    """The address of a solution of grade B that an operator has rejected."""
    address = f"/events/{site.ids['fiji']}"
    site.post(f"/api{address}/review", json={"action": "reject"}, headers=BEARER).raise_for_status()
    yield address
    site.post(f"/api{address}/review", json={"action": "release"}, headers=BEARER)


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ("", "greece fiji tonga"),
        ("starttime=2025-01-01T13:00:00", "fiji tonga"),
        ("start=2025-01-01T12:30&end=2025-01-01T14:00:00", "fiji"),
        ("month=2025-01&minlon=170&maxlon=-170&maxdepth=100", "tonga"),
        ("month=2024-12", ""),
        ("latitude=38&longitude=22.1&maxradiuskm=10", "greece"),
        ("lat=-18&lon=179&minradius=5&maxradius=7", "tonga"),
        ("min_mw=5.5&grade=A", "tonga"),
        ("reviewed=true", ""),
        ("status=needs-review,retracted", "doubtful deleted"),
        ("status=any&maxmag=4.3", "greece doubtful"),
        ("orderby=magnitude&limit=2&offset=2", "tonga greece"),
        ("eventid=fiji", "fiji"),
    ],
)
def test_an_export_holds_what_is_selected(site, query, names):
    assert site.names_in(site.get(f"/export.csv?{query}").raise_for_status().text) == names


@pytest.mark.parametrize("route", ["/feeds/events.ndk", "/feeds/atom.xml", "/api/events", "/"])
def test_feeds_and_lists_honour_the_names_of_fdsn(site, route):
    def found(query):
        text = site.get(f"{route}?{query}").raise_for_status().text
        return (
            text.count("CENTROID:") if route.endswith("ndk") else len(site.names_in(text).split())
        )

    assert found("starttime=2025-01-01T12:30&endtime=2025-01-01T14:00:00") == 2
    assert found("latitude=-20&longitude=-175&maxradius=1") == 1
    assert found("minmagnitude=6&maxlatitude=0") == 1
    assert found("maxlatitude=0&orderby=time-asc&limit=1") == 1


@pytest.mark.parametrize("route", ["/export.csv", "/feeds/events.ndk", "/api/events", "/bulletin"])
@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ("minmagnitde=5", 400, "minmagnitde: there is no such filter; did you mean minmagnitude?"),
        ("region=Greece", 400, "region: there is no such filter"),
        ("latitude=38", 400, "a circle needs a latitude, a longitude and a radius"),
        ("min_mw=big", 400, "min_mw: Input should be a valid number"),
        ("min_mw=5&minmag=6", 400, "minmagnitude is given more than once"),
        ("grade=A&grade=B", 400, "grade is given more than once"),
        ("month=July", 400, "month: it is not a month like 2019-07"),
        ("sequence=none", 404, "there is no event"),
    ],
)
def test_a_filter_that_cannot_be_honoured_is_refused(site, route, query, status, cause):
    answer = site.get(f"{route}?{query}")
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True)


def test_a_released_route_still_takes_a_name_that_only_gets_past_a_cache(site):
    answer = site.get("/api/events?_=17&n%0Ao=1")
    assert (answer.status_code, answer.headers["Quaketensor-Ignored"]) == (200, "_, n%0Ao")
    assert site.get("/export.csv?_=17").status_code == 400


def test_a_feed_of_a_period_is_whole_or_refused(site, monkeypatch):
    web = site.daemon.settings.web
    monkeypatch.setitem(vars(web), "feed_events", 1)
    assert site.names_in(site.get("/feeds/events.csv").text) == "deleted"
    assert len(site.names_in(site.get("/feeds/events.csv?start=2025-01-01").text).split()) == 4
    monkeypatch.setattr(feeds, "MAX_EVENTS", 3)
    assert site.get("/feeds/events.csv?start=2025-01-01").status_code == 413


def test_a_filtered_feed_tells_of_a_withdrawal_whatever_the_filter_then_says(site, rejected):
    rows = csv.DictReader(io.StringIO(site.get("/feeds/events.csv?reviewed=false&maxlat=0").text))
    assert [row["state"] for row in rows] == ["published", "withdrawn"]


@pytest.mark.parametrize("kind", FORMATS.values(), ids=FORMATS)
def test_a_download_says_if_it_is_not_published(site, kind):
    held, published = (
        site.get(f"/events/{site.ids[name]}/solution.{kind.suffix}")
        for name in ("doubtful", "tonga")
    )
    assert (held.headers["Quaketensor-State"], "unpublished" in held.text.lower()) == (
        "unpublished",
        True,
    )
    assert "unpublished" not in published.text.lower()


def test_the_report_of_a_rejected_solution_does_not_call_it_reliable(site, rejected):
    text = html.fromstring(site.get(f"{rejected}/report.html").text).body.text_content()
    assert ("WITHDRAWN: an operator rejected" in text, "Reliable" in text) == (True, False)
    assert site.get(f"/api{rejected}/solutions/1").json()["state"] == "withdrawn"
    assert "Reliable" in site.get(f"/events/{site.ids['tonga']}/report.html").text


def test_streamed_documents_are_valid_across_their_batches(site, monkeypatch):
    monkeypatch.setattr(reading, "_BATCH", 2)
    monkeypatch.setattr(seiscomp, "_BATCH", 2)
    quakeml, scml, geojson, empty = (
        site.get(f"/export.{name}").content for name in ("xml", "scml", "geojson", "scml?minmag=9")
    )
    assert _validate(io.BytesIO(quakeml))
    assert is_valid_scml(io.BytesIO(scml))
    assert is_valid_scml(io.BytesIO(empty))
    for document in quakeml, scml:
        events = obspy.read_events(io.BytesIO(document))
        assert [event.preferred_magnitude().mag for event in events] == [4, 6.5, 5.5]
    assert len(json.loads(geojson)["features"]) == 3
    assert site.get("/export.ndk?without_mw=true").status_code == 400


def test_an_event_has_one_name_in_every_format(office, solution):
    office.solve(make_trigger(latitude=54.9, longitude=153.2, description=""), variant(solution))
    (entry,) = reading.selected_entries(office.database, Selection())
    for name, kind in FORMATS.items():
        if name not in ("psmeca", "seiscomp"):  # they have no place for it
            assert b"sea of okhotsk" in kind.write([entry], office.settings.publisher).lower(), name


def test_python_reads_a_catalog_and_rows_that_pandas_takes(site):
    settings = site.daemon.settings.model_dump(
        mode="json", include={"data_dir", "database"}, exclude_none=True
    )
    since = datetime.fromtimestamp(ORIGIN + 1, UTC)
    table = pandas.DataFrame(quaketensor.read_rows(settings=settings, starttime=since))
    assert tuple(table.columns) == COLUMNS
    assert table.catalog_id.tolist() == ["smi:test.catalog/fiji", "smi:test.catalog/tonga"]
    assert (table.mw.mean(), set(table.faulting)) == (6, {"normal"})
    assert table.p_plunge_deg.tolist() == pytest.approx([84, 84], abs=1)
    assert pandas.to_datetime(table.origin_time)[0].timestamp() == ORIGIN + 3600
    catalog = quaketensor.read_catalog(settings=settings, end=obspy.UTCDateTime(ORIGIN + 1))
    assert [event.preferred_magnitude().mag for event in catalog] == [4]
    with pytest.raises(InputError, match="min_magnitude: unknown parameter"):
        quaketensor.read_rows(settings=settings, min_magnitude=5)


def test_every_column_is_explained():
    manual = (ROOT / "docs" / "catalog.md").read_text()
    assert [name for name in COLUMNS if f"`{name}`" not in manual] == []


@pytest.mark.parametrize("database_settings", [{}])
def test_an_export_does_not_hold_its_solutions_in_memory(office, solution, monkeypatch):
    office.solve(make_trigger(), variant(solution))
    multiply(office.database, 400)
    monkeypatch.setattr(reading, "_BATCH", 20)

    def peak_bytes(count):
        tracemalloc.start()
        entries = reading.selected_entries(office.database, Selection(limit=count), False)
        lines = sum(1 for _ in FORMATS["csv"].stream(entries, office.settings.publisher))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert lines == count + 1
        return peak

    peak_bytes(40)  # loads the regions and compiles the queries
    assert peak_bytes(400) < 2 * peak_bytes(40)


@pytest.mark.parametrize("database_settings", [{}])
def test_the_command_needs_no_daemon_and_names_what_is_wrong(office, solution, tmp_path):
    office.solve(make_trigger(), variant(solution))
    office.solve(make_trigger("poor", time=ORIGIN + 9000), variant(solution, "D"))
    (config := tmp_path / "own.toml").write_text(f'data_dir = "{office.settings.data_dir}"')

    def export(*options):
        return CliRunner().invoke(app, ["export", "--config", str(config), *map(str, options)])

    done = export("--status", "any", "--region", -180, 180, -90, 90, "--out", tmp_path / "all.meca")
    assert "1 published, 1 unreliable" in done.stderr
    assert (tmp_path / "all.meca").read_text().endswith(" UNRELIABLE\n")
    assert len(etree.fromstring(export("--format", "quakeml").stdout_bytes)[0]) == 1
    for options, cause in (
        (("--out", tmp_path / "all.doc"), "names no format; --format takes quakeml"),
        (("--start", "July"), "--start: it is not a time"),
        (("--min-mw", 5, "--max-mw", 4), "--min-mw exceeds --max-mw"),
        (("--near", 95, 0, 1), "--near: Input should be less"),
        (("--results", tmp_path), "holds no result.json"),
        (("--out", config / "all.csv"), "cannot write"),
    ):
        assert cause in str(export(*options).exception)
    config.write_text('data_dir = "mistyped"')
    assert "there is no database" in str(export().exception)
    assert not (tmp_path / "mistyped").exists()
