"""The database goes back to a backup, and the receivers do not."""

import shutil
import sqlite3
import time
from contextlib import closing

import pytest
from typer.testing import CliRunner

from service.cli.main import app
from service.daemon.core import Daemon
from service.errors import InputError
from service.ingest.catalogs.triggers import Deletion, event_id_of
from service.pipeline.events.outbox import Courier
from service.pipeline.events.reconciliation import Reconciliation
from service.pipeline.events.review import ReviewDesk
from service.pipeline.metrics import Metrics
from service.store.database import Database
from tests.support.helpers import ORIGIN, get, make_settings, make_trigger
from tests.support.misbehaviour import WORK
from tests.support.office import Office, variant
from tests.support.rig import toml

ONE = make_trigger()
ID = event_id_of(ONE)
PUSH = [
    {"name": "all", "folder": "all", "format": "bulletin", "needs_review": True},
    {"name": "final", "folder": "final", "format": "bulletin", "final_only": True},
]


class Observatory(Office):
    def __init__(self, folder):
        super().__init__(folder, Database(make_settings(folder)), push=PUSH)
        self.database.prepare()
        self.folder, self.file = folder, folder / "data/quaketensor.sqlite"
        self.desk = ReviewDesk(self.database, self.settings, Metrics(), self.clock)
        self.received = {"all": [], "final": []}
        (folder / "q.toml").write_text(f"data_dir = 'data'\npush = {toml(PUSH)}")

    def clock(self):
        self.now += 1
        return self.now

    def back_up(self):
        self.deliver()
        with closing(sqlite3.connect(self.file)) as live:
            live.execute("VACUUM INTO ?", [str(self.folder / "backup")])

    def restore(self):
        self.deliver()
        self.database.close()
        for path in self.file.parent.glob("quaketensor.sqlite*"):
            path.unlink()
        shutil.copy(self.folder / "backup", self.file)

    def catch_up(self):
        return Reconciliation(self.database, self.settings, self.clock()).catch_up()

    def command(self, *options):
        arguments = ["db", "reconcile", "--config", str(self.folder / "q.toml"), *options]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        return result.exit_code, result.output

    def deliver(self, name="all"):
        """All that a receiver has had, as NUMBER.KIND. It fails if a key has come twice."""
        for target in self.settings.push:
            Courier(target, self.settings, self.database, Metrics(), self.clock).deliver_due()
            received = self.received[target.name]
            for path in sorted(target.folder.glob("*.txt")):
                received.append(path.stem.partition(".")[2])
                path.unlink()
            assert len({each.partition(".")[0] for each in received}) == len(received)
        return self.received[name]

    def standing(self):
        return self.read(lambda event: (event.status, event.preferred_version))

    def log(self):
        return self.read(lambda e: [f"{a.operator}: {a.action} {a.detail}" for a in e.actions])


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr("service.cli.main.tune_interpreter", lambda: None)
    site = Observatory(tmp_path)
    yield site
    site.database.close()


def test_a_daemon_takes_back_a_lost_rejection_before_it_serves_the_feed(site, solution):
    site.solve(ONE, variant(solution))
    site.back_up()
    site.desk.decide(ID, "duty", "reject", None, "a quarry blast")
    site.restore()
    assert site.standing() == ("published", 1)
    with Daemon(site.settings, site.clock, WORK) as d:
        assert "an operator rejected" in get(f"{d.url}/feeds/events.txt").text
        assert get(f"{d.url}/fdsnws/event/1/query").status_code == 204
    assert site.deliver() == ["0001.published", "0002.retracted", "0003.retracted"]
    assert site.log() == ["duty: reject version 1"]
    assert (site.catch_up(), site.command()[0]) == ([], 0)


def test_keys_go_on_however_often_one_backup_is_restored(site, solution):
    site.announce(ONE, jobs=2)
    site.finish(variant(solution, "B", 20))
    site.back_up()
    site.finish(variant(solution))
    for _ in range(2):
        site.restore()
        assert site.catch_up() == [ID]
    site.intake.receive("test", [Deletion(public_id=ONE.public_id)])
    kinds = ["published", "revised", "published", "published", "retracted"]
    assert site.deliver() == [f"{n:04}.{kind}" for n, kind in enumerate(kinds, 1)]
    assert site.deliver("final") == ["0002.published", "0005.retracted"]


@pytest.mark.parametrize(
    ("is_rejected", "grade", "status", "notice"),
    [
        (False, "A", "published", "0002.published"),
        (False, "D", "unreliable", "0002.retracted"),
        (True, "A", "rejected", "0003.retracted"),
    ],
)
def test_an_event_from_after_the_backup_is_solved_anew(
    site, solution, is_rejected, grade, status, notice
):
    site.back_up()
    site.solve(ONE, variant(solution))
    if is_rejected:
        site.desk.decide(ID, "duty", "reject", None)
    site.restore()
    code, output = site.command()
    assert (code, f"{ID}: receivers hold a solution" in output) == (not is_rejected,) * 2
    site.solve(ONE, variant(solution, grade))
    assert (site.standing()[0], site.deliver()[-1], site.command()[0]) == (status, notice, 0)
    assert site.deliver("final")[-1] == notice


def test_calls_for_review_keep_their_count_and_a_confirmation_its_version(site, solution):
    site.solve(ONE, variant(solution, "C", 50))
    site.back_up()
    for action in ("confirm", "release", "confirm"):
        site.desk.decide(ID, "duty", action, None)
        site.deliver()
    site.restore()
    site.catch_up()
    assert site.standing() == ("published", 1)
    site.desk.decide(ID, "duty", "release", None)
    assert site.deliver()[-3:] == ["0004.published", "0005.retracted", "review-0003.needs-review"]


@pytest.mark.parametrize("cause", ["overruled", "disputed"])
def test_what_was_overruled_or_withdrawn_is_not_published_again_unseen(site, solution, cause):
    site.announce(ONE, jobs=2)
    site.finish(variant(solution, "B", 20))
    site.back_up()
    if cause == "overruled":
        site.finish(variant(solution, "C", 50))
        site.desk.decide(ID, "duty", "confirm", 2)
    else:
        site.finish(variant(solution, "B", 25, strike_deg=10, method="regional"))
    site.restore()
    code, output = site.command()
    assert (code, f"{ID}: rejected, because" in output) == (1, True)
    assert (site.standing(), site.deliver()[-1][5:]) == (("rejected", 1), "retracted")
    site.now = time.time() + 1
    site.desk.decide(ID, "duty", "release", None)
    assert (site.standing(), site.command()[0]) == (("published", 1), 0)


def test_a_decision_since_the_restore_outranks_a_lost_one(site, solution):
    site.solve(ONE, variant(solution))
    site.back_up()
    site.desk.decide(ID, "duty", "reject", None)
    site.restore()
    site.desk.decide(ID, "chief", "confirm", None)
    assert (site.standing(), site.deliver()[-1]) == (("published", 1), "0003.published")


def test_without_the_journal_numbers_come_from_the_clock(site, solution, monkeypatch):
    site.solve(ONE, variant(solution))
    site.back_up()
    site.desk.decide(ID, "duty", "reject", None)
    for after_s, options in ((5000, ["--reject", ID]), (6000, ["--resend-since", "2025-01-01"])):
        site.restore()
        shutil.rmtree(site.settings.records_dir)
        site.now = ORIGIN + after_s
        monkeypatch.setattr("service.cli.commands.reconcile.time.time", lambda: site.now)
        assert site.command("--journal-lost", *options)[0] == 0
    assert site.deliver()[2:] == ["48201.retracted", "49201.published"]
    site.solve(make_trigger("later", time=ORIGIN + 9000), variant(solution))
    assert site.notices()[-1] == ("published", 1)
    site.received = {"all": [], "final": []}
    assert site.deliver() == ["0001.published"]


def test_a_journal_that_is_cut_short_or_cannot_be_written_holds_up_nothing(site, solution):
    site.back_up()
    site.solve(ONE, variant(solution))
    site.deliver()
    journal = site.settings.records_dir / f"{ID}.journal"
    journal.write_bytes(journal.read_bytes() + b'\n{"time": 17')
    site.desk.decide(ID, "duty", "reject", None)
    site.restore()
    site.solve(ONE, variant(solution))
    assert site.deliver()[-1] == "0003.retracted"
    journal.unlink()
    journal.mkdir()
    site.desk.decide(ID, "duty", "release", None)
    assert site.deliver()[-1] == "0004.published"


@pytest.mark.parametrize("options", [("--reject", "../elsewhere"), ("--resend-since", "Monday")])
def test_bad_options_are_refused_before_anything_is_written(site, options):
    with pytest.raises(InputError, match=options[0]):
        site.command("--journal-lost", *options)
    assert not site.settings.records_dir.exists()
