import csv
from functools import cache
from pathlib import Path

import numpy as np
import obspy.taup
import pytest
from obspy.taup import TauPyModel

from service.config.schema import Settings
from service.ingest.earth.whole_earth import parse_spherical
from solvers.earth.geometry import KM_PER_DEGREE
from solvers.earth.spherical import SphericalModel, p_arrival_s, prem
from solvers.greens.cache import ArrayCache
from solvers.greens.interface import radiation, radiation_slope
from solvers.greens.normal_modes.catalogue import mode_catalogue
from solvers.greens.normal_modes.summation import Oscillators
from solvers.source.tensor import MomentTensor
from tests.support.helpers import quaketensor
from tests.support.oracle_records import band_passed
from tests.support.shared_data import SHARED, misfit

ORACLE = SHARED / "oracles" / "spherical"


def rows(name):
    with (ORACLE / name).open() as file:
        return list(csv.DictReader(file))


@cache
def catalogue(max_hz=0.025):
    return mode_catalogue(prem(), max_hz, ArrayCache(Settings().cache_dir))


def by_name(found):
    named = {}
    for kind, modes in (("S", found.spheroidal), ("T", found.toroidal)):
        for n, order, omega, q in zip(
            modes.overtone, modes.order, modes.omega, modes.q, strict=True
        ):
            named[kind if order else "R", n, order] = omega / (2e-3 * np.pi), q
    return named


@pytest.mark.shared
def test_the_built_in_prem_is_the_oracles_table():
    table = parse_spherical((ORACLE / "prem_noocean.csv").read_text(), "table")
    for theirs in table.shells:
        ours = next(shell for shell in prem().shells if shell[-1, 0] > theirs[:, 0].mean())
        assert prem().within(ours, theirs[:, 0]) == pytest.approx(theirs, rel=2e-4)


@pytest.mark.shared
def test_every_mode_is_there_under_its_name_with_its_frequency_and_q():
    ours = by_name(catalogue())
    listed = [row for row in rows("modes.csv") if float(row["frequency_mHz"]) < 24.99]
    found = np.array([ours[row["type"], int(row["n"]), int(row["l"])] for row in listed])
    expected = [(float(row["frequency_mHz"]), float(row["Q_from_dispersion"])) for row in listed]
    errors = np.abs(found / expected - 1)
    assert sum(mhz < 24.99 for mhz, _ in ours.values()) == pytest.approx(len(listed), abs=2)
    assert np.quantile(errors[:, 0], 0.95) < 1e-4
    assert errors[:, 0].max() < 2e-3
    assert np.quantile(errors[:, 1], 0.95) < 0.02


@pytest.mark.shared
@pytest.mark.parametrize(
    "array", ["mineos_seismometer_disp", "mineos_ground_disp", "yspec_ground_disp"]
)
def test_seismograms_match_the_oracles(array):
    stations, errors = rows("stations.csv"), []
    oscillators = Oscillators(
        catalogue(), 4.0 * np.arange(2700), 0.025, as_seismometer="seismometer" in array
    )
    distances_km = KM_PER_DEGREE * np.array([float(row["distance_deg"]) for row in stations])
    for source, expected in zip(
        rows("sources.csv"), np.load(ORACLE / "seismograms.npz")[array], strict=True
    ):
        use = [float(source[f"M{name}_Nm"]) for name in ("rr", "tt", "pp", "rt", "rp", "tp")]
        factors = [
            MomentTensor.from_use(use).ned @ radiation(float(s["azimuth_deg"])) for s in stations
        ]
        functions = oscillators.accelerations(float(source["depth_km"]), distances_km)[0]
        errors.append(misfit(band_passed(np.array(factors) @ functions), expected))
    assert np.median(errors) < 0.03
    assert np.max(errors) < 0.07


@pytest.mark.parametrize("depth_km", [19, 130, 580])
def test_slopes_agree_with_finite_differences(depth_km):
    oscillators = Oscillators(catalogue(), 10.0 * np.arange(400), 0.02, 0.016)
    distances_km = np.array([1500.0, 9000.0])

    def at(depth_step, distance_step):
        return oscillators.accelerations(depth_km + depth_step, distances_km + distance_step)[0]

    by_depth, by_distance = oscillators.accelerations(depth_km, distances_km, ("depth", "distance"))
    assert misfit(by_depth, (at(1, 0) - at(-1, 0)) / 2).max() < 0.005
    assert misfit(by_distance, (at(0, 1) - at(0, -1)) / 2).max() < 0.005
    expected = (radiation(40.001) - radiation(39.999)) / np.radians(0.002)
    assert radiation_slope(40) == pytest.approx(expected, abs=1e-6)


def test_a_uniform_sphere_has_lambs_toroidal_frequency():
    row = [5500, 1e4, 5500, 0, 0, 1e4, 5500, 1]
    ball = SphericalModel("ball", np.array([[0, *row], [6.371e6, *row]]), np.inf)
    mhz, _ = by_name(mode_catalogue(ball, 0.002, ArrayCache()))["T", 0, 2]
    assert 2e-3 * np.pi * mhz * 6.371e6 / 5500 == pytest.approx(2.501133, rel=1e-5)


def test_a_taup_file_gives_nearly_the_modes_of_the_same_model():
    path = next(Path(obspy.taup.__file__).parent.glob("data/prem.nd"))
    theirs = by_name(mode_catalogue(parse_spherical(path.read_text(), "nd"), 0.003, ArrayCache()))
    for name in (("S", 0, 2), ("S", 0, 15), ("R", 0, 0), ("T", 0, 10)):
        assert theirs[name][0] == pytest.approx(by_name(catalogue())[name][0], rel=0.01)


def test_a_mineos_card_is_read_with_its_reference_period_and_without_its_ocean():
    card = "title\n 1 100. 1\n 5 0 0\n" + "\n".join(
        f"{radius} 5000 9000 {vs} 9999 300 0 0 0"
        for radius, vs in ((0, 5000), (3e6, 5000), (6.368e6, 5000), (6.368e6, 0), (6.371e6, 0))
    )
    model = parse_spherical(card, "card")
    assert (model.reference_period_s, model.radius_m, len(model.shells)) == (100, 6.371e6, 1)
    with pytest.raises(ValueError, match="line 5: 8 numbers, but 9 before"):
        parse_spherical(card.replace("3000000.0 5000", "3000000.0"), "card")
    with pytest.raises(ValueError, match=r"line 4: .* is not all numbers"):
        parse_spherical(card.replace("0 5000 9000", "0 N/A 9000", 1), "card")
    with pytest.raises(ValueError, match="must reach the centre"):
        parse_spherical("0 6 3.5 2.7\n30 6 3.5 2.7", "crust")


@pytest.mark.parametrize(("depth_km", "distance_deg"), [(10, 8), (10, 60), (600, 30), (100, 120)])
def test_p_arrivals_agree_with_taup(depth_km, distance_deg):
    arrivals = TauPyModel("prem").get_travel_times(depth_km, distance_deg, ["P", "Pdiff"])
    assert p_arrival_s(depth_km, distance_deg) == pytest.approx(arrivals[0].time, abs=3)


def test_the_modes_command_exports_the_catalogue_of_prem_or_of_a_file(tmp_path):
    (tmp_path / "ball.nd").write_text("0 10 5.5 5.5 9999 9999\n6371 10 5.5 5.5 9999 9999\n")
    tables = []
    for options in ([], ["--model", "ball.nd"]):
        assert (
            quaketensor(
                "modes", "--max-mhz", 2, "--csv", "modes.csv", *options, cwd=tmp_path
            ).returncode
            == 0
        )
        with (tmp_path / "modes.csv").open() as file:
            tables.append({(r["type"], r["n"], r["l"]): r for r in csv.DictReader(file)})
    assert list(tables[0]["S", "0", "2"]) == ["type", "n", "l", "frequency_mHz", "Q"]
    assert float(tables[0]["S", "0", "2"]["frequency_mHz"]) == pytest.approx(0.3093, abs=0.002)
    assert float(tables[1]["T", "0", "2"]["frequency_mHz"]) == pytest.approx(0.3436, abs=0.001)
    assert "at most 34" in quaketensor("modes", "--max-mhz", 50).stderr
