from dataclasses import replace

import numpy as np
import pytest

from solvers.appraisal.solution import Solution
from solvers.greens.fundamental import fundamental_branch
from solvers.inversion.protocol import Choices
from solvers.methods.single_station import SINGLE_STATION
from tests.support import surface_wave_cases as cases
from tests.support.shared_data import angle_deg, published_tensor


@pytest.mark.parametrize(
    ("name", "distance_km", "late_s"),
    [
        ("strike-slip", 300, 2),
        ("strike-slip", 2400, -2),
        ("oblique reverse", 600, -2),
        ("oblique reverse", 4800, 0),
        ("vertical slip", 1200, 2),
        ("vertical slip", 4800, -2),
    ],
)
def test_the_papers_mechanisms_survive_a_wrong_model_pulse_and_origin_time(
    name, distance_km, late_s
):
    found = cases.solve_cakir_case(name, distance_km, late_s)
    true = cases.CAKIR_MECHANISMS[name][0].tensor(1e18)
    assert cases.axis_errors_deg(found.tensor, true).max() < 22
    assert found.centroid.depth_km == pytest.approx(20, abs=5)
    assert found.tensor.mw == pytest.approx(true.mw, abs=0.1)
    assert found.details["multimode_fit_percent"] > 75
    assert not found.grade.is_publishable


@pytest.mark.parametrize("waves", ["love", "rayleigh", "joint"])
def test_the_path_model_comes_closer_to_the_true_dispersion_than_its_start(waves):
    found = cases.solve_cakir_case("oblique reverse", 2400, path_waves=waves)
    true, start, fitted = (
        fundamental_branch(model, "love", np.linspace(0.015, 0.05, 8)).group_km_s
        for model in (cases.TRUE_EARTH, cases.WRONG_EARTH, found.models[0])
    )
    assert np.linalg.norm(fitted - true) < 0.8 * np.linalg.norm(start - true)


@pytest.mark.shared
@pytest.mark.parametrize(
    "name", [pytest.param("iran-2017-12-01", marks=pytest.mark.lengthy), "newzealand-2026-07-16"]
)
def test_real_stations_alone(name):
    results, published = cases.each_station_alone(name), published_tensor(name)
    solved = [each for each in results.values() if isinstance(each, Solution)]
    angles_deg = np.array([angle_deg(each.tensor, published) for each in solved])
    assert len(solved) > 0.8 * len(results)
    assert np.median(angles_deg) < 35
    assert np.median([abs(each.tensor.mw - published.mw) for each in solved]) < 0.25
    assert np.mean(angles_deg <= [each.uncertainty.kagan_90_deg for each in solved]) > 0.85
    assert not any(each.grade.is_publishable for each in solved)


@pytest.mark.shared
def test_the_analysts_choices_hold_and_a_reversed_sensor_is_named():
    def solve(near_km, far_km, **choices):
        problem = cases.at_distances(cases.real_problem("newzealand-2026-07-16"), near_km, far_km)
        return SINGLE_STATION.solve(
            replace(problem, choices=Choices(**choices)), SINGLE_STATION.settings_type()
        )

    found = solve(350, 400, band_hz=(0.02, 0.04), depth_range_km=(40, 46), excluded=("*.??R",))
    assert (found.stations, [fit.component for fit in found.fits]) == (["NZ.INZ"], ["T", "Z"])
    assert 0.0199 < found.band_hz[0] < found.band_hz[1] < 0.0401
    assert 40 <= found.centroid.depth_km <= 46
    assert "prograde" in solve(300, 350).exclusions[0].detail
