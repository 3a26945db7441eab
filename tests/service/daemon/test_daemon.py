import io
import json
import signal
import subprocess
import time
from pathlib import Path

import obspy
import pytest
from obspy.io.quakeml.core import _validate
from sqlalchemy import select

from service.cli.commands.review import RemoteEvent
from service.config.loading import load_settings
from service.daemon.core import Daemon
from service.errors import InputError
from service.replay.player import Player
from service.replay.seedlink_server import SeedLinkReplay
from service.replay.tape import Tape
from service.store.tables import Event
from solvers.source.tensor import MomentTensor
from tests.support.helpers import COMMAND, get, make_settings, metric, wait_until
from tests.support.office import only, secret_in
from tests.support.rig import timeless_stationxml
from tests.support.shared_data import angle_deg, bundle, published_tensor


def feed(url):
    content = get(f"{url}/feeds/quakeml.xml").content
    assert _validate(io.BytesIO(content))
    return obspy.read_events(io.BytesIO(content))


def tensor_of(event):
    elements = event.preferred_focal_mechanism().moment_tensor.tensor
    return MomentTensor.from_use([elements[f"m_{k}"] for k in ("rr", "tt", "pp", "rt", "rp", "tp")])


@pytest.mark.shared
def test_real_earthquakes_go_from_sockets_to_the_feed_and_the_metrics(tmp_path):
    methods = {"california-2019-10-15": "near-source", "illinois-2008-04-18": "regional"}
    rules = [rule for method in methods.values() for rule in only(method)["rules"]]
    settings = make_settings(tmp_path, plan={"rules": rules})
    with Player([bundle(name) for name in methods], settings, speed=50) as player:
        wait_until(lambda: player.advance().is_complete, 180)
        url = player.daemon.url
        for event, (name, method) in zip(feed(url), methods.items(), strict=True):
            assert str(event.preferred_focal_mechanism().method_id).endswith(method)
            assert angle_deg(tensor_of(event), published_tensor(name)) < 15
            assert metric(url, "solutions_total", method=method) >= 1
            assert metric(url, "solve_duration_seconds_sum", method=method) > 0
            assert metric(url, "solution_delay_seconds_sum", method=method) > 20
        with player.daemon.database.reading() as session:
            events = session.scalars(select(Event).order_by(Event.time.desc()))
            chosen = [{row["method"] for row in e.decisions if row["chosen"]} for e in events]
        assert all(method in each for method, each in zip(methods.values(), chosen, strict=True))
        assert metric(url, "seedlink_records_total", fate="stored") > 1000
        assert metric(url, "stream_latency_seconds", station="BK.BRIB") > 0
        assert metric(url, "failures_total") == 0
        for stage in ("data", "queue", "gathering", "solving", "storing"):
            assert metric(url, "stage_duration_seconds_sum", stage=stage) > 0
        wait_until(lambda: len(get(f"{url}/api/channels").json()) > 30)


def test_a_revised_event_is_solved_again_and_a_deleted_one_retracted(scenario, tmp_path):
    settings = make_settings(tmp_path, plan=only("near-source"))
    with Player([scenario["near-source"]], settings, speed=30) as player:
        wait_until(lambda: player.advance().is_complete)
        url, triggers = player.daemon.url, player.tape.triggers
        ((key, trigger),) = triggers.items()
        (first,) = feed(url)
        assert [get(f"{url}/{path}").status_code for path in ("healthz", "readyz")] == [200, 200]
        assert "SIMULATED" in get(f"{url}/events/{str(first.resource_id).rpartition('/')[2]}").text

        solved = metric(url, "solutions_total")
        triggers[key] = trigger.model_copy(update={"magnitude": trigger.magnitude + 0.3})
        wait_until(lambda: metric(url, "solutions_total") > solved)
        assert [event.resource_id for event in feed(url)] == [first.resource_id]

        triggers.clear()
        wait_until(lambda: feed(url)[0].event_type == "not existing")
        assert feed(url)[0].preferred_focal_mechanism().evaluation_status == "rejected"
        triggers[key] = trigger
        wait_until(lambda: feed(url)[0].event_type != "not existing")
        wait_until(lambda: player.advance().is_complete)
        reached = player.daemon.pollers[0].polled_at

    # Opened again, it goes on from there, and so an operator's trial has its records.
    operators = [{"name": "duty", "token": secret_in(tmp_path)}]
    settings = make_settings(tmp_path, plan=only("near-source"), operators=operators)
    with Player([scenario["near-source"]], settings, speed=30) as player:
        assert player.clock() >= reached
        wait_until(lambda: player.advance().is_complete)
        (event,) = get(f"{player.daemon.url}/api/events").json()["events"]
        trial = RemoteEvent(
            event["id"], player.daemon.url, None, Path(operators[0]["token"]["file"])
        )
        assert trial.solve_again({"exclude": ["XX.NS01"]}, wait=True)


def test_a_daemon_without_metadata_is_alive_but_not_ready_and_admits_no_second(tmp_path):
    settings = make_settings(tmp_path)
    with Daemon(settings) as daemon:
        assert get(f"{daemon.url}/healthz").status_code == 200
        readiness = get(f"{daemon.url}/readyz")
        assert (readiness.status_code, "metadata" in readiness.text) == (503, True)
        assert get(f"{daemon.url}/events/none").status_code == 404
        with pytest.raises(InputError, match="another daemon"), Daemon(settings):
            pass


def test_sigterm_stops_the_daemon_while_it_waits_on_a_quiet_link(scenario, tmp_path):
    (tmp_path / "stations.xml").write_bytes(timeless_stationxml(scenario["regional"]))
    with SeedLinkReplay(Tape(time.time)) as server:
        (tmp_path / "quaketensor.toml").write_text(
            f"log.format = 'json'\nweb.listen = '127.0.0.1:0'\ntriggers.watch_dir = 'in'\n"
            "stations.files = ['stations.xml']\n"
            f"[[seedlink]]\naddress = '{server.address}'\nstreams = ['XX.*.*.BH?']\ntimeout_s = 600"
        )
        with subprocess.Popen([COMMAND, "run"], cwd=tmp_path, stderr=subprocess.PIPE) as process:
            try:
                messages = (json.loads(line)["message"] for line in process.stderr)
                assert any("9 of 9 stations" in message for message in messages)
                process.send_signal(signal.SIGTERM)
                assert process.wait(10) == 0
                assert list(messages)[-1] == "stopped"
            finally:
                process.kill()


def test_a_poor_solution_is_repeated_only_when_missing_data_have_come(rig):
    rig.quake()
    complete = rig.tape.records
    rig.tape.records = [entry for entry in complete if "NS07" not in entry[0].channel]
    config = rig.configure(
        seedlink=[],
        waveforms={"dataselect": [{"url": rig.fdsn.url}, {"url": f"{rig.fdsn.url}/broken"}]},
        grading={grade: {"min_stations": 7} for grade in "ab"},
        plan=rig.tree["plan"] | {"attempts": 50},
    )
    with Daemon(load_settings(config)) as daemon:
        wait_until(lambda: "no more data" in get(f"{daemon.url}/api/jobs").text)
        rig.tape.records = complete
        wait_until(lambda: rig.receiver.keys)
    with rig.database.reading() as session:
        assert [row.grade for row in session.scalar(select(Event)).solutions] == ["C", "B"]
