"""The start of each station's P wave, from which an analyst judges its first motion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from service.ingest.waveforms.segments import Segment, join
from service.pipeline.execution.runner import Runner
from service.publish.arrival_rows import ArrivalRow
from service.publish.documents import Document
from service.web.desk.channels import Attempt, Scene, arrivals_s
from service.web.desk.rows import drawn
from solvers.earth.geometry import Path
from solvers.records.channel import Channel, Record
from solvers.records.filters import Band, displacement_m
from solvers.records.picks import p_onset_s

_LOW_HZ, _HIGH_HZ = 0.7, 16.0
_STEEP_DEG = 60.0
_SURFACE_KM_S = 4.0  # of P, from sea level to the station
_WIDE_S, _NARROW_S = 1.0, 0.35  # how far either way an onset is looked for
_AROUND_ONSET_S, _AROUND_PREDICTION_S = 0.6, 1.2
_SAMPLES = 300


@dataclass(frozen=True)
class _PWave:
    """`velocity` holds the upward ground velocity in m/s. If the method found an onset, `due_s`
    includes its delay."""

    velocity: Record
    due_s: float
    is_timed: bool

    def onset_s(self, shift_s: float, reach_s: float) -> float | None:
        middle_s = self.due_s + shift_s
        return p_onset_s(self.velocity, middle_s - reach_s, middle_s + reach_s)


def verticals_of(attempt: Attempt, scene: Scene) -> dict[str, Channel]:
    """Return, by station, the channel that its first motion was read on, or else its fastest
    vertical. An attempt at first motions that gave no solution has those of all stations."""
    readings, found = {each.station: each.channels for each in attempt.arrivals}, {}
    is_any = scene.is_of_first_motions and not readings
    for station in (each for each in scene.stations if is_any or each.name in readings):
        channels = (each.channel for each in station.epochs if isinstance(each.channel, Channel))
        if verticals := [each for each in channels if abs(each.dip_deg) > _STEEP_DEG]:
            read = readings.get(station.name, ())
            found[station.name] = max(verticals, key=lambda c: (c.id in read, c.sample_rate_hz))
    return found


def first_motion_rows(
    attempt: Attempt, scene: Scene, segments: Mapping[str, Sequence[Segment]], runner: Runner
) -> list[Document]:
    """Return each station's first motion with its P wave, the nearest first. A station that gave
    only a pick has no record."""
    readings, verticals = {a.station: a for a in attempt.arrivals}, verticals_of(attempt, scene)
    rows = {name: _row(name, each, each) for name, each in readings.items()}
    waves = {}
    for station in (each for each in scene.stations if each.name in verticals):
        name, channel = station.name, verticals[station.name]
        rows.setdefault(name, _row(name, station.path, None))
        delay_s = readings[name].p_delay_s if name in readings else None
        due_s = arrivals_s(scene, station, runner)[0] + channel.elevation_km / _SURFACE_KM_S
        due_s += delay_s or 0
        if channel.id in segments:
            record = join(channel, segments[channel.id], attempt.trigger.time)
            if velocity := _upward_velocity(record, due_s):
                waves[name] = _PWave(velocity, due_s, is_timed=delay_s is not None)
    shift_s = _common_shift_s([each for each in waves.values() if each.is_timed])
    for name, wave in waves.items():
        rows[name] |= _around_p(wave, shift_s)
    return sorted(rows.values(), key=lambda row: row["distance_km"])


def _row(name: str, ray: Path | ArrivalRow, reading: ArrivalRow | None) -> Document:
    return {
        "station": name,
        "distance_km": round(ray.distance_km, 2),
        "azimuth_deg": round(ray.azimuth_deg, 1),
        "polarity": reading.polarity if reading else 0.0,
        "reader": reading and reading.reader,
        "disagrees": bool(reading and reading.disagrees),
        "channel": None,
        "p_s": None,
        "is_onset": False,
        "record": None,
    }


def _upward_velocity(record: Record, due_s: float) -> Record | None:
    """Over the stretch without a gap in which P is due, through a causal filter. The channel's dip
    and response are taken out, so a sensor that is described as upside down is set right."""
    gaps_s, step_s = record.times_s[~np.isfinite(record.counts)], record.interval_s
    start_s = max([record.start_s, due_s - 10, *(gaps_s[gaps_s <= due_s] + step_s)])
    end_s = min([record.end_s, due_s + 6, *(gaps_s[gaps_s >= due_s] - step_s)])
    top_hz = 0.4 / step_s
    if start_s > due_s - 1 or end_s < due_s + 0.5 or top_hz < 4 * _LOW_HZ:
        return None
    piece = record.between(start_s, end_s)
    band = Band(_LOW_HZ, min(_HIGH_HZ, 0.6 * top_hz), 2, (0.7 * top_hz, top_hz))
    motion_m = displacement_m(piece, band, due_s - 0.5, piece.times_s)
    upward = -np.sign(record.channel.dip_deg)
    return replace(piece, counts=upward * np.gradient(motion_m, step_s))


def _common_shift_s(waves: Sequence[_PWave]) -> float:
    """The method's delays count from an origin time that it fitted, which is found again here."""
    pairs = ((wave.onset_s(0, _WIDE_S), wave.due_s) for wave in waves)
    return float(np.median([found - due for found, due in pairs if found is not None] or [0]))


def _around_p(wave: _PWave, shift_s: float) -> Document:
    onset_s = wave.onset_s(shift_s, _NARROW_S if wave.is_timed else _WIDE_S)
    is_onset = wave.is_timed or onset_s is not None
    p_s = wave.due_s + shift_s if onset_s is None else onset_s
    half_s = _AROUND_ONSET_S if is_onset else _AROUND_PREDICTION_S
    times_s, velocity = p_s + np.linspace(-half_s, half_s, _SAMPLES), wave.velocity
    values_m_s = np.interp(times_s, velocity.times_s, velocity.counts, np.nan, np.nan)
    return {
        "channel": velocity.channel.id,
        "p_s": round(p_s, 3),
        "is_onset": is_onset,
        "record": drawn(values_m_s, times_s[0], times_s[1] - times_s[0]),
    }
