"""Runs ../shared/tools/score.py in this process, which saves loading the libraries for each event.

The tool still prepares each bundle, and judges the files that `quaketensor solve` writes.
"""

import contextlib
import importlib
import os
import sys
import tempfile
from dataclasses import dataclass
from unittest import mock

import obspy

from service.cli.commands.solve import EXIT_DECLINED
from service.cli.main import app
from tests.support.shared_data import CRUST1, SHARED


@dataclass(frozen=True)
class Scored:
    """`magnitude` is the reference's Mw, or the catalog's magnitude where that has none."""

    score: object
    magnitude: float
    has_reference_mw: bool


def tool(name):
    if (folder := str(SHARED / "tools")) not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(name)


def earth(has_crust1=False):
    """A copy of CRUST1.0 that is installed on this machine must not change the figures."""
    setting = ("CRUST1_DIR", str(CRUST1)) if has_crust1 else ("USE_CRUST1", "false")
    return mock.patch.dict(os.environ, {f"QUAKETENSOR_EARTH__{setting[0]}": setting[1]})


def _solve(arguments):
    with contextlib.redirect_stdout(None):
        try:
            app([*map(str, arguments), "--no-report"])
        except SystemExit as end:
            if end.code not in (None, 0, EXIT_DECLINED):
                raise RuntimeError(f"{arguments} exited with {end.code}") from None


def scored(*options, has_crust1=False):
    """One result for each trial that the tool's options select. Its lines go to standard error."""
    scoring, results = tool("score"), []
    with mock.patch.object(sys, "argv", ["score.py", *map(str, options)]):
        given = scoring.arguments()
    for folder, reference, trial in scoring.chosen(given):
        with tempfile.TemporaryDirectory() as given.scratch, earth(has_crust1):
            score, _, out, command = scoring.prepare(folder, reference, trial, given)
            if command:  # None if no record is left after the cut
                _solve(command[1:])
                scoring.compare(score, out, reference)
        score.fault = score.fault or scoring.broken_rule(score, given)
        print(score.line(), file=sys.stderr, flush=True)
        listed = obspy.read_events(folder / "event.xml")[0].magnitudes[0].mag
        results.append(Scored(score, reference["mw"] or listed, reference["mw"] is not None))
    return results
