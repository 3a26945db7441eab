import numpy as np
import pytest

from solvers.calibration.clusters import polygon_around
from solvers.calibration.station_terms import Sample, delays_s, log_gains
from solvers.earth.geometry import Place, inside_polygon

TRUTH = dict(zip("ABCDEFG", (0, 0, 0.9, 0, -0.7, 0, 0), strict=True))


def samples(events, stations=TRUTH, period_s=20.0, seed=0):
    """Each event has an error of size, and each trace a little scatter."""
    random = np.random.default_rng(seed)
    return [
        Sample(event, name, period_s, size + TRUTH[name] + random.normal(0, 0.08), True)
        for event in events
        for size in [random.normal(0, 0.5)]
        for name in stations
    ]


def at(curves, period_s=20):
    return {name: float(curve.at(period_s)) for name, curve in curves.items()}


def test_gains_are_found_whatever_the_events_sizes_and_only_at_their_periods():
    found = log_gains(samples(range(8)), 3)
    assert at(found) == pytest.approx({"C": 0.9, "E": -0.7}, abs=0.08)
    assert not any(at(found, 200).values())
    assert log_gains(samples(range(2)), 3) == {}


def test_one_bad_event_cannot_poison_them_however_many_traces_it_has():
    wild = [Sample("bad", name, 20.0, 3.0 * n, True) for n, name in enumerate(TRUTH)] * 50
    assert at(log_gains(samples(range(4)) + wild, 3)) == pytest.approx(
        {"C": 0.9, "E": -0.7}, abs=0.2
    )


def test_events_that_only_loud_stations_recorded_do_not_shift_the_others():
    found = at(log_gains(samples(range(5)) + samples(range(5, 25), "BCF", seed=1), 3))
    assert found == pytest.approx({"C": 0.9, "E": -0.7}, abs=0.1)


def test_horizontals_that_all_amplify_are_corrected_toward_the_verticals():
    vertical = samples(range(8))
    horizontal = [Sample(s.event, s.key.lower(), 20.0, s.value + 0.6) for s in vertical]
    found = at(log_gains(vertical + horizontal, 3))
    assert "A" not in found and found["a"] == pytest.approx(0.6, abs=0.1)


def test_magnitudes_do_not_drift_when_gains_feed_back_for_hundreds_of_events():
    random, history, gains, errors = np.random.default_rng(0), [], {}, []
    for event in range(300):
        names = random.choice(list(TRUTH), 4, replace=False).tolist()
        loudness = np.array([TRUTH[name] for name in names]) + random.normal(0, 0.15, 4)
        errors.append(np.mean(loudness - [gains.get(name, 0) for name in names]))
        pairs = zip(names, loudness - errors[-1], strict=True)
        history += [Sample(event, name, 20.0, value, True) for name, value in pairs]
        gains = at(log_gains(history[-160:], 3))
    assert abs(np.mean(errors[50:150])) < 0.03 and abs(np.mean(errors[200:])) < 0.03
    assert np.std(errors[50:]) < 0.1


def test_a_delay_needs_agreement_and_follows_the_period():
    rows = [(8, 1.0, 2), (8, 1.1, -3), (8, 0.9, 0.5), (30, 3.0, 4), (30, 3.2, -2), (30, 2.9, 1)]
    measured = [
        Sample(event % 3, name, period_s, delay_s)
        for event, (period_s, *both) in enumerate(rows)
        for name, delay_s in zip(("steady", "erratic"), both, strict=True)
    ]
    (curve,) = delays_s(measured, 3).values()
    assert curve.at(np.array([8, 30])) == pytest.approx([1, 3], abs=0.2)


@pytest.mark.parametrize(
    "centre", [Place(40, 20), Place(-18, 179.9), Place(89.6, 0), Place(-90, 0)]
)
def test_a_clusters_polygon_holds_its_places_anywhere_on_the_globe(centre):
    places = [centre.moved(*km) for km in ((0, 0), (90, 40), (-60, -80))]
    polygon = polygon_around(places, 50)
    assert all(inside_polygon(place.moved(20, 20), polygon) for place in places)
    assert not inside_polygon(centre.moved(0, 900), polygon)
