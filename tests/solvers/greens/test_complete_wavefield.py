import numpy as np
import pytest

from solvers.earth.layered import Layer, LayeredModel
from solvers.greens.interface import FrequencyGrid, radiation
from solvers.greens.modes.summation import ModalSum
from solvers.greens.wavenumber.integration import CompleteWavefield
from solvers.greens.whole_space import WholeSpace
from solvers.source.time_functions import SourceTimeFunction
from tests.support.shared_data import LAYERED, misfit, oracle_model


def displacements(engine, depths_km, distances_km, grid, rate):
    """Integrated exactly: the mean velocity gives a ramp, and the rest starts from rest."""
    spectra = engine.spectra(np.array(depths_km), np.array(distances_km), grid) * rate
    omega = 2 * np.pi * np.where(grid.frequencies_hz > 0, grid.frequencies_hz, np.inf)
    motion = grid.to_time(spectra * (-1j / omega))
    motion += spectra[..., :1].real * np.arange(grid.samples) / grid.samples
    return motion - motion[..., :1]


def gaussian(grid, width_s, centre_s):
    omega = 2 * np.pi * grid.frequencies_hz
    return np.exp(-0.5 * (width_s * omega) ** 2 - 1j * omega * centre_s)


@pytest.mark.shared
@pytest.mark.parametrize(
    ("name", "array", "limit"),
    [
        ("A", "elastic_pygrt", 0.01),
        ("A", "elastic_pyprop8", 0.01),
        ("A", "anelastic_pygrt", 0.02),
        ("B", "elastic_pygrt", 0.01),
        ("B", "anelastic_pygrt", 0.02),
        ("B", "anelastic_cps", 0.02),
    ],
)
def test_the_oracles_are_matched(name, array, limit):
    case, model = np.load(LAYERED / f"case_{name}.npz"), oracle_model("crust")
    if array.startswith("elastic"):
        model = LayeredModel("elastic", tuple(Layer(*row[:4]) for row in model.table))
    grid = FrequencyGrid(1080, float(case["time_s"][1]))
    rate = gaussian(grid, 0.75, 4)
    if name == "A":
        rate = SourceTimeFunction("triangle", 1).spectrum(grid.frequencies_hz)
    engine, matrix = CompleteWavefield(model), case["moment_tensor_ned_Nm"]
    functions = displacements(engine, [float(case["depth_km"])], case["distance_km"], grid, rate)[0]
    ned = matrix if matrix.ndim == 1 else matrix[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    factors = np.array([ned @ radiation(azimuth) for azimuth in case["azimuth_deg"]])
    errors = misfit((factors @ functions)[..., :801], case[array])
    assert errors.max() < limit


def test_straight_above_a_deep_source_the_surface_doubles_the_whole_space():
    grid = FrequencyGrid(1024, 0.05, 5)
    arguments = [100.0], [0.0], grid, gaussian(grid, 0.15, 1)
    half_space = CompleteWavefield(LayeredModel("uniform", (Layer(0, 6, 3.5, 2.7),)))
    ours, whole = (
        displacements(e, *arguments)[0, 0, :, :700] for e in (half_space, WholeSpace(6, 3.5, 2.7))
    )
    radiating = [2, 3, 5, 9]
    ours, whole = np.diff(ours, 2), np.diff(whole, 2)  # the far field, where that is exact
    assert misfit(ours[radiating], 2 * whole[radiating]).max() < 0.06
    assert np.abs(ours[radiating]).max(axis=1) == pytest.approx(
        2 * np.abs(whole[radiating]).max(axis=1), rel=0.03
    )


@pytest.mark.parametrize("depth_km", [0.2, 5.0])
def test_the_static_uplift_over_an_explosion_is_mogis(depth_km):
    grid, distances_km = FrequencyGrid(256, 0.5), np.array([0.0, 1.0, 8.0])
    engine = CompleteWavefield(LayeredModel("uniform", (Layer(0, 6, 3.5, 2.7),)))
    final = displacements(engine, [depth_km], distances_km, grid, gaussian(grid, 1, 5))[
        0, :, 3, 190
    ]
    cubed_m3 = (1e3 * np.hypot(depth_km, distances_km)) ** 3
    expected = 1e3 * depth_km / (2 * np.pi * 2700 * (6000**2 - 3500**2) * cubed_m3)
    assert final[:2] / expected[:2] == pytest.approx(1, abs=0.01)


def test_many_depths_in_one_pass_equal_one_at_a_time_and_thin_layers_change_nothing():
    grid, distances_km = FrequencyGrid(256, 0.05), np.array([3.0, 12.0])
    top, bottom = Layer(4, 5, 2.8, 2.5, 200, 100), Layer(0, 6.2, 3.6, 2.8, 600, 300)
    thin = LayeredModel("thin", (*[Layer(0.04, 5, 2.8, 2.5, 200, 100)] * 100, bottom))
    rate = gaussian(grid, 0.07, 0.4)
    together = displacements(CompleteWavefield(thin), [6, 1.01, 2.5], distances_km, grid, rate)
    alone = displacements(
        CompleteWavefield(LayeredModel("two", (top, bottom))), [1.01], distances_km, grid, rate
    )
    assert misfit(together[1, ..., :200], alone[0, ..., :200]).max() < 0.002


def test_far_away_and_under_water_the_modes_give_the_same_at_10_hz():
    """The two engines share no numerical code. The model has a hundred layers."""
    speeds = np.linspace(2.6, 3.3, 99)
    solid = [Layer(0.03, 1.73 * vs, vs, 2.6) for vs in speeds]
    model = LayeredModel("gradient", (Layer(0.15, 1.5, 0, 1.03), *solid, Layer(0, 6.6, 3.8, 2.8)))
    grid = FrequencyGrid(640, 0.05)
    rate = gaussian(grid, 0.04, 0.3) * grid.frequencies_hz**2
    modal, complete = (
        grid.to_time(engine.spectra(np.array([0.8]), np.array([25.0]), grid)[0, 0] * rate)
        for engine in (ModalSum(model), CompleteWavefield(model))
    )
    after_s = slice(round(25 / 3.5 / 0.05), 400)
    trapped = [0, 1, 8, 9]  # an explosion's waves mostly leak away as P
    assert misfit(modal[trapped, after_s], complete[trapped, after_s]).max() < 0.1
