"""The method first-motion, and the waveforms of a dense network, on real small earthquakes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from service.config.schema import Settings
from service.pipeline.execution.tasks import problem_of
from service.pipeline.offline import solve_bundle, task_of
from solvers.appraisal.grade import Grade
from solvers.appraisal.limitations import Kind
from solvers.inversion.direct_waves.learning import Example, lessons_from
from solvers.inversion.direct_waves.reading import read_direct_waves
from solvers.methods.first_motion import FIRST_MOTION
from solvers.methods.first_motion.search import distinct_modes, sample_posterior
from solvers.methods.first_motion.settings import FirstMotionSettings
from solvers.records.arrivals import Reader
from solvers.source.faults import FaultPlane, kagan_angle_deg
from tests.support.shared_data import angle_deg, bundle, published_tensor, reference

BOHEMIA, SMALLEST = "bohemia-2018-05-14-1004", "bohemia-2018-05-19-0206"
FLEGREI = "flegrei-2023-03-13-2240"


@cache
def problem(name):
    return problem_of(task_of(bundle(name), Settings(), "first-motion"))


def solved(problem):
    return FIRST_MOTION.solve(problem, FirstMotionSettings())


def with_records(problem, change):
    return replace(problem, records=tuple(filter(None, map(change, problem.records))))


def is_vertical(record):
    return record.channel.id.endswith("Z")


def test_without_data_every_orientation_is_as_likely():
    """Random double couples lie 75.2 degrees from any one on average (Kagan, 1991)."""
    samples = sample_posterior(lambda units: np.zeros(len(units)))
    for plane in FaultPlane(10, 90, 0), FaultPlane(200, 45, 90), FaultPlane(70, 5, 30):
        assert kagan_angle_deg(samples, plane.tensor().ned).mean() == pytest.approx(75.2, abs=3)


def test_distinct_solutions_are_listed_with_their_shares():
    peaks = FaultPlane(10, 80, 10).tensor().ned, FaultPlane(120, 45, -90).tensor().ned

    def log_density(units):
        near = [np.exp(-((kagan_angle_deg(units, each) / 10) ** 2)) for each in peaks]
        return np.log(0.7 * near[0] + 0.3 * near[1] + 1e-30)

    modes = distinct_modes(sample_posterior(log_density), 45)
    assert [mode.share for mode in modes] == pytest.approx([0.7, 0.3], abs=0.07)
    assert all(kagan_angle_deg(m.unit_ned, p) < 4 for m, p in zip(modes, peaks, strict=True))


@pytest.mark.shared
@pytest.mark.parametrize("name", [BOHEMIA, SMALLEST])
@pytest.mark.parametrize("is_kept", [bool, is_vertical], ids=["three components", "verticals"])
def test_nine_stations_give_the_published_mechanism_and_mw(name, is_kept):
    solution = solved(with_records(problem(name), lambda each: each if is_kept(each) else None))
    error_deg = angle_deg(solution.tensor, published_tensor(name))
    assert error_deg < min(solution.uncertainty.kagan_90_deg, 25)
    assert solution.tensor.mw == pytest.approx(reference(name)["mw"], abs=0.2)
    assert sum(abs(each.polarity) > 0.5 for each in solution.arrivals) >= 6
    assert all(abs(each.polarity) < 1 for each in solution.arrivals)


@pytest.mark.shared
def test_an_event_of_magnitude_one_in_real_noise_gets_its_mw():
    """Its records are those of an Mw 1.9, made 30 times smaller and laid over their own noise."""

    def shrunk(record):
        counts = record.counts - record.counts[: round(2 / record.interval_s)].mean()
        noise = counts[record.times_s < 0]
        filled = np.resize(np.r_[noise, noise[::-1]], len(counts))
        return replace(record, counts=counts / 10**1.5 + filled)

    whole = problem(SMALLEST)
    small = replace(with_records(whole, shrunk), event=replace(whole.event, magnitude=1.2))
    solution = solved(small)
    assert solution.tensor.mw == pytest.approx(solved(whole).tensor.mw - 1, abs=0.15)
    assert solution.grade <= Grade.C


@pytest.mark.shared
def test_reversed_verticals_are_seen_in_the_motion_of_p_and_hold_the_solution():
    def reverse(record):
        return replace(record, counts=-record.counts) if is_vertical(record) else record

    assert solved(problem(BOHEMIA)).grade.is_publishable
    faulty = solved(with_records(problem(BOHEMIA), reverse))
    assert faulty.grade is Grade.C and Kind.SENSOR_FAULT in {e.kind for e in faulty.limitations}


@pytest.mark.shared
@pytest.mark.parametrize("later_s", [4.0, 7.0])
def test_a_larger_earthquake_that_no_catalog_lists_holds_the_solution(later_s):
    def doubled(record):
        counts = record.counts - np.median(record.counts)
        echo = np.r_[np.zeros(round(later_s / record.interval_s)), counts][: len(counts)]
        return replace(record, counts=counts - 3 * echo)

    blend = solved(with_records(problem(BOHEMIA), doubled))
    assert blend.grade >= Grade.C and Kind.OVERLAP in {each.kind for each in blend.limitations}


@pytest.mark.shared
def test_the_times_of_p_and_s_tell_a_caldera_from_granite():
    slow, fast = (read_direct_waves(problem(name), 0.1) for name in (FLEGREI, BOHEMIA))
    assert slow.has_slow_top and slow.model.layers[0].vp_km_s < 2.5
    assert not fast.has_slow_top and fast.model.layers[0].vp_km_s > 4.5
    assert slow.confirms_depth and sum(bool(each.polarity) for each in slow.arrivals) >= 8
    deep = replace(problem(FLEGREI), event=replace(problem(FLEGREI).event, depth_km=25.0))
    assert not read_direct_waves(deep, 0.1).confirms_depth


@pytest.mark.shared
def test_a_similar_event_makes_unsure_first_motions_sure():
    teacher, random = problem("bohemia-2018-05-16-1042"), np.random.default_rng(0)
    solution = solved(teacher)
    example = Example.of(teacher.event, solution, solution.summary, [])
    lessons = lessons_from([example], teacher.event.place, teacher.event.depth_km)

    def noisy(record):
        size = 0.01 * abs(record.counts - record.counts.mean()).max()
        return replace(record, counts=record.counts + random.normal(0, size, len(record.counts)))

    clean = problem("bohemia-2018-05-16-1230")
    signs = {each.station: np.sign(each.polarity) for each in solved(clean).arrivals}
    faint = with_records(clean, noisy)
    alone, helped = (solved(replace(faint, **k)).arrivals for k in ({}, {"lessons": lessons}))
    compared = [each for each in helped if each.reader is Reader.SIMILAR_EVENT]
    assert compared and all(np.sign(each.polarity) == signs[each.station] for each in compared)
    assert sum(abs(e.polarity) for e in helped) > sum(abs(e.polarity) for e in alone)


@pytest.mark.shared
def test_in_a_caldera_the_nearest_stations_are_fitted_at_short_periods_near_the_catalogs_depth():
    solution = solve_bundle(bundle(FLEGREI), Settings(), "regional", (0.1, 20)).preferred
    assert solution.band_hz == (0.5, 1.5) and max(fit.distance_km for fit in solution.fits) < 12
    assert angle_deg(solution.tensor, published_tensor(FLEGREI)) < 40
    assert solution.centroid.depth_km == pytest.approx(reference(FLEGREI)["depth_km"], abs=1.5)
    assert solution.tensor.mw == pytest.approx(reference(FLEGREI)["mw"], abs=0.2)


@pytest.mark.shared
def test_first_motions_count_once_in_a_combination():
    result = solve_bundle(bundle("bohemia-2018-05-16-1230"), Settings())
    assert {part.method for part in result.preferred.parts} == {"first-motion", "near-source"}
    assert [each.method for each in result.ranked if each.counts_first_motions] == ["first-motion"]
    alone = solve_bundle(bundle("bohemia-2018-05-16-1230"), Settings(), "near-source").preferred
    assert alone.counts_first_motions
