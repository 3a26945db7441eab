import io

import httpx
import obspy
import pytest
from lxml import etree, html
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException
from obspy.io.quakeml.core import _validate
from PIL import Image

from service.daemon.core import Daemon
from service.publish.formats.registry import FORMATS
from service.web.routes import fdsnws
from tests.support.helpers import ORIGIN, make_settings, make_trigger, metric
from tests.support.misbehaviour import WORK
from tests.support.office import HOSTILE, TOKEN, variant
from tests.support.stocked import site as site

BEARER = {"Authorization": f"Bearer {TOKEN}"}
QUERY = "/fdsnws/event/1/query"


@pytest.fixture
def doubtful(site):
    """The address of the event that waits for review, which is put back afterwards."""
    address = f"/events/{site.ids['doubtful']}"
    yield address
    site.client.cookies.clear()
    site.post(f"/api{address}/review", json={"action": "release"}, headers=BEARER)


def test_obspy_discovers_the_event_service_and_reads_our_mechanisms(site):
    client = Client(site.daemon.url)
    assert client.services["available_event_catalogs"] == {"quaketensor"}
    assert client.get_webservice_version("event") == [1, 2, 0]
    start = obspy.UTCDateTime(ORIGIN)
    events = client.get_events(starttime=start, minmagnitude=5.5, updatedafter=start, limit=5)
    assert [event.preferred_magnitude().mag for event in events] == [5.5, 6.5]
    assert events[0].preferred_focal_mechanism().nodal_planes.nodal_plane_1.strike == 275
    with pytest.raises(FDSNNoDataException):
        client.get_events(minmagnitude=9)
    table = obspy.read_events(io.StringIO(site.get(f"{QUERY}?format=text").text), "EVENTTXT")
    assert [event.origins[0].depth for event in table] == [30e3, 600e3, 9e3]


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ("", "tonga fiji greece"),
        ("orderby=magnitude", "fiji tonga greece"),
        ("orderby=time-asc&limit=1&offset=2", "fiji"),
        ("start=2025-01-01T13:00:00&end=2025-01-01T13:59:59.5", "fiji"),
        ("minlon=170&maxlon=-170", "tonga fiji"),
        ("minlatitude=-19&maxlatitude=0", "fiji"),
        ("lat=-18&lon=179&maxradius=7", "tonga fiji"),
        ("lat=-18&lon=179&minradius=5&maxradius=7", "tonga"),
        ("mindepth=10&maxdepth=100", "tonga"),
        ("minmag=4&maxmag=5.5&magtype=Mw", "tonga greece"),
        ("updatedafter=2025-01-01T13:30:00", "deleted tonga"),
        ("eventid=smi:test.catalog/fiji&includearrivals=TRUE", "fiji"),
        ("eventtype=unknown&contributor=quaketensor&minmag=6", "fiji"),
    ],
)
def test_an_fdsn_query_finds_what_it_asks_for(site, query, names):
    response = site.get(f"{QUERY}?{query}")
    assert site.names_in(response.text) == names
    assert _validate(io.BytesIO(response.content))


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ("catalog=other", 204, ""),
        ("magtype=mb", 204, ""),
        ("eventid=' OR 1=1 --", 204, ""),
        ("minmag=9&nodata=404", 404, "no event matches"),
        ("colour=red", 400, "colour: unknown parameter"),
        ("starttime=yesterday", 400, "starttime: it is not a time"),
        ("minmag=nan", 400, "minmagnitude"),
        ("minlat=91", 400, "minlatitude"),
        ("mindepth=9&maxdepth=1", 400, "mindepth exceeds maxdepth"),
        ("minmag=1&minmagnitude=2", 400, "more than once"),
        ("limit=0", 400, "limit"),
    ],
)
def test_an_fdsn_query_without_an_answer_says_why(site, query, status, cause):
    response = site.get(f"{QUERY}?{query}")
    assert (response.status_code, cause in response.text) == (status, True)
    assert response.text.startswith(f"Error {status}: ") or status == 204


def test_too_many_events_are_refused_and_not_cut_short(site, monkeypatch):
    monkeypatch.setattr(fdsnws, "MAX_EVENTS", 2)
    assert [site.get(f"{QUERY}?{q}").status_code for q in ("", "limit=2")] == [413, 200]


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ("status=&grade=&min_mw=&start=", "deleted doubtful tonga fiji greece declined"),
        ("status=needs-review", "doubtful"),
        ("grade=B&min_mw=5", "tonga fiji"),
        ("start=2025-01-01T12:00&end=2025-01-01T14:00", "fiji greece"),
        ("per_page=2&page=2", "tonga fiji"),
    ],
)
def test_the_list_and_the_api_filter_and_page_alike(site, query, names):
    assert site.names_in(site.get(f"/?{query}").text) == names
    assert site.names_in(site.get(f"/api/events?{query}").text) == names


def test_text_from_a_catalog_stays_text_on_every_page(site):
    pages = [
        "/",
        f"/events/{site.ids['fiji']}/report.html",
        *(f"/events/{i}" for i in site.ids.values()),
    ]
    for address in pages:
        page = html.fromstring(site.get(address).text)
        assert '<script>alert("x")</script>' in page.text_content()
        assert {script.get("src") for script in page.iter("script")} <= {"/static/refresh.js"}
        assert not page.xpath("//*[contains(@src, '//') or contains(@href, '//')]")
    entry = etree.fromstring(site.get("/feeds/atom.xml").content).find("{*}entry")
    assert entry.findtext("{*}title").startswith("WITHDRAWN: Mw 4.4, =1+1|<script>")


def test_a_beachball_has_the_size_asked_for_and_shows_if_it_is_not_published(site):
    def picture(name):
        answer = site.get(f"/events/{site.ids[name]}/beachball.png?size=101&version=1")
        image = Image.open(io.BytesIO(answer.content))
        # A normal fault is white at the centre, and compressed in the north.
        spots = (0, 0), (50, 50), (50, 6), (2, 83)
        corner, centre, north, band = map(image.getpixel, spots)
        assert (image.size, corner[3], centre) == ((101, 101), 0, (255, 255, 255, 255))
        return image.text["Title"], north[:3], band[3] > 0

    title, green, has_band = picture("greece")
    assert (title[:6], green, has_band) == ("Mw 4.0", (0x17, 0x75, 0x3A), False)
    for name, mark in ("doubtful", "UNPUBLISHED"), ("deleted", "WITHDRAWN"):
        title, grey, has_band = picture(name)
        assert (title.partition(":")[0], grey == green, has_band) == (mark, False, True)
    address = f"/events/{site.ids['deleted']}"
    assert f"{address}/beachball.svg?version=1" in site.get(address).text
    drawing = etree.fromstring(site.get(f"{address}/beachball.svg").content)
    assert (drawing.get("width"), drawing.find(".//{*}script")) == ("192pt", None)
    assert "<script>" in drawing.findtext("{*}title")
    for wrong, status in ("png?size=9999", 400), ("pdf", 400), ("png?version=9", 404):
        assert site.get(f"{address}/beachball.{wrong}").status_code == status


@pytest.mark.parametrize("kind", FORMATS.values(), ids=FORMATS)
def test_each_format_is_a_feed_and_a_download(site, kind):
    feed = site.get(f"/feeds/events.{kind.suffix}")
    download = site.get(f"/events/{site.ids['doubtful']}/solution.{kind.suffix}")
    assert (feed.headers["Content-Type"], download.status_code) == (kind.media_type, 200)
    assert site.ids["fiji"][-6:] in feed.text
    assert site.ids["doubtful"][-6:] in download.text


@pytest.mark.parametrize(
    ("address", "status", "cause"),
    [
        ("/api/events/none", 404, "no event 'none'"),
        ("/api/events/a%00b", 400, "zero byte"),
        ("/api/events?page=0", 400, "page"),
        ("/api/events?start=soon", 400, "start: it is not a time"),
        ("/feeds/events.doc", 404, "the formats are"),
    ],
)
def test_a_wrong_address_gets_its_cause_as_json_or_as_a_page(site, address, status, cause):
    answer, page = (site.get(address, headers={"Accept": each}) for each in ("*/*", "text/html"))
    assert (answer.status_code, cause in str(answer.json())) == (status, True)
    sentence = html.fromstring(page.text).findtext(".//main//p")
    assert (page.status_code, cause in sentence[0].lower() + sentence[1:]) == (status, True)


def test_feeds_answer_304_until_something_is_published(site, doubtful):
    addresses = ("/feeds/quakeml.xml", "/feeds/atom.xml")
    headers = [site.get(address).headers for address in addresses]

    def statuses():
        return [
            site.get(address, headers={question: known[answer]}).status_code
            for address, known in zip(addresses, headers, strict=True)
            for question, answer in (
                ("If-None-Match", "ETag"),
                ("If-Modified-Since", "Last-Modified"),
            )
        ]

    assert statuses() == [304] * 4
    assert metric(site.daemon.url, "review_events") == 1
    event = site.post(f"/api{doubtful}/review", json={"action": "confirm"}, headers=BEARER).json()
    assert (event["status"], event["actions"][-1]["operator"]) == ("published", "<duty>")
    assert statuses() == [200] * 4


def test_nothing_changes_without_a_token_or_from_another_site(site, doubtful):
    def confirm(key="", **headers):
        form = {"action": "confirm", "form_key": key, "comment": HOSTILE}
        return site.post(f"{doubtful}/review", data=form, headers=headers).status_code

    def by_api(**headers):
        return site.post(
            f"/api{doubtful}/review", json={"action": "confirm"}, headers=headers
        ).status_code

    assert [by_api(), by_api(Authorization="Bearer wrong"), confirm()] == [401] * 3
    assert site.post("/sign-in", data={"token": "wrong"}).status_code == 401
    assert "HttpOnly" in site.post("/sign-in", data={"token": TOKEN}).headers["Set-Cookie"]
    key = html.fromstring(site.get(doubtful).text).xpath("//*[@name='form_key']/@value")[0]
    assert by_api() == 401, "a cookie must not open the API"
    assert confirm() == confirm(key, Origin="http://other.example") == 403
    assert confirm(key, **{"Sec-Fetch-Site": "same-site"}) == 403
    assert site.post(f"{doubtful}/review", content=bytes(2**18 + 1)).status_code == 413
    assert site.get(f"/api{doubtful}").json()["status"] == "needs-review"
    assert confirm(key, Origin=site.daemon.url) == 303
    log = html.fromstring(site.get(doubtful).text).get_element_by_id("log").text_content()
    assert "<duty>confirm version 1=1+1|<script>" in log


def test_review_is_off_until_there_is_an_operator(tmp_path):
    with Daemon(make_settings(tmp_path), work=WORK) as daemon:
        address = f"{daemon.url}/api/events/any/review"
        response = httpx.post(address, json={"action": "confirm"}, headers=BEARER, trust_env=False)
    assert (response.status_code, "review is off" in response.text) == (403, True)


def test_an_unreliable_solution_shows_the_catalogs_size_and_does_not_pass_for_solving(
    site, solution
):
    site.office.announce(make_trigger("poor", time=ORIGIN - 9e5, magnitude=4.4), jobs=2)
    site.office.finish(variant(solution, "D", 120, mw=4.9))
    (row,) = html.fromstring(site.get("/?end=2024-12-25").text).xpath("//*[@id='events']//tr[td]")
    words = " ".join(row.text_content().split())
    assert ("M 4.4 D unreliable so far" in words, "4.9" in words) == (True, False)
    page = html.fromstring(site.get(row.xpath(".//a/@href")[0]).text)
    assert "Mw" not in page.findtext(".//h1")
