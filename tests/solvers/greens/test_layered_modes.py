import csv

import numpy as np
import pytest
from scipy import optimize, signal, special

from solvers.earth.geometry import EARTH_RADIUS_KM
from solvers.earth.layered import Layer, LayeredModel, flattened
from solvers.greens.cache import ArrayCache
from solvers.greens.interface import FrequencyGrid, radiation
from solvers.greens.modes.summation import ModalSum
from solvers.greens.modes.table import find_modes
from tests.support.shared_data import LAYERED, misfit, oracle_model

LAYER_OVER_HALF_SPACE = LayeredModel("two", (Layer(20, 6, 3.4, 2.7), Layer(0, 8, 4.5, 3.3)))


@pytest.mark.shared
@pytest.mark.parametrize("wave", ["love", "rayleigh"])
@pytest.mark.parametrize("name", ["crust", "water_lvz"])
def test_dispersion_matches_the_oracle_with_no_mode_missing(name, wave):
    with (LAYERED / f"dispersion_{name}.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["wave"] == wave]
    periods_s = sorted({float(row["period_s"]) for row in rows})
    modes = find_modes(oracle_model(name), wave, 1 / np.array(periods_s))
    index = (
        [periods_s.index(float(row["period_s"])) for row in rows],
        [int(r["mode"]) for r in rows],
    )

    def column(key):
        return [float(row[key]) for row in rows]

    assert modes.exists[:, :5].sum() == len(rows)
    assert modes.elastic_phase_km_s[index] == pytest.approx(column("phase_cps_km_s"), rel=1e-5)
    assert modes.group_km_s[index] == pytest.approx(column("group_cps_km_s"), rel=1e-4)
    if name == "crust":
        assert modes.phase_km_s[index] == pytest.approx(
            column("phase_anelastic_cps_km_s"), rel=1e-4
        )
        assert modes.gamma_per_km[index] == pytest.approx(column("gamma_cps_per_km"), rel=1e-3)


def seismograms(engine, case, grid, band=None):
    omega = 2 * np.pi * np.maximum(grid.frequencies_hz, 1e-9)
    moment = np.exp(-0.5 * (0.75 * omega) ** 2 - 4j * omega) / (1j * omega)
    if band is not None:
        moment *= signal.freqz_sos(band, grid.frequencies_hz, fs=2)[1]
    spectra = engine.spectra(np.array([10.01]), case["distance_km"], grid)[0] * moment
    matrix = case["moment_tensor_ned_Nm"]
    ned = matrix if matrix.ndim == 1 else matrix[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    factors = np.array([ned @ radiation(azimuth) for azimuth in case["azimuth_deg"]])
    return (factors @ grid.to_time(spectra))[..., :801]


@pytest.mark.shared
def test_modal_seismograms_match_case_c():
    case = np.load(LAYERED / "case_C.npz")
    engine = ModalSum(oracle_model("crust"), far_field=True)
    assert (
        misfit(seismograms(engine, case, FrequencyGrid(2048, 0.5)), case["anelastic_cps"]).max()
        < 0.01
    )


@pytest.mark.shared
def test_a_deep_cap_brings_the_sum_close_to_the_complete_wavefield():
    case, model = np.load(LAYERED / "case_B.npz"), oracle_model("crust")
    band = signal.butter(4, (0.04, 0.1), "band", fs=2, output="sos")
    inside = case["time_s"] < case["distance_km"][:, None, None] / 2.6 + 50
    complete = (inside * signal.sosfilt(band, case["anelastic_cps"])).reshape(5, -1)

    def error(engine):
        summed = inside * seismograms(engine, case, FrequencyGrid(2048, 0.5, 0.25), band)
        return misfit(summed.reshape(5, -1), complete)

    capped = error(ModalSum(model, cap_depth_km=850))
    assert (capped < [0.2, 0.1, 0.06, 0.06, 0.06]).all()
    assert (capped < error(ModalSum(model))).all()


def test_love_modes_of_one_layer_are_all_the_roots_of_the_exact_equation():
    phase = find_modes(LAYER_OVER_HALF_SPACE, "love", np.array([5.0])).elastic_phase_km_s[0]
    above, below = np.sqrt(3.4**-2 - phase**-2), np.sqrt(phase**-2 - 4.5**-2)
    turns = 2 * 5 * 20 * above - np.arctan(3.3 * 4.5**2 * below / (2.7 * 3.4**2 * above)) / np.pi
    assert turns == pytest.approx(
        np.arange(int(2 * 5 * 20 * np.sqrt(3.4**-2 - 4.5**-2)) + 1), abs=1e-6
    )


@pytest.mark.parametrize("wave", ["love", "rayleigh"])
def test_a_boundary_without_a_contrast_changes_nothing(wave):
    split = LayeredModel("split", (*[Layer(0.2, 6, 3.4, 2.7)] * 100, Layer(0, 8, 4.5, 3.3)))
    arguments = wave, np.array([0.01, 0.3, 2.0]), np.array([7.0, 20.0, 35.0])
    whole, pieces = find_modes(LAYER_OVER_HALF_SPACE, *arguments), find_modes(split, *arguments)
    assert pieces.group_km_s == pytest.approx(whole.group_km_s, rel=1e-6)
    above_the_interface = np.abs(whole.strains[:, :, [0, 2]])
    assert np.abs(pieces.strains[:, :, [0, 2]]) == pytest.approx(above_the_interface, abs=1e-4)


def test_flattening_gives_the_toroidal_modes_of_a_uniform_sphere():
    order = 100

    def traction(x):
        return (order - 1) * special.spherical_jn(order, x) - x * special.spherical_jn(order + 1, x)

    omega = optimize.brentq(traction, order, order + 8) * 4.5 / EARTH_RADIUS_KM
    sphere = LayeredModel("uniform", (*[Layer(10, 8, 4.5, 3.3)] * 150, Layer(0, 8, 4.5, 3.3)))
    modes = find_modes(flattened(sphere, 5), "love", np.array([omega / (2 * np.pi)]))
    expected = np.sqrt((order - 1) * (order + 2)) / EARTH_RADIUS_KM
    assert modes.wavenumber_per_km[0, 0] == pytest.approx(expected, rel=2e-4)


def test_the_cache_is_keyed_by_content_and_survives_a_damaged_file(tmp_path):
    def speeds(model):
        return find_modes(model, "love", np.array([0.05]), cache=ArrayCache(tmp_path)).phase_km_s

    expected = speeds(LAYER_OVER_HALF_SPACE)
    speeds(LayeredModel("renamed", LAYER_OVER_HALF_SPACE.layers))
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:100])
    assert speeds(LAYER_OVER_HALF_SPACE) == expected
    assert np.load(path)["modes"].size
    slower = LayeredModel("two", (Layer(20, 6, 3.0, 2.7), Layer(0, 8, 4.5, 3.3)))
    assert speeds(slower) < expected
