"""A daemon process acquires three-component stations at 100 Hz in real time.

python -m benchmarks.ingest [--stations N] [--seconds S] [--client obspy|seedlink4]

Without an option, it makes the three runs of docs/capacity.md.
"""

import argparse
import time
from collections import defaultdict

import numpy as np
import psutil

from benchmarks.daemons import footprint, fresh_rig, span
from benchmarks.tables import print_head, print_row
from service.ingest.waveforms.miniseed import split_records
from service.ingest.waveforms.sds import day_file
from service.ingest.waveforms.segments import Segment, encode_miniseed
from service.publish.formats.stationxml import channels_stationxml
from service.replay.simulation import BROADBAND, three_components
from solvers.earth.geometry import Place
from tests.support.helpers import get, wait_until

RATE_HZ = 100
SETTLING_S = 15
SCRAPES = 8
RUNS = (100, 60, "obspy"), (1000, 120, "obspy"), (1000, 60, "seedlink4")


def records_of(channels, start, seconds):
    """Noise of 300 counts, which Steim2 packs at about 250 samples a record."""
    random, records = np.random.default_rng(1), []
    for channel in channels:
        counts = random.normal(0, 300, RATE_HZ * seconds).astype(np.int32)
        segment = Segment(channel.id, start + round(random.uniform(0, 2), 2), 1 / RATE_HZ, counts)
        records.append(encode_miniseed([segment]))
    return b"".join(records)


def measure(stations=1000, seconds=120, client="obspy"):
    """Print a row, and return how many day files differ from what was sent."""
    channels = [
        channel
        for number in range(stations)
        for channel in three_components(
            f"XX.S{number:04}..HH", Place(0, number / 100), RATE_HZ, BROADBAND
        )
    ]
    with fresh_rig() as rig:
        (rig.folder / "stations.xml").write_bytes(channels_stationxml(channels, 0, "Simulated"))
        server = {"address": rig.seedlink.address, "streams": ["XX.*.*.HH?"], "client": client}
        start = round(time.time()) + 10 + stations // 25  # once all this is set up
        rig.tape.add_records(records_of(channels, start, SETTLING_S + seconds))
        daemon = rig.start(
            seedlink=[server],
            stations={"files": ["stations.xml"]},
            catalogs=[],
            triggers={"watch_dir": "in"},
        )
        daemon.wait_for(f"{stations} of {stations} stations", 600)
        process = psutil.Process(daemon.process.pid)
        time.sleep(max(start + SETTLING_S - time.time(), 0))

        began, before, footprints = time.time(), process.cpu_times(), []
        for _ in range(SCRAPES):
            time.sleep((start + SETTLING_S + seconds - began) / SCRAPES)
            get(f"{daemon.url}/metrics").raise_for_status()
            footprints.append(footprint(process.pid))
        ended, after = time.time(), process.cpu_times()
        share = (after.user + after.system - before.user - before.system) / (ended - began)
        rate = (rig.tape.count_before(ended) - rig.tape.count_before(began)) / (ended - began)

        expected = defaultdict(list)
        for header, record in rig.tape.records:
            expected[day_file(rig.folder / "data/buffer", header.channel, header.start)].append(
                record
            )
        wait_until(lambda: time.time() > rig.tape.records[-1][0].end + 3)
        wrong = sum(
            [r for _, r in split_records(path.read_bytes())] != sent
            for path, sent in expected.items()
        )
    load = f"{rate:,.0f}", f"{100 * share:.0f} %", *map(span, zip(*footprints, strict=True))
    print_row(f"{stations:,}", f"`{client}`", seconds, *load, wrong)
    return wrong


def main(**options):
    heads = "Stations", "Client", "Seconds", "Records a second", "Share of a core", "Memory, MiB"
    print_head(*heads, "File handles", "Day files that differ")
    return int((measure(**options) if options else sum(measure(*run) for run in RUNS)) > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("--stations", type=int)
    parser.add_argument("--seconds", type=int)
    parser.add_argument("--client")
    raise SystemExit(main(**vars(parser.parse_args())))
