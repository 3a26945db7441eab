"""SAC waveform files."""

import io
import logging
import warnings

import numpy as np

from service.errors import InputError
from service.ingest.stations.described import stated_azimuth_deg, wrapped_longitude
from service.ingest.stations.sites import Site, Sites
from service.ingest.waveforms.segments import Segment, segments_of
from solvers.earth.geometry import Place

log = logging.getLogger(__name__)

_HEADER_RANK = 1  # metadata files go first
_HEADER_BYTES = 632
_VERSION = slice(304, 308)
_GROUND_MOTION = {"idisp": "displacement", "ivel": "velocity", "iacc": "acceleration"}


def is_sac(start: bytes) -> bool:
    versions = {int.from_bytes(start[_VERSION], "little"), int.from_bytes(start[_VERSION], "big")}
    return len(start) >= _HEADER_BYTES and bool(versions & {6, 7})


def decode_sac(data: bytes, source: str, are_counts: bool) -> tuple[list[Segment], Sites]:
    """The samples, and what the header says of the site."""
    from obspy.io.sac import SACTrace

    try:
        with warnings.catch_warnings(action="ignore"):
            sac = SACTrace.read(io.BytesIO(data))
            sac.reftime  # noqa: B018 - raises if it is not set, where ObsPy would assume 1970
            trace = sac.to_obspy_trace()
    except Exception as error:  # ObsPy raises several kinds
        raise InputError(f"{source} is not a readable SAC file: {error}") from None
    if sac.leven is False or sac.iftype not in ("itime", None):
        raise InputError(f"{source} is not an evenly sampled time series")
    if not sac.kstnm or not sac.kcmpnm:
        raise InputError(f"{source} does not name its channel: set KNETWK, KSTNM and KCMPNM")
    if are_counts and sac.idep in _GROUND_MOTION and (trace.data != np.rint(trace.data)).any():
        raise InputError(
            f"{source} holds {_GROUND_MOTION[sac.idep]}; records must be in counts unless their "
            "unit is stated, as with --unit nm/s"
        )
    segments, place = segments_of([trace]), None
    if sac.stla is not None and sac.stlo is not None:
        if abs(sac.stla) <= 90 and abs(sac.stlo) <= 360:
            place = Place(sac.stla, wrapped_longitude(sac.stlo))
        else:
            log.warning("%s: STLA %g and STLO %g are not a place", source, sac.stla, sac.stlo)
    # CMPINC counts from straight up. Some programs put SEED's dip there, which shows in a horizontal.
    dip_deg = sac.cmpinc - 90 if sac.cmpinc is not None and 0 <= sac.cmpinc <= 180 else None
    dip_deg = 0.0 if sac.cmpinc == 0 and sac.kcmpnm[-1] in "NE" else dip_deg
    azimuth_deg = stated_azimuth_deg(sac.cmpaz)
    site = Site(source, place, sac.stel or 0, azimuth_deg, dip_deg, rank=_HEADER_RANK)
    return segments, {segment.channel: [site] for segment in segments}
