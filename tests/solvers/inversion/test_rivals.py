"""Real earthquakes against their rivals: other earthquakes, and faults of many sensors."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from service.config.schema import Settings
from service.ingest.catalogs.neighbours import with_neighbours
from service.pipeline.offline import solve_bundle
from solvers.appraisal.limitations import Kind, has_kind
from solvers.appraisal.summary import Overlap
from solvers.appraisal.windows import WindowSet
from solvers.inversion.rivals.gain import Gain
from solvers.inversion.rivals.sliding import SlidingKernels
from solvers.records.channel import Reason, station_of
from tests.support.helpers import moved
from tests.support.overlaps import exchanged, reversed_at, with_second
from tests.support.shared_data import angle_deg, bundle

ILLINOIS = "illinois-2008-04-18"
PAIR = "ridgecrest-2019-07-05-0018", "ridgecrest-2019-07-06-1741"


def solved(event, trigger=None, neighbours=()):
    trigger = with_neighbours(trigger or event.trigger, neighbours)
    return solve_bundle(replace(event, trigger=trigger), Settings(), "regional").preferred


@cache
def alone(name):
    return solved(bundle(name))


def stations_of(event):
    return sorted({station_of(segment.channel) for segment in event.segments})


def test_sliding_kernels_give_the_products_of_plainly_shifted_ones():
    times_s, random = np.arange(400) * 0.5, np.random.default_rng(1)
    centres_s = random.uniform(70, 130, (3, 1, 6, 1))
    pulses = np.exp(-(((times_s - centres_s) / 12) ** 2)) * np.cos((times_s - centres_s) / 3)
    kernels, records = pulses[:, :, :5], pulses[:, 0, 5]
    tapers, weights = np.tile(np.hanning(400), (3, 1)), np.array([1.0, 2, 3])
    unused = dict.fromkeys(("traces", "groups", "reach_s", "trials"), ())
    windows = WindowSet(
        **unused,
        interval_s=0.5,
        shortest_period_s=8,
        tapers=tapers,
        weights=weights,
        kernels=kernels,
    )
    found = SlidingKernels(windows, kernels, 20).products([], records, np.array([-15.0, 7.5]))
    for products, samples in zip(found[0], (-30, 15), strict=True):
        rows = np.hstack([np.roll(kernels[:, 0], samples, -1), records[:, None]]) * tapers[:, None]
        assert products == pytest.approx(np.einsum("n,nit,njt->ij", weights, rows, rows), abs=0.01)


def test_a_gain_that_one_station_makes_is_no_gain():
    assert Gain.of(np.full(6, 0.5), np.ones(6)).exceeds(0.3)
    assert not Gain.of(np.array([3.0, 0, 0, 0, 0, 0]), np.ones(6)).exceeds(0.3)
    assert not Gain.of(np.array([3.0]), np.ones(1)).exceeds(0.3)


@pytest.mark.shared
def test_a_listed_pair_gives_each_its_own_tensor_with_wider_bounds():
    event, second = with_second(*map(bundle, PAIR), 8)
    assert angle_deg(*(alone(name).tensor for name in PAIR)) > 45
    for name, own, other in zip(
        PAIR, (event.trigger, second), (second, event.trigger), strict=True
    ):
        found = solved(event, own, [other])
        assert found.grade.is_publishable
        assert angle_deg(found.tensor, alone(name).tensor) < found.uncertainty.kagan_90_deg
        assert found.tensor.mw == pytest.approx(alone(name).tensor.mw, abs=0.15)
        assert [(s.name, s.overlap) for s in found.other_sources] == [
            (other.public_id, Overlap.TAKEN_OUT)
        ]
        assert found.predictors.known.kagan_deg > 0
        assert 0.1 < np.median([fit.others_share for fit in found.fits]) < 0.9


@pytest.mark.shared
def test_a_second_source_that_no_catalog_lists_is_found_and_reported():
    found = solved(with_second(*map(bundle, PAIR), 8)[0])
    (second,) = found.other_sources
    assert (second.name, second.time_s) == ("", pytest.approx(8, abs=1.5))
    assert angle_deg(found.tensor, alone(PAIR[0]).tensor) < 25
    assert any("no catalog lists" in note for note in found.notes)
    assert "A second source" in [figure.title for figure in found.figures]


@pytest.mark.shared
def test_a_false_neighbour_takes_nothing_and_gets_nothing():
    event = bundle(ILLINOIS)
    false = moved(event.trigger, 17, 8, "false", picks=())
    true = solved(event, neighbours=[false])
    assert true.grade == alone(ILLINOIS).grade
    assert angle_deg(true.tensor, alone(ILLINOIS).tensor) < 3
    held = solved(event, false, [event.trigger])
    assert has_kind(held.limitations, Kind.OTHERS_WAVES)
    assert event.trigger.public_id in "; ".join(held.shortfalls)


@pytest.mark.shared
def test_a_clear_minority_of_reversed_stations_is_named_and_left_out():
    faulty = stations_of(bundle(ILLINOIS))[1:5:3]
    found = solved(reversed_at(bundle(ILLINOIS), faulty))
    named = {
        station_of(each.channel) for each in found.exclusions if each.reason is Reason.REVERSED
    }
    assert (named, named & set(found.stations)) == (set(faulty), set())
    assert found.grade.is_publishable
    assert angle_deg(found.tensor, alone(ILLINOIS).tensor) < 10


@pytest.mark.shared
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (
            lambda event: reversed_at(event, stations_of(event)[::2]),
            "all components reversed",
        ),
        (lambda event: reversed_at(event, letters="Z"), "reversed at every station"),
        (lambda event: reversed_at(event, letters="NE12"), "reversed at every station"),
        (exchanged, "horizontals exchanged at every station"),
    ],
    ids=["half", "verticals", "horizontals", "exchanged"],
)
def test_a_fault_that_nothing_outvotes_holds_the_solution_and_keeps_its_mw(fault, words):
    found = solved(fault(bundle(ILLINOIS)))
    assert (found.grade, has_kind(found.limitations, Kind.SENSOR_FAULT)) == ("C", True)
    assert words in found.shortfalls[0] and "metadata" in found.shortfalls[0]
    assert found.tensor.mw == pytest.approx(alone(ILLINOIS).tensor.mw, abs=0.05)


@pytest.mark.shared
def test_a_centroid_well_before_an_origin_that_the_onsets_confirm_is_doubted():
    event = bundle(ILLINOIS)
    layers = [
        replace(e, vs_km_s=0.8 * e.vs_km_s, vp_km_s=0.8 * e.vp_km_s) for e in event.model.layers
    ]
    found = solved(replace(event, model=replace(event.model, layers=tuple(layers))))
    assert not found.grade.is_publishable
