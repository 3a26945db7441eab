"""Cases for the surface-wave methods that tests and benchmarks share."""

from dataclasses import replace
from functools import cache

import numpy as np

from service.ingest.segments import by_channel, join
from solvers.earth.atlas import Atlas, Province
from solvers.earth.geometry import Place, path_between
from solvers.earth.layered import Layer, LayeredModel
from solvers.greens.cache import ArrayCache
from solvers.greens.interface import FrequencyGrid, radiation
from solvers.greens.modes.summation import ModalSum
from solvers.methods.protocol import Event, Problem
from solvers.methods.single_station import SINGLE_STATION
from solvers.records.channel import Channel, Record
from solvers.records.filters import rising_edge
from solvers.records.response import Motion, Response
from solvers.records.traces import by_station
from solvers.source.faults import FaultPlane, principal_frames
from solvers.source.time_functions import SourceTimeFunction
from tests.shared_data import bundle, reference

EPICENTRE = Place(0, 0)
MODES = ArrayCache()


def stack(name, *rows):
    """Rows are (bottom km, vp, vs, density, Qs)."""
    tops_km = [0, *(row[0] for row in rows)]
    layers = (
        Layer(b - t, *r[1:4], 2.25 * r[4], r[4])
        for t, b, r in zip(tops_km, tops_km[1:], rows, strict=False)
    )
    return LayeredModel(name, tuple(layers))


# The paper shows its models only as a figure. These follow its text: the true Earth has a 35 km
# crust, a lid, a low-velocity zone and both discontinuities; the wrong one has a 45 km crust with
# other velocities and a smooth mantle.
TRUE_EARTH = stack(
    "model 1",
    *((4, 5.4, 3.1, 2.6, 250), (18, 6.1, 3.5, 2.75, 300), (35, 6.7, 3.8, 2.9, 350)),
    *((135, 8.1, 4.55, 3.35, 300), (220, 7.9, 4.35, 3.38, 100), (400, 8.6, 4.7, 3.5, 140)),
    *((660, 9.7, 5.3, 3.9, 170), (800, 11.0, 6.15, 4.4, 400)),
)
WRONG_EARTH = stack(
    "model 2",
    *((5, 5.6, 3.2, 2.6, 250), (22, 6.2, 3.55, 2.75, 300), (45, 6.9, 3.95, 2.95, 350)),
    *((135, 8.1, 4.5, 3.35, 250), (220, 8.1, 4.47, 3.4, 130), (330, 8.5, 4.65, 3.5, 140)),
    *((450, 9.0, 4.9, 3.65, 150), (600, 9.7, 5.3, 3.9, 170), (800, 10.5, 5.8, 4.2, 300)),
)
CAKIR_MECHANISMS = {
    "strike-slip": (FaultPlane(180, 90, 180), 70),
    "oblique reverse": (FaultPlane(270, 45, 65), 135),
    "vertical slip": (FaultPlane(135, 30, 0), 250),
}
CAKIR_DISTANCES_KM = (300, 600, 1200, 2400, 4800)
TWO_PULSES = SourceTimeFunction("empirical", 6.0, samples=(0, 3, 1, 0.5, 2, 1.5, 0))


def place_at(distance_km, azimuth_deg):
    arc, azimuth = distance_km / 6371, np.radians(azimuth_deg)
    latitude = np.arcsin(np.sin(arc) * np.cos(azimuth))
    longitude = np.arctan2(np.sin(azimuth) * np.sin(arc), np.cos(arc))
    return Place(*np.degrees([latitude, longitude]).tolist())


def velocity_records(name, place, velocity_zrt, grid, noise_share=0.0):
    """From spectra of Z, R and T, with a tenth of the period before the origin."""
    radial_deg, lead = path_between(EPICENTRE, place).radial_deg, grid.samples // 10
    closing = rising_edge(-grid.frequencies_hz, -grid.max_hz, grid.max_hz / 5)
    counts = 1e6 * np.roll(grid.to_time(velocity_zrt * closing), lead, axis=-1)
    random = np.random.default_rng(list(name.encode()))
    counts += noise_share * abs(counts).max() * random.standard_normal(counts.shape)
    response = Response(Motion.VELOCITY, 1e6)
    angles = {"Z": (0, -90), "1": (radial_deg, 0), "2": (radial_deg + 90, 0)}
    return tuple(
        Record(
            Channel(f"XX.{name}..LH{letter}", place, 0, *angle, 1 / grid.interval_s, response),
            -lead * grid.interval_s,
            grid.interval_s,
            row,
        )
        for (letter, angle), row in zip(angles.items(), counts, strict=True)
    )


def solve_cakir_case(name, distance_km, late_s=0.0, **settings):
    """All modes of the true Earth, inverted from the wrong one with a triangle and a wrong depth."""
    plane, azimuth_deg = CAKIR_MECHANISMS[name]
    place, grid = place_at(distance_km, azimuth_deg), FrequencyGrid(4096, 1.0, 0.1)
    path = path_between(EPICENTRE, place)
    engine = ModalSum(TRUE_EARTH, spherical=True, cap_depth_km=780, cache=MODES)
    functions = engine.spectra(np.array([20.0]), np.array([path.distance_km]), grid)[0, 0]
    velocity = plane.tensor(1e18).ned @ radiation(path.azimuth_deg) @ functions
    velocity *= TWO_PULSES.spectrum(grid.frequencies_hz) * np.exp(
        -2j * np.pi * grid.frequencies_hz * late_s
    )
    problem = Problem(
        Event(EPICENTRE, 10, 5.8),
        velocity_records("ONE", place, velocity, grid, 0.01),
        Atlas((Province(WRONG_EARTH),)),
    )
    return SINGLE_STATION.solve(problem, SINGLE_STATION.settings_type(**settings))


def axis_errors_deg(found, true):
    cosines = abs((principal_frames(found.ned) * principal_frames(true.ned)).sum(axis=0))
    return np.degrees(np.arccos(np.minimum(cosines, 1)))


@cache
def real_problem(name):
    found = bundle(name)
    time, segments = found.trigger.time, by_channel(found.segments)
    channels = [e.channel for e in found.inventory.at(time) if isinstance(e.channel, Channel)]
    return Problem(
        found.trigger.as_event(10),
        tuple(join(c, segments[c.id], time) for c in channels if c.id in segments),
        Atlas((Province(found.model),) if found.model else ()),
        usable_band_hz=tuple(reference(name).get("usable_band_hz") or (0, np.inf)),
    )


def each_station_alone(name, step=1):
    problem = real_problem(name)
    far = {
        station: tuple(records)
        for station, records in by_station(problem.records).items()
        if 300 < path_between(problem.event.place, records[0].channel.place).distance_km <= 4800
    }
    return {
        station: SINGLE_STATION.solve(
            replace(problem, records=far[station]), SINGLE_STATION.settings_type()
        )
        for station in sorted(far)[::step]
    }
