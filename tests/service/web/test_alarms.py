"""A daemon that has gone deaf says so."""

from types import SimpleNamespace

import numpy as np
import pytest
from lxml import html

from service.daemon.core import Daemon
from service.ingest.stations.stationxml import read_stationxml
from service.ingest.waveforms.buffer import Buffer
from service.ingest.waveforms.miniseed import split_records
from service.ingest.waveforms.segments import Segment, encode_miniseed
from service.pipeline.upkeep.hearing import hearing
from service.publish.formats.stationxml import channels_stationxml
from service.replay.fdsn_server import FdsnHandler, FdsnReplay
from service.replay.seedlink_server import SeedLinkReplay
from service.replay.simulation import BROADBAND, three_components
from service.replay.tape import ReplayClock, Tape
from solvers.earth.geometry import Place
from tests.support.helpers import ORIGIN, get, make_settings, make_trigger, metric, ramp, wait_until
from tests.support.misbehaviour import WORK
from tests.support.office import Office, secret_in, variant

CENTRE = Place(40, 20)


class Network:
    """Seven stations on a ring. Six stream for an hour, and the last never does."""

    def __init__(self, rate_hz):
        self.clock, random = ReplayClock(ORIGIN, 0), np.random.default_rng(0)
        self.tape = Tape(self.clock)
        places = [CENTRE.moved(90 * np.cos(n), 90 * np.sin(n)) for n in range(7)]
        channels = [
            three_components(f"XX.S{n}..BH", at, rate_hz, BROADBAND)[0]
            for n, at in enumerate(places)
        ]
        self.tape.inventories.append(
            read_stationxml(channels_stationxml(channels, 0, "Ring"), "ring")
        )
        counts = (random.normal(0, 200, 4200 * rate_hz).astype(np.int32) for _ in channels)
        segments = [
            Segment(c.id, ORIGIN - 600, 1 / rate_hz, n)
            for c, n in zip(channels, counts, strict=True)
        ]
        self.tape.add_records(encode_miniseed(segments[:-1]))

    def go_to(self, seconds):
        self.clock.set(ORIGIN + seconds, 0)

    def readiness(self):
        return get(f"{self.url}/readyz").text.splitlines()

    def banner(self):
        return banner(self.url)


def banner(url):
    page = html.fromstring(get(url).text)
    return "".join(page.get_element_by_id(each).text_content() for each in ("alarm", "warning"))


@pytest.fixture
def network(request, tmp_path):
    network = Network(getattr(request, "param", 20))
    with SeedLinkReplay(network.tape) as network.server, FdsnReplay(network.tape) as fdsn:
        stream = {"address": network.server.address, "streams": ["XX.*.*.BHZ"], "retry_s": 0.1}
        stations = {"services": [{"url": fdsn.url}]}
        settings = make_settings(tmp_path, seedlink=[stream], stations=stations)
        with Daemon(settings, network.clock, WORK) as network.daemon:
            network.url = network.daemon.url
            wait_until(lambda: metric(network.url, "live_stations") == 6)
            yield network


def test_silent_stations_make_it_not_ready_with_a_banner_on_every_page(network):
    network.go_to(3600 + 45)
    wait_until(lambda: len(network.tape.records) == metric(network.url, "seedlink_records_total"))
    assert network.readiness() == ["ok"]
    network.go_to(3600 + 90)
    assert network.readiness() == [
        "0 of 7 stations are live, and an event needs 3",
        f"the SeedLink server {network.server.address} sends nothing on time",
    ]
    assert [metric(network.url, name) for name in ("needed_stations", "seedlink_dead")] == [3, 1]
    for path in ("", "network", "sign-in", "events/none", "frame"):
        page = html.fromstring(get(f"{network.url}/{path}", headers={"Accept": "text/html"}).text)
        assert "0 of 7 stations are live" in page.get_element_by_id("alarm").text_content()


def test_a_server_is_dead_after_a_minute_and_not_by_a_short_restart(network):
    network.server.__exit__()
    wait_until(lambda: not metric(network.url, "seedlink_connected"))
    network.go_to(45)
    assert (metric(network.url, "seedlink_dead"), metric(network.url, "live_stations")) == (0, 6)
    network.go_to(61)
    assert metric(network.url, "seedlink_dead") == 1
    with SeedLinkReplay(network.tape, network.server.port):
        wait_until(lambda: network.readiness() == ["ok"])


@pytest.mark.parametrize("network", [1], indirect=True)
def test_records_that_take_minutes_to_fill_are_not_late(network):
    for seconds in range(0, 600, 100):
        network.go_to(seconds)
        assert metric(network.url, "live_stations") == 6
        wait_until(
            lambda s=seconds: (
                metric(network.url, "seedlink_records_total")
                >= network.tape.count_before(ORIGIN + s)
            )
        )


def test_the_network_page_names_a_station_never_seen_and_maps_what_the_others_can_do(network):
    assert (
        metric(network.url, "stream_never_seen")
        == metric(network.url, "stream_never_seen", station="XX.S6")
        == 1
    )
    network.go_to(1800)
    wait_until(lambda: metric(network.url, "live_stations") == 6)
    wait_until(lambda: "from the 6 live stations" in get(f"{network.url}/network").text)
    page = html.fromstring(get(f"{network.url}/network").text)
    assert "XX.S6 never seen" in page.get_element_by_id("streams").text_content()
    sizes = [float(text) for text in page.xpath("//*[@id='capability']//*[@class='tag']/text()")]
    assert 3 <= min(sizes) < max(sizes) < 6
    assert network.banner() == ""

    records = network.tape.records
    network.tape.records = [
        (header, record)
        for header, record in records
        if header.end <= ORIGIN + 1800 or header.channel < "XX.S4"
    ]
    network.go_to(2000)
    wait_until(lambda: metric(network.url, "live_stations") == 4)
    wait_until(lambda: "could be published nowhere" in network.banner())
    assert "<strong>Nowhere</strong>" in get(f"{network.url}/network").text
    assert network.readiness() == ["ok"]
    network.go_to(9000)
    assert "no station is live" in get(f"{network.url}/network").text


def test_catalogs_that_die_raise_a_banner_and_the_last_one_ends_readiness(tmp_path):
    class Mortal(FdsnHandler):
        def do_GET(self):
            self.reply(404, b"gone") if self.server.is_dead else super().do_GET()

    clock = ReplayClock(ORIGIN, 0)
    channels = three_components("XX.A..BH", CENTRE, 20, BROADBAND)
    (tmp_path / "stations.xml").write_bytes(channels_stationxml(channels, 0, "One"))
    with FdsnReplay(Tape(clock), 0, Mortal) as one, FdsnReplay(Tape(clock), 0, Mortal) as two:
        one.is_dead = two.is_dead = False
        catalogs = [{"name": n, "url": s.url, "poll_s": 0.1} for n, s in (("a", one), ("b", two))]
        settings = make_settings(tmp_path, catalogs=catalogs, stations={"files": ["stations.xml"]})
        with Daemon(settings, clock, WORK) as daemon:
            url = daemon.url
            wait_until(lambda: all(poller.polled_at for poller in daemon.pollers))
            one.is_dead = True
            wait_until(lambda: metric(url, "failures_total", reason="catalog"))
            clock.set(ORIGIN + 59, 0)
            assert banner(url) == ""
            clock.set(ORIGIN + 61, 0)
            assert banner(url).startswith("Warning: the catalog a does not answer.")
            assert get(f"{url}/readyz").status_code == 200

            two.is_dead = True
            wait_until(
                lambda: clock.set(clock() + 61, 0) or get(f"{url}/readyz").status_code == 503
            )
            assert banner(url) == (
                "Not ready: the catalog a does not answer; the catalog b does not answer. Network"
            )
            one.is_dead = two.is_dead = False
            wait_until(lambda: banner(url) == "")


def test_what_waits_keeps_ageing_while_the_database_is_away(tmp_path, postgres, solution):
    tree = {
        "database": postgres.new_database(),
        "operators": [{"name": "duty", "token": secret_in(tmp_path)}],
    }
    clock = ReplayClock(ORIGIN + 999, 0)
    with Daemon(make_settings(tmp_path, **tree), clock, WORK) as daemon:
        daemon.book.recover = lambda in_hand: None
        office = Office(tmp_path, daemon.database, push=[{"name": "gone", "folder": "pushed"}])
        office.solve(make_trigger(), variant(solution))
        office.solve(make_trigger("doubtful", time=ORIGIN - 9000), variant(solution, "C", 50))
        assert (
            html.fromstring(get(daemon.url).text).get_element_by_id("unreviewed").text_content()
            == " 1"
        )
        assert metric(daemon.url, "review_events") == 1
        postgres.crash()
        try:
            clock.set(clock() + 2000, 0)
            names = "database_up", "review_events", "review_age_seconds", "outbox_age_seconds"
            assert [metric(daemon.url, name) for name in names] == [0, 1, 2000, 2000]
        finally:
            postgres.start()


@pytest.mark.parametrize(("quick_until_s", "is_live"), [(1000, False), (300, True)])
def test_a_slow_channel_does_not_hide_an_outage_and_outlives_a_dead_quick_one(
    tmp_path, quick_until_s, is_live
):
    buffer, feed = Buffer(tmp_path), SimpleNamespace(stations=["XX.A"])
    segments = ramp("XX.A..HHZ", seconds=quick_until_s), ramp("XX.A..LHZ", seconds=1000, rate_hz=1)
    for header, record in split_records(encode_miniseed(segments)):
        buffer.append(header, record)
    settings = make_settings(tmp_path, health={"min_live_stations": 0})
    assert bool(hearing(buffer, [feed], settings, ORIGIN + 1080).live) == is_live
