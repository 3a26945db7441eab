"""First motions on pages and figures, and at the desk."""

import re
from dataclasses import replace

import httpx
import numpy as np
import pytest
from lxml import html
from selenium.webdriver.common.by import By
from typer.testing import CliRunner

from service.cli.commands.review import parse_polarities
from service.cli.main import app
from service.errors import InputError
from service.publish import documents
from service.publish.figures import figure_file
from service.replay.simulation import BROADBAND, three_components
from service.web.desk.onsets import _upward_velocity
from service.web.rendering import notebook_view, report_page
from solvers.appraisal.evidence import ScanPoint
from solvers.earth.geometry import Place
from solvers.records.arrivals import Arrival, Reader
from solvers.records.channel import Record
from solvers.source.faults import FaultPlane
from solvers.source.tensor import moment_of_magnitude_nm
from tests.support.browser import chromium, click, patiently, resize, see, type_into
from tests.support.helpers import make_trigger
from tests.support.office import TOKEN
from tests.support.shared_data import bundle
from tests.support.stage import Stage

SWAPPED = "WB.LBC"

# Slip along a vertical plane that strikes north compresses the north-east and the south-west.
TENSOR = FaultPlane(0, 90, 0).tensor(moment_of_magnitude_nm(2.74))
ARRIVALS = tuple(
    Arrival(station=name, distance_km=5 + n, azimuth_deg=az, takeoff_deg=i, polarity=p, **more)
    for n, (name, az, i, p, more) in enumerate(
        [
            ("XX.DOWNGOING", 45, 60, 0.9, {"mw": 2.5}),
            ("XX.UPGOING", 135, 120, -0.8, {"reader": Reader.CATALOG}),
            ("XX.<b>$W^$", 225, 90, -0.2, {}),
            ("XX.SILENT", 300, 50, 0, {"mw": 2.9}),
        ]
    )
)


def document_of(solution, **changes):
    solution = replace(solution, tensor=TENSOR, arrivals=ARRIVALS, **changes)
    trigger = make_trigger()
    result = documents.solution_document(solution, trigger)
    result |= {"trigger": documents.trigger_document(trigger), "plan": []}
    return result, documents.waveform_rows(solution)


@pytest.fixture
def of_first_motions(solution):
    other = FaultPlane(30, 40, 90).tensor(TENSOR.moment_nm)
    return document_of(
        solution,
        method="first-motion",
        constraint="double couple",
        mechanisms=(ScanPoint(TENSOR, 9, 77), ScanPoint(other, 9, 61)),
        **dict.fromkeys(("fits", "depth_scan", "figures", "influences", "notes"), ()),
        details={},
    )[0]


def words_of(element):
    return " ".join(" ".join(element.itertext()).split())


def figure_words(result, waveforms=()):
    """Matplotlib writes each text as a comment before its outlines."""
    return " ".join(re.findall("<!-- (.*) -->", figure_file(result, waveforms, "svg").decode()))


def test_first_motions_lie_where_a_stereonet_has_them_and_those_that_disagree_are_named(solution):
    result, waveforms = document_of(solution, counts_first_motions=False)
    page = html.fromstring(report_page(result, waveforms))
    marks = {each.get("data-station"): each for each in page.xpath("//g[@data-station]")}
    assert {name: (each.get("class"), each.get("transform")) for name, each in marks.items()} == {
        "XX.DOWNGOING": ("polarity up", "translate(50.0 -50.0)"),
        "XX.UPGOING": ("polarity down", "translate(-50.0 -50.0)"),
        "XX.<b>$W^$": ("polarity down", "translate(-70.7 70.7)"),
    }
    assert (
        float(marks["XX.<b>$W^$"].get("opacity")) < 0.5 < float(marks["XX.UPGOING"].get("opacity"))
    )
    assert [name for name, each in marks.items() if each.find_class("against")] == ["XX.<b>$W^$"]
    assert words_of(page.get_element_by_id("disagreeing")) == (
        "1 of 3 disagrees: XX.<b>$W^$ 60 % . They were not used for this solution."
    )
    table = words_of(page.get_element_by_id("readings"))
    assert "45° 60° up 95 % automatic automatic 2.5" in table
    assert "135° 120° down 90 % catalog" in table
    assert page.get_element_by_id("waveforms") is not None
    drawn = figure_words(result, waveforms)
    assert "(1 of 3). The first motions were not used" in drawn
    assert "Observed (solid)" in drawn


def test_a_solution_of_first_motions_claims_no_waveform_fit(of_first_motions):
    page = html.fromstring(report_page(of_first_motions, []))
    for words in words_of(page.find("body")), figure_words(of_first_motions):
        assert re.search(r"No waveform is fitted.*three times", words)
        assert ("2.74" in words, "61 %" in words, "XX.SILENT" in words) == (True, True, True)
        assert not re.search("Waveforms|synthetic|Centroid|Duration|Source type|Band", words)
    assert len(page.xpath("//*[@id='station-map']//g[title]")) == 4


def test_a_size_that_was_not_measured_is_never_shown(of_first_motions):
    result = of_first_motions | {"has_mw": False}
    result["other_solutions"] = [dict(result)]
    pages = (html.fromstring(each) for each in (report_page(result, []), notebook_view(result)))
    for words in *map(words_of, pages), figure_words(result):
        assert "no Mw" in words
        assert not re.search(r"\b2\.74?\b|e\+13|Mw is useful", words)


def test_a_sensor_that_is_described_as_upside_down_is_drawn_the_right_way_up():
    channel = three_components("XX.A..HH", Place(0, 0), 50, BROADBAND)[0]
    counts = np.where(np.arange(1000) // 5 == 100, 1e4, 0)  # a push at 10 s
    for dip_deg, sign in (-90, 1), (90, -1):
        velocity = _upward_velocity(Record(replace(channel, dip_deg=dip_deg), 0, 0.02, counts), 10)
        swings = velocity.counts[abs(velocity.counts) > 0.2 * abs(velocity.counts).max()]
        assert np.sign(swings[0]) == sign
    counts[490:510] = np.nan
    assert _upward_velocity(Record(channel, 0, 0.02, counts), 10) is None


@pytest.mark.parametrize("typed", [["XX.A"], ["=up"], ["XX.A=up", "XX.A=down"]])
def test_a_mistyped_polarity_option_is_refused(typed):
    with pytest.raises(InputError, match="--polarity"):
        parse_polarities(typed)


@pytest.fixture(scope="module")
def stage(tmp_path_factory):
    """A real event, with the leads of its nearest station's sensor swapped."""
    real = bundle("bohemia-2018-05-14-0154")
    segments = [
        replace(each, counts=-each.counts) if each.channel.startswith(f"{SWAPPED}.") else each
        for each in real.segments
    ]
    folder, real = tmp_path_factory.mktemp("first-motions"), replace(real, segments=segments)
    with Stage(folder, real, ("first-motion",), triggers={"min_magnitude": 1}) as stage:
        stage.event = stage.lists(stage.true)["true"]
        stage.address = f"/events/{stage.event['id']}"
        yield stage


def last_trial(stage):
    event = stage.at_rest()["true"]
    result = stage.get(f"/api{stage.address}/solutions/{event['versions'][-1]['version']}").json()
    return event, result, {row["station"]: row for row in result["arrivals"]}


@pytest.mark.shared
def test_the_desk_shows_each_p_wave_swinging_the_way_that_was_read(stage):
    section = stage.get(f"/api{stage.address}/records?version=1").json()
    sure = [row for row in section["first_motions"] if abs(row["polarity"]) > 0.8]
    assert len(sure) >= 7
    for row in sure:
        start = np.array(row["record"]["samples"][:190])  # up to 0.16 s after the onset
        first = np.argmax(abs(start) > 0.15 * abs(start).max())
        assert (np.sign(start[first]), first > 135) == (np.sign(row["polarity"]), True)
    traces = (trace for station in section["stations"] for trace in station["traces"])
    assert all(trace["is_used"] or trace["reason"] for trace in traces)


@pytest.mark.shared
def test_an_analyst_flips_one_first_motion_and_drops_another_on_a_phone(stage):
    before = stage.get(f"/api{stage.address}/solutions/1").json()["arrivals"]
    dropped = before[-1]["station"]
    assert next(row["polarity"] for row in before if row["station"] == SWAPPED) > 0.5
    radios = [
        f"//input[@name='polarity:{n}'][@value='{v}']"
        for n, v in ((SWAPPED, "down"), (dropped, "none"))
    ]
    with chromium() as browser:
        resize(browser, 360, 700)
        browser.get(f"{stage.daemon.url}/sign-in?back={stage.address}/desk")
        type_into(browser, "token", TOKEN + "\n")
        for radio in radios:
            click(browser, radio)
        click(browser, "//button[.='Raw']")
        see(browser, "Counts, each on its own scale")
        click(browser, "//button[.='Solve with these']")
        see(browser, f"An operator chose the first motion at {SWAPPED}, {dropped}")
        assert all(browser.find_element(By.XPATH, radio).is_selected() for radio in radios)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
        patiently(browser, lambda: browser.find_element(By.CSS_SELECTOR, "h1 a").click() or True)
        see(browser, f"first motions ({SWAPPED} down, {dropped} none)")
        see(browser, "dropped")
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
        assert browser.get_log("browser") == []
    after = last_trial(stage)[2]
    assert (after[SWAPPED]["polarity"] < -0.9, after[SWAPPED]["disagrees"]) == (True, False)
    assert (after[dropped]["polarity"], after[dropped]["reader"]) == (0, "analyst")


@pytest.mark.shared
def test_the_command_sets_first_motions_and_a_choice_without_effect_is_named(stage):
    def review(*arguments):
        environment = {"QUAKETENSOR_URL": stage.daemon.url, "QUAKETENSOR_TOKEN": TOKEN}
        done = CliRunner().invoke(app, ["review", *arguments], env=environment)
        assert done.exit_code == 0, done.exception
        return done.output

    other = stage.get(f"/api{stage.address}/solutions/1").json()["arrivals"][-1]["station"]
    review(
        "solve", stage.event["id"], f"--exclude={other}", f"--polarity={SWAPPED}=Down,{other}=up"
    )
    event, result, _ = last_trial(stage)
    assert event["jobs"][-1]["wish"]["polarities"] == {SWAPPED: "down", other: "up"}
    assert any(f"chosen at {other} had no effect" in note for note in result["notes"])
    version = event["versions"][-1]["version"]
    listed = review("records", stage.event["id"], f"--version={version}")
    assert re.search(rf"{SWAPPED} .* first motion down, \d+% by analyst\n", listed)
    with httpx.Client(base_url=stage.daemon.url, trust_env=False) as client:
        client.post("/sign-in", data={"token": TOKEN})
        desk = html.fromstring(client.get(f"{stage.address}/desk?version={version}").text)
    assert (f"polarity:{other}", "up") in desk.get_element_by_id("desk").form_values()


@pytest.mark.shared
@pytest.mark.parametrize(
    ("polarities", "cause"),
    [({"XX.NONE": "up"}, "no station is called 'XX.NONE'"), ({SWAPPED: "+"}, "'up', 'down' or")],
)
def test_a_first_motion_that_makes_no_sense_is_refused(stage, polarities, cause):
    response = stage.post(stage.event, "solve", polarities=polarities)
    assert (response.status_code, cause in response.text) == (400, True)
