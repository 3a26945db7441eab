"""The samples of miniSEED 2 and 3 records. Damage costs the record that it is in."""

import io
import logging
import re
import threading
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from obspy.core.util.misc import buffered_load_entry_point

from service.clock import iso
from service.errors import InputError
from service.ingest.stations.described import plain_id
from service.ingest.stations.seed import SEED_VOLUME
from service.ingest.waveforms.miniseed import MINISEED_3_MARK, Header, find_records
from service.ingest.waveforms.segments import Segment, segments_of

log = logging.getLogger(__name__)

# ObsPy points libmseed's one global log callback at an object that lives for a single call.
LIBMSEED = threading.Lock()

_PADDING = re.compile(rb"(?:\d{6}|[ \0\r\n])*+")
_NAMED = 3  # damaged places in one warning
_SAMPLED = 20

_Found = tuple[int, Header]


def decode_miniseed(data: bytes, source: str) -> list[Segment]:
    """As `decode_records`, but raises InputError if there is no record at all."""
    if not data or next(find_records(data), None):
        return decode_records(data, source)
    try:
        return _decoded(
            data, is_checked=False
        )  # old volumes state their lengths in the headers only
    except Exception as error:  # ObsPy raises a bare Exception among others
        raise InputError(f"{source} is not readable miniSEED: {error}") from None


def decode_records(data: bytes, source: str, has_offsets: bool = True) -> list[Segment]:
    """What is damaged becomes a gap, and a warning. `has_offsets` is false if the records were
    picked from their file."""
    found, segments = list(find_records(data)), []
    damage = [f"bytes {first}-{last} hold no whole record" for first, last in _holes(data, found)]
    alike = defaultdict(list)
    for offset, header in found:
        kind = data.startswith(MINISEED_3_MARK, offset), header.is_time_doubted
        alike[kind].append((offset, header))
    for (_, is_time_doubted), records in alike.items():
        bad = list[_Found]()
        decoded = _salvaged(data, records, bad, is_checked=True)
        segments += [replace(each, is_time_doubted=is_time_doubted) for each in decoded]
        for offset, header in bad:
            place = f" at byte {offset}" * has_offsets
            damage.append(
                f"the record{place}, of {header.channel} at {iso(header.start)}, is corrupt"
            )
    if damage:
        more = f"; and {len(damage) - _NAMED} more" * (len(damage) > _NAMED)
        log.warning("%s: %s%s; the rest is used", source, "; ".join(damage[:_NAMED]), more)
    return segments


def _holes(data: bytes, found: list[_Found]) -> list[tuple[int, int]]:
    """Blank records, and the headers of a full SEED volume, are none."""
    first = found[0][0] if found and SEED_VOLUME.match(data) else 0
    ends = [first, *(offset + header.length for offset, header in found)]
    between = zip(ends, [*(offset for offset, _ in found), len(data)], strict=True)
    return [(a, b) for a, b in between if a < b and not _PADDING.fullmatch(data, a, b)]


def _salvaged(
    data: bytes, records: Sequence[_Found], bad: list[_Found], is_checked: bool
) -> list[Segment]:
    """Halves the records until the bad ones stand alone, and adds those to `bad`."""
    try:
        return _decoded(b"".join(data[at : at + h.length] for at, h in records), is_checked)
    except Exception:  # two C libraries, each with errors of its own
        if len(records) == 1:
            bad += records
            return []
    is_checked = is_checked and not _is_check_unfilled(data, records)
    halves = records[: len(records) // 2], records[len(records) // 2 :]
    return [segment for half in halves for segment in _salvaged(data, half, bad, is_checked)]


def _is_check_unfilled(data: bytes, records: Sequence[_Found]) -> bool:
    """Some digitisers never write the last sample that Steim's check compares with."""
    if len(records) < _SAMPLED:
        return False
    for at, header in records[:: len(records) // _SAMPLED]:
        try:
            _decoded(data[at : at + header.length], is_checked=True)
        except _IntegrityError:
            continue
        except Exception:  # as above
            return False
        return False
    return True


class _IntegrityError(ValueError):
    pass


def _decoded(records: bytes, is_checked: bool) -> list[Segment]:
    if records.startswith(MINISEED_3_MARK):
        return _decoded_3(records)
    # The reader that ObsPy registers. `obspy.read` would spend twice as long again on finding it.
    read = buffered_load_entry_point("obspy", "obspy.plugin.waveform.MSEED", "readFormat")
    with LIBMSEED, warnings.catch_warnings(record=True, action="always") as caught:
        stream = read(io.BytesIO(records))
    if is_checked and any("integrity check" in str(each.message) for each in caught):
        raise _IntegrityError
    return segments_of(stream)


def _decoded_3(records: bytes) -> list[Segment]:
    import pymseed

    with pymseed.MS3TraceList.from_buffer(records, unpack_data=True) as traces:
        return [
            Segment(
                plain_id(".".join(pymseed.sourceid2nslc(trace.sourceid))),
                piece.starttime_seconds,
                1 / piece.samprate,
                np.array(piece.np_datasamples),
            )
            for trace in traces
            for piece in trace
            if piece.samprate > 0 and piece.sampletype in ("i", "f", "d") and piece.numsamples
        ]
