from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from solvers.earth.geometry import Place, path_between
from solvers.earth.layered import Layer, LayeredModel
from solvers.greens.interface import FrequencyGrid, radiation
from solvers.greens.modes.summation import ModalSum
from solvers.methods.linearized.gauss_newton import (
    Experiment,
    Iterate,
    Receiver,
    envelope_moment_nm,
    iterate_from,
    monte_carlo_start,
)
from solvers.methods.time_dependent.moment_rates import BaseFunctions, solve_block_toeplitz
from solvers.records.channel import direction_neu
from solvers.records.filters import Band
from solvers.source.faults import FaultPlane
from solvers.source.tensor import ELEMENTARY_NED, MomentTensor
from solvers.source.time_functions import SourceTimeFunction
from tests.shared_data import angle_deg, misfit

EPICENTRE = Place(0, 0)
UP = np.array([0, 0, 1.0])


def layered(name, rows):
    return LayeredModel(name, tuple(Layer(*row, 2.5 * qs, qs) for *row, qs in rows))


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


def friuli_like(speed=1.0, qs=100):
    rows = [(0.4, 3.8, 2.0, 2.3, qs / 2), (1.6, 5.2, 2.9, 2.55, qs), (3, 5.9, 3.3, 2.65, 2 * qs)]
    rows = [(h, vp * speed, vs * speed, rho, q) for h, vp, vs, rho, q in rows]
    return layered("like Friuli", [*rows, (7, 6.3, 3.55, 2.75, 300), (0, 6.9, 3.9, 2.9, 400)])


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


def test_levinsons_recursion_solves_the_same_system_as_a_dense_solver():
    random = np.random.default_rng(0)
    series = random.standard_normal((3, 40))
    design = np.hstack(
        [np.roll(np.pad(series, ((0, 0), (0, 9))), lag, axis=1).T for lag in range(5)]
    )
    normal, right = design.T @ design, random.standard_normal((5, 3))
    found = solve_block_toeplitz(normal[:, :3].reshape(5, 3, 3), right)
    assert found.ravel() == pytest.approx(linalg.solve(normal, right.ravel()))


class Sileny:
    """Section 3: vertical records at 15 km, and base functions for two bounding structures."""

    truth = FaultPlane(50, 45, 30).tensor()
    grid = FrequencyGrid(320, 0.0488, 6)
    depths_km = np.arange(0.5, 1.51, 0.25)

    def __init__(self):
        self.bounds = [self.spectra(friuli_like(speed), self.depths_km) for speed in (0.93, 1.0)]

    def spectra(self, model, depths_km):
        shaping = Band(0.2, 4, 2, (4.5, 6)).displacement_transfer(self.grid.frequencies_hz)
        return (
            ModalSum(model, far_field=True).spectra(
                np.array(depths_km), np.array([15.0]), self.grid
            )[:, 0]
            * shaping
        )

    def invert(self, model, noise=0.0, elements=6, azimuths=(20, 110, 200, 290)):
        patterns = np.array([radiation(azimuth)[0] for azimuth in azimuths])
        rate = SourceTimeFunction("triangle", 0.6).spectrum(self.grid.frequencies_hz)
        records = self.grid.to_time(
            self.truth.ned @ patterns @ self.spectra(model, [0.7])[0] * rate
        )
        records += (
            noise
            * np.abs(records).max(axis=1, keepdims=True)
            * np.random.default_rng(0).uniform(-1, 1, records.shape)
        )
        series = np.einsum(
            "eb,sef,mdfw->mdsbw", ELEMENTARY_NED[:, :elements], patterns, np.array(self.bounds)
        )
        best, _ = BaseFunctions(self.grid.to_time(series), self.depths_km, records, 2, 12).search()
        shares, mechanism = best.joint(5)
        times_s = 0.0976 * np.arange(12)
        spread_s = np.sqrt(shares @ (times_s - shares @ times_s) ** 2 + 0.0976**2 / 6)
        return (
            best,
            np.sqrt(24) * spread_s,
            MomentTensor.from_ned(ELEMENTARY_NED[:, :5] @ mechanism),
        )


@pytest.fixture(scope="module")
def sileny():
    return Sileny()


def seen_by_four(tensor):
    """Stations 90 degrees apart are blind to the strike-slip part whose nodes they lie on."""
    blind = FaultPlane(20, 90, 0).tensor().ned
    weights = np.array([1, 1, 1, 2, 2, 2])
    return MomentTensor.from_ned(tensor.ned - blind * (tensor.ned @ (weights * blind)) / 2)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_silenys_depth_structure_and_duration_are_recovered(sileny, noise):
    best, duration_s, tensor = sileny.invert(friuli_like(), noise)
    assert best.depth_km == pytest.approx(0.7, abs=0.08)
    assert best.structure > 0.95
    assert duration_s == pytest.approx(0.6, abs=0.15)
    assert angle_deg(tensor, seen_by_four(sileny.truth)) < 8


def test_the_deviatoric_mechanism_survives_a_structure_outside_the_range(sileny):
    best, _, tensor = sileny.invert(friuli_like(1.01, qs=40), elements=5)
    assert best.structure > 0.9
    assert angle_deg(tensor, seen_by_four(sileny.truth)) < 15


def test_four_more_stations_remove_the_blind_spot(sileny):
    assert angle_deg(seen_by_four(sileny.truth), sileny.truth) > 8
    assert angle_deg(sileny.invert(friuli_like(), azimuths=range(20, 360, 45))[2], sileny.truth) < 4
