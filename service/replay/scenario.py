"""The demo: one invented earthquake for each regime, recorded by an invented network."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from obspy import UTCDateTime

from service.clock import parse_time
from service.ingest.catalogs.triggers import Trigger
from service.ingest.stations.stationxml import read_stationxml
from service.ingest.waveforms.segments import Segment
from service.publish.bundles import write_bundle
from service.publish.formats.stationxml import channels_stationxml, written
from service.replay.simulation import ACCELEROMETER, BROADBAND, Source, simulate, three_components
from solvers.arrays import Array
from solvers.earth.builtin import BUILTIN_MODELS
from solvers.earth.geometry import Place
from solvers.earth.spherical import prem
from solvers.greens.cache import ArrayCache
from solvers.greens.interface import FrequencyGrid
from solvers.greens.modes.summation import ModalSum
from solvers.greens.normal_modes.catalogue import DEFAULT_MAX_HZ, mode_catalogue
from solvers.greens.normal_modes.summation import NormalModeSum
from solvers.greens.whole_space import WholeSpace
from solvers.records.channel import Channel
from solvers.records.response import Response
from solvers.source.faults import FaultPlane
from solvers.source.tensor import moment_of_magnitude_nm
from solvers.source.time_functions import SourceTimeFunction, typical_duration_s

_START = parse_time("2025-01-01T12:00:00Z")
_MODEL = BUILTIN_MODELS["continental"]

Recording = tuple[list[Channel], list[Segment]]


def _source(after_s: float, place: Place, depth_km: float, mw: float, fault: FaultPlane) -> Source:
    tensor = fault.tensor(moment_of_magnitude_nm(mw))
    function = SourceTimeFunction("triangle", typical_duration_s(mw))
    return Source(_START + after_s, place, depth_km, tensor, function)


SOURCES = {
    "near-source": _source(0, Place(38.3, 22.0), 9, 3.9, FaultPlane(275, 40, -85)),
    "regional": _source(86400, Place(40.6, 27.5), 14, 5.2, FaultPlane(80, 80, 175)),
    "teleseismic": _source(172800, Place(-21.0, -68.5), 110, 7.1, FaultPlane(175, 25, -80)),
}


def _ring(
    name: str, centre: Place, distances_km: Array, rate_hz: float, response: Response
) -> list[Channel]:
    """Stations on a spiral, each a golden angle from the last. `name` has a {} for the number."""
    channels = []
    for number, distance_km in enumerate(distances_km, start=1):
        place = centre.moved(distance_km * np.cos(2.4 * number), distance_km * np.sin(2.4 * number))
        channels += three_components(name.format(number), place, rate_hz, response)
    return channels


def _noise(level_counts: float) -> Callable[[Channel, int], Array]:
    random = np.random.default_rng(1)
    return lambda channel, samples: level_counts * random.standard_normal(samples)


def _near_source(source: Source, cache: ArrayCache) -> Recording:
    channels = _ring("XX.NS{:02}..HN", source.place, np.linspace(3, 9.5, 7), 50, ACCELEROMETER)
    medium, grid = WholeSpace(5.4, 3.1, 2.7), FrequencyGrid(4096, 0.02, 8)
    return channels, simulate(source, channels, medium, grid, (40, 60), _noise(4), amplification=2)


def _regional(source: Source, cache: ArrayCache) -> Recording:
    channels = _ring("XX.RG{:02}..BH", source.place, np.linspace(70, 300, 9), 10, BROADBAND)
    engine, grid = ModalSum(_MODEL, cap_depth_km=600, cache=cache), FrequencyGrid(1024, 1, 0.2)
    return channels, simulate(source, channels, engine, grid, (240, 260), _noise(300))


def _teleseismic(source: Source, cache: ArrayCache) -> Recording:
    channels = _ring("XX.TS{:02}..LH", source.place, np.linspace(1200, 2400, 8), 1, BROADBAND)
    engine = NormalModeSum(mode_catalogue(prem(), DEFAULT_MAX_HZ, cache))
    grid = FrequencyGrid(512, 8, 0.034)
    return channels, simulate(source, channels, engine, grid, (900, 1500), _noise(30))


def _metadata(channels: list[Channel], time: float) -> bytes:
    """Each network exists only around its own earthquake, so no job waits for another's stations."""
    described = channels_stationxml(channels, time - 7200, "Simulated; it does not exist")
    inventory = read_stationxml(described, "the scenario")
    for channel in (channel for station in inventory[0] for channel in station):
        channel.end_date = UTCDateTime(time + 7200)
    return written(inventory)


def write_scenario(folder: Path, cache: ArrayCache, on_start: Callable[[str], None]) -> list[Path]:
    """One bundle for each regime. The catalog is a little off, as real ones are."""
    recorders = {"near-source": _near_source, "regional": _regional, "teleseismic": _teleseismic}
    for regime, source in SOURCES.items():
        on_start(regime)
        channels, segments = recorders[regime](source, cache)
        trigger = Trigger(
            public_id=f"smi:quaketensor.demo/simulated/{regime}",
            time=source.time,
            latitude=source.place.latitude + 0.003,
            longitude=source.place.longitude,
            depth_km=round(1.1 * source.depth_km, 1),
            magnitude=round(source.tensor.mw - 0.1, 1),
            magnitude_type="M",
            event_type="earthquake",
            description=f"SIMULATED {regime} earthquake",
        )
        write_bundle(folder / regime, trigger, _metadata(channels, source.time), segments, _MODEL)
    return [folder / regime for regime in SOURCES]
