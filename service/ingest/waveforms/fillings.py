"""Samples that no sensor recorded: what a converter or a server has put in the place of a gap.

Gaps are filled with a marker such as -2^31, with a constant, or with a straight line. A constant
or a line is told from quiet ground by the lively samples right beside it.
"""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from service.errors import some_of
from service.ingest.waveforms.segments import Segment
from solvers.arrays import Array

log = logging.getLogger(__name__)

_LIMIT_32_BIT = 2**31 - 1
_FLOAT_MARKER = 1e19  # NumPy fills masked floats with 1e20
_FLOAT_ROUNDING = 1e-6  # of the largest sample
_SHORTEST_CONSTANT, _SHORTEST_LINE, _LONGEST_SIDE = 4, 10, 64  # samples
_STRAIGHT_STEPS = 2.0
# Where a smooth wave passes its inflection, its sides bend 16 times as much as the stretch between.
_LIVELY_STEPS = 20 * _STRAIGHT_STEPS
_ODDS = 1e9  # against a short constant arising by chance
_TRUSTED_LINE = 50  # samples; in real records, shorter lines arise by chance between larger waves
_ABRUPT_SHARE = 0.1
_NEAR_RAIL = 0.15  # of the range of the other samples


def without_fillings(segments: Iterable[Segment], source: str) -> list[Segment]:
    """The segments, split where they were filled in. A warning names the channels."""
    pieces, filled = [], set()
    for segment in segments:
        own = [
            piece
            for part in _split(segment, _markers(segment.counts))
            for piece in _split(part, _filled_runs(part.counts))
        ]
        if sum(len(piece.counts) for piece in own) < len(segment.counts):
            filled.add(segment.channel)
        pieces += own
    if filled:
        log.warning(
            "%s: %s hold samples that no sensor recorded; these are taken for gaps",
            *(source, some_of(sorted(filled))),
        )
    return pieces


def _split(segment: Segment, is_gap: Array) -> Iterator[Segment]:
    if not is_gap.any():
        yield segment
        return
    for first, end in zip(*_runs(~is_gap), strict=True):
        start = segment.start + first * segment.interval_s
        yield replace(segment, start=start, counts=segment.counts[first:end])


def _runs(is_in: Array) -> tuple[Array, Array]:
    """The first index of each run of true values, and the index after its last."""
    edges = np.flatnonzero(np.diff(is_in, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _markers(counts: Array) -> Array:
    sizes = np.abs(counts, dtype=float)
    is_marker = ~(sizes < _FLOAT_MARKER)
    at_limit = (sizes >= _LIMIT_32_BIT) & (sizes <= _LIMIT_32_BIT + 1)
    # A digitiser that clips there has other samples nearly as large.
    if at_limit.any() and sizes[~(is_marker | at_limit)].max(initial=0) < _LIMIT_32_BIT / 2:
        return np.asarray(is_marker | at_limit)
    return np.asarray(is_marker)


def _filled_runs(counts: Array) -> Array:
    values, is_filled = counts.astype(float), np.zeros(len(counts), bool)
    bends = np.abs(np.diff(values, 2))
    rounding = _FLOAT_ROUNDING * np.abs(values).max(initial=0) if counts.dtype.kind == "f" else 0
    step = bends.min(initial=np.inf, where=bends > rounding)  # the record's resolution
    if np.isinf(step):
        return is_filled
    runs = [*_constant_runs(values, step), *_straight_runs(values, bends, step)]
    for run in runs:
        is_filled[run] = True
    if runs and len(live := values[~is_filled]):
        rails, near = np.array([live.min(), live.max()]), _NEAR_RAIL * np.ptp(live)
        for run in runs:
            off_rails = np.abs(values[run, None] - rails).max(axis=0)
            if values[run].any() and off_rails.min() <= near:
                is_filled[run] = False  # clipping, which screening must see
    return is_filled


def _constant_runs(values: Array, step: float) -> list[slice]:
    """Waves on one side are enough if they start or stop abruptly, as at a padded end."""
    firsts, lasts = _long_runs(np.diff(values) == 0, 1, _SHORTEST_CONSTANT)
    if not len(firsts):
        return []
    lengths, is_filled = lasts - firsts + 1, np.zeros(len(firsts), bool)
    lively = step * np.maximum(_LIVELY_STEPS, _ODDS ** (1 / (lengths - 2)))
    # Waves may pass through the constant just as they are cut off, so three samples are looked at.
    for edges, outward, near in (firsts, -1, 3), (lasts, 1, 1):
        side = _side(values, edges, outward * lengths)
        nearest = values.take(edges[:, None] + outward * np.arange(near + 1), mode="clip")
        is_abrupt = np.ptp(nearest, axis=1) > _ABRUPT_SHARE * np.ptp(side, axis=1)
        is_filled |= is_abrupt & (_departure(side) > lively)
    return list(map(slice, firsts[is_filled], lasts[is_filled] + 1))


def _straight_runs(values: Array, bends: Array, step: float) -> list[slice]:
    firsts, lasts = _long_runs(bends <= _STRAIGHT_STEPS * step, 2, _SHORTEST_LINE)
    if not len(firsts):
        return []
    lengths = lasts - firsts + 1
    lively = step * _LIVELY_STEPS * np.maximum(1, _TRUSTED_LINE / lengths) ** 2
    is_between_waves = _departure(_side(values, firsts, -lengths)) > lively
    is_between_waves &= _departure(_side(values, lasts, lengths)) > lively
    runs = map(slice, firsts[is_between_waves], lasts[is_between_waves] + 1)
    return [run for run in runs if _departure(values[run]) <= _STRAIGHT_STEPS * step]


def _long_runs(is_in: Array, order: int, shortest: int) -> tuple[Array, Array]:
    """First and last samples of the runs of differences of an order. Of these, n span n + order."""
    firsts, ends = _runs(is_in)
    is_long = ends + order - firsts >= shortest
    return firsts[is_long], ends[is_long] + order - 1


def _side(values: Array, edges: Array, reaches: Array) -> Array:
    """For each run, a row of samples from its edge outward, for as long as the run lasts."""
    offsets = np.clip(reaches, -_LONGEST_SIDE, _LONGEST_SIDE)[:, None] * np.linspace(0, 1, 17)
    return np.asarray(values.take(edges[:, None] + np.rint(offsets).astype(int), mode="clip"))


def _departure(rows: Array) -> Array:
    """From the straight line between each row's ends."""
    chords = np.linspace(rows[..., 0], rows[..., -1], rows.shape[-1], axis=-1)
    return np.asarray(np.abs(rows - chords).max(axis=-1))
