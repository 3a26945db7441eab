from dataclasses import replace

import numpy as np
import pytest

from solvers.earth.geometry import Place
from solvers.quality.agreement import Opinion
from solvers.quality.combination import combine, joint_bound
from solvers.quality.error_model import Sharing
from solvers.quality.grade import Grade, GradeSettings
from solvers.quality.uncertainty import Uncertainty
from solvers.source.faults import FaultPlane
from solvers.source.tensor import moment_of_magnitude_nm
from tests.support.shared_data import angle_deg


def opinion(method, strike_deg=0, kagan_deg=20, mw=6.0, mw_sigma=0.1, **changes):
    tensor = FaultPlane(strike_deg, 90, 0).tensor(moment_of_magnitude_nm(mw))
    own = Opinion(method, tensor, Place(0, 0), 9, 0, Uncertainty(kagan_deg, mw_sigma), Grade.B)
    return replace(own, fit_percent=80, station_count=9, **changes)


def together(*opinions):
    return combine(opinions, GradeSettings())


def test_equals_meet_halfway():
    found = together(opinion("cmt", 0, mw=6.0), opinion("wphase", 10, mw=6.1)).opinion
    assert angle_deg(found.tensor, FaultPlane(5, 90, 0).tensor()) < 0.01
    assert found.tensor.mw == pytest.approx(6.05)


def test_the_mechanism_and_mw_are_weighed_apart_and_the_heaviest_gives_its_name():
    found = together(opinion("cmt", 0, 25, 6.0, 0.04), opinion("wphase", 20, 12, 6.2, 0.2))
    assert (found.opinion.method, found.main) == ("wphase", 1)
    assert found.parts[1].kagan_deg < 5 < found.parts[0].kagan_deg
    assert found.opinion.tensor.mw == pytest.approx(6.0, abs=0.02)
    assert sum(part.weight for part in found.parts) == pytest.approx(1)


def test_agreement_narrows_the_bound_and_disagreement_widens_it():
    agreed, disputed = (
        together(opinion("cmt", kagan_deg=28), opinion("wphase", strike, 28, mw))
        for strike, mw in ((2, 6.0), (60, 6.5))
    )
    assert agreed.opinion.uncertainty.kagan_90_deg < 28 < disputed.opinion.uncertainty.kagan_90_deg
    assert agreed.opinion.uncertainty.mw_sigma < 0.1 < disputed.opinion.uncertainty.mw_sigma
    assert (agreed.verdict.grade, disputed.verdict.grade) == ("B", "C")


def test_a_shared_error_is_counted_once_however_many_share_it():
    def joint(shared):
        return joint_bound(np.full(100, 20.0), np.zeros(100), Sharing(shared, trust=1e9))

    assert joint(0) == pytest.approx(2)
    assert joint(0.64) == pytest.approx(16, abs=0.1)


def test_a_mechanism_that_may_be_anything_gives_only_its_mw():
    found = together(opinion("cmt"), opinion("spectra", 85, kagan_deg=80, mw=6.1)).opinion
    assert angle_deg(found.tensor, opinion("cmt").tensor) < 0.01
    assert (found.uncertainty.kagan_90_deg, found.tensor.mw) == pytest.approx((20, 6.05))


def test_a_magnitude_that_is_only_a_lower_bound_drags_no_other_down():
    early, whole = opinion("wphase", mw=8.4, is_lower_bound=True), opinion("cmt", 5, 25, mw=9.0)
    found = together(early, whole).opinion
    assert (found.tensor.mw, found.is_lower_bound) == (pytest.approx(9.0), False)
    assert together(early, replace(whole, is_lower_bound=True)).opinion.is_lower_bound
