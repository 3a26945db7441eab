"""The product against published solutions, through the scoring tool."""

import math
import re
import shlex
import subprocess
import sys
import tempfile
from dataclasses import replace

import pytest
from sqlalchemy import select

from service.config.schema import Settings
from service.pipeline.offline import solve_bundle
from service.replay.player import Player
from service.store.tables import Event
from tests.support import resident
from tests.support.helpers import make_settings, wait_until
from tests.support.references import check_against_scores
from tests.support.shared_data import (
    CRUST1,
    ROOT,
    SHARED,
    angle_deg,
    bundle,
    published_tensor,
    reference,
)

pytestmark = pytest.mark.shared


@pytest.fixture(scope="module")
def score():
    """Runs the scoring tool, and returns its last line, or all that it prints."""

    def run(*arguments, in_full=False):
        tool = [sys.executable, SHARED / "tools" / "score.py", "--jobs=2", "--command", command]
        done = subprocess.run([*tool, *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout if in_full else done.stdout.splitlines()[-1]

    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/socket"
        command = shlex.join([sys.executable, "-IS", resident.__file__, path])
        program = f"from tests.support.resident import serve; serve({path!r})"
        with subprocess.Popen(
            [sys.executable, "-c", program], cwd=ROOT, stdout=subprocess.PIPE
        ) as server:
            try:
                assert server.stdout.readline()
                yield run
            finally:
                server.kill()


@pytest.fixture(scope="module")
def scored(score, tmp_path_factory):
    """What the tool prints for all events, and the folder that holds their results.

    One fault is allowed because a routine event's bound lies at the very limit of grade B.
    """
    kept = tmp_path_factory.mktemp("results")
    limits = "--min-published=26", "--mean-kagan=10", "--mw-rms=0.115", "--min-inside=0.85"
    options = "--all", "--min-explosions=2", "--max-faults=1", f"--options=--keep={kept}"
    return score(*options, *limits, in_full=True), kept


def test_compare_gives_the_angles_of_the_scoring_tool(scored, tmp_path):
    check_against_scores(*scored, tmp_path, least=35)


def test_real_events_are_solved_within_their_bounds_and_explosions_are_found(scored):
    figures = scored[0].splitlines()[-1]
    assert "(0 wrong" in figures
    assert float(re.search(r"near \S+ deg, (\S+) Mw", figures)[1]) <= 0.25


@pytest.mark.parametrize(
    ("name", "mw_error"),
    [("illinois-2008-04-18", 0.08), ("mexico-2021-09-08", 0.08), ("italy-2023-09-07", 0.5)],
)
def test_crust1_stands_in_for_a_local_model_and_is_credited_where_it_is_used(name, mw_error):
    settings = Settings(earth={"crust1_dir": CRUST1})
    usable_hz = tuple(reference(name).get("usable_band_hz") or (0, math.inf))
    best = solve_bundle(replace(bundle(name), model=None), settings, None, usable_hz).preferred
    assert best.tensor.mw == pytest.approx(reference(name)["mw"], abs=mw_error)
    assert angle_deg(best.tensor, published_tensor(name)) <= best.uncertainty.kagan_90_deg
    is_used = best.models[0].name.startswith("CRUST1.0")
    assert is_used == any("Laske" in note for note in best.notes) == (best.method == "regional")


@pytest.mark.parametrize("crust", [{}, {"crust1_dir": CRUST1}], ids=["built in", "CRUST1.0"])
def test_one_array_never_publishes_the_mechanism_of_another_cycle(crust):
    name = "haiti-2010-01-12"
    usable_hz = tuple(reference(name)["usable_band_hz"])
    best = solve_bundle(bundle(name), Settings(earth=crust), "cmt", usable_hz).preferred
    is_right = angle_deg(best.tensor, published_tensor(name)) < 35
    assert is_right == best.grade.is_publishable


def test_the_w_phase_alone_sizes_great_earthquakes(score):
    names = "sumatra-2004-12-26", "illapel-2015-09-16-b", "bolivia-1994-06-09", "loyalty-2017-11-19"
    assert score(*names, "--method=wphase", "--median-kagan=15", "--median-mw=0.1").startswith(
        "0 of 4"
    )


@pytest.mark.parametrize("method", ["linearized", "time-dependent"])
def test_the_refinements_hold_on_real_records(score, method):
    names = "illinois-2008-04-18", "mexico-2016-07-19", "california-2019-07-16"
    assert score(*names, "--method", method, "--median-kagan=20", "--median-mw=0.2").startswith(
        "0 of 3"
    )


@pytest.mark.lengthy
def test_sumatra_is_published_as_great_from_its_first_25_minutes(tmp_path):
    whole = bundle("sumatra-2004-12-26")
    limit = whole.trigger.time + 25 * 60
    early = [segment.cut(0, limit - 1) for segment in whole.segments if segment.start < limit - 9]
    with Player([replace(whole, segments=early)], make_settings(tmp_path), speed=100) as player:

        def published():
            player.advance()
            with player.daemon.database.reading() as session:
                event = session.scalar(select(Event).where(Event.is_published))
                return event and event.preferred

        solution = wait_until(published, 120)
    assert solution.method == "wphase"
    assert solution.mw >= 8.8


def test_a_great_rupture_that_may_still_be_running_is_at_least_so_large_and_never_grade_a():
    def solved(name, cut_s):
        whole = bundle(name)
        end = whole.trigger.time + cut_s
        segments = [each.cut(0, end) for each in whole.segments if each.start < end - 9]
        return solve_bundle(replace(whole, segments=segments), Settings(), "wphase").preferred

    early = solved("sumatra-2004-12-26", 720)
    assert (early.is_lower_bound, early.grade, early.tensor.mw > 8.8) == (True, "B", True)
    assert not solved("sumatra-2004-12-26", 9000).is_lower_bound


def test_records_that_stop_early_are_not_trusted_too_far(score):
    assert "(0 wrong" in score("california-2019-07-16", "--until=60")
    assert "published 2 of 2" in score("mexico-2016-07-19", "illinois-2008-04-18", "--until=90")


@pytest.mark.parametrize(
    ("trials", "published"), [(1, 4), pytest.param(3, 14, marks=pytest.mark.lengthy)]
)
def test_poor_triggers_are_relocated(score, trials, published):
    limits = f"--min-published={published}", "--min-inside=0.85"
    options = "--all", "--class=regional", "--routine", "--off", "40", "8", f"--trials={trials}"
    assert score(*options, *limits).startswith(f"0 of {7 * trials}")
