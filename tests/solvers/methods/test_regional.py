from dataclasses import replace

import numpy as np
import pytest

from solvers.earth.atlas import Atlas, Province
from solvers.earth.builtin import BUILTIN_MODELS
from solvers.earth.geometry import path_between
from solvers.greens.cache import ArrayCache
from solvers.inversion.protocol import Choices, Event, Problem
from solvers.methods.regional import REGIONAL
from solvers.methods.regional.settings import RegionalSettings
from solvers.records.channel import Reason
from solvers.source.faults import FaultPlane
from solvers.source.tensor import MomentTensor
from tests.support.oracle_records import EPICENTRE, oracle_records
from tests.support.shared_data import LAYERED, angle_deg, oracle_model

pytestmark = pytest.mark.shared

TRUTH = MomentTensor.from_ned(1e16 * np.array([0.90, -1.10, 0.65, -0.60, 0.45, 0.70]))
CACHE = ArrayCache()


@pytest.fixture
def problem():
    """Case B is another program's complete wavefield. Its source is centred 4 s after zero."""
    records = oracle_records(np.load(LAYERED / "case_B.npz"), "anelastic_cps", range(5), 200)
    records = tuple(replace(record, start_s=record.start_s - 3) for record in records)
    atlas = Atlas((Province(oracle_model("crust")),))
    return Problem(Event(EPICENTRE, 20, 4.7), records, atlas, cache=CACHE)


def solve(problem, **settings):
    return REGIONAL.solve(problem, RegionalSettings(spherical=False, tensor="full", **settings))


def altered(problem, channels, change):
    records = [change(r) if r.channel.id.startswith(channels) else r for r in problem.records]
    return replace(problem, records=tuple(records))


def test_the_full_tensor_depth_and_time_are_recovered(problem):
    solution = solve(problem)
    assert angle_deg(solution.tensor, TRUTH) < 5
    assert solution.tensor.mw == pytest.approx(TRUTH.mw, abs=0.04)
    assert solution.tensor.decomposition().iso == pytest.approx(TRUTH.decomposition().iso, abs=0.06)
    assert solution.centroid.depth_km == pytest.approx(10, abs=2)
    assert solution.centroid.time_s == pytest.approx(1, abs=0.6)


def test_a_deviatoric_solution_has_no_trace(problem):
    solution = REGIONAL.solve(problem, RegionalSettings(spherical=False, tensor="deviatoric"))
    assert solution.constraint == "zero trace"
    assert abs(solution.tensor.decomposition().iso) < 1e-9


def test_a_wrong_epicentre_and_a_far_too_great_depth_are_corrected(problem):
    moved = replace(problem, event=Event(EPICENTRE.moved(6, -6), 60, 4.7))
    centroid = solve(moved).centroid
    assert path_between(centroid.place, EPICENTRE).distance_km < 5
    assert centroid.depth_km == pytest.approx(10, abs=2)
    fixed = solve(moved, position_radius_km=0, depth_km=(30, 40)).centroid
    assert fixed.place == moved.event.place
    assert 30 <= fixed.depth_km <= 40


def test_a_late_station_is_shifted_but_only_within_its_bound(problem):
    late = altered(problem, "XX.S3", lambda record: replace(record, start_s=record.start_s + 4))
    free, bound = (
        solve(late, position_radius_km=0, max_misfit_ratio=1e9, **limits).fits
        for limits in ({}, {"shift_s": 1, "shift_s_per_km": 0})
    )
    shifts_s = {fit.station: fit.shift_s for fit in free}
    assert shifts_s.pop("XX.S3") - np.median(list(shifts_s.values())) == pytest.approx(4, abs=1.01)
    assert max(abs(fit.shift_s) for fit in bound) == 1


@pytest.mark.parametrize("gain", [4, 1000, 1e-4])
def test_a_wrong_gain_costs_one_component_and_not_the_solution(problem, gain):
    faulty = altered(problem, "XX.S3..HHZ", lambda r: replace(r, counts=gain * r.counts))
    solution = solve(faulty)
    assert [(e.channel, e.reason) for e in solution.exclusions] == [
        ("XX.S3..HHZ", Reason.WRONG_GAIN)
    ]
    assert solution.tensor.mw == pytest.approx(TRUTH.mw, abs=0.05)


def test_long_period_noise_moves_the_band_up(problem):
    def noisy(record):
        swell = 3 * np.abs(record.counts).max() * np.sin(2 * np.pi * record.times_s / 60)
        return replace(record, counts=record.counts + swell)

    solution = solve(altered(problem, "XX", noisy))
    assert solution.band_hz[0] > 0.02
    assert angle_deg(solution.tensor, TRUTH) < 20


def test_each_path_can_have_its_own_model(problem):
    own = Province(BUILTIN_MODELS["craton"], stations=frozenset({"XX.S5"}))
    solution = solve(replace(problem, atlas=Atlas((own, *problem.atlas.provinces))))
    assert {model.name for model in solution.models} == {"crust", "craton"}


def test_refusals_name_their_cause(problem):
    dead = altered(problem, "XX", lambda record: replace(record, counts=0 * record.counts))
    assert solve(dead).reason == "0 usable stations, 1 needed; channels left out: 15 dead"
    assert solve(replace(problem, usable_band_hz=(1, 5))).cause == "no-usable-band"
    assert solve(problem, depth_km=(800, 900)).cause == "depth-out-of-range"


def test_a_known_path_delay_is_taken_out_beyond_the_bound_on_shifts(problem):
    late = altered(problem, "XX.S3", lambda record: replace(record, start_s=record.start_s + 11))
    corrected = replace(late, path_delays_s={("XX.S3", component): 11 for component in "ZRT"})
    assert all(fit.shift_s < 9 for fit in solve(late).fits if fit.station == "XX.S3")
    fits = [fit for fit in solve(corrected).fits if fit.station == "XX.S3"]
    assert [fit.shift_s for fit in fits] == pytest.approx([11] * 3, abs=1.01)
    assert min(fit.variance_reduction_percent for fit in fits) > 90


def test_an_analysts_band_depths_and_components_are_obeyed(problem):
    solution = solve(replace(problem, choices=Choices((0.03, 0.07), (14, 18), ("XX.S2.*.??T",))))
    assert (solution.band_hz, solution.centroid.depth_km) == ((0.03, 0.07), 14)
    assert [fit.component for fit in solution.fits if fit.station == "XX.S2"] == ["Z", "R"]


def test_a_local_event_is_fitted_in_separate_p_and_s_windows():
    records = oracle_records(np.load(LAYERED / "case_A.npz"), "anelastic_pygrt", range(4), 40)
    atlas, choices = Atlas((Province(oracle_model("crust")),)), Choices(band_hz=(0.25, 0.6))
    local = Problem(Event(EPICENTRE, 19, 4.6), records, atlas, choices=choices)
    solution = REGIONAL.solve(local, RegionalSettings(spherical=False))
    assert {fit.component for fit in solution.fits} == {"Z P", "R P", "Z S", "R S", "T S"}
    assert angle_deg(solution.tensor, FaultPlane(295, 15, 90).tensor()) < 5
    assert solution.details["waveform_mw"] == pytest.approx(5.27, abs=0.04)
    assert solution.centroid.depth_km == 20
    assert solution.details["spectral_mw"] == pytest.approx(5.27, abs=0.25)


@pytest.mark.parametrize(("north_km", "late_s"), [(50, 15), (0, -13), (-60, -10)])
def test_a_poor_trigger_is_repaired(problem, north_km, late_s):
    poor = replace(
        problem,
        event=replace(problem.event, place=EPICENTRE.moved(north_km, 0)),
        records=tuple(replace(r, start_s=r.start_s - late_s) for r in problem.records),
    )
    solution = solve(poor)
    assert angle_deg(solution.tensor, TRUTH) < min(solution.uncertainty.kagan_90_deg, 10)
    assert path_between(solution.centroid.place, EPICENTRE).distance_km < 8
    assert solution.centroid.time_s == pytest.approx(1 - late_s, abs=2)
    assert solution.own_origin.time_s == pytest.approx(-late_s, abs=4)
    assert solve(poor, repair_radius_km=0).own_origin is None


def test_a_best_depth_at_the_end_of_the_allowed_range_is_not_published(problem):
    free, held = solve(problem), solve(problem, depth_km=(2, 8))
    assert (free.edges, held.edges, held.verdict.grade) == ((), ("depth",), "C")
    assert "grade B needs a depth inside its search" in held.verdict.shortfalls
