"""What solved small earthquakes teach, on readings that are made up from known station terms."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.calibration.small_earthquakes import Examples
from solvers.earth.geometry import Place
from solvers.earth.speed_change import SpeedChange
from solvers.inversion.direct_waves.learning import Example, lessons_from
from solvers.inversion.direct_waves.likelihood import Amplitudes, Likelihood
from solvers.methods.first_motion.search import distinct_modes, sample_posterior
from solvers.records.arrivals import Amplitude, Arrival
from solvers.records.lessons import Lessons
from solvers.source.faults import FaultPlane, nodal_planes
from solvers.source.tensor import MomentTensor
from tests.support.shared_data import angle_deg

PLACE, DEPTH_KM, COUNT = Place(50, 12), 8.0, 10
KINDS = Amplitude.P, Amplitude.SV, Amplitude.SH
SITES = np.random.default_rng(3).normal(0, 0.3, (COUNT, len(KINDS)))
REVERSED, LATE, LOUD = "XX.S2", "XX.S4", "XX.S7"
RAYS = [
    Arrival(
        station=f"XX.S{n}",
        distance_km=(km := 3.0 + 2 * n),
        azimuth_deg=137.5 * n % 360,
        takeoff_deg=180 - float(np.degrees(np.arctan2(km, DEPTH_KM))),
        fingerprint="first",
        log_amplitudes=dict.fromkeys(KINDS, (0.0,) * 4),
    )
    for n in range(COUNT)
]


def example(seed, plane=None, has_terms=True):
    random = np.random.default_rng(seed)
    plane = plane or FaultPlane(*random.uniform([0, 30, -180], [360, 90, 180]))
    plain = Example(
        place=PLACE.moved(*random.normal(0, 1, 2)),
        depth_km=DEPTH_KM,
        arrivals=tuple(RAYS),
        speeds=SpeedChange(round(0.6 + random.normal(0, 0.1), 2)),
        plane=plane,
        kagan_90_deg=20,
    )
    waves = plain.radiation()
    logs = Amplitudes.of(RAYS, DEPTH_KM, 0).predicted(waves).reshape(COUNT, -1)
    logs = logs + has_terms * SITES + random.normal(0, 0.08, SITES.shape) + random.normal()
    arrivals = [
        replace(
            ray,
            polarity=0.9 * float(np.sign(p)) * (-1 if has_terms and ray.station == REVERSED else 1),
            p_delay_s=random.normal(0.3 * (has_terms and ray.station == LATE), 0.03),
            s_delay_s=random.normal(0, 0.05),
            mw=random.normal(2 + 0.4 * (has_terms and ray.station == LOUD), 0.05),
            log_amplitudes={kind: (float(x),) * 4 for kind, x in zip(KINDS, row, strict=True)},
            pulse=(int(np.sign(p)) * 100,),
        )
        for ray, p, row in zip(RAYS, waves[0, 0], logs, strict=True)
    ]
    return replace(plain, arrivals=tuple(arrivals))


def taught(examples):
    return lessons_from(examples, PLACE, DEPTH_KM)


def amplitude_terms(lessons):
    return np.array(
        [[lessons.stations[r.station].log_amplitudes[k][0] for k in KINDS] for r in RAYS]
    )


def solved(event, lessons):
    likelihood = Likelihood.of(event.arrivals, DEPTH_KM, lessons, roughness=1)
    takeoffs_deg = np.array([each.takeoff_deg for each in RAYS])
    samples = sample_posterior(lambda units: likelihood.log(units, takeoffs_deg))
    return nodal_planes(MomentTensor.from_ned(distinct_modes(samples, 45)[0].unit_ned))[0]


def test_each_kind_of_term_is_recovered():
    lessons = taught([example(seed) for seed in range(20)])
    assert np.corrcoef(amplitude_terms(lessons).ravel(), SITES.ravel())[0, 1] > 0.85
    assert lessons.speeds.slowing == pytest.approx(0.6, abs=0.06)
    assert lessons.stations[LATE].p_delay_s == pytest.approx(0.24, abs=0.04)
    assert lessons.stations[LOUD].mw_excess == pytest.approx(0.32, abs=0.05)
    assert lessons.stations[REVERSED].trust < -0.6 < 0.9 < lessons.stations[LATE].trust
    assert set(lessons.stations[LATE].pulses) == {(100,)}


def test_a_late_event_is_solved_better_than_the_first():
    lessons, new = taught([example(seed) for seed in range(20)]), map(example, range(50, 62))
    errors_deg = [
        [
            angle_deg(solved(each, known).tensor(), each.plane.tensor())
            for known in (Lessons(), lessons)
        ]
        for each in new
    ]
    first_deg, late_deg = np.mean(errors_deg, axis=0)
    assert late_deg < min(0.6 * first_deg, 12)


def test_one_bad_event_cannot_poison_the_terms_and_two_events_teach_nothing():
    good = [example(seed) for seed in range(6)]
    wild = [
        replace(
            a, p_delay_s=3.0 * n, mw=9.0 - n, log_amplitudes=dict.fromkeys(KINDS, (n % 3 * 2,) * 4)
        )
        for n, a in enumerate(example(9).arrivals)
    ]
    bad = replace(example(9), arrivals=tuple(wild), speeds=SpeedChange(-0.3))
    before, after = taught(good), taught([bad, *good])
    assert abs(amplitude_terms(after) - amplitude_terms(before)).max() < 0.1
    assert after.stations[LATE].p_delay_s == pytest.approx(
        before.stations[LATE].p_delay_s, abs=0.04
    )
    assert after.speeds.slowing == pytest.approx(before.speeds.slowing, abs=0.1)
    assert taught(good[:2]).speeds == SpeedChange()
    assert not any(each.log_amplitudes for each in taught(good[:2]).stations.values())


def test_an_error_of_the_first_solutions_shrinks_and_does_not_drift_as_the_terms_feed_back():
    """Every event has one mechanism, so nothing but the damping tells it from the stations' terms."""
    truth, wrong = FaultPlane(30, 60, -40), FaultPlane(55, 60, -40)
    past = [replace(example(seed, truth, has_terms=False), plane=wrong) for seed in range(5)]
    errors_deg = []
    for seed in range(5, 45):
        event = example(seed, truth, has_terms=False)
        past.append(replace(event, plane=solved(event, taught(past[-5:]))))
        errors_deg.append(angle_deg(past[-1].plane.tensor(), truth.tensor()))
    assert np.mean(errors_deg[-10:]) < min(10, np.mean(errors_deg[:10]) + 1)


def test_only_near_and_well_solved_events_with_the_same_metadata_teach():
    events = [example(seed) for seed in range(6)]
    assert lessons_from(events, PLACE.moved(40, 0), DEPTH_KM) == Lessons()
    vague = taught([replace(each, kagan_90_deg=70) for each in events]).stations[LATE]
    assert vague.p_delay_s and not vague.log_amplitudes and not vague.pulses
    lessons = taught(events)
    assert lessons.of(LATE, "first").p_delay_s and not lessons.of(LATE, "mended").p_delay_s
    mended = [
        replace(a, fingerprint="mended") if a.station == LATE else a for a in events[0].arrivals
    ]
    assert not taught([replace(events[0], arrivals=tuple(mended)), *events]).of(LATE, "").p_delay_s


def test_the_spectra_are_tied_to_the_mw_of_long_periods():
    lessons = taught([replace(example(seed), waveform_mw=2.2) for seed in range(20)])
    assert lessons.stations[LATE].mw_excess == pytest.approx(-0.16, abs=0.04)


@pytest.mark.parametrize(
    ("count", "has_terms", "is_recommended"), [(8, True, True), (4, True, False), (8, False, False)]
)
def test_terms_are_recommended_only_if_enough_events_show_that_they_help(
    count, has_terms, is_recommended
):
    examples = {str(seed): example(seed, has_terms=has_terms) for seed in range(count)}
    assert Examples.judged(examples).is_recommended is is_recommended
