from dataclasses import replace

import numpy as np
import pytest

from solvers.earth.geometry import path_between
from solvers.greens.interface import FrequencyGrid
from solvers.greens.modes.summation import ModalSum
from solvers.methods.linearized.gauss_newton import (
    Experiment,
    Iterate,
    Receiver,
    envelope_moment_nm,
    iterate_from,
    monte_carlo_start,
)
from solvers.records.channel import direction_neu
from solvers.records.filters import Band
from solvers.source.faults import FaultPlane
from tests.support.layered_cases import EPICENTRE, UP, friuli_like, layered
from tests.support.shared_data import angle_deg, misfit

# Mao, Panza and Suhadolc (1994), table 1.
SADRIA = layered(
    "SADRIA",
    [
        (1, 1.52, 0, 1.03, np.inf),
        (4, 3.98, 2.3, 2.4, 100),
        (10, 5.54, 3.2, 2.7, 200),
        (6, 6.06, 3.5, 2.8, 200),
        (6, 5.89, 3.4, 2.75, 100),
        (10, 6.58, 3.8, 3.0, 200),
        (45, 7.8, 4.5, 3.3, 400),
        (0, 8.0, 4.6, 3.3, 400),
    ],
)


def experiment(engine, stations, grid, half_width_s, directions=(UP,)):
    receivers = [
        Receiver(
            EPICENTRE.moved(km * np.cos(np.radians(deg)), km * np.sin(np.radians(deg))),
            each,
            engine,
        )
        for km, deg in stations
        for each in directions
    ]
    nyquist_hz, blank = 0.5 / grid.interval_s, np.ones((len(receivers), grid.samples * 3 // 4))
    band = Band(nyquist_hz / 50, nyquist_hz, 2, closing_hz=(0.8 * nyquist_hz, nyquist_hz))
    return Experiment(
        receivers,
        blank,
        blank,
        0,
        grid,
        band.displacement_transfer(grid.frequencies_hz),
        half_width_s,
        0,
    )


def recorded(truth, half_width_s):
    """The true source's records, to be fitted with triangles of another width."""
    records = truth.synthetics
    windows = np.ones_like(records) / np.abs(records).max(axis=1, keepdims=True)
    return replace(truth.experiment, records=records, windows=windows, half_width_s=half_width_s)


def assert_recovered(found, truth, within_km):
    assert angle_deg(*(FaultPlane(*each.angles_deg).tensor() for each in (found, truth))) < 2
    assert found.depth_km == pytest.approx(truth.depth_km, abs=within_km)
    assert path_between(found.place, truth.place).distance_km < within_km
    stations = np.arange(len(found.experiment.receivers))
    assert envelope_moment_nm(found, stations) == pytest.approx(truth.moments_nm.sum(), rel=0.02)


@pytest.fixture(scope="module")
def regional_truth():
    stations = [(110, 20), (150, 130), (90, 250)]
    moments = np.array([0.5, 1.0, 0.2, 0.0, 0.2, 0.6, 0.0, 0.2, 0.5, 0.3])
    setting = experiment(ModalSum(SADRIA, far_field=True), stations, FrequencyGrid(512, 0.5), 2.0)
    return Iterate(setting, np.array([278.0, 39, 174]), EPICENTRE, 15.001, moments)


def test_maos_regional_test_converges_within_ten_iterations(regional_truth):
    pattern = np.array([1.0, 1, 0] * 8)
    start = Iterate(
        recorded(regional_truth, 1.0),
        np.array([238.0, 19, 134]),
        EPICENTRE.moved(5.66, 5.66),
        12,
        pattern,
    )
    history = iterate_from(start, 10)
    assert_recovered(history[-1], regional_truth, 0.2)
    assert min(each.moments_nm.min() for each in history) >= 0


def test_a_monte_carlo_search_replaces_a_blind_guess(regional_truth):
    guess = Iterate(
        recorded(regional_truth, 2.0),
        np.array([180.0, 10, 90]),
        EPICENTRE.moved(3, 0),
        11,
        np.ones(10),
    )
    assert_recovered(iterate_from(monte_carlo_start(guess, 6), 15)[-1], regional_truth, 0.2)


def test_a_local_test_at_10_hz_converges_too():
    stations = [(12, 10), (18, 80), (9, 160), (22, 230), (15, 300)]
    setting = experiment(
        ModalSum(friuli_like(), far_field=True), stations, FrequencyGrid(384, 0.05), 0.1
    )
    truth = Iterate(setting, np.array([229.0, 80, 70]), EPICENTRE, 7.06, np.array([1, 0.4, 0, 0.6]))
    start = Iterate(
        recorded(truth, 0.1),
        np.array([199.0, 60, 40]),
        EPICENTRE.moved(0.35, -0.35),
        7.26,
        np.ones(7),
    )
    assert_recovered(iterate_from(start, 10)[-1], truth, 0.03)


@pytest.mark.parametrize("options", [{"far_field": True}, {"spherical": True, "cap_depth_km": 120}])
def test_the_analytic_derivatives_agree_with_finite_differences(options):
    directions = UP, direction_neu(35, 0)
    setting = experiment(
        ModalSum(SADRIA, **options), [(60, 20), (150, 130)], FrequencyGrid(128, 2), 4.0, directions
    )
    here = Iterate(setting, np.array([278.0, 39, 174]), EPICENTRE, 17.3, np.array([1, 0.5]))
    for unknown, step in enumerate(0.05 * np.eye(8)):
        expected = (here.stepped(step).synthetics - here.stepped(-step).synthetics) / 0.1
        assert misfit(here.jacobian()[:, unknown], expected).max() < 0.02
    at_depth = setting.receivers[0].engine.spectra(np.array([17.3]), np.array([60.0]), setting.grid)
    with_slopes = setting.receivers[0].engine.with_slopes(17.3, np.array([60.0]), setting.grid)
    assert misfit(1e20 * with_slopes[0], 1e20 * at_depth[0]).max() < 1e-4
