"""Bundles served at the present time to a daemon that somebody else starts."""

import subprocess
import time
import tomllib
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pytest

from service.daemon.core import Daemon
from service.errors import InputError
from service.ingest.stations.inventory import Inventory, epochs_of
from service.ingest.stations.stationxml import read_stationxml
from service.publish.formats.stationxml import channels_stationxml
from service.replay.drill import moved_to
from service.replay.fdsn_server import FdsnReplay
from service.replay.scenario import SOURCES
from service.replay.tape import Tape
from tests.support.helpers import COMMAND, get, make_settings, metric, wait_until
from tests.support.office import only
from tests.support.tools import free_port

NOW = 2e9


def later(bundle, seconds, gain=1):
    """The same earthquake again, recorded with sensors of another gain."""
    time = bundle.trigger.time + seconds
    channels = [
        replace(c, response=replace(c.response, sensitivity=gain * c.response.sensitivity))
        for c in (epoch.channel for epoch in bundle.inventory.at(bundle.trigger.time))
    ]
    metadata = read_stationxml(channels_stationxml(channels, time - 9000, ""), "test")
    return replace(
        bundle,
        trigger=bundle.trigger.model_copy(update={"time": time, "origin_id": "smi:real/origin"}),
        segments=[replace(each, start=each.start + seconds) for each in bundle.segments],
        metadata=metadata,
        inventory=Inventory([epochs_of(metadata)]),
    )


def test_a_daemon_of_ones_own_solves_what_is_served_on_the_ports_given(scenario, tmp_path):
    ports, began = (free_port(), free_port()), time.time()
    command = [COMMAND, "replay", scenario["near-source"].folder, "--no-daemon", "--lead-s=-70"]
    command += [f"--seedlink-port={ports[0]}", f"--fdsn-port={ports[1]}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            tree = tomllib.loads("".join(takewhile(lambda s: "Ctrl-C" not in s, process.stdout)))
            assert tree["seedlink"][0]["address"] == f"127.0.0.1:{ports[0]}"
            assert tree["catalogs"][0]["url"] == f"http://127.0.0.1:{ports[1]}"
            plan, models = only("near-source"), [{"builtin": "continental"}]
            with Daemon(make_settings(tmp_path, **tree, plan=plan, models=models)) as daemon:
                published = f"{daemon.url}/api/events?status=published"
                (event,) = wait_until(lambda: get(published).json()["events"])
                assert metric(daemon.url, "seedlink_records_total", fate="stored") > 100
            process.terminate()
            assert process.wait(10) == 0
        finally:
            process.kill()
    assert event["solution"]["mw"] == pytest.approx(SOURCES["near-source"].tensor.mw, abs=0.3)
    assert event["trigger"]["description"].startswith("DRILL")
    assert event["id"] >= time.strftime("%Y%m%dT%H%M", time.gmtime(began - 70))


def test_bundles_follow_each_other_and_each_keeps_its_own_responses(scenario):
    first = scenario["near-source"]
    moved = moved_to([later(first, 9e7, gain=2), later(first, 30), first], NOW)
    # The doublet's records last until 90 s, and those of the last begin 40 s before its origin.
    assert [each.trigger.time - NOW for each in moved] == [0, 30, 140]
    inventory = Inventory([[epoch for each in moved for epoch in epochs_of(each.metadata)]])
    name, gains = first.segments[0].channel, []
    for bundle in moved:
        assert bundle.segments[0].start == bundle.trigger.time - 40
        assert np.array_equal(bundle.segments[0].counts, first.segments[0].counts)
        assert bundle.trigger.origin_id == ""
        gains.append(inventory.epoch(name, bundle.trigger.time).channel.response.sensitivity)
    assert gains == [4e5, 4e5, 8e5]
    assert moved_to([first], NOW + 1)[0].trigger.public_id != moved[0].trigger.public_id
    assert max(epoch.end for epoch in epochs_of(first.metadata)) < NOW


def test_a_port_that_is_taken_is_named():
    with (
        FdsnReplay(tape := Tape(time.time)) as first,
        pytest.raises(InputError, match=first.address),
    ):
        FdsnReplay(tape, first.port)
