"""The pages, figures and feeds say what is so, also on a phone."""

import itertools
from dataclasses import replace

import httpx
import pytest
from lxml import html
from selenium.webdriver.common.by import By

from service.daemon.core import Daemon
from service.pipeline.events.review import ReviewDesk
from service.pipeline.metrics import Metrics
from service.replay.tape import ReplayClock
from tests.support.browser import chromium, click, resize, see, type_into
from tests.support.helpers import ORIGIN, get, make_settings, make_trigger, moved
from tests.support.misbehaviour import WORK
from tests.support.office import TOKEN, Office, secret_in, variant
from tests.support.stage import Stage

HELD_FOR = "grade B needs the mechanism within 30 degrees"


class Site(Office):
    def quake(self, *results, **changes):
        number = next(self.numbers)
        trigger = make_trigger(f"quake-{number}", time=ORIGIN + 1500 * number, **changes)
        return self.solve(trigger, *results)

    def decide(self, event_id, action, version=None):
        self.desk.decide(event_id, "duty", action, version)

    def text(self, address):
        return get(self.url + address).raise_for_status().text

    def listed(self, query):
        return html.fromstring(self.text(f"/?{query}")).xpath("//table[@id='events']//a/@href")


@pytest.fixture(scope="module")
def site(tmp_path_factory, solution):
    """A daemon without stations, which is therefore not ready, and leaves its jobs to the test."""
    folder = tmp_path_factory.mktemp("site")
    settings = make_settings(folder, operators=[{"name": "duty", "token": secret_in(folder)}])
    with Daemon(settings, ReplayClock(ORIGIN + 86400, 1), WORK) as daemon, chromium() as browser:
        daemon.book.recover = lambda in_hand: None
        site = Site(folder, daemon.database)
        site.now, site.numbers, site.url = ORIGIN + 86400, itertools.count(), daemon.url
        site.browser, site.desk = (
            browser,
            ReviewDesk(daemon.database, settings, Metrics(), site.clock),
        )
        for _ in range(14):
            site.quake(variant(solution))
        yield site


def top_of(browser, selector):
    script = "return document.querySelector(arguments[0]).getBoundingClientRect().top"
    return browser.execute_script(script, selector)


def refresh(browser):
    browser.execute_async_script("refresh().then(arguments[0])")


def test_the_list_stays_current_while_a_filter_is_being_typed(site, solution):
    resize(browser := site.browser, 1280, 900)
    browser.get(site.url)
    type_into(browser, "min_mw", "3.5")
    site.quake(variant(solution), description="Newcomer")
    see(browser, "Newcomer")
    assert browser.switch_to.active_element.get_property("value") == "3.5"


def test_a_refresh_keeps_the_focus_and_the_place(site, solution):
    resize(browser := site.browser, 1280, 400)
    browser.get(site.url)
    address = site.listed("")[10]
    link = f'#events a[href="{address}"]'
    browser.execute_script("document.querySelector(arguments[0]).focus()", link)
    before = top_of(browser, link)
    site.quake(variant(solution), description="Latecomer")
    refresh(browser)
    see(browser, "Latecomer")
    assert browser.switch_to.active_element.get_dom_attribute("href") == address
    assert top_of(browser, link) == pytest.approx(before, abs=2)


def test_the_red_bar_stays_in_view(site):
    resize(browser := site.browser, 1280, 400)
    browser.get(site.url)
    browser.execute_script("scrollTo(0, 500)")
    assert "Not ready" in browser.find_element(By.ID, "alarm").get_property("textContent")
    assert top_of(browser, "#alarm") == 0


def test_a_least_mw_keeps_what_is_listed_with_it(site, solution):
    above, below = (site.quake(variant(solution, mw=mw), magnitude=5) for mw in (5.16, 5.13))
    assert site.listed("min_mw=5.2") == [f"/events/{above}"]
    export = html.fromstring(site.text("/?min_mw=5.2")).xpath("//a[.='CSV']/@href")[0]
    assert (above in site.text(export), below in site.text(export)) == (True, False)


def test_one_day_as_first_and_last_gives_that_days_events(site):
    assert len(site.listed("start=2025-01-01&end=2025-01-01")) >= 14
    assert site.listed("start=2024-12-31&end=2024-12-31") == []


def test_an_id_is_found_whatever_else_is_selected(site):
    resize(browser := site.browser, 1280, 900)
    browser.get(f"{site.url}/?status=needs-review")
    type_into(browser, "id", "quake-3\n")
    see(browser, "In the catalogs")


def test_half_a_circle_is_explained_beside_the_filters(site):
    site.browser.get(f"{site.url}/?latitude=38")
    see(site.browser, "A circle needs a latitude, a longitude and a radius.")
    assert site.browser.find_element(By.NAME, "latitude").get_property("value") == "38"


def test_a_withdrawal_never_gives_the_faults_of_another_version(site, solution):
    event_id = site.quake(variant(solution), variant(solution, "C", 50, mw=6.5))
    site.decide(event_id, "prefer", 2)
    assert "Mw 6.5 is far" in site.text(f"/events/{event_id}")
    feed = site.text("/feeds/events.txt")
    assert "Mw 6.5" not in feed
    assert "Withdrawn  an operator prefers another solution" in feed


def test_an_mw_of_grade_d_heads_its_figure_and_its_page_only_once_it_is_confirmed(site, solution):
    event_id = site.quake(variant(solution, "D", 100, mw=4.4), description="Faint")

    def headings():
        page = html.fromstring(site.text(f"/events/{event_id}")).findtext(".//h1")
        row = html.fromstring(site.text("/")).xpath(f"//tr[.//a[contains(@href, '{event_id}')]]")
        figure = site.text(f"/events/{event_id}/figure.svg")
        return ["Mw 4.4  Faint" in figure, "Mw 4.4" in page, "4.4" in row[0].text_content()]

    assert headings() == [False] * 3
    site.decide(event_id, "confirm")
    assert headings() == [True] * 3


@pytest.fixture
def phone(site, solution):
    held = replace(variant(solution, "C", 50), shortfalls=(HELD_FOR,))
    site.held = site.quake(held, description="Llanfair" + "pwllgwyngyll" * 5)
    resize(site.browser, 360, 700)
    site.browser.get(site.url)
    return site.browser


def test_on_a_phone_the_filters_come_first(phone):
    assert top_of(phone, "form[action='/']") < top_of(phone, "#events") < 700


def test_on_a_phone_a_held_event_shows_its_reason(phone):
    assert HELD_FOR[1:] in phone.find_element(By.ID, "events").text


def test_on_a_phone_a_long_word_pushes_no_column_out_of_view(phone):
    assert phone.find_element(By.ID, "events").size["width"] <= 360


def test_grades_and_states_are_explained_and_the_desk_states_them_in_a_sentence(site, phone):
    for address in "", f"/events/{site.held}", f"/events/{site.held}/desk":
        phone.get(site.url + address)
        assert "is needs review" not in phone.find_element(By.TAG_NAME, "body").text
        click(phone, "//summary[.='What the grades and states mean']")
        see(phone, "Held until an operator decides")


@pytest.fixture(scope="module")
def napa(tmp_path_factory):
    with Stage(tmp_path_factory.mktemp("napa"), "california-2014-08-24-near") as stage:
        stage.event = stage.lists(stage.true)["true"]
        yield stage


def traces_of(stage, query=""):
    section = stage.get(f"/api/events/{stage.event['id']}/records?{query}").json()
    return [trace for station in section["stations"] for trace in station["traces"]]


@pytest.mark.shared
def test_an_assumed_tilt_is_not_called_noise(napa):
    details = [trace["detail"] for trace in traces_of(napa) if not trace["is_used"]]
    assert any("tilt" in detail for detail in details)
    assert not any("times the noise" in detail for detail in details)
    notes = " ".join(napa.event["solution"]["notes"])
    assert "passed over (channels left out: 2 with an uncertain baseline)" in notes


@pytest.mark.shared
def test_a_band_that_is_too_high_is_declined_as_that(napa):
    napa.post(napa.event, "solve", band_hz=[20, 50]).raise_for_status()
    assert "too far away for the band" in napa.at_rest()["true"]["jobs"][-1]["reason"]


@pytest.mark.shared
def test_every_unused_trace_has_a_reason(napa):
    """Also where no method has been run, so that none has found a fault."""
    napa.record(later_s=7200)
    bare = moved(napa.true, seconds=7200, name="bare", magnitude=None)
    napa.daemon.intake.receive("other", [bare])
    with httpx.Client(base_url=napa.daemon.url, trust_env=False, timeout=120) as client:
        client.post("/sign-in", data={"token": TOKEN})
        for event, view in itertools.product(napa.at_rest().values(), ("filtered", "raw")):
            page = html.fromstring(client.get(f"/events/{event['id']}/desk?view={view}").text)
            marks = page.xpath("//*[contains(@class, 'unused')]//*[@class='poor']/text()")
            assert marks
            assert "✕ not used" not in marks
