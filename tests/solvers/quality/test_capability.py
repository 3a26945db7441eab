import math

import numpy as np
import pytest

from service.config.schema import Settings
from service.pipeline.offline import solve_bundle
from service.pipeline.upkeep.capability import planned_uses
from service.replay.simulation import BROADBAND, three_components
from solvers.earth.geometry import Place
from solvers.quality.capability import Noise, signal_m_per_nm, smallest_mw
from solvers.records.channel import Record
from solvers.records.filters import Band, displacement_m
from solvers.records.noise import noise_density
from solvers.source.tensor import moment_of_magnitude_nm
from tests.support.shared_data import bundle, reference

CENTRE = Place(10, 179.9)
HZ = np.geomspace(0.002, 4, 20)


def stations(azimuths_deg, rms_m=1e-8):
    turns = np.radians(azimuths_deg)
    return [Noise(CENTRE.moved(100 * np.cos(a), 100 * np.sin(a)), HZ, rms_m**2 / HZ) for a in turns]


def smallest(network, **tree):
    return smallest_mw([CENTRE], network, planned_uses(Settings(**tree)))[0]


def test_ten_times_the_noise_costs_about_two_thirds_of_a_magnitude():
    quiet, noisy = (smallest(stations(range(0, 360, 60), rms_m)) for rms_m in (1e-6, 1e-5))
    assert noisy - quiet == pytest.approx(2 / 3, abs=0.25)


def test_too_few_stations_one_direction_and_the_filters_set_limits():
    assert smallest(stations(range(0, 360, 90))) == math.inf
    assert smallest(stations(range(1, 20, 3))) == math.inf
    assert smallest(stations(range(0, 150, 20), 1e-12), triggers={"min_magnitude": 3.6}) == 3.6


def test_the_noise_is_that_of_the_filtered_record_and_an_earthquake_does_not_count():
    channel = three_components("XX.A..BH", CENTRE, 20, BROADBAND)[0]
    counts = np.random.default_rng(0).normal(0, 300, 72000)
    record = Record(channel, 0, 0.05, counts.copy())
    filtered_m = displacement_m(record, Band(0.04, 0.1), 100, np.arange(200.0, 3400))
    record.counts[30000:33000] *= 1000
    noise = Noise(CENTRE, *noise_density(record, 0.01))
    assert noise.rms_m((0.04, 0.1)) == pytest.approx(filtered_m.std(), rel=0.25)
    assert noise.rms_m((0.0005, 0.01)) == math.inf
    assert not len(noise_density(Record(channel, 0, 0.05, 0 * counts), 0.01)[0])


@pytest.mark.shared
@pytest.mark.parametrize(
    "name", ["illinois-2008-04-18", "liechtenstein-2013-12-12", "mexico-2016-07-19"]
)
def test_the_predicted_waves_have_the_size_of_real_ones(name):
    moment_nm = moment_of_magnitude_nm(reference(name)["mw"])
    ratios = [
        np.sqrt(np.mean(fit.observed_m**2))
        / (moment_nm * signal_m_per_nm(fit.band_hz, fit.distance_km))
        for fit in solve_bundle(bundle(name), Settings(), "regional").preferred.fits
    ]
    assert 1 / 4 < np.median(ratios) < 4
