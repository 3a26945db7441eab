"""One station's ground motion around P and S, ready for any filter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from solvers.arrays import Array
from solvers.earth.geometry import Path
from solvers.inversion.preparation import usable_segments
from solvers.inversion.protocol import Problem, Window
from solvers.records import traces as tracing
from solvers.records.channel import Channel, Exclusion, Reason, Record
from solvers.records.filters import Band, rising_edge
from solvers.records.screening import Needs

SCREENING_BAND = Band(1.0, 2.0)
NOISE_S = 6.0

_STEEP_DEG = 60.0
_HIGHEST_HZ = 40.0
_PADDING_S, _BLOCK = 4.0, 256  # few lengths, so that stations share their filters
_TAPER_S = 0.4


@dataclass(frozen=True, eq=False)
class Seismogram:
    """`spectra` are of displacement: of Z, R and T, or of Z alone."""

    channels: tuple[Channel, ...]
    path: Path
    start_s: float
    end_s: float
    period_s: float
    spectra: Array
    lowest_hz: float
    highest_hz: float

    @property
    def station(self) -> str:
        return self.channels[0].station

    @property
    def interval_s(self) -> float:
        return self.period_s / (2 * self.spectra.shape[1] - 2)

    def index(self, time_s: float) -> int:
        """Return the index of the nearest sample that there is."""
        return round((min(max(time_s, self.start_s), self.end_s) - self.start_s) / self.interval_s)

    def between(self, series: Array, start_s: float, end_s: float) -> Array:
        """Return a stretch of one of its series."""
        return series[..., self.index(start_s) : self.index(end_s)]

    def displacement_m(self, low_hz: float, high_hz: float) -> Array:
        """Return every component through a causal band-pass."""
        return self._filtered(self.spectra, low_hz, high_hz, 0)

    def velocity_m_s(self, low_hz: float, high_hz: float, rows: slice = slice(1)) -> Array:
        """Return some components through a causal band-pass; by default the vertical."""
        return self._filtered(self.spectra[rows], low_hz, high_hz, 1)

    def as_record(self, series: Array) -> Record:
        """Return one of its series in the form that pickers take."""
        samples = series[: self.index(self.end_s)]
        return Record(self.channels[0], self.start_s, self.interval_s, samples)

    def _filtered(self, spectra: Array, low_hz: float, high_hz: float, derivative: int) -> Array:
        top_hz = self.highest_hz
        band = Band(low_hz, min(high_hz, 0.6 * top_hz), 2, (0.7 * top_hz, top_hz))
        transfer = _transfer(band, derivative, spectra.shape[1], self.period_s)
        return np.asarray(fft.irfft(spectra * transfer) / self.interval_s)


@lru_cache(maxsize=256)
def _transfer(band: Band, derivative: int, count: int, period_s: float) -> Array:
    frequencies_hz = np.arange(count) / period_s
    return band.transfer(frequencies_hz) * (2j * np.pi * frequencies_hz) ** derivative


def seismogram_of(
    problem: Problem, station: str, p_wave: Window, s_end_s: float
) -> tuple[Seismogram | None, list[Exclusion]]:
    """Return that of the station's best sensor, and why its other channels are left out.

    `p_wave` is when P may begin. A sensor that fails later, as by clipping, still gives its P wave.
    """
    records = sorted(problem.stations[station], key=lambda r: r.channel.response.sensor.motion)
    span = {"start_s": p_wave.start_s - NOISE_S - 2, "onset_s": p_wave.start_s, "end_s": s_end_s}
    whole = Needs(band=SCREENING_BAND, needed_s=s_end_s - 3, **span)
    exclusions: dict[str, Exclusion] = {}
    for needs in whole, replace(whole, needed_s=p_wave.end_s):
        options = []
        for sensor in tracing.by_sensor(records):
            segments, faults = usable_segments(problem, sensor, needs)
            exclusions = {each.channel: each for each in faults} | exclusions
            options.append(_components(segments, problem.choices.excluded))
            if len(options[-1]) == 3:
                break
        if best := max(options, key=len):
            break
    used = [record.channel.id for record in best]
    detail = "the direct waves are read on a vertical, alone or with both of its horizontals"
    return _seismogram(problem, best) if best else None, [
        exclusions.get(each.channel.id) or Exclusion(each.channel.id, Reason.NOT_NEEDED, detail)
        for each in records
        if each.channel.id not in used
    ]


def _components(segments: list[Record], excluded: Sequence[str]) -> list[Record]:
    """Three, or else a vertical, or else none. The steepest is first."""
    segments = sorted(segments, key=lambda record: -abs(record.channel.dip_deg))
    if not segments or tracing.is_excluded(segments[0].channel.sensor + "Z", excluded):
        return []
    is_whole = len(segments) == 3 and tracing.are_independent([r.channel for r in segments])
    is_whole &= len({record.interval_s for record in segments}) == 1
    is_whole &= not any(
        tracing.is_excluded(segments[-1].channel.sensor + c, excluded) for c in "RT"
    )
    return segments if is_whole else segments[:1] * (abs(segments[0].channel.dip_deg) > _STEEP_DEG)


def _seismogram(problem: Problem, records: list[Record]) -> Seismogram:
    channels, interval_s = tuple(record.channel for record in records), records[0].interval_s
    start_s, end_s = max(r.start_s for r in records), min(r.end_s for r in records)
    length = _BLOCK * int((end_s - start_s + _PADDING_S) / interval_s / _BLOCK + 1)
    period_s = length * interval_s
    kept = min(length // 2, _BLOCK // 2 * int(2.5 * _HIGHEST_HZ * period_s / _BLOCK + 1)) + 1
    frequencies_hz, spectra = np.maximum(np.arange(kept), 1e-3) / period_s, []
    for record in (each.between(start_s, end_s) for each in records):
        times_s = record.times_s
        taper = rising_edge(times_s, start_s, _TAPER_S) * rising_edge(-times_s, -end_s, _TAPER_S)
        counts = (record.counts - record.counts[: round(1 / interval_s)].mean()) * taper
        delay = np.exp(-2j * np.pi * frequencies_hz * (record.start_s - start_s))
        response = record.channel.response.counts_per_metre(frequencies_hz)
        spectra.append(fft.rfft(counts, length)[:kept] * interval_s * delay / response)
    path = problem.paths[channels[0].station]
    directions = np.array([each.direction_neu for each in channels])
    turning = (
        tracing.zrt_axes(path.radial_deg) @ np.linalg.inv(directions)
        if len(records) == 3
        else 1 / directions[:, 2:]
    )
    return Seismogram(
        channels,
        path,
        start_s,
        end_s - _TAPER_S,
        period_s,
        turning @ np.array(spectra),
        lowest_hz=max(problem.usable_band_hz[0], channels[0].response.lowest_usable_hz(0.01)),
        highest_hz=min(0.4 / interval_s, problem.usable_band_hz[1], _HIGHEST_HZ),
    )
