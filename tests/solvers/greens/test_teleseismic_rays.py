"""Rays against our normal modes, which the oracle vouches for, and against invariants."""

import numpy as np
import pytest

from service.config.schema import Settings
from solvers.earth.geometry import KM_PER_DEGREE
from solvers.earth.layered import Layer, LayeredModel
from solvers.earth.mantle_rays import rays
from solvers.earth.spherical import prem
from solvers.greens.cache import ArrayCache
from solvers.greens.interface import FrequencyGrid
from solvers.greens.normal_modes.catalogue import mode_catalogue
from solvers.greens.normal_modes.summation import NormalModeSum
from solvers.greens.plane_waves import state_at
from solvers.greens.teleseismic import TeleseismicRays, own_crust
from solvers.records.filters import Band
from tests.support.shared_data import misfit

GRID, BAND = FrequencyGrid(1024, 4, 0.026), Band(1 / 100, 1 / 40, closing_hz=(0.021, 0.026))
DEGREES = np.array([45.0, 60, 75])
ROCK = Layer(0, 6.0, 3.5, 2.7)


def engine(wave, receiver=None):
    crust = own_crust(prem())
    return TeleseismicRays(prem(), wave, crust, [receiver or crust] * len(DEGREES))


@pytest.mark.parametrize("depth_km", [10, 40])
@pytest.mark.parametrize(
    ("wave", "phase", "functions"), [("P", "P", range(4)), ("SH", "S", (8, 9))]
)
def test_they_agree_with_the_modes_where_both_hold(wave, phase, functions, depth_km):
    modes = NormalModeSum(mode_catalogue(prem(), 0.033, ArrayCache(Settings().cache_dir)))
    shaping = BAND.displacement_transfer(GRID.frequencies_hz)
    ours, theirs = (
        GRID.to_time(each.with_slopes(depth_km, DEGREES * KM_PER_DEGREE, GRID)[0] * shaping)
        for each in (engine(wave), modes)
    )
    for row, arrival_s in enumerate(rays(prem(), phase, np.radians(DEGREES)).time_s):
        window = slice(int(arrival_s - 20) // 4, int(arrival_s + 80) // 4)
        assert misfit(ours[row, functions, window], theirs[row, functions, window]).max() < 0.3


@pytest.mark.parametrize("phase", ["P", "S", "ScS"])
def test_travel_times_are_those_of_taup(phase):
    from obspy.taup import TauPyModel

    model = TauPyModel("prem")
    expected_s = [model.get_travel_times(0, deg, [phase])[0].time for deg in DEGREES]
    assert rays(prem(), phase, np.radians(DEGREES)).time_s == pytest.approx(expected_s, abs=2)


@pytest.mark.parametrize("wave", ["P", "SH"])
def test_slopes_agree_with_finite_differences(wave):
    own, km = engine(wave), DEGREES * KM_PER_DEGREE
    by_depth, by_distance = own.with_slopes(20, km, GRID, ("depth", "distance"))
    deeper = own.with_slopes(20.5, km, GRID)[0] - own.with_slopes(19.5, km, GRID)[0]
    farther = own.with_slopes(20, km + 0.5, GRID)[0] - own.with_slopes(20, km - 0.5, GRID)[0]
    assert misfit(by_depth.ravel(), deeper.ravel()) < 0.02
    assert misfit(by_distance.ravel(), farther.ravel()) < 0.03


def test_a_free_surface_doubles_a_wave_and_soft_ground_rings_at_its_quarter_wavelength():
    omega, steep = 2 * np.pi * np.array([1e-4, 0.25]), np.zeros(1)
    bare, soft = LayeredModel("", (ROCK,)), LayeredModel("", (Layer(1, 2.0, 1.0, 2.0), ROCK))
    assert state_at(bare, "P", steep, omega, 0)[0, 1] == pytest.approx([-2, -2])
    contrast = 2.7 * 3.5 / (2.0 * 1.0)
    assert abs(state_at(soft, "SH", steep, omega, 0)[0, 0]) == pytest.approx(
        [2, 2 * contrast], 1e-3
    )


def test_a_sea_of_a_quarter_wavelength_holds_its_floor_still():
    sea = LayeredModel("", (Layer(3, 1.5, 0, 1.0), ROCK))
    omega = 2 * np.pi * np.array([1e-4, 1.5 / 12])
    assert abs(state_at(sea, "P", np.zeros(1), omega, 3)[0, 1]) == pytest.approx([2, 0], abs=1e-3)


def test_a_basin_under_the_receiver_makes_waves_later_and_larger():
    rock = own_crust(prem())
    basin = LayeredModel("", (Layer(6, 3.0, 1.5, 2.2), *rock.layers))
    km, grid = DEGREES * KM_PER_DEGREE, FrequencyGrid(256, 4, 0.03)
    soft, hard = (
        engine("SH", each).with_slopes(10, km, grid)[0, 1, 8, -1] for each in (basin, rock)
    )
    assert abs(soft / hard) > 1.2
    assert np.angle(soft / hard) < 0
