"""The review desk on a real earthquake, with faults put into its records."""

import time
from dataclasses import replace
from unittest.mock import patch

import httpx
import numpy as np
import pytest
from lxml import html
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By

from service.clock import iso
from tests.support.browser import chromium, click, patiently, resize, see, type_into
from tests.support.helpers import moved
from tests.support.office import HOSTILE, TOKEN, secret_in
from tests.support.shared_data import bundle
from tests.support.stage import Stage

pytestmark = pytest.mark.shared

NAME = "illinois-2008-04-18"
OTHER_TOKEN = "the-token-of-the-night-shift"
REVERSED, SPIKED, UNWANTED = "NM.SIUC..BHZ", "IU.WVT..BHZ", "NM.MPH"


def with_faults(segment):
    if segment.channel == SPIKED:
        counts = segment.counts.copy()
        counts[round((bundle(NAME).trigger.time + 45 - segment.start) / segment.interval_s)] += 3e6
        return replace(segment, counts=counts)
    return replace(segment, counts=-segment.counts) if segment.channel == REVERSED else segment


class Faulty(Stage):
    def record(self, later_s=0):
        self.bundle = replace(bundle(NAME), segments=list(map(with_faults, bundle(NAME).segments)))
        super().record(later_s)


@pytest.fixture(scope="module")
def stage(tmp_path_factory):
    folder = tmp_path_factory.mktemp("desk")
    tokens = {"duty": TOKEN, "night": OTHER_TOKEN}
    operators = [{"name": name, "token": secret_in(folder, text)} for name, text in tokens.items()]
    with Faulty(folder, NAME, operators=operators) as stage:
        stage.event = stage.lists(stage.true)["true"]
        stage.address = f"/events/{stage.event['id']}"
        yield stage


@pytest.fixture
def client(stage):
    with httpx.Client(base_url=stage.daemon.url, trust_env=False, timeout=120) as client:
        yield client


def traces(stage, query=""):
    section = stage.get(f"/api{stage.address}/records?{query}").json()
    return {trace["channel"]: trace for each in section["stations"] for trace in each["traces"]}


def trial(stage, **wish):
    response = stage.post(stage.event, "solve", **wish)
    assert response.status_code == 202, response.text
    last = stage.at_rest()["true"]["versions"][-1]
    assert last["job"] == response.json()["job"]
    return stage.get(f"/api{stage.address}/solutions/{last['version']}").json() | last


def used(result):
    return {trace["channels"][0][:-1] + trace["component"] for trace in result["traces"]}


def test_every_channel_is_shown_with_its_fate_and_what_was_dropped_beside_its_synthetic(stage):
    filtered, raw = traces(stage, "version=1"), traces(stage, "version=1&view=raw")
    assert set(raw) == {segment.channel for segment in stage.bundle.segments}
    assert len(filtered) == len(raw)
    assert {raw[REVERSED]["reason"], filtered[REVERSED]["reason"]} == {"reversed-polarity"}
    fit = filtered[REVERSED]["fit"]
    assert np.corrcoef(fit["observed"], fit["synthetic"])[0, 1] < -0.7
    spiked = raw[SPIKED]["record"]
    peak_s = spiked["start_s"] + spiked["interval_s"] * np.argmax(spiked["samples"])
    assert (raw[SPIKED]["reason"], peak_s) == ("spike", pytest.approx(45, abs=1))


def test_the_whole_record_is_drawn_through_the_filter_that_the_method_used(stage):
    def on_axis(series, samples, peak):
        times_s = series["start_s"] + series["interval_s"] * np.arange(len(samples))
        return times_s, peak * np.array(samples, float)

    for trace in filter(lambda each: each["is_used"], traces(stage, "version=1").values()):
        fit, record = trace["fit"], trace["record"]
        times_s, fitted = on_axis(fit, fit["observed"], fit["peak_m"])
        whole = np.interp(times_s, *on_axis(record, record["samples"], record["peak"]))
        middle = slice(len(times_s) // 5, -len(times_s) // 5)
        assert whole[middle] == pytest.approx(fitted[middle], abs=0.1 * np.abs(fitted).max())


def test_the_section_sorts_zooms_and_predicts_the_onsets(stage):
    def stations(query):
        return stage.get(f"/api{stage.address}/records?version=1&{query}").json()["stations"]

    for sort, name in (
        ("azimuth", "azimuth_deg"),
        ("fit", "variance_reduction"),
        ("", "distance_km"),
    ):
        values = [each[name] for each in stations(f"sort={sort}")]
        assert values == sorted(values)
    nearest = stations("")[0]
    start_s, end_s = nearest["p_s"] - 5, nearest["p_s"] + 5
    record = stations(f"view=raw&start_s={start_s}&end_s={end_s}")[0]["traces"][0]["record"]
    onset_s = record["start_s"] + record["interval_s"] * np.argmax(np.abs(record["samples"]) > 20)
    assert onset_s == pytest.approx(nearest["p_s"], abs=2.5)
    assert 1.6 < nearest["s_s"] / nearest["p_s"] < 1.9


def test_what_the_screening_dropped_can_be_put_back_and_only_that(stage):
    first = stage.get(f"/api{stage.address}/solutions/1").json()
    again = trial(stage, include=[SPIKED, "NM.SIUC.Z", f"{UNWANTED}.R"], exclude=[UNWANTED])
    assert used(again) - used(first) >= {SPIKED, REVERSED}
    assert {name for name in used(again) if UNWANTED in name} == {f"{UNWANTED}..BHR"}
    assert any("an operator put back" in note for note in again["notes"])


@pytest.mark.parametrize(
    ("tensor", "constraint"), [("double-couple", "double couple"), ("full", "general")]
)
def test_the_tensor_is_held_as_asked(stage, tensor, constraint):
    result = trial(stage, tensor=tensor)
    shares = result["decomposition"]
    assert (result["constraint"], result["from_preferred"]["kagan_deg"] < 10) == (constraint, True)
    assert (shares["double_couple"] > 0.999, abs(shares["iso"]) > 1e-4) == (
        tensor == "double-couple",
        tensor == "full",
    )


def test_leaving_a_station_out_moves_the_source_about_as_foretold(stage):
    first = stage.get(f"/api{stage.address}/solutions/1").json()
    assert len(first["influences"]) == first["station_count"]
    most = first["influences"][0]
    without = trial(stage, exclude=[most["station"]])
    assert 0.3 < most["kagan_deg"] < 15
    assert without["mw"] - first["mw"] == pytest.approx(most["mw_change"], abs=0.03)
    by_time = next(f for f in first["figures"] if "time" in f["title"])["series"][0]
    assert by_time["x"][np.argmax(by_time["y"])] == pytest.approx(first["time_shift_s"], abs=2)


@pytest.mark.parametrize(
    ("wish", "cause"),
    [
        ({"include": ["NM.NONE"]}, "no channel matches NM.NONE"),
        ({"method": "near-source", "tensor": "full"}, "near-source cannot be full"),
        ({"time": "yesterday"}, "time: it is not a time"),
        ({"time": "2008-04-19"}, "over an hour from the catalog's"),
        ({"latitude": 91}, "latitude"),
    ],
)
def test_a_wish_that_makes_no_sense_is_refused(stage, wish, cause):
    response = stage.post(stage.event, "solve", **wish)
    assert (response.status_code, cause in response.text) == (400, True)


def test_a_trial_while_the_waves_travel_is_solved_once_and_starts_no_automatic_job(stage):
    before, runner = stage.at_rest()["true"], stage.daemon.status.dispatcher.runner
    with patch.object(runner, "clock", lambda: stage.true.time + 110):
        result = trial(stage, latitude=stage.true.latitude + 0.05)
    assert 2 <= result["station_count"] < before["versions"][0]["solution"]["station_count"]
    assert len(stage.at_rest()["true"]["jobs"]) == len(before["jobs"]) + 1


def test_a_form_outlives_a_lapsed_sign_in_a_wrong_token_and_a_mistake(stage, client):
    def send(response, **changes):
        form = html.fromstring(response.text).xpath("//main//form")[-1]
        values = [pair for pair in form.form_values() if pair[0] not in changes]
        return client.post(form.action, content=str(httpx.QueryParams([*values, *changes.items()])))

    typed = {
        "method": "regional",
        "include": REVERSED,
        "latitude": "north",
        "comment": HOSTILE[:32],
    }
    lapsed = client.post(f"{stage.address}/solve", data=typed)
    wrong = send(lapsed, token="wrong")
    mistaken = send(wrong, token=TOKEN)
    assert [each.status_code for each in (lapsed, wrong, mistaken)] == [401, 401, 400]
    page = html.fromstring(mistaken.text)
    assert "Latitude" in page.xpath("//*[@id='controls']/*[@role='alert']/text()")[0]
    assert typed.items() <= set(page.get_element_by_id("desk").form_values())
    assert "Sign out" in client.get("/").text


def test_two_operators_do_not_overwrite_each_other_unknowingly(stage, client):
    def decide(token, action, **more):
        headers = {"Authorization": f"Bearer {token}"}
        return client.post(
            f"/api{stage.address}/review", json={"action": action} | more, headers=headers
        )

    client.post("/sign-in", data={"token": TOKEN})
    form = dict(
        html.fromstring(client.get(stage.address).text).get_element_by_id("review").form_values()
    )
    seen = int(form["seen"])
    assert decide(OTHER_TOKEN, "reject", seen=seen).json()["status"] == "rejected"
    assert decide(TOKEN, "confirm", seen=seen).status_code == 409
    refused = client.post(
        f"{stage.address}/review", data=form | {"action": "confirm", "comment": "mine"}
    )
    assert (refused.status_code, "night has decided meanwhile: reject" in refused.text) == (
        409,
        True,
    )
    assert 'value="mine"' in refused.text
    assert stage.at_rest()["true"]["status"] == "rejected"
    assert decide(TOKEN, "release", seen=seen + 1).json()["status"] == "published"


@pytest.mark.parametrize(
    ("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_a_solution_has_a_figure_that_says_where_it_stands(stage, kind, start):
    figure = stage.get(f"{stage.address}/figure.{kind}?version=1").content
    assert figure.startswith(start)
    assert kind != "svg" or b"version 1: final, automatic, not reviewed" in figure


def test_the_records_can_be_read_without_scripts_on_a_phone(stage):
    with chromium(with_scripts=False) as browser:
        resize(browser, 360, 700)
        browser.get(stage.daemon.url + stage.address)
        assert browser.find_element(By.ID, "waveforms").location["y"] < 700
        click(browser, "//a[.='All records']")
        click(browser, "//button[.='Raw']")
        see(browser, "Counts, each on its own scale")
        whole_s = browser.find_element(By.ID, "records").get_attribute("data-end")
        click(browser, "//button[@title='Zoom in']")
        patiently(
            browser,
            lambda: browser.find_element(By.ID, "records").get_attribute("data-end") != whole_s,
        )
        see(browser, "Counts, each on its own scale")
        assert browser.find_element(By.TAG_NAME, "html").size["width"] <= 360


def test_an_analyst_puts_a_channel_back_moves_the_origin_compares_and_confirms(stage):
    there = moved(stage.true, km=8, seconds=1)
    with chromium() as browser:
        resize(browser, 1280, 1000)
        browser.get(f"{stage.daemon.url}{stage.address}/desk")
        click(browser, "//a[.='Sign in']")
        type_into(browser, "token", TOKEN + "\n")
        see(browser, "reversed polarity")
        box = f"//input[@aria-label='Put back {SPIKED}']"
        browser.execute_script("arguments[0].click()", browser.find_element(By.XPATH, box))
        type_into(browser, "latitude", f"{there.latitude:.3f}")
        type_into(browser, "time", iso(there.time))

        strip = browser.find_element(By.CSS_SELECTOR, ".strip svg")
        ActionChains(browser).drag_and_drop_by_offset(strip, 200, 0).perform()
        patiently(
            browser,
            lambda: float(browser.find_element(By.ID, "records").get_attribute("data-start")) > 50,
        )
        assert browser.find_element(By.XPATH, box).is_selected(), "looking must lose no choice"

        click(browser, "//button[.='Solve']")
        see(browser, "trial by duty")
        last = stage.at_rest()["true"]["versions"][-1]
        version, own = last["version"], last["solution"]["own_origin"]
        assert (own["latitude"], own["time_shift_s"]) == (round(there.latitude, 3), 1)
        assert traces(stage, f"version={version}")[SPIKED]["is_used"]
        comparison = browser.find_element(By.ID, "comparison").text
        assert f"{last['from_preferred']['kagan_deg']:.0f}°" in comparison.split()
        assert "Version 1, preferred" in comparison
        assert stage.feed()[0].preferred_focal_mechanism().creation_info.version == "1"

        click(browser, f"//button[.='Confirm and publish version {version}']")
        see(browser, "published · confirmed")
        assert browser.get_log("browser") == []
    (event,) = stage.feed()
    assert event.preferred_focal_mechanism().creation_info.version == str(version)
    assert stage.at_rest()["true"]["doubt"] is None


def test_an_event_started_by_hand_is_solved_and_taken_over_by_the_catalog(stage, client):
    stage.record(later_s=3600)
    later = moved(stage.true, seconds=3600, name="late")
    origin = later.model_dump(include={"latitude", "longitude", "depth_km", "magnitude"})

    def start(time):
        request = origin | {"time": iso(time), "description": HOSTILE}
        return client.post(
            "/api/events", json=request, headers={"Authorization": f"Bearer {TOKEN}"}
        )

    started = start(later.time)
    assert [each.status_code for each in (started, start(later.time + 2), start(time.time()))] == [
        201,
        409,
        400,
    ]
    event_id = started.json()["id"]
    stage.at_rest()
    assert len(stage.feed()) == 2

    event = stage.lists(stage.true, moved(later, km=2))["late"]
    assert (event["id"], event["status"], event["neighbours"]) == (
        event_id,
        "published",
        [stage.event["id"]],
    )
    assert [row["catalog"] for row in event["origins"]] == ["by hand", "test"]
    for address in ("/?id=late", f"/?id={later.public_id}", "/events/LATE"):
        found = client.get(address, follow_redirects=True)
        assert (found.url.path, stage.address in found.text) == (f"/events/{event_id}", True)
    assert client.get("/api/events?id=ate").json()["events"] == []


def test_an_event_without_a_magnitude_shows_its_records_to_an_operator_and_can_be_solved(
    stage, client
):
    stage.record(later_s=7200)
    bare = moved(stage.true, seconds=7200, name="bare", magnitude=None)
    stage.daemon.intake.receive("other", [bare])
    event = stage.at_rest()["bare"]
    address = f"/events/{event['id']}"
    assert 'class="rest"' not in client.get(f"{address}/desk").text, "a reader starts no download"
    client.post("/sign-in", data={"token": TOKEN})
    assert 'class="rest"' in client.get(f"{address}/desk").text
    assert "no magnitude" in stage.post(event, "solve").text
    stage.post(event, "solve", magnitude=5.3).raise_for_status()
    assert stage.at_rest()["bare"]["status"] == "needs-review"
    confirmed = stage.post(event, "review", action="confirm").json()
    assert (confirmed["status"], confirmed["solution"]["mw"]) == (
        "published",
        pytest.approx(5.2, abs=0.1),
    )
    assert event["id"] in str(stage.feed()[0].resource_id)
