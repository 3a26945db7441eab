"""What a release stored opens whole. Every migration since then runs here, on both databases."""

import csv
import json
import shutil

import pytest
from sqlalchemy import text

from service.config.schema import Settings
from service.pipeline.upkeep.health import StationHealth
from service.store.tables import Base
from tests.promises import contents
from tests.promises.contents import losses
from tests.promises.installation import RELEASES, Installation, unpack
from tests.support.helpers import get, quaketensor, wait_until


@pytest.fixture(params=RELEASES)
def root(request, tmp_path):
    return unpack(request.param, tmp_path)


@pytest.fixture
def installation(root, database_settings):
    with Installation(root, database_settings.get("url")) as installation:
        installation.upgrade()
        yield installation


def test_every_stored_value_survives_the_upgrade_and_has_its_model(installation):
    stored = installation.recorded("rows")
    assert [name for name, rows in stored.items() if not rows] == ["lease"]
    assert losses(stored, contents.rows(installation.database)) == []
    columns = {(name, key) for name, rows in stored.items() for row in rows.values() for key in row}
    modelled = {(t.name, column.name) for t in Base.metadata.sorted_tables for column in t.columns}
    assert columns - modelled == set()


@pytest.mark.parametrize("root", RELEASES[-1:], indirect=True)
def test_a_migration_that_loses_a_column_a_row_or_a_value_is_noticed(installation):
    with installation.database.writing() as session:
        session.execute(text("ALTER TABLE actions DROP COLUMN comment"))
        session.execute(text("DELETE FROM catalog_cursors"))
        session.execute(text("UPDATE events SET review = '' WHERE review = 'confirmed'"))
    found = "\n".join(losses(installation.recorded("rows"), contents.rows(installation.database)))
    assert "/actions/1/comment is gone" in found
    assert "/catalog_cursors/network is gone" in found
    assert "/review was 'confirmed', and is ''" in found


@pytest.mark.parametrize(
    ("root", "database_settings"),
    [
        ("0.1.0", "postgresql"),
        ("0.2.0", "sqlite"),
        pytest.param("0.1.0", "sqlite", marks=pytest.mark.lengthy),
        pytest.param("0.2.0", "postgresql", marks=pytest.mark.lengthy),
    ],
    indirect=True,
)
def test_a_daemon_serves_it_all_and_finishes_what_was_left(installation):
    before = installation.recorded("answers")
    installation.stand_by()
    assert losses(before, contents.answers(installation)) == []
    for event in before["/api/events"]["events"]:
        for row in before[f"/api/events/{event['id']}"]["versions"]:
            page = get(f"{installation.url}/events/{event['id']}?version={row['version']}")
            assert f"Mw {row['solution']['mw']:.1f}" in page.raise_for_status().text
        desk = get(f"{installation.url}/events/{event['id']}/desk").raise_for_status().text
        assert ('class="synthetic"' in desk) == bool(event["solution"])

    installation.take_over()
    (notice,), (job,) = before["/api/outbox"], before["/api/jobs"]
    sent = installation.receiver.requests[0][1].decode()
    refused = (installation.folder / "refused.xml").read_text()
    assert losses(contents.parsed(refused, "xml"), contents.parsed(sent, "xml")) == []
    event = installation.answer(f"/api/events/{job['event_id']}")
    trial = event["versions"][-1]
    assert (trial["job"], trial["operator"]) == (job["id"], job["operator"])
    assert trial["solution"]["mw"] == pytest.approx(event["solution"]["mw"], abs=0.2)

    # The catalog still lists the same events, and the upgrade is no news to anybody.
    cursors = installation.recorded("rows")["catalog_cursors"]
    wait_until(lambda: contents.rows(installation.database)["catalog_cursors"] != cursors)
    assert installation.answer("/api/jobs") + installation.answer("/api/outbox") == []
    assert installation.receiver.keys == [f"{notice['event_id']}.{notice['sequence']:04d}"]
    standing = "id", "status", "review", "preferred_version"
    listings = before["/api/events"]["events"], installation.answer("/api/events")["events"]
    then, now = ([[row[name] for name in standing] for row in rows] for rows in listings)
    assert now == then
    assert losses(installation.recorded("buffer"), contents.buffer(installation)) == []
    assert all(bundle.folder.is_dir() for bundle in installation.bundles.values())


@pytest.mark.parametrize("root", ["0.1.0"], indirect=True)
def test_a_fault_that_was_filed_under_a_rotated_component_moves_to_its_channels(installation):
    def faulty():
        with installation.database.reading() as session:
            return set(session.scalars(text("SELECT channel FROM readings WHERE symptom != ''")))

    before = faulty()
    StationHealth(installation.database, Settings()).survey()
    assert (before - faulty(), faulty() - before) == (
        {"XX.TS04..LHT"},
        {"XX.TS04..LHE", "XX.TS04..LHN"},
    )


def test_kept_bundles_are_read_whole_and_solve(root):
    with Installation(root) as installation:
        assert losses(installation.recorded("bundles"), contents.kept_bundles(installation)) == []
        solutions = installation.recorded("rows")["solutions"].values()
        stored = next(row for row in solutions if row["method"] == "regional")
        bundle = f"data/records/{stored['event_id']}/{stored['job_id']}"
        done = installation.command("solve", bundle, "--out", root / "out", "--method", "regional")
    assert done.returncode == 0, done.stderr
    again = json.loads((root / "out" / "result.json").read_text())
    assert again["mw"] == pytest.approx(stored["mw"], abs=0.1)


def test_configurations_set_what_they_set_before(root):
    before = json.loads((root / "configurations.json").read_text())
    assert len(before) >= 5
    assert losses(before, contents.configurations(root / "configurations")) == []


def test_a_stored_result_is_taken_as_done(root):
    (root / "bundles" / "regional").mkdir(parents=True)
    stored = shutil.copy(root / "results" / "regional" / "result.json", root / "before.json")
    assert quaketensor("reprocess", "bundles", "--out", "results", cwd=root).returncode == 0
    with (root / "results" / "summary.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert (row["status"], float(row["mw"])) == ("solved", json.loads(stored.read_text())["mw"])
