from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.config.schema import Settings
from service.config.sources import TriggerSettings
from service.pipeline.assessment.assess import assess
from service.pipeline.assessment.cases import Candidate, Case
from service.pipeline.execution.tasks import Outcome
from service.pipeline.offline import BundleResult
from solvers.appraisal.grade import Grade
from solvers.appraisal.summary import Origin, SolutionSummary
from solvers.quality.uncertainty import Uncertainty
from solvers.source.faults import FaultPlane
from solvers.source.tensor import moment_of_magnitude_nm
from solvers.source.time_functions import typical_duration_s
from tests.support.helpers import ORIGIN, make_trigger, moved
from tests.support.office import variant

TRIGGER = make_trigger(magnitude=4.0)


def solved(
    method="regional", grade="A", kagan_deg=10, mw=4.0, strike_deg=0, mw_sigma=0.1, *,
    trigger=TRIGGER, source=None, is_trial=False, delay_s=None,
):  # fmt: skip
    """`source` is where the waves truly started, if the method found that out."""
    tensor = FaultPlane(strike_deg, 90, 0).tensor(moment_of_magnitude_nm(mw))
    own = source and Origin(source.place, 9, source.time - trigger.time)
    time_s = (own.time_s if own else 0) + (delay_s or typical_duration_s(mw) / 2)
    bounds, place = Uncertainty(kagan_deg, mw_sigma), (source or trigger).place
    summary = SolutionSummary(method, tensor, place, 9, time_s, bounds, Grade(grade), (0.02, 0.05))
    return Candidate(replace(summary, own_origin=own), trigger, is_trial)


def assessed(*candidates, trigger=TRIGGER, neighbours=(), **state):
    return assess(Case(trigger, candidates, "mine", **state), TriggerSettings(), neighbours)


def test_the_grade_goes_before_the_bound_and_the_later_of_equals_first():
    found = assessed(solved(grade="B", kagan_deg=5), solved(), solved(kagan_deg=14), solved())
    assert (found.ranking, found.preferred, found.grade) == ((3, 1, 2, 0), 3, "A")
    assert assessed() is None


def test_the_best_method_that_disagrees_is_named_and_costs_a_grade():
    rivals = [solved("spectra", "B", 25, strike_deg=80), solved("cmt", "B", 16, strike_deg=60)]
    found = assessed(*rivals, solved())
    assert (found.grade, found.dispute) == (
        "B",
        "cmt disagrees: its mechanism differs by 60 degrees",
    )


@pytest.mark.parametrize("change", [{"strike_deg": 31}, {"strike_deg": 89}, {"mw": 4.5}])
def test_of_two_solutions_of_grade_a_that_disagree_neither_is_published(change):
    found = assessed(solved(), solved("cmt", kagan_deg=12, **change))
    assert (found.grade, found.is_publishable) == ("C", False)


def test_a_small_revision_does_not_silence_a_dispute():
    rivals = solved(grade="B", kagan_deg=20), solved("cmt", "B", 22, strike_deg=60)
    assert not assessed(*rivals, trigger=moved(TRIGGER, 6), pending={"regional"}).is_publishable


def test_a_trial_counts_only_if_it_is_chosen_or_alone():
    trial = solved("cmt", strike_deg=60, mw=4.9, is_trial=True)
    ignored, chosen = (
        assessed(solved(grade="B", kagan_deg=20), trial, chosen=c) for c in (None, 1)
    )
    assert (ignored.preferred, ignored.dispute) == (0, "")
    assert (chosen.preferred, chosen.grade, chosen.replanned) == (1, "B", None)
    assert (assessed(trial, trial).preferred, assessed(trial).is_publishable) == (1, False)


@pytest.mark.parametrize(
    ("candidates", "expected"),
    [
        ([solved(mw=4.4)], None),
        ([solved(mw=4.6)], 4.6),
        ([solved(grade="C", mw=4.6, mw_sigma=0.35)], None),
        ([solved(grade="D", mw=6)], None),
        ([solved(), solved("cmt", "C", mw=4.9)], None),
        ([solved(mw=6, trigger=make_trigger(own_mw=4.6))], None),
        ([solved(mw=6, trigger=make_trigger(magnitude=None))], None),
    ],
)
def test_only_a_useful_preferred_mw_far_from_the_catalogs_plans_again(candidates, expected):
    again = assessed(*candidates, trigger=candidates[0].trigger).replanned
    assert (again and again.own_mw) == expected


def test_an_early_mw_plans_again_only_if_it_can_be_published():
    good, poor = (replace(solved(grade=grade, mw=4.9), is_early=True) for grade in "BC")
    assert (assessed(good).replanned.own_mw, assessed(poor).replanned) == (4.9, None)


def test_an_aftershock_that_took_the_mainshocks_waves_has_no_useful_mw():
    trigger = make_trigger(magnitude=3.4)
    found = assessed(
        solved(mw=5.1, trigger=trigger, source=moved(trigger, 0, -38)), trigger=trigger
    )
    assert found.grade == "D"
    assert "nothing confirms it; the solution belongs to an origin" in found.doubt


def test_a_repair_plans_again_and_sets_aside_what_trusted_the_catalog():
    poor = moved(TRIGGER, 50, 12)
    trusting = solved("spectra", "B", 16, strike_deg=90, trigger=poor)
    found = assessed(
        trusting, solved("regional", "B", 25, trigger=poor, source=TRIGGER), trigger=poor
    )
    assert (found.preferred, found.dispute, found.foundations) == (1, "", (1,))
    assert found.replanned.own_origin.time == ORIGIN
    assert assessed(solved(trigger=poor, source=moved(poor, 8, 2)), trigger=poor).replanned is None


@pytest.mark.parametrize(
    ("stated", "candidates", "is_published"),
    [
        (4.0, [{"mw": 4.9}], True),
        (4.0, [{"mw": 5.3}], False),
        (6.6, [{"mw": 5.2}], False),
        (4.0, [{"mw": 5.3}, {"mw": 5.3, "method": "linearized", "grade": "B"}], False),
        (4.0, [{"mw": 5.3}, {"mw": 5.2, "method": "spectra", "grade": "C"}], True),
        (4.0, [{"mw": 6.0}, {"mw": 6.0, "method": "spectra", "grade": "B"}], False),
        (4.0, [{"mw": 4.9, "source": moved(TRIGGER, 0, 14)}], False),
        (6.2, [{"mw": 9.0, "method": "wphase"}], True),
        (6.5, [{"mw": 8.5, "method": "wphase", "delay_s": 4}], False),
    ],
)
def test_an_mw_far_from_the_catalogs_needs_confirming(stated, candidates, is_published):
    trigger = make_trigger(magnitude=stated)
    found = assessed(*(solved(trigger=trigger, **each) for each in candidates), trigger=trigger)
    assert found.is_publishable == is_published
    assert is_published or (found.grade, "nothing confirms" in found.doubt) == ("D", True)


def test_after_a_small_revision_the_old_solution_stays_until_a_good_new_one_is_in():
    new = moved(TRIGGER, 7)
    old, poor, good = (
        solved(),
        solved("regional", "C", 40, trigger=new),
        solved("regional", "B", 20, trigger=new),
    )
    state = {"trigger": new, "announced": 0}
    assert assessed(old, poor, pending={"regional"}, **state).preferred == 0
    assert (assessed(old, poor, **state).preferred, assessed(old, good, **state).preferred) == (
        0,
        1,
    )
    contrary = solved("regional", "C", 40, strike_deg=70, trigger=new)
    assert not assessed(old, contrary, **state).is_publishable


@pytest.mark.parametrize(
    ("km", "state", "is_published"),
    [
        (40, {"announced": 0, "pending": {"regional"}}, True),
        (40, {"announced": 0}, False),
        (40, {"pending": {"regional"}}, False),
        (155, {"announced": 0, "pending": {"regional"}}, False),
        (40, {"announced": 0, "chosen": 0}, False),
        (155, {"announced": 0, "chosen": 0, "is_confirmed": True}, True),
    ],
)
def test_after_a_large_revision_it_stays_only_while_it_may_be_confirmed(km, state, is_published):
    found = assessed(solved(), trigger=moved(TRIGGER, km), **state)
    assert found.is_publishable == is_published
    assert bool(found.doubt) == (not is_published or "is_confirmed" in state)


def test_a_catalog_that_comes_round_to_our_repair_changes_nothing():
    repaired = solved(trigger=moved(TRIGGER, 60, 12), source=TRIGGER)
    assert assessed(repaired, announced=0).is_publishable


@pytest.mark.parametrize(
    ("change", "preferred"),
    [({"mw": 4.003}, 0), ({"mw": 4.06}, 1), ({"strike_deg": 3}, 0), ({"strike_deg": 7}, 1)],
)
def test_only_a_change_that_matters_replaces_what_is_published(change, preferred):
    assert assessed(solved(), solved(kagan_deg=8, **change), announced=0).preferred == preferred


@pytest.mark.parametrize(
    ("km", "seconds", "mw", "is_same"),
    [(40, 8, 4.0, True), (0, 120, 4.0, False), (300, 0, 4.0, False), (0, 15, 4.9, False)],
)
def test_neighbours_are_one_earthquake_only_if_their_waves_are(km, seconds, mw, is_same):
    trigger = moved(TRIGGER, km, seconds)
    theirs = solved(mw=mw, trigger=trigger, source=TRIGGER if is_same else None)
    other, mine = Case(trigger, [theirs], "other"), Case(TRIGGER, [solved()], "mine")
    assert assess(mine, TriggerSettings(), [other]).is_publishable
    found = assess(other, TriggerSettings(), [mine])
    assert (found.is_publishable, found.duplicate_of) == (not is_same, "mine" if is_same else None)


@pytest.mark.parametrize(
    ("candidates", "state", "is_held"),
    [
        ([], {"pending": {"regional"}}, True),
        ([], {}, False),
        ([solved(grade="C", kagan_deg=50)], {}, False),
        ([solved()], {"chosen": 0, "is_rejected": True}, True),
    ],
)
def test_a_poor_origin_gives_way_only_to_an_event_that_can_take_over(candidates, state, is_held):
    poor, better = moved(TRIGGER, 40, 8), Case(TRIGGER, candidates, "better", **state)
    found = assessed(solved(trigger=poor, source=TRIGGER), trigger=poor, neighbours=[better])
    assert found.is_publishable != is_held


candidates = st.builds(
    solved,
    method=st.sampled_from(["regional", "cmt", "spectra"]),
    grade=st.sampled_from("ABCD"),
    kagan_deg=st.integers(1, 90),
    mw=st.sampled_from([4.0, 4.3, 5.2]),
    strike_deg=st.sampled_from([0, 20, 70]),
    trigger=st.sampled_from([TRIGGER, moved(TRIGGER, 7), moved(TRIGGER, 50)]),
)


@given(
    st.lists(candidates, min_size=1, max_size=5, unique_by=lambda c: c.summary.uncertainty),
    st.data(),
)
def test_the_verdict_does_not_depend_on_the_order_of_arrival(solutions, data):
    def outcome(order):
        found = assessed(*order)
        return order[found.preferred], found.grade, found.dispute, found.doubt, found.replanned

    assert outcome(data.draw(st.permutations(solutions))) == outcome(solutions)


def test_the_daemon_and_solve_reach_one_verdict(office, solution):
    results = [
        variant(solution, "B", 16, strike_deg=10, method="regional"),
        variant(solution, "B", 25, strike_deg=100, method="spectra"),
        variant(solution),
    ]
    office.solve(TRIGGER, *results)
    offline = BundleResult(TRIGGER, Settings(), [], [Outcome(r, 0) for r in results]).preferred
    stored = office.read(lambda event: (event.preferred.method, event.grade, event.dispute))
    assert stored == (offline.method, offline.grade, offline.shortfalls[0])
    assert stored[2].startswith("regional disagrees")


def test_a_double_couple_is_never_preferred_for_a_source_that_changes_volume():
    blast = solved(grade="C", kagan_deg=100)
    blast = replace(blast, summary=replace(blast.summary, is_volume_free=True, changes_volume=True))
    found = assessed(solved("spectra", "B", 20), blast, announced=0)
    assert (found.preferred, found.is_publishable, found.dispute) == (1, False, "")


def test_a_change_of_volume_that_more_records_take_back_holds_nothing_up():
    ripe, sound = solved(grade="C", kagan_deg=34), solved("near-source", "B", 13)
    blast = replace(ripe.summary, is_volume_free=True, changes_volume=True)
    early = replace(ripe, summary=blast, is_early=True)
    assert not assessed(sound, early, announced=0).is_publishable
    found = assessed(sound, early, ripe, announced=0, is_withdrawn=True)
    assert (found.preferred, found.is_publishable) == (0, True)
