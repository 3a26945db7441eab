from dataclasses import replace

import pytest

from service.ingest.catalogs.triggers import Deletion, event_id_of
from service.store.tables import Event
from solvers.appraisal.evidence import Refusal
from solvers.appraisal.summary import OtherSource, Overlap
from tests.support.helpers import ORIGIN, make_trigger
from tests.support.office import decision, variant

FIRST, SECOND = make_trigger("first"), make_trigger("second", time=ORIGIN + 3, latitude=38.33)


def state_of(office, trigger):
    with office.database.reading() as session:
        event = session.get_one(Event, event_id_of(trigger))
        return event.state, event.status, [each["public_id"] for each in event.neighbours or ()]


def test_an_event_is_planned_again_when_a_neighbour_comes_moves_far_or_goes(office):
    office.announce(FIRST)
    second = [event_id_of(SECOND)]
    for report, state, neighbours in (
        (make_trigger("far", latitude=41.0), "planned", []),
        (make_trigger("late", time=ORIGIN + 200), "planned", []),
        (make_trigger("small", time=ORIGIN + 9, magnitude=3.1), "planned", []),
        (make_trigger("echo", time=ORIGIN + 2, event_type="other event"), "planned", []),
        (SECOND, "pending", second),
        (SECOND.model_copy(update={"time": ORIGIN + 4}), "planned", second),
        (SECOND.model_copy(update={"time": ORIGIN + 5.5}), "pending", second),
        (Deletion(public_id=SECOND.public_id), "pending", []),
    ):
        office.intake.receive("test", [report])
        assert state_of(office, FIRST)[::2] == (state, neighbours)
        office.plan(decision())


def test_an_event_that_is_not_solved_itself_is_still_a_neighbour(tmp_path, office):
    blast = make_trigger("blast", time=ORIGIN - 20, event_type="quarry blast")
    office.intake.receive("test", [blast, FIRST])
    assert state_of(office, blast)[0] == "ignored"
    office.plan(decision())
    assert [each.time for each in office.next_job().trigger.neighbours] == [blast.time]


def test_a_solution_that_ignored_a_neighbour_stands_only_until_its_method_has_tried_again(
    office, solution
):
    office.solve(FIRST, variant(solution, method="regional"))
    office.intake.receive("test", [SECOND.model_copy(update={"event_type": "quarry blast"})])
    office.plan(decision())
    assert state_of(office, FIRST)[1] == "published"
    office.finish(Refusal("regional", "no-fit", "nothing fits"))
    assert [kind for kind, _ in office.notices()] == ["published", "retracted"]


@pytest.mark.parametrize(("gain", "published"), [(0.6, 2), (0.15, 1)])
def test_two_events_that_clearly_need_each_other_are_no_duplicates(
    office, solution, gain, published
):
    office.intake.receive("test", [FIRST, SECOND])
    office.plan(decision())
    while job := office.next_job():
        other = OtherSource(job.trigger.neighbours[0].public_id, 0, 4.0, Overlap.TAKEN_OUT, gain)
        office.book.finish(job, replace(variant(solution), other_sources=(other,)), False)
    assert [state_of(office, each)[1] for each in (FIRST, SECOND)].count("published") == published
