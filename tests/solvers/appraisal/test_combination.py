from dataclasses import replace

import numpy as np
import pytest

from solvers.appraisal.appraise import appraise
from solvers.appraisal.combination import joint_bound, main_index
from solvers.appraisal.limitations import Kind, has_kind, limitations_where
from solvers.appraisal.summary import difference
from solvers.earth.geometry import Place, path_between
from solvers.quality.error_model import Sharing
from solvers.source.faults import FaultPlane
from tests.support import evidence
from tests.support.shared_data import angle_deg

UNFINISHED = limitations_where({Kind.UNFINISHED_RUPTURE: True})


def summary(method, strike_deg=0, kagan_deg=20, mw=6.0, mw_sigma=0.1, **changes):
    return evidence.summary(method, kagan_deg, mw_sigma, strike_deg=strike_deg, mw=mw, **changes)


def together(*summaries):
    return appraise(summaries, evidence.GRADING)


def test_equals_meet_halfway():
    found = together(summary("cmt", 0, mw=6.0), summary("wphase", 10, mw=6.1))
    assert angle_deg(found.tensor, FaultPlane(5, 90, 0).tensor()) < 0.01
    assert found.tensor.mw == pytest.approx(6.05)


@pytest.mark.parametrize(
    ("here", "there"),
    [
        (Place(-89.9, 0), Place(-89.8, 70)),
        (Place(89, 170), Place(89.5, -120)),
        (Place(60, 10), Place(61, 14)),
    ],
)
def test_one_fault_seen_from_two_centroids_is_one_mechanism(here, there):
    path = path_between(here, there)  # the fault strikes along it
    first = replace(summary("cmt", path.azimuth_deg, kagan_deg=10), place=here)
    second = replace(summary("wphase", path.radial_deg, kagan_deg=11), place=there)
    assert difference(first, second) is None
    assert angle_deg(together(first, second).tensor, first.tensor) < 0.05


def test_the_mechanism_and_mw_are_weighed_apart_and_the_heaviest_gives_its_name():
    found = together(summary("cmt", 0, 25, 6.0, 0.04), summary("wphase", 20, 12, 6.2, 0.2))
    assert (found.parts[1].method, main_index(found.parts)) == ("wphase", 1)
    assert found.parts[1].kagan_deg < 5 < found.parts[0].kagan_deg
    assert found.tensor.mw == pytest.approx(6.0, abs=0.02)
    assert sum(part.weight for part in found.parts) == pytest.approx(1)


@pytest.mark.parametrize(
    ("high_hz", "fit_percent", "mw"), [(0.1, 80, 4.0), (0.25, 80, 3.9), (0.1, 50, 3.9)]
)
def test_the_mw_of_short_waves_yields_to_a_good_fit_at_long_periods(high_hz, fit_percent, mw):
    waveforms = replace(
        summary("regional", mw=4.0), band_hz=(0.04, high_hz), fit_percent=fit_percent
    )
    spectra = replace(summary("first-motion", mw=3.8), band_hz=(0.5, 2.0))
    assert together(waveforms, spectra).tensor.mw == pytest.approx(mw)


def test_agreement_narrows_the_bound_and_disagreement_widens_it():
    agreed, disputed = (
        together(summary("cmt", kagan_deg=28), summary("wphase", strike, 28, mw))
        for strike, mw in ((2, 6.0), (60, 6.5))
    )
    assert agreed.uncertainty.kagan_90_deg < 28 < disputed.uncertainty.kagan_90_deg
    assert agreed.uncertainty.mw_sigma < 0.1 < disputed.uncertainty.mw_sigma
    assert (agreed.grade, disputed.grade) == ("B", "C")


def test_a_shared_error_is_counted_once_however_many_share_it():
    def joint(shared):
        return joint_bound(np.full(100, 20.0), np.zeros(100), Sharing(shared, trust=1e9))

    assert joint(0) == pytest.approx(2)
    assert joint(0.64) == pytest.approx(16, abs=0.1)


def test_a_mechanism_that_may_be_anything_gives_only_its_mw():
    found = together(summary("cmt"), summary("spectra", 85, kagan_deg=80, mw=6.1))
    assert angle_deg(found.tensor, summary("cmt").tensor) < 0.01
    assert (found.uncertainty.kagan_90_deg, found.tensor.mw) == pytest.approx((20, 6.05))


def test_a_magnitude_that_is_only_a_lower_bound_drags_no_other_down():
    early, whole = summary("wphase", mw=8.4, limitations=UNFINISHED), summary("cmt", 5, 25, mw=9.0)
    found = together(early, whole)
    assert (found.tensor.mw, found.limitations) == (pytest.approx(9.0), ())
    also_early = summary("cmt", 5, 25, mw=9.0, limitations=UNFINISHED)
    assert has_kind(together(early, also_early).limitations, Kind.UNFINISHED_RUPTURE)


def test_two_lower_bounds_of_grade_b_make_no_grade_a():
    parts = [summary(m, 0, 10, 8.4, 0.11, limitations=UNFINISHED) for m in ("wphase", "cmt")]
    found = together(*parts)
    assert found.uncertainty.mw_sigma < 0.1
    assert [each.grade for each in (*parts, found)] == ["B", "B", "B"]


@pytest.mark.parametrize(("other_deg", "grade"), [(115, "C"), (55, "C"), (28, "B")])
@pytest.mark.parametrize("lack", [{"stations": 1}, {"fit_percent": 30}])
def test_stations_and_fit_count_only_where_they_determine_the_mechanism(lack, other_deg, grade):
    narrow, other = summary("near-source", **lack), summary("regional", 0, other_deg, stations=3)
    assert (narrow.grade, together(narrow, other).grade) == ("C", grade)
