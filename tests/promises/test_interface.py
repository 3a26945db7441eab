"""A program written against a release keeps working."""

import pytest
import typer.main

from service.cli.main import app
from service.replay.scenario import SOURCES
from tests.promises import interface
from tests.promises.installation import RELEASES


@pytest.fixture(scope="module")
def offers(scenario, tmp_path_factory):
    bundles = {regime: scenario[regime].folder for regime in SOURCES}
    return interface.offered(RELEASES[-1], bundles, tmp_path_factory.mktemp("offers"))


@pytest.mark.parametrize("release", ["0.1.0", *RELEASES[1:]])
def test_all_that_a_release_offered_is_still_offered(release, offers):
    assert interface.broken(interface.promised(release), offers) == []


def test_a_flag_that_is_removed_or_becomes_required_is_noticed(offers):
    root = typer.main.get_command(app)
    others, solve = offers - set(interface.commands(root)), root.commands["solve"]
    solve.params = [each for each in solve.params if "--usable-band" not in each.opts]
    next(each for each in solve.params if "--method" in each.opts).required = True
    assert interface.broken(interface.promised("0.1.0"), others | {*interface.commands(root)}) == [
        "command quaketensor solve: --usable-band=2",
        "required by quaketensor solve: --method",
    ]


def test_a_field_that_is_removed_or_changes_its_type_is_noticed():
    before = {"mw": 5.0, "depth_km": 9, "reason": None, "planes": [{"dip_deg": 40}]}
    now = {"mw": "5.0", "depth_km": 9.5, "reason": "none", "planes": [{"dip": 40}], "more": 1}
    promises, offers = (set(interface.fields("result", each)) for each in (before, now))
    assert interface.broken(promises, offers) == [
        "result.planes: dip_deg=number",
        "result: mw=number",
    ]
