"""Decoded waveforms: pieces of channels, and how they join into records."""

import io
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import obspy
from obspy.io.mseed.core import _write_mseed

from service.ingest.stations.described import plain_id
from service.ingest.waveforms.miniseed import with_time_doubted
from solvers.arrays import Array
from solvers.records.channel import Channel, Record

RATE_TOLERANCE = 0.01  # between a record's header and its metadata


@dataclass(frozen=True)
class Request:
    """A channel's samples from one time to another."""

    channel: str
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Segment:
    channel: str
    start: float
    interval_s: float
    counts: Array
    is_time_doubted: bool = False
    """Whether its records flag their own time as questionable."""

    @property
    def end(self) -> float:
        return self.start + (len(self.counts) - 1) * self.interval_s

    def cut(self, start: float, end: float) -> "Segment":
        """With one sample beyond each time, where there is one."""
        first = max(int(np.floor((start - self.start) / self.interval_s)), 0)
        last = max(int(np.ceil((end - self.start) / self.interval_s)) + 1, 0)
        counts = self.counts[first:last]
        return replace(self, start=self.start + first * self.interval_s, counts=counts)


def segments_of(stream: Any) -> list[Segment]:
    """Masked samples are gaps. Traces without numbers, such as logs, are passed over."""
    return [
        Segment(
            channel=plain_id(trace.id),
            start=trace.stats.starttime.timestamp + run.start * trace.stats.delta,
            interval_s=trace.stats.delta,
            counts=np.ma.getdata(trace.data)[run],
        )
        for trace in stream
        if trace.stats.sampling_rate > 0 and trace.data.dtype.kind in "iuf" and len(trace.data)
        for run in np.ma.clump_unmasked(trace.data)
    ]


def encode_miniseed(segments: Iterable[Segment]) -> bytes:
    """In records of 512 bytes, with no loss of precision."""
    encoded = []
    for segment in segments:
        counts, output = segment.counts, io.BytesIO()
        is_integer = counts.dtype.kind == "i"
        small_steps = is_integer and np.abs(np.diff(counts.astype(float), prepend=0)).max() < 2**29
        trace = obspy.Trace(np.ascontiguousarray(counts, np.int32 if is_integer else None))
        trace.id, trace.stats.delta = segment.channel, segment.interval_s
        trace.stats.starttime = obspy.UTCDateTime(segment.start)
        encoding = "STEIM2" if small_steps else trace.data.dtype.name.upper()
        _write_mseed(obspy.Stream([trace]), output, reclen=512, encoding=encoding, byteorder=">")
        records = output.getvalue()
        encoded.append(with_time_doubted(records) if segment.is_time_doubted else records)
    return b"".join(encoded)


def rate_hz_of(segments: Iterable[Segment]) -> float:
    """That of one channel's longest segment, on whose time steps they are joined."""
    return 1 / max(segments, key=lambda segment: len(segment.counts)).interval_s


def by_channel(segments: Iterable[Segment]) -> dict[str, list[Segment]]:
    channels = defaultdict(list)
    for segment in segments:
        channels[segment.channel].append(segment)
    return dict(channels)


def within(segments: Iterable[Segment], requests: Iterable[Request]) -> list[Segment]:
    available = by_channel(segments)
    pieces = (s.cut(r.start, r.end) for r in requests for s in available.get(r.channel, ()))
    return [piece for piece in pieces if len(piece.counts) > 1]


def still_missing(requests: Iterable[Request], segments: Iterable[Segment]) -> list[Request]:
    """For each request, the span from its first hole to its last."""
    available, missing = by_channel(segments), []
    for request in requests:
        holes, reached, slack_s = [], request.start, 0.0
        for segment in sorted(available.get(request.channel, ()), key=lambda each: each.start):
            slack_s = 1.5 * segment.interval_s
            if reached + slack_s < segment.start and reached < request.end:
                holes.append((reached, min(segment.start, request.end)))
            reached = max(reached, segment.end)
        if reached + slack_s < request.end:
            holes.append((reached, request.end))
        if holes:
            missing.append(Request(request.channel, holes[0][0], holes[-1][1]))
    return missing


def join(channel: Channel, segments: Sequence[Segment], origin_time: float) -> Record:
    """One record on the time steps of the longest segment, which also wins where they overlap.

    Segments at quite another sample rate are left out, and so become gaps.
    """
    ordered = sorted(segments, key=lambda segment: len(segment.counts))
    longest = ordered[-1]
    step_s = longest.interval_s
    ordered = [segment for segment in ordered if abs(segment.interval_s / step_s - 1) < 1e-3]
    spans = [
        (round((s.start - longest.start) / step_s), round((s.end - longest.start) / step_s))
        for s in ordered
    ]
    first = min(span[0] for span in spans)
    counts = np.full(max(span[1] for span in spans) - first + 1, np.nan)
    for segment, (begin, end) in zip(ordered, spans, strict=True):
        nearest = np.rint(np.linspace(0, len(segment.counts) - 1, end - begin + 1)).astype(int)
        counts[begin - first : end - first + 1] = segment.counts[nearest]
    counts[np.isinf(counts)] = np.nan
    channel = replace(channel, sample_rate_hz=1 / step_s)
    return Record(channel, longest.start + first * step_s - origin_time, step_s, counts)
