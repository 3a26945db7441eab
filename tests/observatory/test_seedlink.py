import socket
import time
from contextlib import contextmanager

import numpy as np
import pytest
from obspy import UTCDateTime
from obspy.clients.fdsn import Client as FdsnClient
from obspy.clients.seedlink.basic_client import Client as WindowClient
from obspy.clients.seedlink.easyseedlink import EasySeedLinkClient

from service.config.sources import SeedLinkServer
from service.ingest.buffer import Buffer
from service.ingest.sds import day_file
from service.ingest.seedlink import SeedLinkFeed
from service.ingest.segments import encode_miniseed
from service.replay.fdsn_server import FdsnReplay
from service.replay.player import load_tape
from service.replay.seedlink_server import SeedLinkReplay
from service.replay.tape import ReplayClock, Tape
from tests.helpers import ORIGIN, ramp, wait_until

CHANNELS = ("XX.AAA..HHZ", "XX.AAA..HHN", "XX.BBB.00.HHZ")


@pytest.fixture
def tape():
    tape = Tape(ReplayClock(ORIGIN + 100, speed=0))
    tape.add_records(
        encode_miniseed([ramp(name, seconds=300) for name in (*CHANNELS, "XX.AAA..LHZ")])
    )
    return tape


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


def test_a_restarted_server_is_picked_up_within_ten_seconds_and_nothing_is_lost(tape, tmp_path):
    first = SeedLinkReplay(tape)
    with feeding(first.address, tmp_path, tape) as feed:
        with first:
            wait_until(lambda: holds_all_so_far(tmp_path, tape))
        wait_until(lambda: not feed.is_connected)
        tape.clock.set(ORIGIN + 200, 0)
        time.sleep(3)  # so that a retry finds the server still down
        with SeedLinkReplay(tape, first.port):
            wait_until(lambda: holds_all_so_far(tmp_path, tape), timeout_s=10)
    assert feed.connections == 2
    assert not day_file(tmp_path, "XX.AAA..LHZ", ORIGIN).exists()


def test_a_restarted_client_resumes_from_its_buffer(tape, tmp_path):
    with SeedLinkReplay(tape) as server:
        for now in (ORIGIN + 100, ORIGIN + 250):
            tape.clock.set(now, 0)
            with feeding(server.address, tmp_path, tape) as feed:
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


def test_keepalives_hold_a_quiet_link_open(tape, tmp_path):
    with (
        SeedLinkReplay(tape) as server,
        feeding(server.address, tmp_path, tape, timeout_s=1.5) as feed,
    ):
        time.sleep(4)
        tape.clock.set(ORIGIN + 200, 0)
        wait_until(lambda: holds_all_so_far(tmp_path, tape))
    assert feed.connections == 1


def test_a_server_that_never_answers_is_dropped_and_tried_again(tape, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(20)
        address = f"127.0.0.1:{mute.getsockname()[1]}"
        with (
            feeding(address, tmp_path, tape, timeout_s=0.5, retry_s=0.1),
            mute.accept()[0],
            mute.accept()[0] as second,
        ):
            assert second.recv(99) == b"HELLO\r"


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
