import numpy as np
import pytest

from solvers.earth.geometry import Path
from solvers.greens.fundamental import WAVE_OF, displacement_kernel, fundamental_branch
from solvers.inversion.surface_waves.structures import average_earth
from solvers.records.frequency_time import FloatingFilter, multiple_filter, polarisation
from solvers.source.tensor import MomentTensor
from tests.support.shared_data import SHARED

SPHERICAL = SHARED / "oracles" / "spherical"
FREQUENCIES_HZ = np.arange(400) / 4096
PERIODS_S = np.geomspace(18, 90, 20)
DISTANCE_KM = 2500
GUIDE_KM_S = np.full(20, 3.4)
QUIET = np.zeros(400)
# A wave whose group delay is 620 s + 4000 s/Hz f, and an earlier pulse of half its spectral size.
WAVE = np.exp(-2j * np.pi * (620 * FREQUENCIES_HZ + 2000 * FREQUENCIES_HZ**2))
PULSE = 0.5 * np.exp(-2j * np.pi * 430 * FREQUENCIES_HZ)


def table(name):
    return np.genfromtxt(SPHERICAL / name, delimiter=",", names=True, dtype=None, encoding="utf-8")


def test_the_group_velocity_is_measured_despite_another_arrival():
    curve = multiple_filter(WAVE + PULSE, FREQUENCIES_HZ, DISTANCE_KM, PERIODS_S, GUIDE_KM_S, QUIET)
    assert curve.usable_s == pytest.approx((18, 90))
    assert curve.group_km_s == pytest.approx(
        DISTANCE_KM / (620 + 4000 / curve.instant_periods_s), rel=0.02
    )


def test_the_usable_range_ends_where_noise_takes_over():
    noise = np.where(FREQUENCIES_HZ < 1 / 50, 3.0, 0.1)
    curve = multiple_filter(WAVE, FREQUENCIES_HZ, DISTANCE_KM, PERIODS_S, GUIDE_KM_S, noise)
    assert curve.usable_s == pytest.approx((18, 47), abs=4)
    assert (
        multiple_filter(
            WAVE, FREQUENCIES_HZ, DISTANCE_KM, PERIODS_S, GUIDE_KM_S, 9 + QUIET
        ).usable_s
        is None
    )


def test_the_floating_filter_keeps_the_wave_and_drops_the_rest():
    isolating = FloatingFilter(FREQUENCIES_HZ, PERIODS_S, 620 + 4000 / PERIODS_S)
    bins = np.flatnonzero((FREQUENCIES_HZ > 1 / 70) & (FREQUENCIES_HZ < 1 / 26))
    assert abs(isolating(WAVE + PULSE, bins) - WAVE[bins]).max() < 0.05


def test_polarisation_shows_a_turned_sensor_and_a_reversed_vertical():
    turn = np.radians(20)
    horizontals = 0.7j * WAVE * np.array([[np.cos(turn)], [np.sin(turn)]])
    found = polarisation(WAVE, *horizontals)
    assert (found.retrograde, found.arrival_deg) == pytest.approx((1, 20))
    assert polarisation(-WAVE, *horizontals).retrograde == pytest.approx(-1)


@pytest.mark.shared
@pytest.mark.parametrize(("wave", "kind"), [("rayleigh", "S"), ("love", "T")])
def test_the_layered_average_earth_has_the_dispersion_and_loss_of_prem(wave, kind):
    modes = table("modes.csv")
    modes = modes[(modes["type"] == kind) & (modes["n"] == 0) & (modes["frequency_mHz"] > 3.2)][
        :160:8
    ]
    frequencies_hz = modes["frequency_mHz"] / 1e3
    branch = fundamental_branch(average_earth(wave), wave, frequencies_hz)
    assert branch.wavenumber_per_km == pytest.approx((modes["l"] + 0.5) / 6371, rel=0.012)
    assert branch.group_km_s == pytest.approx(modes["group_velocity_km_s"], rel=0.03)
    assert np.pi * frequencies_hz / (branch.gamma_per_km * branch.group_km_s) == pytest.approx(
        modes["Q"], rel=0.08
    )


@pytest.mark.shared
@pytest.mark.parametrize("component", "ZRT")
def test_the_kernels_match_the_fundamental_mode_in_mineos_seismograms(component):
    source, wave = table("sources.csv")[0], WAVE_OF[component]
    tensor = MomentTensor.from_use([source[name] for name in source.dtype.names[-6:]])
    records_m = np.load(SPHERICAL / "seismograms.npz")["mineos_ground_disp"][
        0, :, "ZRT".index(component)
    ]
    frequencies_hz, bins = np.fft.rfftfreq(2048, 4.0), np.arange(45, 115, 10)
    branch = fundamental_branch(average_earth(wave), wave, frequencies_hz[bins], np.array([20.0]))
    ratios = []
    for station, record_m in zip(table("stations.csv"), records_m, strict=True):
        path = Path(111.195 * station["distance_deg"], station["azimuth_deg"], 0)
        if 3000 < path.distance_km < 14000:
            periods_s, arrivals_s = (
                1 / frequencies_hz[bins][::-1],
                path.distance_km / branch.group_km_s[::-1],
            )
            observed = FloatingFilter(frequencies_hz, periods_s, arrivals_s)(
                4 * np.fft.rfft(record_m, 2048), bins
            )
            ratios.append(
                observed
                / (displacement_kernel(branch, branch, branch, path, component)[0] @ tensor.ned)
            )
    logs = np.log(np.abs(ratios))
    assert abs(logs.mean()) < (0.12 if wave == "love" else 0.02)
    # Love overtones travel with the fundamental mode, so no filter removes their beats.
    assert logs.std() < (0.3 if wave == "love" else 0.1)
    assert np.median(abs(np.angle(ratios))) < 0.5
