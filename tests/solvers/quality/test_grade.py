from hypothesis import given
from hypothesis import strategies as st

from solvers.quality.grade import GradeSettings, judge
from solvers.quality.uncertainty import Uncertainty

qualities = st.tuples(st.floats(0, 120), st.floats(0, 1), st.floats(0, 100), st.integers(1, 9))


@given(qualities, qualities)
def test_nothing_that_gets_worse_can_improve_the_grade(first, second):
    def grade(pick_error, pick_merit):
        kagan, sigma = (pick_error(a, b) for a, b in zip(first[:2], second[:2], strict=True))
        fit, stations = (pick_merit(a, b) for a, b in zip(first[2:], second[2:], strict=True))
        return judge(Uncertainty(kagan, sigma), fit, stations, GradeSettings()).grade

    assert grade(min, max) <= grade(max, max) <= grade(max, min)


def test_a_good_fit_alone_earns_no_good_grade():
    verdict = judge(Uncertainty(60, 0.05), 99, 20, GradeSettings())
    assert (verdict.grade, verdict.shortfalls) == (
        "C",
        ("grade B needs the mechanism within 30 degrees",),
    )
