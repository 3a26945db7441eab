"""Builders and waiters that several test files use."""

import shutil
import subprocess
import sys
import time
from dataclasses import asdict
from pathlib import Path

import httpx
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from service.clock import parse_time
from service.config.schema import PublisherSettings, Settings
from service.ingest.catalogs.triggers import Trigger
from service.ingest.waveforms.segments import Segment
from service.publish.formats.quakeml.solution import Identity, trigger_quakeml

ORIGIN = parse_time("2025-01-01T12:00:00Z")
COMMAND = shutil.which("quaketensor", path=Path(sys.executable).parent)


def make_settings(folder, **tree):
    base = {"data_dir": "data", "web": {"listen": "127.0.0.1:0"}, "workers": {"processes": 1}}
    return Settings.model_validate(base | tree, context={"folder": folder})


def make_trigger(name="one", **changes):
    fields = {"time": ORIGIN, "latitude": 38.3, "longitude": 22.0, "depth_km": 9, "magnitude": 4.0}
    return Trigger(public_id=f"smi:test.catalog/{name}", **fields | changes)


def ramp(channel="XX.AAA..HHZ", start=ORIGIN, seconds=60, rate_hz=20):
    """Counts that differ from sample to sample, so that a lost or doubled one shows."""
    steps = np.arange(round(seconds * rate_hz))
    return Segment(channel, start, 1 / rate_hz, (steps * 7919 % 100003).astype(np.int32))


def wait_until(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


def quaketensor(*arguments, **options):
    command = [COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


def get(url, **options):
    return httpx.get(url, trust_env=False, timeout=30, **options)


def metric(url, name, **labels):
    """The sum of a daemon's samples of that name that carry those labels."""
    families = text_string_to_metric_families(get(f"{url}/metrics").text)
    return sum(
        sample.value
        for family in families
        for sample in family.samples
        if sample.name == f"quaketensor_{name}" and labels.items() <= sample.labels.items()
    )


def quakeml(trigger):
    return trigger_quakeml(trigger, Identity(PublisherSettings(), "test", 0, 0))


def moved(trigger, km=0, seconds=0, name=None, azimuth_deg=0, **changes):
    """Another origin, of the same event unless it is given a name."""
    north_km, east_km = km * np.cos(np.radians(azimuth_deg)), km * np.sin(np.radians(azimuth_deg))
    fields = asdict(trigger.place.moved(north_km, east_km)) | {"time": trigger.time + seconds}
    fields["origin_id"] = f"smi:test.catalog/origin/{km:g}/{azimuth_deg:g}/{fields['time']:.1f}"
    fields |= {"public_id": f"smi:test.catalog/{name}"} if name else {}
    return Trigger.model_validate(trigger.model_dump() | fields | changes)
