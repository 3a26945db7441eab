"""Picks and onsets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from solvers.arrays import Array
from solvers.records.channel import Record

S_OVER_P_DELAY = 1.75
"""Where P is late against the model, S is taken to be so many times as late."""

_MIN_ONSET_CONTRAST = 3.0
_FAINTEST = 0.005  # of the peak; a digitiser's filter rings at about this level before an onset
_SHAKING_INTERVAL_S = 0.1
_ONSET_WINDOWS_S = (10.0, 4.0)


@dataclass(frozen=True)
class Pick:
    """`polarity` is 1 for a first motion up, -1 for down and 0 if unknown."""

    station: str
    phase: Literal["P", "S"]
    time_s: float
    polarity: int = 0
    is_emergent: bool = False
    """Its first motion is less sure than that of an impulsive onset."""
    amplitude: float | None = None
    """In any unit that the station's P and S share. Only their ratio is used."""
    ray: tuple[float, float, float] | None = None
    """Distance in km, azimuth, and take-off angle from straight down, where a phase file gives them."""


def change_point(samples: Array) -> int:
    """Return where the variance steps: the minimum of k ln var(x[:k]) + (n - k) ln var(x[k:])
    (Maeda, 1985). Rows of `samples` are components, and their variances add.

    >>> change_point(np.cos(np.arange(100)) * np.where(np.arange(100) < 60, 1, 30))
    60
    """
    power = (np.atleast_2d(samples) ** 2).sum(axis=0)
    floor = _FAINTEST**2 * power.max() + 1e-300
    count = np.arange(1, len(power))
    before = np.cumsum(power)[:-1]
    after = np.cumsum(power[::-1])[::-1][1:]
    criterion = count * np.log(before / count + floor)
    criterion += count[::-1] * np.log(after / count[::-1] + floor)
    margin = min(4, (len(count) - 1) // 2)
    return int(count[margin + criterion[margin : len(count) - margin].argmin()])


def find_p_onset_s(
    records: Sequence[Record],
    due_s: float,
    *,
    tolerance_s: float,
    latest_s: float,
    catalog_s: float | None = None,
) -> float | None:
    """Return the catalog's pick if it is within twice the tolerance of when P is due. Otherwise pick
    the steepest component, from one tolerance before that time until `latest_s`."""
    if catalog_s is not None and abs(catalog_s - due_s) <= 2 * tolerance_s:
        return catalog_s
    steepest = max(records, key=lambda record: abs(record.channel.dip_deg))
    return p_onset_s(steepest, due_s - tolerance_s, latest_s)


def p_onset_s(record: Record, earliest_s: float, latest_s: float) -> float | None:
    """Return the P onset, or None unless the record clearly steps up between the two times."""
    piece = record.between(earliest_s - 1, latest_s)
    changes = np.diff(piece.counts)  # differencing removes drift and microseism
    if len(changes) < 12:
        return None
    index, peak = change_point(changes), np.abs(changes).max()
    # A later, stronger phase can outweigh the first one, so look again at what precedes it.
    while index > 24:
        earlier = change_point(changes[: index - 2])
        is_inside = piece.start_s + earlier * piece.interval_s >= earliest_s
        is_audible = np.abs(changes[: index - 2]).max() > 4 * _FAINTEST * peak
        if not (is_inside and is_audible and _is_clear_step(changes[:index], earlier)):
            break
        changes, index = changes[:index], earlier
    onset_s = piece.start_s + index * piece.interval_s
    return onset_s if _is_clear_step(changes, index) and onset_s >= earliest_s else None


def onset_strength(record: Record, times_s: Array) -> Array:
    """Return how sharply shaking begins at each time: from 0 to 1, where that of the next seconds
    is ten times that of the last ones."""
    step = max(round(_SHAKING_INTERVAL_S / record.interval_s), 1)
    blocks = record.counts[: len(record.counts) // step * step].reshape(-1, step).mean(axis=1)
    power = np.diff(blocks, 2) ** 2
    if np.isnan(power).all():
        return np.zeros(len(times_s))
    total = np.cumsum(np.nan_to_num(power, nan=np.nanmedian(power)))
    clock_s = record.start_s + step * record.interval_s * (2 + np.arange(len(power)))
    before_s, after_s = _ONSET_WINDOWS_S
    then, now, soon = (np.interp(times_s + s, clock_s, total) for s in (-before_s, 0, after_s))
    ratio = (soon - now) / after_s / np.maximum((now - then) / before_s, 1e-100)
    return np.log10(np.clip(ratio, 1, 100)) / 2 * (times_s - before_s >= clock_s[0])


def _is_clear_step(samples: Array, index: int) -> bool:
    after, before = np.mean(samples[index:] ** 2), np.mean(samples[:index] ** 2)
    return bool(after >= _MIN_ONSET_CONTRAST**2 * (before + 1e-300))
