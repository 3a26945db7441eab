"""Seeded earthquakes that are unkind in the ways that real ones are.

Each is made in another Earth than the one it is solved in, with errors on every path, a trigger
that is off, noise, a network that may be sparse or one-sided, and faulty channels.
"""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from service.config.schema import Settings
from service.ingest.bundles import Bundle
from service.ingest.catalogs.triggers import Trigger
from service.ingest.stations.inventory import Epoch, Inventory
from service.replay.simulation import ACCELEROMETER, BROADBAND, Source, simulate, three_components
from solvers.earth import spherical
from solvers.earth.builtin import BUILTIN_MODELS
from solvers.earth.geometry import EARTH_RADIUS_KM, KM_PER_DEGREE, Place, azimuthal_gap_deg
from solvers.earth.layered import LayeredModel
from solvers.earth.mantle_rays import SPAN_DEG
from solvers.greens.cache import ArrayCache
from solvers.greens.interface import FrequencyGrid
from solvers.greens.normal_modes.catalogue import mode_catalogue
from solvers.greens.normal_modes.summation import NormalModeSum
from solvers.greens.teleseismic import TeleseismicRays, own_crust
from solvers.greens.wavenumber.integration import CompleteWavefield
from solvers.records.filters import rising_edge
from solvers.source.faults import FaultPlane
from solvers.source.tensor import ELEMENTARY_NED, MomentTensor, moment_of_magnitude_nm
from solvers.source.time_functions import SourceTimeFunction, typical_duration_s

ORIGIN = 1.7e9
ASSUMED_MODEL = BUILTIN_MODELS["continental"]
FAULT_RATE = 0.08  # of stations
_TELESEISMIC_KM = 1500.0
_DEEP_ERROR_SHARE = 0.25  # leaves P and S off by some 3 s at 60 degrees


@dataclass(frozen=True)
class Regime:
    mw: tuple[float, float]
    depth_km: tuple[float, float]
    distance_km: tuple[float, float]
    mislocation_km: float
    rate_hz: float
    grid: FrequencyGrid
    span_s: tuple[float, float]
    speed_error: float
    """Of each path's travel time."""
    site_scatter: float
    """Of the logarithm of each station's amplitude."""
    bending: float
    """Of each ray in radians, and the size of each scattered echo, at the highest frequency."""
    rough_hz: float | None = None
    """That frequency, if it is not the grid's."""


REGIMES = {
    "near": Regime(
        (3.8, 5.2), (6, 22), (2, 20), 1, 20, FrequencyGrid(512, 0.1, 2.5), (40, 40), 0.06, 0.5, 0.45
    ),
    "regional": Regime(
        (3.8, 6.0),
        (4, 35),
        (50, 300),
        4,
        2,
        FrequencyGrid(512, 1, 0.2),
        (220, 380),
        0.045,
        0.3,
        0.45,
    ),
    "teleseismic": Regime(
        (5.9, 7.8),
        (13, 600),
        (2000, 10000),
        20,
        0.5,
        FrequencyGrid(2048, 4, 0.1),
        (900, 3800),
        0.008,
        0.15,
        0.2,
        rough_hz=0.03,
    ),
}


@dataclass(frozen=True)
class SyntheticEvent:
    regime: str
    bundle: Bundle
    truth: MomentTensor
    depth_km: float
    is_well_recorded: bool


def _other_crust(random):
    """Speeds off by 6 % and thicknesses by 30 %, layer by layer."""
    layers = []
    for layer in ASSUMED_MODEL.down_to(300).layers:
        speed = np.exp(random.normal(0, 0.06 if layer.vs_km_s < 4.2 else 0.015))
        layers.append(
            replace(
                layer,
                thickness_km=layer.thickness_km * np.exp(random.normal(0, 0.3)),
                vp_km_s=layer.vp_km_s * speed * np.exp(random.normal(0, 0.015)),
                vs_km_s=layer.vs_km_s * speed,
                qs=layer.qs * np.exp(random.normal(0, 0.4)),
            )
        )
    return CompleteWavefield(LayeredModel("true", tuple(layers)))


@cache
def _other_globe(sign):
    """PREM with a thicker crust on a faster mantle, or the reverse."""
    knots = spherical.prem().knots.copy()
    depths_km = EARTH_RADIUS_KM - knots[:, spherical.RADIUS] / 1e3
    knots[:, [spherical.VSV, spherical.VSH]] *= 1 + sign * 0.015 * np.exp(-depths_km / 200)[:, None]
    in_crust = (depths_km > 0) & (depths_km < 25)
    knots[in_crust, spherical.RADIUS] -= 1e3 * sign * 0.35 * depths_km[in_crust]
    model = spherical.SphericalModel("true", knots, is_smooth=False)
    return Globe(NormalModeSum(mode_catalogue(model, 0.033, ArrayCache(Settings().cache_dir))))


@dataclass(frozen=True)
class Globe:
    """Modes, and the direct P and SH of rays where the modes fade out."""

    modes: NormalModeSum

    def spectra(self, depths_km, distances_km, grid):
        earth, top_hz = self.modes.catalogue.model, self.modes.catalogue.max_hz
        crust = own_crust(earth)
        direct = sum(
            TeleseismicRays(earth, wave, crust, [crust] * len(distances_km)).with_slopes(
                depths_km[0], distances_km, grid
            )
            for wave in ("P", "SH")
        )
        is_reached = np.digitize(distances_km / KM_PER_DEGREE, SPAN_DEG) == 1
        rising = np.interp(grid.frequencies_hz, (0.8 * top_hz, top_hz), (0, np.pi / 2))
        long_grid = replace(grid, max_hz=min(1.15 * top_hz, grid.max_hz))
        spectra = direct * is_reached[:, None, None] * np.sin(rising) ** 2
        spectra[..., : len(long_grid.frequencies_hz)] += self.modes.spectra(
            depths_km, distances_km, long_grid
        )
        return spectra


@dataclass(frozen=True)
class RoughEarth:
    """Each path gets a dispersive delay, a gain, scattered coda and a bent ray."""

    engine: object
    regime: Regime
    random: np.random.Generator

    def spectra(self, depths_km, distances_km, grid):
        random, hz = self.random, grid.frequencies_hz
        spectra = np.array(self.engine.spectra(depths_km, distances_km, grid), complex)
        rough_hz = self.regime.rough_hz or hz[-1]
        shortness = np.sqrt(np.minimum(hz / rough_hz, 1))
        for functions, distance_km in zip(spectra[0], distances_km, strict=True):
            travel_s = np.hypot(distance_km, depths_km[0]) / 4
            gain, shared = np.exp(random.normal(0, self.regime.site_scatter)), random.normal()
            bent = random.normal(0, self.regime.bending) * shortness
            functions[[4, 5, 8, 9]] += bent * functions[[8, 9, 4, 5]] * [[1], [1], [-1], [-1]]
            for wave in (slice(0, 8), slice(8, 10)):
                slowness = self.regime.speed_error * (
                    0.7 * shared + 0.7 * random.normal() + 0.5 * random.normal() * shortness
                )
                echoes = random.normal(0, self.regime.bending, 4) @ np.exp(
                    -2j * np.pi * np.outer(random.uniform(1, 12, 4), hz / rough_hz)
                )
                functions[wave] *= gain * (1 + shortness * echoes)
                delay = -2j * np.pi * hz * slowness * travel_s
                early = _body_waves(functions[wave], distance_km, grid)
                functions[wave] = (functions[wave] - early) * np.exp(delay)
                functions[wave] += early * np.exp(_DEEP_ERROR_SHARE * delay)
        return spectra


def _body_waves(spectra, distance_km, grid):
    """What comes through the lower mantle, which varies far less than the upper."""
    if distance_km < _TELESEISMIC_KM:
        return 0 * spectra
    times_s = np.arange(grid.samples) * grid.interval_s
    taper = rising_edge(-times_s, -distance_km / 4.6, 100)
    return np.fft.rfft(np.fft.irfft(spectra, grid.samples) * taper)[:, : spectra.shape[1]]


def microseism(random, level):
    """Microseism, and a rise toward long periods that is stronger on horizontals."""

    def counts(channel, samples):
        hz = np.fft.rfftfreq(samples, 1 / channel.sample_rate_hz).clip(1e-4)
        if channel.response is ACCELEROMETER:
            return 6 * level * random.standard_normal(samples)
        tilt = 1 if channel.dip_deg else 4
        acceleration = 2e-9 * tilt * (1 + 0.003 / hz) + 3e-7 * np.exp(
            -((np.log(hz / 0.16) / 0.4) ** 2)
        )
        density = (
            acceleration * np.abs(channel.response.counts_per_metre(hz)) / (2 * np.pi * hz) ** 2
        )
        white = np.fft.rfft(random.standard_normal(samples))
        return level * np.fft.irfft(white * density * np.sqrt(channel.sample_rate_hz / 2), samples)

    return counts


def _with_fault(random, segments):
    """One station's Z, N and E, with one of the faults that networks have."""
    z, n, e = segments
    peak, middle = np.abs(z.counts).max(), int(np.abs(z.counts).argmax())
    steps = np.arange(len(z.counts))
    return [
        lambda: [replace(z, counts=-z.counts), n, e],
        lambda: [z, replace(n, counts=e.counts), replace(e, counts=n.counts)],
        lambda: [z, replace(n, counts=-n.counts), e],
        lambda: [replace(s, counts=s.counts * 10.0) for s in segments],
        lambda: [replace(s, counts=s.counts / 25) for s in segments],
        lambda: [replace(s, counts=s.counts.clip(-peak // 3, peak // 3)) for s in segments],
        lambda: [replace(s, start=s.start + 0.04 * len(steps) * s.interval_s) for s in segments],
        lambda: [replace(z, counts=z.counts + 30.0 * peak * (steps == middle - 9)), n, e],
        lambda: [z, replace(n, counts=n.counts + 1.0 * peak * (steps > middle)), e],
        lambda: [replace(z, counts=0 * z.counts), n, e],
        lambda: [replace(s, counts=s.counts[: middle - 5]) for s in segments],
    ][random.integers(11)]()


def make_event(regime_name, seed, stations=None):
    regime, random = REGIMES[regime_name], np.random.default_rng([seed, len(regime_name)])
    mw, is_far = random.uniform(*regime.mw), regime_name == "teleseismic"
    depth_km = regime.depth_km[0] * (
        regime.depth_km[1] / regime.depth_km[0]
    ) ** random.random() ** (1 + is_far)
    fault = FaultPlane(
        random.uniform(0, 360), np.degrees(np.arccos(random.random())), random.uniform(-180, 180)
    )
    ned = fault.tensor().ned + ELEMENTARY_NED[:, :5] @ random.normal(0, 0.04, 5)
    truth = MomentTensor.from_ned(ned * moment_of_magnitude_nm(mw))
    function = SourceTimeFunction(
        "triangle", typical_duration_s(mw) * np.exp(random.normal(0, 0.3))
    )
    source = Source(
        ORIGIN, Place(random.uniform(-50, 50), random.uniform(-180, 180)), depth_km, truth, function
    )

    count, sector_deg = random.choice([3, 5, 8, 12, 16]), random.choice([100, 200, 360, 360])
    count = stations or count
    azimuths_deg = random.uniform(0, 360) + random.uniform(0, sector_deg, count)
    response = ACCELEROMETER if regime_name == "near" else BROADBAND
    channels = []
    for number, azimuth in enumerate(np.radians(azimuths_deg)):
        step_km = EARTH_RADIUS_KM * np.tan(random.uniform(*regime.distance_km) / EARTH_RADIUS_KM)
        place = source.place.moved(step_km * np.cos(azimuth), step_km * np.sin(azimuth))
        code = {"near": "HN", "regional": "MH", "teleseismic": "LH"}[regime_name]
        channels += three_components(f"XX.S{number:02}..{code}", place, regime.rate_hz, response)
    earth = RoughEarth(
        _other_globe(random.choice([-1, 1])) if is_far else _other_crust(random), regime, random
    )
    noise_level = np.exp(random.normal(0, 0.8))
    segments = simulate(
        source, channels, earth, regime.grid, regime.span_s, microseism(random, noise_level)
    )
    for first in range(0, len(segments), 3):
        if random.random() < FAULT_RATE:
            segments[first : first + 3] = _with_fault(random, segments[first : first + 3])

    epicentre = source.place.moved(*random.normal(0, regime.mislocation_km, 2))
    trigger = Trigger(
        public_id=f"smi:quaketensor.synthetic/{regime_name}/{seed}",
        time=ORIGIN + random.normal(0, regime.mislocation_km / 8),
        latitude=epicentre.latitude,
        longitude=epicentre.longitude,
        depth_km=max(depth_km + random.normal(0, 1.2 * regime.mislocation_km), 1),
        magnitude=round(mw + random.normal(0, 0.2), 1),
    )
    inventory = Inventory([[Epoch(c.id, 0, np.inf, c.place, c) for c in channels]])
    bundle = Bundle(
        Path(f"{regime_name}-{seed}"), trigger, None, inventory, segments, ASSUMED_MODEL
    )
    is_well_recorded = count >= 8 and azimuthal_gap_deg(azimuths_deg) < 180
    return SyntheticEvent(regime_name, bundle, truth, depth_km, bool(is_well_recorded))
