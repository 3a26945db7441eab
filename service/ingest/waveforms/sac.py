"""SAC waveform files."""

import io
import warnings

import numpy as np

from service.errors import InputError
from service.ingest.stations.inventory import wrapped_longitude
from service.ingest.stations.sites import Site
from service.ingest.waveforms.segments import Segment, segments_of
from solvers.earth.geometry import Place

_HEADER_BYTES = 632
_VERSION = slice(304, 308)
_GROUND_MOTION = {"idisp": "displacement", "ivel": "velocity", "iacc": "acceleration"}


def is_sac(start: bytes) -> bool:
    versions = {int.from_bytes(start[_VERSION], "little"), int.from_bytes(start[_VERSION], "big")}
    return len(start) >= _HEADER_BYTES and bool(versions & {6, 7})


def decode_sac(data: bytes, source: str) -> tuple[list[Segment], dict[str, Site]]:
    """The samples, and the site if the header gives it."""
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
    if sac.idep in _GROUND_MOTION and (trace.data != np.rint(trace.data)).any():
        raise InputError(f"{source} holds {_GROUND_MOTION[sac.idep]}; records must be in counts")
    segments = segments_of([trace])
    if sac.stla is None or sac.stlo is None:
        return segments, {}
    if not (abs(sac.stla) <= 90 and abs(sac.stlo) <= 360):
        raise InputError(f"{source}: STLA {sac.stla:g} and STLO {sac.stlo:g} are not a place")
    # CMPINC counts from straight up.
    dip_deg = sac.cmpinc - 90 if sac.cmpinc is not None and 0 <= sac.cmpinc <= 180 else None
    site = Site(Place(sac.stla, wrapped_longitude(sac.stlo)), sac.stel or 0, sac.cmpaz, dip_deg)
    return segments, {segment.channel: site for segment in segments}
