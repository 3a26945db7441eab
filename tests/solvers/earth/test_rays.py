import numpy as np
import pytest

from solvers.earth.geometry import EARTH_RADIUS_KM, Place
from solvers.earth.phase_maps import PhaseMap, PhaseMaps, SmoothField, great_circle
from solvers.earth.rays import RayTracer
from tests.support.surface_wave_cases import place_at, real_maps

LATITUDES, LONGITUDES = np.arange(-87.5, 90, 5), np.arange(-177.5, 180, 5)
SOURCE = Place(-21, 168)
RECEIVERS = [
    Place(*each) for each in ((35, 139), (-33, -70), (64, -148), (-90, 0), (28, 85), (40, -105))
]


def field(function):
    """Of latitude and longitude in radians."""
    values = function(*np.radians(np.meshgrid(LATITUDES, LONGITUDES, indexing="ij")))
    return SmoothField.fit(LATITUDES, LONGITUDES, values, 20)


def made(function, loss=None):
    return PhaseMap("rayleigh", 75, 4.0, field(function), loss and field(loss))


def test_a_smooth_field_is_reproduced_also_at_the_poles_and_the_date_line():
    found = field(
        lambda lat, lon: (
            np.sin(lat) + np.cos(lat) ** 2 * np.sin(2 * lon) + np.cos(lat) * np.cos(lon)
        )
    )
    points = np.vstack([np.eye(3), -np.eye(3), np.random.default_rng(0).normal(size=(200, 3))])
    x, y, z = points.T / np.linalg.norm(points, axis=1)
    assert found.at(np.array([x, y, z])) == pytest.approx(z + 2 * x * y + x, abs=1e-5)


@pytest.mark.parametrize("anomaly", [0, 0.04])
def test_a_uniform_sphere_does_not_focus(anomaly):
    uniform = made(lambda lat, lon: anomaly + 0 * lat, loss=lambda lat, lon: 0.2 + 0 * lat)
    rays = RayTracer(uniform, SOURCE, RECEIVERS).connect()
    assert rays.is_simple.all()
    assert rays.focusing == pytest.approx(1, abs=1e-4)
    assert rays.loss_ratio == pytest.approx(1.2, abs=1e-4)
    distances_km = EARTH_RADIUS_KM * np.array(
        [great_circle(SOURCE, place)[3] for place in RECEIVERS]
    )
    assert rays.delay_s == pytest.approx(
        distances_km / (4 + 4 * anomaly) - distances_km / 4, abs=0.01
    )


def test_a_slow_channel_focuses_as_theory_says_and_then_forms_a_caustic():
    """With c = c0 (1 + e sin^2 latitude), Q'' = -(1 + 2 e) Q along the equator."""
    channel, arcs = (
        made(lambda lat, lon: 0.1 * np.sin(lat) ** 2),
        np.radians([60, 120, 150, 163, 170]),
    )
    rays = RayTracer(channel, Place(0, 0), [place_at(6371 * arc, 90) for arc in arcs]).connect()
    expected = np.sqrt(np.sin(arcs[:3]) * 1.2**0.5 / np.sin(1.2**0.5 * arcs[:3]))
    assert rays.focusing[:3] == pytest.approx(expected, rel=0.002)
    assert rays.is_near_caustic.tolist() == [False, False, False, True, True]


def test_several_paths_behind_a_lens_are_noticed():
    lens = made(lambda lat, lon: -0.12 * np.exp(-(lat**2 + (lon - 0.7) ** 2) / 0.03))
    rays = RayTracer(lens, Place(0, 0), [Place(0.1, 120), Place(0.1, 30)]).connect()
    assert rays.has_multipathing.tolist() == [True, False]


def test_delays_pass_between_maps_and_fade_beyond_them():
    maps = PhaseMaps(
        tuple(
            PhaseMap("love", period_s, 4, field(lambda lat, lon, a=a: a + 0 * lat))
            for period_s, a in ((50, -0.02), (100, -0.01))
        )
    )
    arguments = Place(0, 0), place_at(4000, 30), np.array([50, 50 * 2**0.5, 100, 200])
    assert maps.phase_delays_s("love", *arguments) == pytest.approx(
        [20.41, 15.25, 10.10, 0], abs=0.01
    )
    assert not maps.phase_delays_s("rayleigh", *arguments).any()


@pytest.mark.shared
@pytest.mark.parametrize("index", range(4))
def test_on_real_maps_spreading_is_that_of_neighbouring_rays_and_is_reciprocal(index):
    phase_map = real_maps().maps[index]
    tracer = RayTracer(phase_map, SOURCE, RECEIVERS)
    rays = tracer.connect()
    assert rays.is_simple.sum() >= 4 and np.ptp(rays.focusing) > 0.1
    takeoffs = np.radians(rays.takeoff_deg)[:, None] + [-1e-3, 0, 1e-3]
    shot = tracer.shoot(takeoffs)
    start = 1 / (1 + phase_map.anomaly.at(great_circle(SOURCE, RECEIVERS[0])[0][:, None]))
    apart = (shot.offset[:, 2] - shot.offset[:, 0]) / (2e-3 * start * np.cos(takeoffs[:, 1]))
    assert shot.spreading[:, 1] == pytest.approx(apart, rel=0.01)
    for number in np.flatnonzero(rays.is_simple):
        back = RayTracer(phase_map, RECEIVERS[number], [SOURCE]).connect()
        assert back.focusing[0] == pytest.approx(rays.focusing[number], rel=0.01)
        assert back.delay_s[0] == pytest.approx(rays.delay_s[number], abs=0.1)
        # By Fermat's principle the ray is no slower than the great circle.
        straight = real_maps().phase_delays_s(
            "rayleigh", SOURCE, RECEIVERS[number], np.array([phase_map.period_s])
        )
        assert -0.1 < straight[0] - rays.delay_s[number] < 8
