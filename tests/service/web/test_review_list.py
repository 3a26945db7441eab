"""Small events do not bury the analyst."""

from dataclasses import replace

import pytest
from lxml import html
from sqlalchemy import select

from service.daemon.core import Daemon
from service.replay.tape import ReplayClock
from service.store.tables import Delivery
from solvers.appraisal.limitations import Kind, limitations_where
from tests.support.helpers import ORIGIN, get, make_settings, make_trigger, metric
from tests.support.misbehaviour import WORK
from tests.support.office import Office, secret_in, variant

SIZES = {
    "small": (1.8, 1.9),
    "by-catalog": (2.5, 2.2),
    "by-mw": (2.3, 2.6),
}  # the catalog's, and Mw
CALLED = {"push": [{"name": "duty", "folder": "pushed", "needs_review": True}]}
LOCAL = {"triggers": {"min_magnitude": 1}}
FROM_2_5 = {"review": {"min_magnitude": 2.5}}


def hold(office, solution, sizes):
    """Each is held 100 s after the one before. Returns their ids by name."""
    ids = {}
    for name, (magnitude, mw) in sizes.items():
        office.now += 100
        trigger = make_trigger(name, time=ORIGIN - 9000 * len(ids), magnitude=magnitude)
        ids[name] = office.solve(trigger, variant(solution, "C", 50, mw=mw))
    return ids


def called(office):
    with office.database.reading() as session:
        return set(session.scalars(select(Delivery.event_id).filter_by(kind="needs-review")))


@pytest.mark.parametrize(("tree", "left_out"), [({}, None), (FROM_2_5, "small")])
def test_only_an_event_that_is_small_by_both_sizes_calls_nobody(
    tmp_path, database, solution, tree, left_out
):
    office = Office(tmp_path, database, **CALLED, **LOCAL, **tree)
    ids = hold(office, solution, SIZES)
    assert called(office) == {ids[name] for name in ids if name != left_out}


def test_a_small_event_calls_once_the_catalog_makes_it_larger(tmp_path, database, solution):
    office = Office(tmp_path, database, **CALLED, **LOCAL, **FROM_2_5)
    ids = hold(office, solution, {"one": (2.4, 2.3)})
    assert not called(office)
    office.intake.receive("test", [make_trigger("one", magnitude=2.5)])
    assert called(office) == {ids["one"]}


def test_the_list_its_count_and_the_alert_leave_small_events_out_and_the_page_says_so(
    tmp_path, solution
):
    operators = [{"name": "duty", "token": secret_in(tmp_path)}]
    settings = make_settings(tmp_path, operators=operators, **LOCAL, **FROM_2_5)
    with Daemon(settings, ReplayClock(ORIGIN + 2000, 0), WORK) as daemon:
        daemon.book.recover = lambda in_hand: None
        office = Office(tmp_path, daemon.database, **LOCAL)  # as before the setting was made
        of_picks = replace(solution, limitations=limitations_where({Kind.NO_MW: True}))
        ids = hold(office, of_picks, {"small": SIZES["small"]})
        office.now += 100
        ids["large"] = office.solve(
            make_trigger("large", time=ORIGIN - 9000), variant(solution, "C", 50)
        )

        def listed(address):
            page = html.fromstring(get(daemon.url + address).text)
            links = page.xpath("//table[@id='events']//a/@href")
            return page, {name for name in ids if f"/events/{ids[name]}" in links}

        page, names = listed("/?status=needs-review")
        assert (names, page.get_element_by_id("unreviewed").text_content()) == ({"large"}, " 1")
        note = page.get_element_by_id("too-small")
        assert "1 held event below magnitude 2.5 is not shown" in note.text_content()
        page, names = listed(note.find("a").get("href"))
        assert names == listed("/")[1] == {"small", "large"}
        sizes = [cell.text_content() for cell in page.xpath("//table[@id='events']//td[3]")]
        assert sizes == ["no MwM 1.8", "4.0M 4.0"]
        assert metric(daemon.url, "review_events") == 1
        assert metric(daemon.url, "review_age_seconds") == ORIGIN + 2000 - office.now
        for view in "", "/desk":
            page = html.fromstring(get(f"{daemon.url}/events/{ids['small']}{view}").text)
            small = page.find("body").text_content()
            assert ("no Mw" in small, "Mw 1.9" in small, "1.90" in small) == (True, False, False)
