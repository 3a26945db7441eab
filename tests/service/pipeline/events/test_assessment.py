import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.pipeline.events.assessment import assess
from service.pipeline.execution.tasks import Outcome
from service.pipeline.offline import BundleResult
from solvers.earth.geometry import Place
from solvers.quality.agreement import Opinion
from solvers.quality.grade import Grade
from solvers.quality.uncertainty import Uncertainty
from solvers.source.faults import FaultPlane
from solvers.source.tensor import moment_of_magnitude_nm
from tests.support.helpers import make_trigger
from tests.support.office import variant

TRIGGER = make_trigger(magnitude=4.0)


def opinion(method="regional", grade="A", kagan_deg=10, mw=4.0, strike_deg=0, mw_sigma=0.1):
    tensor = FaultPlane(strike_deg, 90, 0).tensor(moment_of_magnitude_nm(mw))
    return Opinion(
        method, tensor, Place(0, 0), 9, 0, Uncertainty(kagan_deg, mw_sigma), Grade(grade)
    )


def test_the_grade_goes_before_the_bound_and_the_later_of_equals_first():
    solutions = [opinion(grade="B", kagan_deg=5), opinion(), opinion(kagan_deg=14), opinion()]
    found = assess(TRIGGER, solutions)
    assert (found.ranking, found.preferred, found.grade) == ((3, 1, 2, 0), 3, "A")
    assert assess(TRIGGER, []) is None


def test_the_best_method_that_disagrees_is_named_and_costs_a_grade():
    rivals = [opinion("spectra", "B", 25, strike_deg=80), opinion("cmt", "B", 16, strike_deg=60)]
    found = assess(TRIGGER, [*rivals, opinion()])
    assert (found.grade, found.dispute) == (
        "B",
        "cmt disagrees: its mechanism differs by 60 degrees",
    )


def test_a_trial_counts_only_if_it_is_chosen_or_alone():
    solutions = [opinion(grade="B", kagan_deg=20), opinion("cmt", strike_deg=60, mw=5)]
    ignored, chosen = (assess(TRIGGER, solutions, {1}, chosen=each) for each in (None, 1))
    assert (ignored.preferred, ignored.dispute) == (0, "")
    assert (chosen.preferred, chosen.grade, chosen.replanning_mw) == (1, "B", None)
    assert assess(TRIGGER, solutions, trials={0, 1}).preferred == 1


@pytest.mark.parametrize(
    ("trigger", "solutions", "expected"),
    [
        (TRIGGER, [opinion(mw=4.4)], None),
        (TRIGGER, [opinion(mw=4.6)], 4.6),
        (TRIGGER, [opinion(grade="C", mw=4.6, mw_sigma=0.35)], None),
        (TRIGGER, [opinion(grade="D", mw=6)], None),
        (TRIGGER, [opinion(), opinion("cmt", "C", mw=6)], None),
        (make_trigger(own_mw=4.6), [opinion(mw=6)], None),
        (make_trigger(magnitude=None), [opinion(mw=6)], None),
    ],
)
def test_only_a_useful_preferred_mw_far_from_the_catalogs_plans_again(trigger, solutions, expected):
    assert assess(trigger, solutions).replanning_mw == expected


opinions = st.builds(
    opinion,
    method=st.sampled_from(["regional", "cmt", "spectra"]),
    grade=st.sampled_from("ABCD"),
    kagan_deg=st.integers(1, 90),
    mw=st.sampled_from([4.0, 4.3, 5.0]),
    strike_deg=st.sampled_from([0, 20, 70]),
)


@given(st.lists(opinions, min_size=1, max_size=5, unique_by=lambda o: o.uncertainty), st.data())
def test_the_verdict_does_not_depend_on_the_order_of_arrival(solutions, data):
    def verdict(order):
        found = assess(TRIGGER, order)
        return order[found.preferred], found.grade, found.dispute, found.replanning_mw

    assert verdict(data.draw(st.permutations(solutions))) == verdict(solutions)


def test_the_daemon_and_solve_reach_one_verdict(office, solution):
    results = [
        variant(solution, "B", 16, strike_deg=10, method="regional"),
        variant(solution, "B", 25, strike_deg=100, method="spectra"),
        variant(solution),
    ]
    office.solve(TRIGGER, *results)
    offline = BundleResult(TRIGGER, [], [Outcome(each, 0) for each in results]).preferred
    stored = office.read(lambda event: (event.preferred.method, event.grade, event.dispute))
    assert stored == (offline.method, offline.verdict.grade, offline.verdict.shortfalls[0])
    assert stored[2].startswith("regional disagrees")
