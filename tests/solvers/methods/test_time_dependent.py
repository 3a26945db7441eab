import numpy as np
import pytest
from scipy import linalg

from solvers.greens.interface import FrequencyGrid, radiation
from solvers.greens.modes.summation import ModalSum
from solvers.methods.time_dependent.moment_rates import BaseFunctions, solve_block_toeplitz
from solvers.records.filters import Band
from solvers.source.faults import FaultPlane
from solvers.source.tensor import ELEMENTARY_NED, MomentTensor
from solvers.source.time_functions import SourceTimeFunction
from tests.support.layered_cases import friuli_like
from tests.support.shared_data import angle_deg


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
