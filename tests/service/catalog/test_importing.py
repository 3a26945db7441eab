import csv
import io
import re

import httpx
import obspy
import pytest
from lxml import html
from obspy.io.quakeml.core import _validate
from sqlalchemy import func, select

from service.catalog.comparison.pairing import compared
from service.catalog.comparison.pairs import Tolerance
from service.catalog.importing import Fate, Importer, Wishes
from service.catalog.selection import Selection
from service.clock import iso
from service.daemon.core import Daemon
from service.errors import InputError
from service.ingest.catalogs.mechanisms import make_mechanism
from service.ingest.catalogs.triggers import Deletion
from service.ingest.references.reference import Reference
from service.pipeline.events.review import ReviewDesk
from service.pipeline.metrics import Metrics
from service.pipeline.upkeep.health import StationHealth
from service.pipeline.upkeep.magnitude_step import magnitude_step
from service.publish.formats.registry import FORMATS
from service.replay.tape import ReplayClock
from service.store.tables import Event, Reading
from tests.support.helpers import ORIGIN, make_settings, make_trigger, moved
from tests.support.misbehaviour import WORK
from tests.support.office import TOKEN, Office, decision, secret_in, variant
from tests.support.references import command, double_couple, obspy_event, written
from tests.support.shared_data import angle_deg

AUTHOR = "=<b>Old & Co</b>"


def theirs(strike_deg=200, seconds=1, name="old", author="Old system"):
    mechanism = make_mechanism("test", plane=(strike_deg, 40, -85), mw=4.6, author=author)
    return Reference.of(moved(make_trigger(), 3, seconds, name), mechanism, "test")


def imported(office, *references, **wishes):
    importer = Importer(office.database, office.settings, Wishes(**wishes), office.clock)
    return list(importer.run(references or [theirs()]))


def standing(event):
    return event.status, event.preferred_version, len(event.solutions), event.dispute + event.doubt


def test_an_import_is_published_quietly_once_and_no_catalog_solves_or_withdraws_it(office):
    assert [each.fate for each in imported(office, is_dry_run=True)] == [Fate.NEW]
    assert office.read(lambda event: event) is None
    assert [imported(office)[0].fate for _ in range(2)] == [Fate.NEW, Fate.UNCHANGED]
    for news in (
        make_trigger(),
        moved(make_trigger(), 60),
        Deletion(public_id=make_trigger().public_id),
    ):
        office.announce(news)
        assert office.read(standing) == ("published", 1, 1, "")
        assert office.next_job() is None
    assert office.notices() == []
    assert office.book.first_publications(0) == []
    imported(office, notify=True)
    imported(office, notify=True)
    assert office.notices() == [("published", 1)]
    assert imported(office, theirs(210), notify=True)[0].fate == Fate.JOINED
    assert office.notices() == [("published", 1), ("revised", 2)]


def test_an_import_joins_our_event_and_our_own_solution_is_what_is_compared(office, solution):
    event_id = office.solve(make_trigger(), variant(solution))
    (receipt,) = imported(office)
    assert (receipt.fate, receipt.event_id) == (Fate.JOINED, event_id)
    assert receipt.leaves_receivers_behind
    assert office.read(standing) == ("published", 2, 2, "")
    assert office.notices() == [("published", 1)]
    limits = office.settings.triggers, Tolerance(35, 0.3)
    for references in (None, [theirs()]):
        (pair,) = compared(office.database, references, Selection(), *limits).pairs
        assert (pair.answer.version, pair.is_published, pair.is_wrong) == (1, True, True)
    ours = variant(solution)
    echo = make_mechanism("test", ours.tensor.use_nm, depth_km=ours.centroid.depth_km, author="X")
    (receipt,) = imported(office, Reference.of(make_trigger(), echo, "test"))
    assert (receipt.fate, "our own version 1" in receipt.reason) == (Fate.LEFT_OUT, True)


def test_an_import_teaches_nothing_but_can_be_reprocessed_for_comparison(office, solution):
    imported(office)
    StationHealth(office.database, office.settings).survey()
    with office.database.reading() as session:
        assert session.scalar(select(func.count()).select_from(Reading)) == 0
        health = office.settings.health.model_copy(update={"min_events": 1})
        assert magnitude_step(session, health) is None
    limits = office.settings.triggers, Tolerance(35, 0.3)
    (pair,) = compared(office.database, [theirs()], Selection(), *limits).pairs
    assert (pair.answer.outcome, pair.kagan_deg) == ("not tried", None)

    office.book = type(office.book)(office.database, office.settings, office.clock, "past")
    office.intake.receive_again("test", make_trigger(), "past")
    office.plan(decision())
    office.finish(variant(solution))
    assert office.read(standing) == ("published", 1, 2, "")
    assert office.notices() == []
    assert compared(office.database, None, Selection(), *limits).pairs[0].answer.version == 2


def test_an_operators_decision_is_overruled_only_on_request(office, solution):
    event_id = office.solve(make_trigger(), variant(solution))
    desk = ReviewDesk(office.database, office.settings, Metrics(), office.clock)
    for action, expected in (("reject", "rejected"), ("release", "published")):
        desk.decide(event_id, "duty", action, None)
        (receipt,) = imported(office)
        assert (receipt.fate, f"duty has decided on event {event_id}" in receipt.reason) == (
            Fate.LEFT_OUT,
            True,
        )
        assert office.read(standing)[:2] == (expected, 1)
        imported(office, overrule=True)
        assert office.read(standing) == ("published", 2, 2, "")
    desk.decide(event_id, "duty", "release", None)
    office.announce(Deletion(public_id=make_trigger().public_id))
    assert office.read(standing)[0] == "retracted"
    assert "is retracted" in imported(office)[0].reason


def test_a_doublet_stays_two_events_and_what_is_unclear_is_left_out(office):
    doublet = theirs(name="a"), theirs(seconds=4, name="b")
    assert [each.fate for each in imported(office, *doublet)] == [Fate.NEW] * 2
    assert [each.fate for each in imported(office, *doublet)] == [Fate.UNCHANGED] * 2
    with office.database.reading() as session:
        assert list(session.scalars(select(Event.status))) == ["published"] * 2
    between, future = theirs(seconds=2.8, name="c"), theirs(seconds=9999, name="d")
    reasons = [each.reason for each in imported(office, between, future)]
    assert ("could be any of" in reasons[0], "in the future" in reasons[1]) == (True, True)
    with pytest.raises(InputError, match="names no author; give --author"):
        imported(office, theirs(author=""))


@pytest.fixture(scope="module")
def site(tmp_path_factory, solution):
    """A running daemon, into which the command has imported a tensor and a bare mechanism."""
    folder = tmp_path_factory.mktemp("imported")
    (config := folder / "quaketensor.toml").write_text('data_dir = "data"\n')
    settings = make_settings(folder, operators=[{"name": "duty", "token": secret_in(folder)}])
    event = obspy_event(make_trigger(), double_couple((30, 60, 110), 4.3), AUTHOR)
    (folder / "one.xml").write_bytes(written([event]))
    (folder / "old.csv").write_text(
        f"time,lat,lon,depth,ML,strike,dip,rake\n{iso(ORIGIN - 9999)},38,22,7,2.1,10,80,5\n"
    )
    with Daemon(settings, ReplayClock(ORIGIN + 86400, 1), WORK) as daemon:
        daemon.book.recover = lambda in_hand: None
        Office(folder, daemon.database).solve(make_trigger(), variant(solution))
        files = folder / "one.xml", folder / "old.csv"
        done = command("import", *files, "--author", "Archive", "--config", config)
        assert done == (0, "1 stored as new events, 1 added to known events\n")
        with httpx.Client(base_url=daemon.url, trust_env=False, timeout=30) as client:
            with daemon.database.reading() as session:
                client.bare, client.sized = session.scalars(select(Event.id).order_by(Event.time))
            client.post("/sign-in", data={"token": TOKEN})
            yield client


def test_every_page_shows_an_import_with_its_author_and_nothing_invented(site):
    for event_id, author in ((site.sized, AUTHOR), (site.bare, "Archive")):
        for tail in ("", "/report.html"):
            page = html.fromstring(site.get(f"/events/{event_id}{tail}").raise_for_status().text)
            assert page.get_element_by_id("author").text == author
            assert not re.search("±|Reliable|Fit", page.find_class("summary")[0].text_content())
        assert "Archive" in site.get(f"/events/{site.bare}/figure.svg").text
    event = f"/events/{site.sized}"
    for path in ("/", f"{event}?version=1", f"{event}/desk", f"{event}/desk?version=1", "/network",
                 f"/events/{site.bare}/desk", f"/api{event}/records", "/feeds/atom.xml"):  # fmt: skip
        assert re.findall(r".{40}\bNone\b", site.get(path).raise_for_status().text) == [], path
    result = site.get(f"/api{event}/solutions/2").json()
    assert (result["author"], result["method"], result["depth_km"]) == (AUTHOR, "imported", 12)
    unknown = ("kagan_90_deg", "mw_sigma", "variance_reduction", "station_count", "depth_90_km")
    assert [result[name] for name in unknown] == [None] * 5


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_carries_an_import(site, name):
    suffix = FORMATS[name].suffix
    content = site.get(f"/events/{site.sized}/solution.{suffix}").raise_for_status().content
    feed = site.get(f"/feeds/events.{suffix}?without_mw=true").raise_for_status().content
    assert not re.search(rb"\bNone\b|\bnan\b", content + feed)
    if name in ("quakeml", "scml", "ndk", "cmtsolution"):
        (event,) = obspy.read_events(io.BytesIO(content))
        mechanism = event.focal_mechanisms[0]
        use = [
            mechanism.moment_tensor.tensor[f"m_{k}"] for k in ("rr", "tt", "pp", "rt", "rp", "tp")
        ]
        tensor = double_couple((30, 60, 110))
        assert angle_deg(tensor.from_use(use), tensor) < 0.1
    if name in ("quakeml", "scml"):
        assert (mechanism.creation_info.author, mechanism.evaluation_status) == (AUTHOR, "reviewed")
    if name == "quakeml":
        assert _validate(io.BytesIO(feed))
    if name == "csv":
        rows = sorted(csv.DictReader(feed.decode().splitlines()), key=lambda row: row["id"])
        assert [(r["author"], r["review"], r["mw"], r["kagan_90_deg"]) for r in rows] == [
            ("Archive", "reviewed", "", ""),
            (f"'{AUTHOR}", "reviewed", "4.3", ""),
        ]
