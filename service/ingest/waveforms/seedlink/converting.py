"""The buffer holds miniSEED 2 only."""

import numpy as np

from service.ingest.waveforms.decoding import LIBMSEED
from service.ingest.waveforms.miniseed import MINISEED_3_MARK, find_records, split_records
from service.ingest.waveforms.segments import Segment, encode_miniseed

_LONGEST_CODES = (2, 5, 2, 3)


def as_miniseed_2(payload: bytes) -> list[bytes]:
    """What cannot be converted is passed on, to count as corrupt."""
    if not payload.startswith(MINISEED_3_MARK):
        return [payload]
    from pymseed import MS3Record, sourceid2nslc

    try:
        record = MS3Record.parse(payload, unpack_data=True)
        codes, counts = sourceid2nslc(record.sourceid), np.array(record.np_datasamples)
        (_, header), start = next(find_records(payload)), record.starttime / 1e9
        segment = Segment(
            ".".join(codes), start, 1 / record.samprate, counts, header.is_time_doubted
        )
        if all(len(code) <= most for code, most in zip(codes, _LONGEST_CODES, strict=True)):
            with LIBMSEED:
                return [each for _, each in split_records(encode_miniseed([segment]))]
    except Exception:  # two C libraries, each with errors of its own
        pass
    return [payload]
