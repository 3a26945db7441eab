import io
import socket
import ssl
import threading
import time
from contextlib import contextmanager

import numpy as np
import obspy
import pytest
import trustme
from obspy import UTCDateTime
from obspy.clients.fdsn import Client as FdsnClient
from obspy.clients.seedlink.basic_client import Client as WindowClient
from obspy.clients.seedlink.easyseedlink import EasySeedLinkClient

from service.config.sources import SeedLinkServer
from service.ingest.waveforms.buffer import Buffer
from service.ingest.waveforms.sds import day_file, read_sds
from service.ingest.waveforms.seedlink.feed import SeedLinkFeed
from service.ingest.waveforms.seedlink.liveness import Liveness
from service.ingest.waveforms.seedlink.proof import prove
from service.ingest.waveforms.segments import Request, encode_miniseed
from service.replay import seedlink_server
from service.replay.fdsn_server import FdsnReplay
from service.replay.player import load_tape
from service.replay.seedlink_server import Quirks, SeedLinkReplay
from service.replay.tape import ReplayClock, Tape
from tests.support.helpers import ORIGIN, ramp, wait_until

CHANNELS = ("XX.AAA..HHZ", "XX.AAA..HHN", "XX.BBB.00.HHZ")


@pytest.fixture
def tape():
    tape = Tape(ReplayClock(ORIGIN + 100, speed=0))
    tape.add_records(
        encode_miniseed([ramp(name, seconds=300) for name in (*CHANNELS, "XX.AAA..LHZ")])
    )
    return tape


@pytest.fixture(params=["obspy", "seedlink4"])
def client(request):
    if request.param == "seedlink4":
        pytest.importorskip("seedlink_client", reason="the extra 'seedlink4' is not installed")
    return request.param


only_seedlink4 = pytest.mark.parametrize("client", ["seedlink4"], indirect=True)


@contextmanager
def feeding(address, folder, tape, streams=("XX.*.*.HH?",), **settings):
    server = SeedLinkServer(address=address, streams=streams, **settings)
    feed = SeedLinkFeed(server, Buffer(folder), lambda: CHANNELS, tape.clock)
    feed.start()
    try:
        yield feed
    finally:
        feed.stop()
        feed.join(10)
        assert not feed.is_connected


def holds_all_so_far(folder, tape, channels=CHANNELS):
    """Byte for byte, so nothing is lost, doubled or out of order."""
    for channel in channels:
        path = day_file(folder, channel, ORIGIN)
        expected = b"".join(r for h, r in tape.recorded_since(0) if h.channel == channel)
        if not path.exists() or path.read_bytes() != expected:
            return False
    return True


def test_a_restarted_server_is_picked_up_within_ten_seconds_and_nothing_is_lost(
    tape, tmp_path, client
):
    first = SeedLinkReplay(tape)
    with feeding(first.address, tmp_path, tape, client=client) as feed:
        with first:
            wait_until(lambda: holds_all_so_far(tmp_path, tape))
        wait_until(lambda: not feed.is_connected)
        tape.clock.set(ORIGIN + 200, 0)
        time.sleep(3)  # so that a retry finds the server still down
        with SeedLinkReplay(tape, first.port):
            wait_until(lambda: holds_all_so_far(tmp_path, tape), timeout_s=10)
    assert feed.connections == 2
    assert not day_file(tmp_path, "XX.AAA..LHZ", ORIGIN).exists()


def test_a_restarted_client_resumes_from_its_buffer(tape, tmp_path, client):
    with SeedLinkReplay(tape) as server:
        for now in (ORIGIN + 100, ORIGIN + 250):
            tape.clock.set(now, 0)
            with feeding(server.address, tmp_path, tape, client=client) as feed:
                wait_until(lambda: holds_all_so_far(tmp_path, tape))
    assert feed.records["duplicate"] <= 2 * len(CHANNELS)


def test_two_servers_stream_at_once(tape, tmp_path):
    with (
        SeedLinkReplay(tape) as one,
        SeedLinkReplay(tape) as two,
        feeding(one.address, tmp_path, tape, ["XX.AAA..HH?"]),
        feeding(f"seedlink://{two.address}", tmp_path, tape, ["XX.BBB.00.HHZ"]),
    ):
        assert wait_until(lambda: holds_all_so_far(tmp_path, tape))


def test_one_keepalive_holds_a_quiet_link_open(tape, tmp_path, client, monkeypatch):
    commands, obey = [], seedlink_server._Session._obey
    monkeypatch.setattr(
        seedlink_server._Session, "_obey", lambda *call: commands.append(call[1]) or obey(*call)
    )
    with (
        SeedLinkReplay(tape) as server,
        feeding(server.address, tmp_path, tape, timeout_s=2.5, client=client) as feed,
    ):
        time.sleep(4)
        tape.clock.set(ORIGIN + 200, 0)
        wait_until(lambda: holds_all_so_far(tmp_path, tape))
    assert (feed.connections, commands.count("INFO")) == (1, 1)


@pytest.mark.parametrize(
    ("sends_until_s", "answers_until_s", "asked_s", "dead_s"),
    [(0, 999, [11, 251, 491, 731, 971], None), (500, 500, [511], 532), (0, 99, [11, 251], 272)],
)
def test_a_server_is_asked_once_in_four_minutes_and_given_up_if_it_does_not_answer(
    sends_until_s, answers_until_s, asked_s, dead_s
):
    now, asked = 0, []
    liveness = Liveness(30, lambda: now)
    liveness.is_streaming = True
    while (now := now + 1) < 999 and not liveness.is_dead():
        if is_asked := liveness.take_turn_to_ask():
            asked.append(now)
        if now <= (answers_until_s if is_asked else sends_until_s):
            liveness.hear()
    assert (asked, now) == (asked_s, dead_s or 999)


def test_between_keepalives_tcp_probes_the_link(tape, tmp_path, client, monkeypatch):
    options, set_option = {}, socket.socket.setsockopt

    def note(link, level, name, value):
        options[level, name] = value
        set_option(link, level, name, value)

    monkeypatch.setattr(socket.socket, "setsockopt", note)
    with (
        SeedLinkReplay(tape) as server,
        feeding(server.address, tmp_path, tape, client=client) as feed,
    ):
        wait_until(lambda: feed.is_connected)
    idle = getattr(socket, "TCP_KEEPIDLE", None) or socket.TCP_KEEPALIVE
    names = idle, socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT
    idle_s, interval_s, probes = (options[socket.IPPROTO_TCP, name] for name in names)
    assert options[socket.SOL_SOCKET, socket.SO_KEEPALIVE]
    assert idle_s + probes * interval_s == feed.server.timeout_s


def test_a_server_that_never_answers_is_dropped_and_tried_again(tape, tmp_path, client):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(20)
        address = f"127.0.0.1:{mute.getsockname()[1]}"
        with (
            feeding(address, tmp_path, tape, timeout_s=0.5, retry_s=0.1, client=client),
            mute.accept()[0],
            mute.accept()[0] as second,
        ):
            assert second.recv(99).strip() == b"HELLO"


def test_a_server_that_has_lost_its_ring_is_resumed_by_time(tape, tmp_path, client):
    first = SeedLinkReplay(tape)
    with feeding(first.address, tmp_path, tape, client=client, retry_s=0.1):
        with first:
            wait_until(lambda: holds_all_so_far(tmp_path, tape))
        renumbered = Tape(tape.clock, tape.records[tape.count_before(tape.clock()) :])
        tape.clock.set(ORIGIN + 290, 0)
        with SeedLinkReplay(renumbered, first.port):
            assert wait_until(lambda: holds_all_so_far(tmp_path, tape))


def test_a_link_that_falls_silent_while_streaming_is_opened_again(tape, tmp_path, client):
    with (
        SeedLinkReplay(tape) as server,
        feeding(server.address, tmp_path, tape, client=client, timeout_s=2, retry_s=0.1) as feed,
    ):
        wait_until(lambda: holds_all_so_far(tmp_path, tape))
        clock, thaw = tape.clock, threading.Event()
        tape.clock = lambda: thaw.wait(30) and clock()
        wait_until(lambda: not feed.is_connected or feed.connections > 1)
        clock.set(ORIGIN + 200, 0)
        thaw.set()
        wait_until(lambda: holds_all_so_far(tmp_path, tape))
    assert feed.connections > 1


def test_repeated_late_and_corrupt_records_cost_only_themselves(tape, tmp_path, client):
    sound = [entry for entry in tape.recorded_since(0) if entry[0].channel == CHANNELS[0]]
    header, junk = sound[-1][0], b"\xff" * 512
    sent = [sound[0], sound[2], sound[0], (header, junk), sound[1], *sound[3:], sound[1]]
    with (
        SeedLinkReplay(Tape(tape.clock, [(header, record) for _, record in sent])) as server,
        feeding(server.address, tmp_path, tape, client=client) as feed,
    ):
        wait_until(lambda: feed.records.total() == len(sent))
    assert feed.records == {"stored": len(sound), "duplicate": 2, "corrupt": 1}
    pieces = sorted(
        read_sds(tmp_path, Request(CHANNELS[0], ORIGIN, header.end)), key=lambda s: s.start
    )
    counts = np.concatenate([piece.counts for piece in pieces])
    assert (counts == ramp(seconds=300).counts[: round((header.end - ORIGIN) * 20) + 1]).all()


@only_seedlink4
@pytest.mark.parametrize("offer", ["SLPROTO:4.0", "SLPROTO:3.1"])
def test_long_records_arrive_in_either_version(tmp_path, client, offer, monkeypatch):
    monkeypatch.setattr(seedlink_server, "_SOFTWARE", f"SeedLink v3.1 (test) :: {offer}")
    trace = obspy.Trace(ramp(seconds=300).counts, {"delta": 0.05, "starttime": UTCDateTime(ORIGIN)})
    trace.id, tape = CHANNELS[0], Tape(lambda: ORIGIN + 300)
    trace.write(output := io.BytesIO(), "MSEED", reclen=4096)
    tape.add_records(output.getvalue())
    with SeedLinkReplay(tape) as server, feeding(server.address, tmp_path, tape, client=client):
        assert wait_until(lambda: holds_all_so_far(tmp_path, tape, CHANNELS[:1]))


@only_seedlink4
def test_miniseed_3_is_buffered_sample_for_sample(tape, tmp_path, client):
    from pymseed import DataEncoding, MS3Record

    template, counts = MS3Record(), ramp().counts
    template.sourceid, template.samprate = "FDSN:XX_AAA__H_H_Z", 20
    template.starttime, template.encoding = int(ORIGIN) * 10**9, DataEncoding.STEIM2
    header = next(header for header, _ in tape.records if header.channel == CHANNELS[0])
    tape.records = [(header, bytes(record)) for record in template.generate(counts, "i")]
    assert tape.records[0][1].startswith(b"MS\x03")
    with (
        SeedLinkReplay(tape) as server,
        feeding(server.address, tmp_path, tape, client=client) as feed,
    ):
        wait_until(lambda: feed._buffer.latest(CHANNELS[0]) > ORIGIN + 59.9)
    (segment,) = read_sds(tmp_path, Request(CHANNELS[0], ORIGIN, ORIGIN + 60))
    assert (segment.start, segment.counts.tolist()) == (ORIGIN, counts.tolist())


@only_seedlink4
def test_tls_streams_only_from_a_server_that_it_can_verify(
    tape, tmp_path, client, monkeypatch, caplog
):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    server = SeedLinkReplay(tape)
    server.socket = context.wrap_socket(server.socket, server_side=True)
    with (
        server,
        feeding(server.address, tmp_path, tape, client=client, tls=True, retry_s=0.1) as feed,
    ):
        wait_until(lambda: "certificate verification failed" in caplog.text)
        assert feed.connections == 0
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
        wait_until(lambda: holds_all_so_far(tmp_path, tape))


def test_obspys_seedlink_clients_read_from_the_replay(tape):
    start = UTCDateTime(ORIGIN)
    with SeedLinkReplay(tape) as server:
        client = WindowClient("127.0.0.1", server.port, timeout=10)
        (trace,) = client.get_waveforms("XX", "BBB", "00", "HHZ", start + 10, start + 50).merge()
        assert (trace.data == ramp().counts[200:1001]).all()
        assert len(client.get_info(level="channel", channel="HH?")) == 3

        class Done(Exception):
            pass

        class Live(EasySeedLinkClient):
            def on_data(self, trace):
                raise Done(trace.id)

        live = Live(server.address, autoconnect=False)
        live.conn.timeout = 20
        live.connect()
        live.select_stream("XX", "AAA", "HHN")
        tape.clock.set(ORIGIN + 100, 20)
        with pytest.raises(Done, match=r"XX\.AAA\.\.HHN"):
            live.run()
        live.close()


def test_obspys_fdsn_client_discovers_and_reads_the_replay(scenario):
    bundle = scenario["near-source"]
    start = UTCDateTime(bundle.trigger.time)
    with FdsnReplay(load_tape([bundle], ReplayClock(start.timestamp + 50, 0))) as server:
        client = FdsnClient(server.url)
        (event,) = client.get_events(starttime=start - 1, minmagnitude=3)
        inventory = client.get_stations(station="NS0[12]", channel="HNZ", level="response")
        stream = client.get_waveforms("XX", "NS01", "", "HN?", start, start + 20)
        bulk = client.get_waveforms_bulk([("XX", "NS02", "", "HNZ", start, start + 20)])
    assert event.origins[0].time == start
    assert inventory.get_contents()["channels"] == ["XX.NS01..HNZ", "XX.NS02..HNZ"]
    assert (len(stream), len(bulk)) == (3, 1)
    assert np.abs(bulk.remove_response(inventory, output="ACC")[0].data).max() < 10


def test_records_of_every_length_share_a_version_3_link(tape, tmp_path):
    tape.records.clear()
    for channel, length in zip(CHANNELS, (256, 512, 4096), strict=True):
        trace = obspy.Trace(
            ramp(seconds=90).counts, {"starttime": UTCDateTime(ORIGIN), "delta": 0.05}
        )
        trace.id, output = channel, io.BytesIO()
        trace.write(output, "MSEED", reclen=length)
        tape.add_records(output.getvalue())
    with SeedLinkReplay(tape) as server, feeding(server.address, tmp_path, tape) as feed:
        wait_until(lambda: holds_all_so_far(tmp_path, tape), timeout_s=10)
    assert (feed.connections, feed.records["corrupt"]) == (1, 0)


def test_a_server_without_start_times_streams_from_now(tape, tmp_path, client, caplog):
    with (
        SeedLinkReplay(tape, quirks=Quirks(refuses_times=True)) as server,
        feeding(server.address, tmp_path, tape, client=client) as feed,
    ):
        wait_until(lambda: feed.is_connected, timeout_s=10)
        tape.clock.set(ORIGIN + 100, 50)
        wait_until(
            lambda: all(day_file(tmp_path, c, ORIGIN).exists() for c in CHANNELS), timeout_s=10
        )
    assert caplog.text.count("refuses start times") == 1


def test_a_refused_station_costs_only_itself(tape, tmp_path, client):
    with (
        SeedLinkReplay(tape, quirks=Quirks(refused_stations=frozenset({"XX.AAA"}))) as server,
        feeding(server.address, tmp_path, tape, client=client) as feed,
    ):
        wait_until(lambda: holds_all_so_far(tmp_path, tape, CHANNELS[2:]), timeout_s=10)
    assert feed.connections == 1


def test_a_silent_station_that_makes_all_replay_doubles_no_record(tmp_path, client):
    tape = Tape(ReplayClock(ORIGIN + 500, speed=0))
    tape.add_records(encode_miniseed([ramp(CHANNELS[0], seconds=3500), ramp(CHANNELS[2])]))
    with SeedLinkReplay(tape, quirks=Quirks(has_one_start=True)) as server:
        for now in ORIGIN + 500, ORIGIN + 3000, ORIGIN + 3400:
            tape.clock.set(now, 0)
            with feeding(server.address, tmp_path, tape, client=client) as feed:
                wait_until(lambda: holds_all_so_far(tmp_path, tape, CHANNELS[::2]), timeout_s=10)
    assert feed.records["duplicate"] > 300


@pytest.mark.parametrize("hides_streams", [False, True])
def test_a_station_is_proved_by_the_servers_list_or_by_a_packet(tape, client, hides_streams):
    with SeedLinkReplay(tape, quirks=Quirks(hides_streams=hides_streams)) as replay:
        server = SeedLinkServer(
            address=replay.address, streams=["XX.*.*.HH?"], client=client, timeout_s=1
        )
        selectors = {name: {"HH?.D"} for name in ("XX.AAA", "XX.BBB", "XX.NONE")}
        # With the list there is no need of packets, and none is this recent.
        proof = prove(server, selectors, ORIGIN + (100 if hides_streams else 9000))
    assert (proof.accepted, proof.found) == (3, {"XX.AAA", "XX.BBB"})
