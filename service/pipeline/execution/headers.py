"""What the headers of records say against their own use: a wrong rate, or a clock in doubt."""

from collections.abc import Mapping, Sequence

from service.errors import some_of
from service.ingest.waveforms.segments import RATE_TOLERANCE, Segment, rate_hz_of
from solvers.records.channel import Channel, Exclusion, Reason

_FASTEST_HZ = 10_000.0


def doubts_of_headers(
    channels: Sequence[Channel], segments: Mapping[str, list[Segment]]
) -> tuple[dict[str, Exclusion], list[str]]:
    """The channels to leave out, by id, and notes for the solution."""
    mistimed, notes = _doubted_clocks(channels, segments)
    return {each.channel: each for each in (*mistimed, *_too_fast(channels, segments))}, notes


def _too_fast(
    channels: Sequence[Channel], segments: Mapping[str, list[Segment]]
) -> list[Exclusion]:
    """Records may have been decimated on purpose, but a rate above the described one is a fault."""
    found = []
    for channel in (each for each in channels if each.id in segments):
        rate_hz = rate_hz_of(segments[channel.id])
        if rate_hz > (1 + RATE_TOLERANCE) * channel.sample_rate_hz:
            detail = (
                f"it is recorded at {rate_hz:g} Hz, but described at {channel.sample_rate_hz:g} Hz"
            )
            found.append(Exclusion(channel.id, Reason.BAD_METADATA, detail))
        elif rate_hz > _FASTEST_HZ:
            detail = f"it is recorded at {rate_hz:g} Hz; the limit is {_FASTEST_HZ:g} Hz"
            found.append(Exclusion(channel.id, Reason.BAD_METADATA, detail))
    return found


def _doubted_clocks(
    channels: Sequence[Channel], segments: Mapping[str, list[Segment]]
) -> tuple[list[Exclusion], list[str]]:
    """Exclusions and notes. Some digitisers flag every record, so where most stations are flagged
    the flag tells nothing, and the fit must find the wrong clocks."""
    recorded = [each for each in channels if each.id in segments]
    flagged = [c for c in recorded if any(each.is_time_doubted for each in segments[c.id])]
    stations = sorted({channel.station for channel in flagged})
    if 2 * len(stations) > len({channel.station for channel in recorded}):
        return [], [f"the records of {some_of(stations)} flag their time as questionable"]
    detail = "its records flag their time as questionable"
    return [Exclusion(c.id, Reason.TIMING, detail) for c in flagged if not c.force_included], []
