"""The pages in headless Chromium, and the review commands, against a replay."""

import io
import json
import os
import shutil

import obspy
import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select

from service.replay.player import Player
from tests.support.browser import chromium, click, patiently, resize, see, type_into
from tests.support.helpers import get, make_settings, quaketensor, wait_until
from tests.support.office import HOSTILE, TOKEN, only, secret_in


@pytest.fixture
def player(scenario, tmp_path):
    operators = [{"name": "duty", "token": secret_in(tmp_path)}]
    settings = make_settings(tmp_path, plan=only("near-source"), operators=operators)
    return Player([scenario["near-source"]], settings, speed=30)


def test_an_operator_watches_an_event_arrive_solves_it_again_and_confirms(player):
    with chromium() as browser:
        with player:
            url = player.daemon.url
            resize(browser, 1280, 900)
            browser.get(url)
            see(browser, "No events yet")
            wait_until(lambda: player.advance().is_complete, 120)
            see(browser, "published")
            click(browser, "//a[contains(., 'SIMULATED')]")
            see(browser, "Waveforms")
            assert not browser.find_elements(By.ID, "review")
            click(browser, "//a[.='Sign in']")
            patiently(browser, lambda: browser.find_element(By.NAME, "token")).send_keys(
                TOKEN + "\n"
            )

            click(browser, "//a[.='Records and review']")
            click(browser, "//input[@aria-label='Leave out XX.NS01']")
            click(browser, "//input[@aria-label='Leave out XX.NS02..HNZ']")
            Select(browser.find_element(By.NAME, "model")).select_by_visible_text("continental")
            for index, depth_km in enumerate(("6", "12,5")):
                type_into(browser, "depth_range_km", depth_km, index)
            click(browser, "//button[.='Solve']")
            see(browser, "Version 2, trial by duty")
            event_url = browser.current_url.partition("/desk")[0]
            trial = get(event_url.replace("/events", "/api/events") + "/solutions/2").json()
            used = {(trace["station"], trace["component"][0]) for trace in trial["traces"]}
            assert {station for station, _ in used} == {f"XX.NS0{n}" for n in range(2, 8)}
            assert ("XX.NS02", "Z") not in used
            assert trial["provenance"]["wish"]["depth_range_km"] == [6, 12.5]

            browser.find_element(By.NAME, "comment").send_keys(HOSTILE[:32] + "\n")
            click(browser, "//button[@value='confirm']")
            see(browser, "confirm version 2 " + HOSTILE[:32])
            (event,) = obspy.read_events(io.BytesIO(get(f"{url}/feeds/quakeml.xml").content))
            mechanism = event.preferred_focal_mechanism()
            assert (mechanism.creation_info.version, mechanism.evaluation_mode) == ("2", "manual")

            resize(browser, 360, 700)
            for address in (url, event_url, f"{event_url}/desk", f"{url}/network"):
                browser.get(address)
                assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
            see(browser, "XX.NS07")
            assert browser.get_log("browser") == []
        see(browser, "The daemon does not answer")


def test_review_by_command_works_from_the_kept_records_alone(player, tmp_path):
    with player:
        wait_until(lambda: player.advance().is_complete, 120)
        url, settings = player.daemon.url, player.daemon.settings
        (event,) = get(f"{url}/api/events").json()["events"]
        player.tape.records = []
        settings.buffer_dir.rename(tmp_path / "gone")  # at once, since records may still come in

        def review(action, *options, token=TOKEN):
            environment = os.environ | {"QUAKETENSOR_TOKEN": token, "QUAKETENSOR_URL": url}
            done = quaketensor("review", action, event["id"], *options, env=environment)
            return done.returncode, done.stdout + done.stderr

        assert review("reject", token="wrong") == (
            2,
            "quaketensor: this is not an operator's token\n",
        )
        code, output = review("solve", "--comment", "once more")
        assert (code, "version 2: near-source" in output, "duty: solve" in output) == (
            0,
            True,
            True,
        )
        assert "version 2 (preferred)" in review("prefer", "--version", "2")[1]
        first, second = get(f"{url}/api/events/{event['id']}").json()["versions"]
        assert "from the preferred one 0 deg, Mw" in review("show")[1]
        assert review("records")[1].count("used, fit") == 21
        code, output = review("solve", "--include=XX.NS01.T", "--origin-depth=9", "--magnitude=4")
        assert (code, "with XX.NS01.*.??T, depth 9.0, magnitude 4" in output) == (0, True)
        code, output = review("solve", "--tensor=full")
        assert (code, "near-source cannot be full; regional" in output) == (2, True)
    assert second["solution"]["tensor_use_nm"] == pytest.approx(first["solution"]["tensor_use_nm"])

    kept = settings.records_dir / event["id"] / str(first["job"])
    shutil.copy(next(settings.data_dir.glob("models/*/*")), kept / "model.nd")
    quaketensor(
        "solve", kept, "--method", "near-source", "--out", tmp_path / "again", "--no-report"
    )
    again = json.loads((tmp_path / "again/result.json").read_text())
    assert again["tensor_use_nm"] == pytest.approx(
        first["solution"]["tensor_use_nm"], abs=1e-2 * again["moment_nm"]
    )
