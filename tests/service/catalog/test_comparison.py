import json
from dataclasses import replace

import pytest
from lxml import html

from service.catalog.reading import selected_entries
from service.catalog.selection import Selection
from service.cli.commands.solve import write_result
from service.clock import iso
from service.errors import InputError
from service.ingest.catalogs.trigger_files import GivenOrigin, parse_triggers
from service.pipeline.execution.tasks import Outcome
from service.pipeline.offline import BundleResult
from service.publish.formats.registry import FORMATS
from service.store.database import Database
from solvers.appraisal.evidence import Refusal
from tests.support.helpers import ORIGIN, make_settings, make_trigger
from tests.support.office import HOSTILE, Office, variant
from tests.support.references import command, double_couple, obspy_event, table_in, written

HOUR_S = 3600


class Network(Office):
    """An office whose database the commands can open."""

    def __init__(self, folder):
        self.folder, self.config = folder, folder / "quaketensor.toml"
        self.config.write_text('data_dir = "data"\n')
        (database := Database(make_settings(folder))).prepare()
        super().__init__(folder, database)
        self.now = ORIGIN + 86400

    def compare(self, *arguments):
        out = self.folder / "out"
        printed = command("compare", *arguments, "--config", self.config, "--out", out)[1]
        return printed, table_in(out)


@pytest.fixture
def network(tmp_path):
    yield (network := Network(tmp_path))
    network.database.close()


def at(name, hours, **changes):
    return make_trigger(name, time=ORIGIN + hours * HOUR_S, **changes)


@pytest.fixture(scope="module")
def month(tmp_path_factory, solution):
    """One event for each thing that can become of a reference."""
    network = Network(tmp_path_factory.mktemp("month"))
    network.solve(at("right", 0, description=HOSTILE), variant(solution, strike_deg=281))
    network.solve(at("turned", 1), variant(solution, strike_deg=325))
    network.solve(at("too-large", 2), variant(solution, "B", mw=4.4))
    held = replace(variant(solution, "C", 60, strike_deg=295), shortfalls=("too few stations",))
    network.solve(at("held", 3), held)
    network.solve(at("declined", 4), Refusal("regional", "no-data", "all records are clipped"))
    network.announce(at("small", 5, magnitude=2.0))
    network.solve(at("extra", 6), variant(solution))
    rows = [
        f"{iso(ORIGIN + h * HOUR_S + 0.4)},38.3,22,9,4,275,40,-85" for h in (*range(6), 7, -999)
    ]
    (network.folder / "theirs.csv").write_text(
        "\n".join(["time,lat,lon,depth,mw,strike,dip,rake", *rows])
    )
    yield network
    network.database.close()


def test_each_reference_is_accounted_for_in_the_table_the_summary_and_the_report(month):
    printed, rows = month.compare(month.folder / "theirs.csv")
    assert [(row["outcome"], row["is_wrong"], row["kagan_deg"]) for row in rows] == [
        ("published", "False", "6.0"),
        ("published", "True", "50.0"),
        ("published", "True", "0.0"),
        ("held", "False", "20.0"),
        ("declined", "", ""),
        ("not tried", "", ""),
        ("no reference", "", ""),
        ("no event", "", ""),
    ]
    assert [row["is_mechanism_in_bound"] for row in rows[:3]] == ["True", "False", "True"]
    assert (rows[2]["mw_difference"], rows[2]["is_mw_in_bound"]) == ("0.4", "False")
    assert float(rows[0]["depth_difference_km"]) == pytest.approx(float(rows[0]["depth_km"]) - 9)
    assert rows[0]["region"].startswith("'=")
    page = html.parse(month.folder / "out/comparison.html")
    for words in (
        "We published a solution for 3 of 7 (43 %)",
        "2 of them are wrong",
        "2 of 3 (67 %) for mechanism",
        "We published 1 for which there is no reference",
        "1 from before our first event",
    ):
        assert words in printed
        assert words in page.find(".//*[@id='summary']").text_content()
    missed = page.find(".//*[@id='missed']").text_content().lower()
    for row, cause in zip(rows[3:6], ("too few stations", "clipped", "is outside"), strict=True):
        assert (cause in row["reason"], cause in missed) == (True, True)
    assert len(page.xpath("//*[@id='wrong']//figure/svg")) == 4
    assert len(page.xpath("//*[@id='differences']//circle")) == 3 * 4
    assert page.xpath("//script | //*[@src]") == []


def test_a_selection_applies_to_both_sides_and_the_limits_can_be_set(month):
    span = "--start", "2020-01-01", "--end", iso(ORIGIN + 2.5 * HOUR_S), "--max-mw", 4.2
    printed, rows = month.compare(month.folder / "theirs.csv", *span, "--wrong-mw", 0.5)
    assert [row["outcome"] for row in rows] == ["no event", *["published"] * 3]
    assert "1 of them is wrong" in printed
    with pytest.raises(InputError, match="no reference lies within the selection"):
        month.compare(month.folder / "theirs.csv", "--near", 39.3, 22, 100)
    with pytest.raises(InputError, match="name a reviewed catalog"):
        month.compare()


@pytest.mark.parametrize("name", ["quakeml", "scml", "csv", "ndk", "cmtsolution", "psmeca"])
def test_our_own_export_is_read_and_never_compared_with_itself(month, name):
    entries = selected_entries(month.database, Selection())
    (path := month.folder / "export").write_bytes(
        FORMATS[name].write(entries, month.settings.publisher)
    )
    printed, rows = month.compare(path)
    assert [(row["outcome"], row["matched_by"]) for row in rows] == [("our own", "id")] * 4
    assert "No reference could be compared" in printed


def reported(plane):
    return parse_triggers(written([obspy_event(make_trigger(), double_couple(plane))]), "test")[0]


def test_a_triggers_mechanism_is_a_reference_and_its_change_solves_nothing(network, solution):
    network.solve(reported((285, 40, -85)), variant(solution))
    assert network.compare()[1][0]["kagan_deg"] == "10.0"

    def state(event):
        return event.state, event.revision, event.updated_at, [job.trigger for job in event.jobs]

    before, network.now = network.read(state), network.now + 60
    assert "mechanism" not in before[-1][0]
    network.announce(reported((300, 40, -85)))
    assert network.read(state) == before
    assert network.compare()[1][0]["kagan_deg"] == "25.0"

    network.announce(reported((275, 40, -85)))  # the catalog has taken over ours, under its own id
    with pytest.raises(InputError, match="no selected event came with another's mechanism"):
        network.compare()


def test_a_folder_of_results_holds_the_mechanisms_of_its_triggers(tmp_path, solution):
    trigger, settings = (
        GivenOrigin(depth_km=8).over(reported((290, 40, -85))),
        make_settings(tmp_path),
    )
    outcome = Outcome(variant(solution), solve_s=1.0)
    result = BundleResult(trigger, settings, [], [outcome])
    write_result(result, trigger, settings, tmp_path / "results/one", with_report=False)
    command("compare", "--results", tmp_path / "results", "--out", tmp_path)
    (row,) = table_in(tmp_path)
    assert (row["kagan_deg"], row["reference_author"]) == ("15.0", "Reviewer")
    assert (
        "mechanism" not in json.loads((tmp_path / "results/one/result.json").read_text())["trigger"]
    )
