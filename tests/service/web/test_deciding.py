"""No decision or choice of an operator gets lost. Each test has an earthquake of its own."""

import itertools
import time
from dataclasses import replace
from unittest.mock import patch

import httpx
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from service.clock import iso
from service.ingest.catalogs.triggers import event_id_of
from service.web.access import COOKIE
from tests.support.browser import chromium, click, patiently, resize, see, type_into
from tests.support.helpers import moved
from tests.support.office import TOKEN, secret_in
from tests.support.stage import Stage

NIGHT_TOKEN = "the-token-of-the-night-shift"
WARNING = "timing fault, must not go out"
APART_S = 400


class Shift(Stage):
    """The duty seismologist has a browser, and the night shift uses the API."""

    def unlisted(self):
        """Records an earthquake that no catalog has, and returns its origin."""
        number = next(self.numbers)
        self.record(later_s=number * APART_S)
        return moved(self.true, seconds=number * APART_S, name=f"quake-{number}")

    def listed(self, trigger):
        name = trigger.public_id.rpartition("/")[2]
        return self.lists(*self.tape.triggers.values(), trigger)[name]

    def now(self, event):
        self.at_rest()
        return self.get(f"/api/events/{event['id']}").json()

    def at_night(self, event, action, comment=""):
        httpx.post(
            f"{self.daemon.url}/api/events/{event['id']}/review",
            json={"action": action, "comment": comment},
            headers={"Authorization": f"Bearer {NIGHT_TOKEN}"},
            trust_env=False,
        ).raise_for_status()

    def open(self, event, tail=""):
        self.browser.get(f"{self.daemon.url}/events/{event['id']}{tail}")

    def sign_in(self):
        self.browser.get(f"{self.daemon.url}/sign-in")
        type_into(self.browser, "token", TOKEN + "\n")
        see(self.browser, "Sign out")


@pytest.fixture(scope="module")
def shift(tmp_path_factory, scenario):
    folder, tokens = tmp_path_factory.mktemp("shift"), {"duty": TOKEN, "night": NIGHT_TOKEN}
    operators = [{"name": name, "token": secret_in(folder, text)} for name, text in tokens.items()]
    quake = replace(scenario["near-source"], metadata=scenario["near-source"].metadata.copy())
    for channel in (channel for station in quake.metadata[0] for channel in station):
        channel.end_date = None  # the shift outlasts the scenario's stations
    with Shift(folder, quake, ("near-source",), operators=operators) as shift:
        shift.numbers, shift.browser = itertools.count(1), shift.enter_context(chromium())
        resize(shift.browser, 1280, 2400)
        yield shift


@pytest.fixture
def browser(shift):
    shift.sign_in()
    return shift.browser


@pytest.fixture
def event(shift):
    return shift.listed(shift.unlisted())


def tick(browser, label):
    click(browser, f"//input[@aria-label='{label}']")


def ticked(browser):
    script = "return [...document.querySelectorAll('#records :checked')].map(box => box.ariaLabel)"
    return set(browser.execute_script(script))


def solve(browser, version):
    click(browser, "//button[.='Solve']")
    see(browser, f"Version {version}, trial by duty")


def at_ease(browser):
    patiently(browser, lambda: not browser.find_elements(By.CSS_SELECTOR, "form.busy"))


def refresh(browser):
    browser.execute_async_script("refresh().then(arguments[0])")


def wish(shift, event):
    return shift.now(event)["jobs"][-1]["wish"]


def test_a_trial_does_not_count_as_having_read_anothers_decision(shift, browser, event):
    shift.open(event, "/desk")
    shift.at_night(event, "reject", WARNING)
    solve(browser, 2)
    beside_the_buttons = browser.find_element(By.ID, "review").text
    assert ("night" in beside_the_buttons, WARNING in beside_the_buttons) == (True, True)
    click(browser, "//button[@value='confirm']")
    see(browser, f'night has decided meanwhile: reject version 1 ("{WARNING}")')
    assert shift.now(event)["status"] == "rejected"
    click(browser, "//button[@value='confirm']")
    see(browser, "published · confirmed")


def test_nor_does_a_refresh_and_a_tick_holds_for_one_decision_only(shift, browser, event):
    shift.at_night(event, "prefer")
    shift.open(event)
    for box in browser.find_elements(By.CSS_SELECTOR, "#review [type=checkbox]"):
        box.click()
    browser.execute_script("document.activeElement.blur()")
    shift.at_night(event, "reject", WARNING)
    refresh(browser)
    click(browser, "//button[@value='confirm']")
    see(browser, "Nothing was changed")
    assert shift.now(event)["status"] == "rejected"
    shift.open(event)
    click(browser, "//label[contains(., 'I have read this')]")
    click(browser, "//button[@value='release']")
    see(browser, "gave the event back")
    assert shift.kinds(shift.now(event))[-2:] == ["retracted", "published"]


def test_a_comment_keeps_its_version_in_view_while_the_page_stays_current(shift, browser, event):
    shift.open(event)
    type_into(browser, "comment", "looks right")
    shift.post(event, "solve", exclude=["XX.NS01"])
    shift.at_rest()
    shift.post(event, "review", action="prefer", version=2)
    refresh(browser)
    see(browser, "version 1, not the preferred one")
    assert browser.switch_to.active_element.get_property("value") == "looks right"


def test_leaving_out_a_station_overrides_a_trace_that_was_put_back_before(shift, browser, event):
    shift.post(event, "solve", include=["XX.NS01..HNZ"])
    shift.at_rest()
    shift.open(event, "/desk?version=2")
    tick(browser, "Leave out XX.NS01")
    solve(browser, 3)
    assert (wish(shift, event)["include"], ticked(browser)) == ([], {"Leave out XX.NS01"})
    tick(browser, "Put back XX.NS01..HNZ")
    solve(browser, 4)
    assert wish(shift, event)["include"] == ["XX.NS01..HNZ"]


def test_the_later_choice_wins_when_it_is_typed_and_a_contradiction_is_named(shift, browser, event):
    shift.post(event, "solve", include=["XX.NS01..HNZ", "XX.NS02"])
    shift.at_rest()
    shift.open(event, "/desk?version=2")
    type_into(browser, "exclude", "XX.NS01 XX.NS02.Z\n")
    see(browser, "XX.NS02.Z would be used all the same, since XX.NS02 is put back")
    type_into(browser, "exclude", "")
    solve(browser, 3)
    assert wish(shift, event)["include"] == ["XX.NS02.*.*"]


def test_a_whole_station_can_be_put_back(shift, browser, event):
    shift.post(event, "solve", exclude=["XX.NS03..HN?"])
    shift.at_rest()
    shift.open(event, "/desk?version=2")
    tick(browser, "Put back XX.NS03")
    solve(browser, 3)
    assert shift.now(event)["versions"][-1]["solution"]["station_count"] == 7


def test_a_tick_made_while_another_view_is_loading_stays(shift, browser, event):
    shift.open(event, "/desk")
    browser.execute_script(
        "document.querySelector('[aria-label=\"Zoom in\"]').click();"
        "document.querySelector('[aria-label=\"Leave out XX.NS02\"]').click()"
    )
    at_ease(browser)
    assert ticked(browser) == {"Leave out XX.NS02"}


def test_after_sorting_solving_and_going_back_the_ticks_are_on_their_traces(shift, browser, event):
    shift.open(event, "/desk")
    browser.execute_script("addEventListener('unload', () => {})")  # or the page is merely frozen
    click(browser, "//button[.='Azimuth']")
    at_ease(browser)
    labels = {"Leave out XX.NS02", "Leave out XX.NS05..HNZ"}
    for label in labels:
        tick(browser, label)
    type_into(browser, "depth_km", "11")
    solve(browser, 2)
    browser.back()
    browser.refresh()
    patiently(browser, lambda: ticked(browser))
    assert ticked(browser) == labels
    assert browser.find_element(By.NAME, "depth_km").get_property("value") == "11"


def test_an_expired_sign_in_is_named_and_costs_no_choice(shift, browser, event):
    shift.open(event, "/desk")
    tick(browser, "Leave out XX.NS02")
    browser.delete_cookie(COOKIE)
    click(browser, "//button[.='Raw']")
    see(browser, "Counts, each on its own scale")
    assert ticked(browser) == {"Leave out XX.NS02"}
    see(browser, "Your sign-in has expired")
    click(browser, "//button[.='Solve']")
    type_into(browser, "token", TOKEN + "\n")
    see(browser, "Version 2, trial by duty")
    assert wish(shift, event)["exclude"] == ["XX.NS02.*.*"]


def test_confirm_warns_of_edits_that_were_not_solved(shift, browser, event):
    shift.open(event, "/desk")
    tick(browser, "Leave out XX.NS02")
    click(browser, "//button[@value='confirm']")
    assert shift.now(event)["review"] is None
    see(browser, "Your changes below have not been solved")
    time.sleep(0.7)
    click(browser, "//button[@value='confirm']")
    see(browser, "published · confirmed")


def test_a_form_that_is_sent_twice_queues_one_trial(shift, event):
    """The pages stop a second click too, but only with scripts."""
    with patch.object(shift.daemon.book, "claim", lambda *arguments, **options: None):
        jobs = [shift.post(event, "solve", depth_km=9).json()["job"] for _ in range(2)]
    assert jobs[0] == jobs[1]
    assert [row["action"] for row in shift.now(event)["actions"]] == ["solve"]


def test_a_double_click_on_solve_queues_one_trial(shift, browser, event):
    shift.open(event, "/desk")
    browser.execute_script(
        "const solve = document.getElementById('solve');"
        "solve.click(); setTimeout(() => solve.click(), 60)"
    )
    see(browser, "trial by duty")
    assert len(shift.now(event)["versions"]) == 2


def test_signing_in_leads_back_to_the_version_in_view_and_never_elsewhere(shift, browser, event):
    shift.post(event, "solve", depth_km=9)
    shift.at_rest()
    for tail in "?version=2", "/desk?version=2&sort=azimuth":
        browser.delete_cookie(COOKIE)
        shift.open(event, tail)
        click(browser, "//a[.='Sign in']")
        type_into(browser, "token", TOKEN + "\n")
        see(browser, "Sign out")
        assert browser.current_url.endswith(event["id"] + tail)
    for back in "//example.org", "/\\example.org", "https://example.org", "/\t/example.org":
        form = {"token": TOKEN, "back": back}
        answer = httpx.post(f"{shift.daemon.url}/sign-in", data=form, trust_env=False)
        assert answer.headers["Location"] == "/"


def test_of_nothing_but_trials_the_best_is_preferred_and_each_is_compared(shift, browser):
    bare = shift.unlisted().model_copy(update={"magnitude": None})
    shift.daemon.intake.receive("other", [bare])
    event, few = {"id": event_id_of(bare)}, [f"XX.NS0{n}" for n in range(3, 8)]
    preferred = []
    for excluded in few, [], few[1:]:
        shift.post(event, "solve", magnitude=4, exclude=excluded).raise_for_status()
        preferred.append(shift.now(event)["preferred_version"])
    assert preferred == [1, 2, 2]
    for version, other in (3, "Version 2, preferred"), (2, "the next best"):
        shift.open(event, f"/desk?version={version}")
        assert other in browser.find_element(By.ID, "comparison").text


def start(shift, browser, **fields):
    browser.get(f"{shift.daemon.url}/start")
    for name, text in fields.items():
        type_into(browser, name, str(text))
    click(browser, "//button[.='Start']")


def typed(origin):
    return {"time": iso(origin.time)} | origin.model_dump(
        include={"latitude", "longitude", "depth_km", "magnitude"}
    )


def test_starting_twice_opens_the_event_and_a_mistyped_one_can_be_removed(shift, browser):
    origin = typed(shift.unlisted()) | {"latitude": -12}
    addresses = []
    for _ in range(2):
        start(shift, browser, **origin)
        patiently(browser, lambda: "/events/" in browser.current_url)
        addresses.append(browser.current_url)
    assert addresses[0] == addresses[1]
    event = shift.now({"id": addresses[0].rpartition("/")[2]})
    assert event["status"] == "unsolved"
    assert shift.post(event, "review", action="reject").json()["status"] == "rejected"
    assert shift.post(event, "review", action="release").json()["status"] == "unsolved"
    click(browser, "//button[.='Remove this event']")
    see(browser, "retracted: an operator removed it")


def test_a_catalogs_event_cannot_be_removed(shift, event):
    assert "reject it instead" in shift.post(event, "review", action="remove").text
    assert shift.now(event)["status"] == "published"


@pytest.mark.parametrize(
    ("field", "text", "words"),
    [
        ("time", "2024-12-30", "Origin time: give the date and the time of day"),
        ("time", "0026-01-01 12:00:00", "Origin time: there are no records from the year 0026"),
        ("latitude", "22E", "Latitude: “22E” is not a number"),
        ("magnitude", "11", "Magnitude: it must be at most 10"),
    ],
)
def test_a_mistake_in_a_start_is_named_and_its_field_is_marked(shift, browser, field, text, words):
    start(shift, browser, **typed(moved(shift.true, seconds=-9e5)) | {field: text})
    marked = patiently(
        browser, lambda: browser.find_element(By.CSS_SELECTOR, "[role=alert][id^=m]")
    )
    assert words in marked.text
    assert browser.find_element(By.CSS_SELECTOR, "[aria-invalid]").get_attribute("name") == field


def test_the_desk_takes_values_as_we_print_them_and_marks_a_wrong_one(shift, browser, event):
    origin = event["trigger"]
    shift.open(event, "/desk")
    type_into(browser, "latitude", f"{origin['latitude'] + 0.01:.2f}°N")
    type_into(browser, "time", origin["time"][:19].replace("T", " ") + " UTC")
    for index, text in enumerate(("low", "0,4 Hz")):
        type_into(browser, "band_hz", text, index)
    click(browser, "//button[.='Solve']")
    alert = patiently(browser, lambda: browser.find_element(By.CSS_SELECTOR, "#controls .alert"))
    assert alert.text == "Band: “low” is not a number."
    patiently(browser, lambda: browser.switch_to.active_element.get_attribute("name") == "band_hz")
    type_into(browser, "band_hz", "0.1")
    solve(browser, 2)
    asked = wish(shift, event)
    assert (asked["latitude"], asked["band_hz"]) == (
        round(origin["latitude"] + 0.01, 2),
        [0.1, 0.4],
    )


def test_readers_get_the_origin_of_a_catalog_that_takes_over(shift, browser):
    origin = shift.unlisted()
    start(shift, browser, **typed(origin), description="typed")
    patiently(browser, lambda: "/events/" in browser.current_url)
    assert shift.now({"id": browser.current_url.rpartition("/")[2]})["status"] == "published"
    theirs = moved(origin, km=2, seconds=0.5).model_copy(update={"description": "Theirs"})
    event = shift.listed(theirs)
    assert len(event["versions"]) == 1
    query = f"/fdsnws/event/1/query?eventid={event['id']}"
    cells = shift.get(f"{query}&format=text").text.splitlines()[1].split("|")
    assert (cells[1] + "Z", cells[-2]) == (iso(theirs.time), "Theirs")
    (served,) = (each for each in shift.feed() if event["id"] in str(each.resource_id))
    assert served.preferred_origin().time.timestamp == pytest.approx(theirs.time, abs=1e-3)
    assert served.preferred_focal_mechanism().triggering_origin_id == served.preferred_origin_id
    assert [len(served.origins), served.preferred_magnitude().magnitude_type] == [2, "Mw"]
    kind, told = shift.notices(event)[-1]
    assert (kind, told["catalog_id"]) == ("revised", theirs.public_id)


def test_the_desk_can_be_worked_by_keyboard_alone(shift, browser, event):
    label = "return document.activeElement.ariaLabel ?? document.activeElement.textContent"

    def go_to(words, key):
        for _ in range(150):
            ActionChains(browser, 0).send_keys(Keys.TAB).perform()
            if words in browser.execute_script(label):
                return ActionChains(browser, 0).send_keys(key).perform()
        raise AssertionError(f"the keyboard does not reach {words}")

    shift.open(event, "/desk")
    go_to("Sort by azimuth", Keys.ENTER)
    at_ease(browser)
    assert browser.switch_to.active_element.text == "Azimuth"
    go_to("Leave out XX.NS0", Keys.SPACE)
    ActionChains(browser, 0).send_keys(Keys.ENTER).perform()
    see(browser, "Version 2, trial by duty")
    assert len(wish(shift, event)["exclude"]) == 1
    go_to("Confirm and publish version 2", Keys.ENTER)
    see(browser, "published · confirmed")
