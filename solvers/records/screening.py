"""Faults that show in one channel's counts, before any synthetic is known."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from solvers.records import faults
from solvers.records.channel import Channel, Reason, Record, UnusableError
from solvers.records.filters import Band
from solvers.settings import Section

_MIN_LEAD_S = 1.0


class ScreeningSettings(Section):
    max_velocity_m_s: float = Field(default=0.01, gt=0)
    """A seismometer that moves faster than this is taken to be saturated."""
    max_gap_periods: float = Field(default=0.1, ge=0)
    """A gap up to this share of the shortest period is bridged; a longer one rejects the channel."""
    min_response_level: float = Field(default=0.01, gt=0, le=1)
    """A sensor is used down to the frequency at which its response falls to this share."""


def check_band(channel: Channel, band: Band, settings: ScreeningSettings) -> None:
    level = settings.min_response_level
    lowest_hz = 0.0 if channel.insisted else channel.response.lowest_usable_hz(level)
    highest_hz = channel.sample_rate_hz / 4
    if band.low_hz < lowest_hz or band.high_hz > highest_hz:
        raise UnusableError(
            Reason.SENSOR_BAND,
            f"the channel is usable at {lowest_hz:.2g}-{highest_hz:.2g} Hz, "
            f"not at {band.low_hz:.2g}-{band.high_hz:.2g} Hz",
        )


def sound_stretch(
    record: Record,
    onset_s: float,
    end_s: float,
    band: Band,
    settings: ScreeningSettings,
    strongest_by_s: float = math.inf,
) -> Record:
    """The part of a record between its last fault before `onset_s` and its first one after.

    Raises UnusableError unless that reaches `end_s`. The event's own shaking has passed its peak
    by `strongest_by_s`, so stronger shaking after that is another earthquake's. A channel that
    an analyst insists on only has to have samples that vary; its gaps are bridged.
    """
    check_band(record.channel, band, settings)
    bridge_s = math.inf if record.channel.insisted else settings.max_gap_periods / band.high_hz
    record = _unbroken(record, onset_s, end_s, bridge_s)
    if len(np.unique(record.between(onset_s, end_s).counts[::3])) <= 3:
        raise UnusableError(Reason.DEAD, "the counts do not vary")
    for find in (
        faults.glitches,
        partial(faults.clipping, max_velocity_m_s=settings.max_velocity_m_s),
        partial(faults.later_earthquake, onset_s=onset_s, strongest_by_s=strongest_by_s),
    ):
        for fault in find(record):
            if fault.start_s > end_s:
                record = record.between(record.start_s, fault.start_s - 2 * record.interval_s)
                record = replace(record, cut_for=fault.reason)
            elif fault.end_s < onset_s - _MIN_LEAD_S - 2 * record.interval_s:
                record = record.between(fault.end_s + record.interval_s, record.end_s)
            elif not record.channel.insisted:
                raise UnusableError(fault.reason, f"{fault.detail}, at {fault.start_s:.1f} s")
    return record


def _unbroken(record: Record, onset_s: float, end_s: float, bridge_s: float) -> Record:
    present = np.isfinite(record.counts)
    times_s = record.times_s[present]
    if not times_s.size:
        raise UnusableError(Reason.NO_DATA, "no samples in the window")
    breaks = np.flatnonzero(np.diff(times_s) > bridge_s + 1.5 * record.interval_s)
    for first, last in zip([0, *(breaks + 1)], [*breaks, -1], strict=True):
        if times_s[first] <= onset_s - _MIN_LEAD_S and times_s[last] >= end_s:
            if not present.all():
                bridged = np.interp(record.times_s, times_s, record.counts[present])
                record = replace(record, counts=bridged)
            return record.between(times_s[first], times_s[last])
    if times_s[0] > onset_s - _MIN_LEAD_S:
        detail = f"the record starts at {times_s[0]:.1f} s; the P wave is due at {onset_s:.1f} s"
    elif times_s[-1] < end_s:
        detail = f"the record ends at {times_s[-1]:.0f} s, but is needed to {end_s:.0f} s"
    else:
        gap = next(index for index in breaks if times_s[index + 1] > onset_s - _MIN_LEAD_S)
        detail = f"no data from {times_s[gap]:.1f} s to {times_s[gap + 1]:.1f} s after the origin"
    raise UnusableError(Reason.GAP, detail)
