"""SEED volumes: control headers, and in a full one data records after them."""

import io
import re
from typing import Any

from obspy import read_inventory

SEED_VOLUME = re.compile(rb"\d{6}V[ *]0(10|08|05)")

_SHORTEST_RECORD_BYTES = 256
_DATA_RECORD = re.compile(rb"[\d \0]{6}[DRQM][ \0]")


def header_bytes(volume: bytes) -> int:
    """How much of it comes before its first data record."""
    exponent = volume[19:21].strip()
    step = max(2 ** int(exponent), _SHORTEST_RECORD_BYTES) if exponent.isdigit() else 4096
    starts = range(0, len(volume), step)
    return next((offset for offset in starts if _DATA_RECORD.match(volume, offset)), len(volume))


def read_seed(volume: bytes, source: str) -> Any:
    return read_inventory(io.BytesIO(volume[: header_bytes(volume)]), "SEED")
