"""Simulated records: a source, an Earth, an instrument and noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from service.ingest.waveforms.segments import Segment
from solvers.arrays import Array
from solvers.earth.geometry import Place, path_between
from solvers.greens.interface import FrequencyGrid, GreensEngine, radiation
from solvers.records.channel import Channel
from solvers.records.response import Motion, Response
from solvers.records.traces import zrt_axes
from solvers.source.tensor import MomentTensor
from solvers.source.time_functions import SourceTimeFunction

BROADBAND = Response(Motion.VELOCITY, 6e8, 1.0, (0j, 0j), (-0.037 + 0.037j, -0.037 - 0.037j))
ACCELEROMETER = Response(Motion.ACCELERATION, 4e5)


@dataclass(frozen=True)
class Source:
    time: float
    place: Place
    depth_km: float
    tensor: MomentTensor
    function: SourceTimeFunction


def three_components(
    sensor: str, place: Place, rate_hz: float, response: Response
) -> list[Channel]:
    """`sensor` is a channel id without its last letter."""
    orientations = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}
    return [
        Channel(sensor + letter, place, 0, *angles_deg, rate_hz, response)
        for letter, angles_deg in orientations.items()
    ]


def simulate(
    source: Source,
    channels: Sequence[Channel],
    engine: GreensEngine,
    grid: FrequencyGrid,
    span_s: tuple[float, float],
    noise_counts: Callable[[Channel, int], Array],
    amplification: float = 1.0,
) -> list[Segment]:
    """Counts from `span_s[0]` before to `span_s[1]` after the origin, at each channel's rate."""
    places = list(dict.fromkeys(channel.place for channel in channels))
    paths = [path_between(source.place, place) for place in places]
    distances_km = np.array([path.distance_km for path in paths])
    spectra = engine.spectra(np.array([source.depth_km]), distances_km, grid)[0]
    frequencies_hz = np.maximum(grid.frequencies_hz, 1e-9)
    closing = np.cos(np.pi / 2 * np.clip(3 * frequencies_hz / frequencies_hz[-1] - 2, 0, 1)) ** 2
    shaping = amplification * closing * source.function.spectrum(frequencies_hz)
    shaping /= 2j * np.pi * frequencies_hz
    segments = []
    for channel in channels:
        index, interval_s = places.index(channel.place), 1 / channel.sample_rate_hz
        share_zrt = zrt_axes(paths[index].radial_deg) @ channel.direction_neu
        factors = source.tensor.ned @ np.tensordot(
            share_zrt, radiation(paths[index].azimuth_deg), 1
        )
        spectrum = (
            factors @ spectra[index] * shaping * channel.response.counts_per_metre(frequencies_hz)
        )
        own_grid = FrequencyGrid(round(grid.samples * grid.interval_s / interval_s), interval_s)
        waves = own_grid.to_time(spectrum)[: round(span_s[1] / interval_s)]
        lead = round(span_s[0] / interval_s)
        counts = np.concatenate([np.zeros(lead), waves - waves[0]])
        counts = np.rint(counts + noise_counts(channel, len(counts))).astype(np.int32)
        segments.append(Segment(channel.id, source.time - lead * interval_s, interval_s, counts))
    return segments
