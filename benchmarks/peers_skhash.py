"""Our `solve` beside SKHASH, on the same files of first motions.

python -m venv skhash && skhash/bin/pip install skhash    # it needs NumPy 1, and we need 2
PATH=$PATH:$PWD/skhash/bin python -m benchmarks.peers skhash

Each side is a whole command, timed in processor seconds. SKHASH also runs with its Fortran search
if that has been built, by `python -m numpy.f2py -c gridsearch.f -m gridsearch` in its `functions`.
"""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.tables import print_head, print_row
from tests.support.first_motions import degrees_between, onsets, skhash_files, written

EVENTS, STATIONS, WRONG_SHARE, GRADIENT_PER_S = 100, 60, 0.05, 0.03
LEAST_AGREEING = 0.9
OURS = [sys.executable, "-c", "from service.cli.main import app; app()", "solve"]
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# By default SKHASH passes over events whose stations leave a gap.
EVERY_EVENT = "--max_agap", "360", "--max_pgap", "90"


def simulated():
    """Random mechanisms, each read at 15 to 60 stations. Returns the planes and the readings."""
    random, planes, events = np.random.default_rng(1), {}, {}
    for name in map(str, range(1, EVENTS + 1)):
        dip_deg = np.degrees(np.arccos(random.uniform()))
        planes[name] = random.uniform(0, 360), dip_deg, random.uniform(-180, 180)
        every = onsets(planes[name], STATIONS, GRADIENT_PER_S)
        events[name] = [
            replace(each, polarity=-each.polarity) if random.uniform() < WRONG_SHARE else each
            for each in random.choice(every, random.integers(15, STATIONS + 1), replace=False)
        ]
    return planes, events


def processor_seconds(command, folder):
    """None if it fails."""
    before = os.times()
    done = subprocess.run(
        command, cwd=folder, env=os.environ | ONE_THREAD, input=b"", capture_output=True
    )
    after = os.times()
    used_s = after.children_user + after.children_system
    return None if done.returncode else used_s - before.children_user - before.children_system


def first_rows(path, key):
    """SKHASH lists an event's preferred solution first."""
    with path.open() as file:
        return {row[key]: row for row in reversed(list(csv.DictReader(file)))}


def print_agreement(planes, our_rows, their_rows):
    """SKHASH's uncertainty is the RMS angle of its acceptable planes, here the mean of the two."""
    rows = []
    for name, theirs in their_rows.items():
        our_plane = [float(our_rows[name][f"{each}_deg"]) for each in ("strike", "dip", "rake")]
        their_plane = [float(theirs[each]) for each in ("strike", "dip", "rake")]
        limit_deg = np.mean(
            [float(theirs[f"{each}_plane_uncertainty"]) for each in ("fault", "aux")]
        )
        errors_deg = (degrees_between(each, planes[name]) for each in (our_plane, their_plane))
        rows.append((degrees_between(our_plane, their_plane), limit_deg, *errors_deg))
    apart_deg, limits_deg, ours_deg, theirs_deg = np.transpose(rows)
    agreeing = int((apart_deg <= limits_deg).sum())
    print_head("Agreement", "Value")
    print_row("Events that SKHASH solves", len(rows))
    print_row("Of those, the two answers lie within SKHASH's uncertainty", agreeing)
    for name, angles_deg in {
        "Median Kagan angle between the two answers, °": apart_deg,
        "Median of SKHASH's uncertainty, °": limits_deg,
        "Median error of ours, °": ours_deg,
        "Median error of SKHASH's, °": theirs_deg,
    }.items():
        print_row(name, f"{np.median(angles_deg):.1f}")
    if agreeing < LEAST_AGREEING * len(rows):
        raise SystemExit("the answers of skhash disagree")


def main():
    if (peer := shutil.which("SKHASH")) is None:
        raise SystemExit(f"SKHASH is not on the PATH\n\n{__doc__}")
    planes, events = simulated()
    with tempfile.TemporaryDirectory() as scratch:
        folder = written(Path(scratch), skhash_files(events, GRADIENT_PER_S))
        ours = [*OURS, "control.txt", "--out", "ours", "--no-report"]
        theirs = [peer, "control.txt", *EVERY_EVENT]
        our_s = processor_seconds(ours, folder)
        fortran_s = processor_seconds([*theirs, "--use_fortran", "true"], folder)
        python_s = processor_seconds(theirs, folder)
        if our_s is None or python_s is None:
            raise SystemExit(f"{'SKHASH' if our_s else 'solve'} failed")
        print_head("SKHASH's search", "Ours, s", "SKHASH, s", "Times as fast")
        for search, their_s in ("Python", python_s), ("Fortran", fortran_s):
            cells = (f"{their_s:.3g}", f"{their_s / our_s:.1f}") if their_s else ("not built", "")
            print_row(search, f"{our_s:.3g}", *cells)
        our_rows = first_rows(folder / "ours" / "summary.csv", "event")
        print_agreement(planes, our_rows, first_rows(folder / "out.csv", "event_id"))
