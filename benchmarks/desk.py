"""From pressing Solve to the trial's page, with its record section, as a browser asks for it.

python -m benchmarks.desk [EVENT...]
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import httpx

from tests.support.office import TOKEN
from tests.support.stage import Stage

TRIALS = 5


def measure(name):
    with tempfile.TemporaryDirectory() as scratch, Stage(Path(scratch), name) as stage:
        event, times_s = stage.lists(stage.true)["true"], []
        stations = stage.get(f"/api/events/{event['id']}/records").json()["stations"]
        with httpx.Client(base_url=stage.daemon.url, trust_env=False, timeout=60) as client:
            for station in stations[:TRIALS]:
                form, began = {"token": TOKEN, "exclude": station["station"]}, time.perf_counter()
                page = client.post(f"/events/{event['id']}/solve", data=form, follow_redirects=True)
                while "trial by duty" not in page.raise_for_status().text:
                    time.sleep(1)
                    page = client.get(page.url)
                times_s.append(time.perf_counter() - began)
        count = event["solution"]["station_count"]
    print(f"| {name} | {count} | {statistics.median(times_s):.1f} | {max(times_s):.1f} |")


if __name__ == "__main__":
    print("| Event | Stations | Median, s | Longest, s |\n|---|---|---|---|")
    for each in sys.argv[1:] or ["illinois-2008-04-18", "alaska-2009-04-07"]:
        measure(each)
