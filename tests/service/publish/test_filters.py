"""Which target hears what."""

import shutil

import pytest
from sqlalchemy import delete, select, update

from service.ingest.catalogs.triggers import Deletion
from service.pipeline.events.journal import Journal
from service.pipeline.events.outbox import Courier
from service.pipeline.events.reconciliation import Reconciliation
from service.pipeline.events.review import ReviewDesk
from service.pipeline.metrics import Metrics
from service.pipeline.upkeep.retention import prune_history
from service.store.database import Database
from service.store.tables import Delivery, Event
from tests.support.helpers import ORIGIN, make_settings, make_trigger
from tests.support.office import Office, variant

ONE = make_trigger()
AROUND = [[21, 38], [23, 38], [23, 39], [21, 39]]
ELSEWHERE = [[1, 38], [3, 38], [3, 39]]
TOLD, REVISED, WITHDRAWN = "published", "revised", "retracted"


class Network(Office):
    def __init__(self, folder, **filters):
        self.folder, self.database = folder, Database(make_settings(folder))
        self.database.prepare()
        self.now = ORIGIN + 999
        self.configure(**filters)

    def configure(self, **filters):
        push = [{"name": n, "folder": n, "format": "bulletin", **f} for n, f in filters.items()]
        now = self.now
        super().__init__(self.folder, self.database, push=push)
        self.now = now

    def clock(self):
        self.now += 1
        return self.now

    def decide(self, action, version=None):
        desk = ReviewDesk(self.database, self.settings, Metrics(), self.clock)
        desk.decide(self.read(lambda event: event.id), "duty", action, version)

    def delete(self):
        self.intake.receive("test", [Deletion(public_id=ONE.public_id)])

    def heard(self):
        """By target, the kinds of notice since the last call. Targets that got none are left out."""
        kinds = {}
        for target in self.settings.push:
            Courier(target, self.settings, self.database, Metrics(), self.clock).deliver_due()
            for path in sorted(target.folder.glob("*")):
                kinds.setdefault(target.name, []).append(path.name.split(".")[2])
                path.unlink()
        return kinds

    def copy_data(self, source, destination):
        self.database.close()
        for path in (self.folder / destination).glob("*.sqlite*"):
            path.unlink()
        only_database = shutil.ignore_patterns("records")
        shutil.copytree(
            self.folder / source,
            self.folder / destination,
            ignore=only_database,
            dirs_exist_ok=True,
        )


@pytest.fixture
def network(tmp_path):
    network = Network(tmp_path)
    yield network
    network.database.close()


def test_each_filter_admits_its_own_and_only_those_who_heard_get_the_withdrawal(network, solution):
    network.configure(
        small={"min_magnitude": 4.0},
        large={"min_magnitude": 4.1},
        here={"polygon": AROUND},
        there={"polygon": ELSEWHERE},
        good={"grades": ["A", "B"]},
        best={"grades": ["A"]},
        reviewed={"reviewed_only": True},
    )
    network.solve(ONE, variant(solution, "B", 20))
    network.delete()
    assert network.heard() == {name: [TOLD, WITHDRAWN] for name in ("small", "here", "good")}


def test_a_target_first_hears_when_the_solution_passes_and_then_whatever_happens(network, solution):
    network.configure(all={}, reviewed={"reviewed_only": True, "final_only": True})
    network.solve(ONE, variant(solution))
    network.decide("confirm")
    assert network.heard() == {"all": [TOLD, REVISED], "reviewed": [TOLD]}
    network.decide("release")
    network.decide("reject")
    assert network.heard()["reviewed"] == [REVISED, WITHDRAWN]
    network.decide("release")
    assert network.heard() == {"all": [TOLD]}


def test_neither_a_narrower_filter_nor_pruning_hides_a_revision(network, solution):
    network.configure(early={"min_magnitude": 4.0})
    network.announce(ONE, jobs=3)
    network.finish(variant(solution, "B", 25, mw=4.05))
    assert network.heard() == {"early": [TOLD]}
    prune_history(network.database, network.settings, network.now + 1e8)
    assert network.notices() == []
    narrow = {"min_magnitude": 4.0, "polygon": ELSEWHERE, "final_only": True}
    network.configure(early=narrow, new={})
    network.finish(variant(solution, mw=3.85))
    with network.database.reading() as session:
        replaced = dict(session.execute(select(Delivery.target, Delivery.replaces)).all())
    assert replaced == {"early": 1, "new": None}
    assert network.heard() == {"early": [REVISED], "new": [TOLD]}


def test_calls_for_review_obey_size_and_place_but_not_grade_or_review(network, solution):
    strict = {"needs_review": True, "reviewed_only": True, "grades": ["A"]}
    network.configure(
        here=strict | {"polygon": AROUND},
        there=strict | {"polygon": ELSEWHERE},
        large=strict | {"min_magnitude": 5},
    )
    network.solve(ONE, variant(solution, "C", 50))
    assert network.heard() == {"here": ["needs-review"]}


@pytest.mark.parametrize("is_journal_lost", [False, True])
def test_after_a_restore_the_journal_says_who_holds_what(network, solution, is_journal_lost):
    network.configure(best={"grades": ["A"]}, large={"min_magnitude": 6})
    network.announce(ONE, jobs=2)
    network.finish(variant(solution, "B", 20))
    network.copy_data("data", "backup")
    network.finish(variant(solution))
    assert network.heard() == {"best": [TOLD]}
    network.copy_data("backup", "data")
    reconciliation = Reconciliation(network.database, network.settings, network.clock())
    if is_journal_lost:
        shutil.rmtree(network.settings.records_dir)
        Journal(network.settings.records_dir).declare_lost(network.now)
        reconciliation.announce_again(ORIGIN)
    else:
        reconciliation.catch_up()
    assert network.heard() == ({} if is_journal_lost else {"best": [TOLD]})
    network.delete()
    unsure = {"large": [WITHDRAWN]} if is_journal_lost else {}
    assert network.heard() == {"best": [WITHDRAWN]} | unsure


@pytest.mark.parametrize("is_pruned", [False, True])
def test_what_an_earlier_release_sent_is_withdrawn(network, solution, is_pruned):
    network.configure(old={})
    network.solve(ONE, variant(solution))
    network.heard()
    with network.database.writing() as session:
        session.execute(update(Event).values(holdings=None))
        if is_pruned:
            session.execute(delete(Delivery))
    network.configure(old={"min_magnitude": 6}, new={})
    network.delete()
    assert network.heard() == {"old": [WITHDRAWN]} | ({"new": [WITHDRAWN]} if is_pruned else {})
