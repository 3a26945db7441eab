"""A daemon loads, refreshes and reloads the metadata of a large network while stations stream.

python -m benchmarks.metadata [--channels N]

Every channel has a response of its own. A socket stands in for systemd, with the unit's watchdog.
A start counts from the launch of the process, and the first one has an empty data directory.
"""

import argparse
import os
import signal
import socket
import threading
import time
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.daemons import footprint, fresh_rig
from benchmarks.ingest import RATE_HZ, records_of
from benchmarks.tables import print_head, print_row
from service.ingest.waveforms.sds import day_file
from service.publish.formats.stationxml import channels_stationxml
from service.replay.simulation import BROADBAND, three_components
from solvers.earth.geometry import Place
from tests.support.helpers import wait_until

STREAMED = 30  # stations
REFRESH_S = 20
STEP_S = 45
SETTLING_S = 5


def network(count, gain):
    return [
        replace(channel, response=replace(BROADBAND, sensitivity=gain * (6e8 + 1e3 * (3 * n + k))))
        for n in range(-(-count // 3))
        for k, channel in enumerate(
            three_components(f"XX.S{n:04}..HH", Place(n % 50, n // 50), RATE_HZ, BROADBAND)
        )
    ]


def longest_pause_s(times, start, end):
    return np.diff([start, *(each for each in times if start < each < end), end]).max()


def main(channels):
    first, second = (channels_stationxml(network(channels, g), 0, "Simulated") for g in (1, 2))
    streamed = network(3 * STREAMED, 1)
    fed, grown = [], []
    with fresh_rig() as rig, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(path := str(rig.folder / "notify"))
        (rig.folder / "stations.xml").write_bytes(first)
        rig.tape.add_records(records_of(streamed, round(time.time()), 10 * STEP_S))

        def listen():
            while True:
                if b"WATCHDOG=1" in manager.recv(4096):
                    fed.append(time.monotonic())

        def watch():
            size = 0
            while True:
                paths = (day_file(rig.folder / "data/buffer", c.id, time.time()) for c in streamed)
                if (now := sum(path.stat().st_size for path in paths if path.exists())) > size:
                    grown.append(time.monotonic())
                size = now
                time.sleep(0.05)

        def report(step, began):
            pauses_s = (longest_pause_s(each, began, time.monotonic()) for each in (fed, grown))
            print_row(step, *(f"{each:.1f}" for each in pauses_s), footprint(daemon.process.pid)[0])

        for work in listen, watch:
            threading.Thread(target=work, daemon=True).start()
        print(f"{channels} channels in {len(first) / 2**20:.0f} MiB of StationXML")
        pauses = "Longest pause of the watchdog's signal, s", "Longest pause of the records, s"
        print_head("Step", *pauses, "Memory, MiB")
        began, streams = (
            time.monotonic(),
            [f"XX.S00{tens}?.*.HH?" for tens in range(STREAMED // 10)],
        )
        start = partial(
            rig.start,
            options={"env": os.environ | {"NOTIFY_SOCKET": path, "WATCHDOG_USEC": "30000000"}},
            seedlink=[{"address": rig.seedlink.address, "streams": streams}],
            stations={"files": ["stations.xml"], "refresh_hours": REFRESH_S / 3600},
        )
        daemon = start()
        daemon.wait_for("serving on", 300)
        wait_until(lambda: grown, 300)
        report("first start", began)
        began = time.monotonic()
        (rig.folder / "stations.xml").write_bytes(second)
        time.sleep(STEP_S)
        report("the file changes", began)
        began = time.monotonic()
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for("(?s)reloading.*serving on", 300)
        time.sleep(SETTLING_S)
        report("reload", began)
        daemon.process.terminate()
        daemon.process.wait()
        began, daemon = time.monotonic(), start()
        daemon.wait_for("serving on", 300)
        report("start", began)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=10_000)
    main(**vars(parser.parse_args()))
