"""The replay command without a daemon."""

import json
import time
from pathlib import Path

from service.cli.terminal import progress, stop_signal
from service.clock import iso
from service.errors import InputError
from service.ingest.bundles import read_bundle
from service.replay.drill import moved_to
from service.replay.fdsn_server import FdsnReplay
from service.replay.player import check_playable, load_tape, streams_of
from service.replay.seedlink_server import SeedLinkReplay

# Not the usual ports, on which a daemon in production may be waiting for its real servers.
_SEEDLINK_PORT, _FDSN_PORT = 18642, 8643
_LEAD_S = 30.0
_LONGEST_LEAD_S = 86400.0

_SOURCES = """\
# Put these sources in place of your own, in a copy of your configuration. Give that copy a
# data_dir and database of its own: its daemon will publish and push these events as real ones.
[[seedlink]]
address = "{address}"
streams = {streams}

[[catalogs]]
name = "drill"
url = "{url}"

[[stations.services]]
url = "{url}"
channels = ["*"]

[[waveforms.dataselect]]
url = "{url}"
"""


def serve_drill(
    folders: list[Path], seedlink_port: int | None, fdsn_port: int | None, lead_s: float | None
) -> None:
    """What it prints is valid TOML."""
    lead_s = _LEAD_S if lead_s is None else lead_s
    if not abs(lead_s) <= _LONGEST_LEAD_S:
        raise InputError(f"--lead-s must lie within {_LONGEST_LEAD_S:g} s of now")
    with progress() as say:
        say(f"Reading {len(folders)} bundles")
        bundles = [read_bundle(folder) for folder in folders]
        check_playable(bundles)
        bundles = moved_to(bundles, time.time() + lead_s)
        tape = load_tape(bundles, time.time)
    stop = stop_signal()
    with (
        SeedLinkReplay(
            tape, _SEEDLINK_PORT if seedlink_port is None else seedlink_port
        ) as seedlink,
        FdsnReplay(tape, _FDSN_PORT if fdsn_port is None else fdsn_port) as fdsn,
    ):
        streams = json.dumps(streams_of(bundles))
        print(_SOURCES.format(address=seedlink.address, streams=streams, url=fdsn.url))
        for bundle in bundles:
            print(f"# {iso(bundle.trigger.time, 'seconds')}  {json.dumps(bundle.folder.name)}")
        end = iso(tape.records[-1][0].end, "seconds")
        print(f"# The records end at {end}. Serving until Ctrl-C.", flush=True)
        stop.wait()
