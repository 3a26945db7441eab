"""The IASPEI Seismic Format: an IMS1.0 bulletin with the mechanism in formatted comments.

Moments are in N m, times ten to the power `sc`. A value that we lack is left blank.
"""

import base64
import hashlib
import math
import re
import textwrap
from collections.abc import Iterable, Iterator

from service.config.schema import PublisherSettings
from service.publish.documents import Document, has_mw
from service.publish.entries import Entry
from service.publish.formats.gcmt.conventions import plain_line, rounded_origin
from service.publish.regions import region_name

_ORIGINS = (
    "   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth   Err Ndef Nsta "
    "Gap  mdist  Mdist Qual   Author      OrigID"
)
_MAGNITUDES = "Magnitude  Err Nsta Author      OrigID"
_TENSOR = " (#MOMTENS sc    M0 fCLVD    MRR    MTT    MPP    MRT    MTP    MPR NST1 NST2 Author   )"
_ERRORS = " (#             eM0 eCLVD    eRR    eTT    ePP    eRT    eTP    ePR NCO1 NCO2 Duration )"
_PLANES = " (#FAULT_PLANE Typ Strike   Dip    Rake  NP  NS Plane Author   )"
_AXES = " (#PRINAX sc  T_val T_azim  T_pl  B_val B_azim  B_pl  P_val P_azim  P_pl Author   )"
_COMMENT_COLUMNS = 76


def isf(entries: Iterable[Entry], publisher: PublisherSettings) -> Iterator[bytes]:
    title = f"Moment tensors and focal mechanisms of {plain_line(publisher.agency)}"
    yield f"DATA_TYPE BULLETIN IMS1.0:short\n{title}\n".encode()
    for entry in entries:
        yield "".join(f"{line}\n" for line in _event(entry, publisher)).encode()
    yield b"\nSTOP\n"


def _event(entry: Entry, publisher: PublisherSettings) -> list[str]:
    """No program reads a comment, so a withdrawn solution loses its centroid, Mw and mechanism."""
    result, trigger, standing = entry.summary, entry.trigger, entry.standing
    author = _code(result.get("author") or publisher.agency, 9)
    agency = _code(trigger["agency"], 9)
    origin_id, centroid_id = (_id(f"{entry.event_id}/{standing.version}/{part}") for part in "hc")
    region = plain_line(f"{entry.state.mark} {region_name(trigger)}")[:65]
    kind = "ke" if trigger["event_type"] == "earthquake" else "uk"
    lines = [
        "",
        f"Event {_id(entry.event_id)} {region}",
        "",
        _ORIGINS,
        f"{_place(trigger):<115}{kind} {agency:<9} {origin_id}",
        " (#PRIME)",
        *_remarks(entry),
    ]
    magnitudes = []
    if trigger["magnitude"] is not None:
        name = _code(trigger["magnitude_type"], 5, "M")
        magnitudes.append(f"{name:<6}{trigger['magnitude']:4.1f}{'':10}{agency:<9} {origin_id}")
    if not standing.withdrawal and has_mw(result):
        stations = _field(result.get("station_count") or None, 4)
        lines += [
            f"{_place(result)}{' ' if result.get('depth_90_km') else 'f'}{'':11}{stations} "
            f"{_field(result.get('azimuthal_gap_deg'), 3)}{'':15}"
            f"{'m' if standing.is_reviewed else 'a'} i {kind} {author:<9} {centroid_id}",
            " (#CENTROID)",
            *_tensor(result, author),
        ]
        magnitudes.append(
            f"Mw   {'>' if result.get('is_lower_bound') else ' '}{result['mw']:4.1f} "
            f"{_field(result.get('mw_sigma'), 3, 1)} {stations} {author:<9} {centroid_id}"
        )
    if not standing.withdrawal:
        lines += [*_planes(result, author), *_axes(result, author)]
    return [*lines, "", _MAGNITUDES, *magnitudes] if magnitudes else lines


def _id(name: str) -> str:
    """Ids have eight columns, so ours is in a comment and this is a digest of it."""
    return base64.b32encode(hashlib.sha256(name.encode()).digest())[:8].decode()


def _code(text: str, width: int, otherwise: str = "UNKNOWN") -> str:
    return re.sub(r"[^\w.-]", "", plain_line(text))[:width] or otherwise


def _field(value: float | None, width: int, decimals: int = 0) -> str:
    text = "" if value is None else f"{value:.{decimals}f}"
    return text.rjust(width) if len(text) <= width else " " * width


def _place(origin: Document) -> str:
    """Return an origin's line up to its depth."""
    time, _ = rounded_origin(origin, 2)
    return (
        f"{time:%Y/%m/%d %H:%M:%S}.{round(time.microsecond / 1e4):02d}{'':14}"
        f"{origin['latitude']:8.4f} {origin['longitude']:9.4f}{'':17}"
        f"{_field(origin['depth_km'], 5, 1)}"
    )


def _remarks(entry: Entry) -> list[str]:
    """Brackets would end a comment, and # or + would start a formatted one."""
    standing = entry.standing
    review = "reviewed" if standing.is_reviewed else "automatic"
    remarks = [
        entry.caveat,
        f"Solution {entry.event_id} version {standing.version}, grade {standing.grade}, "
        f"{review}, {standing.stage}",
        f"Catalog id {entry.trigger['public_id']}",
        standing.dispute and f"Disputed: {standing.dispute}",
    ]
    harmless = str.maketrans("()#+", "[]  ")
    return [
        f" ({line})"
        for remark in remarks
        for line in textwrap.wrap(plain_line(remark).translate(harmless), _COMMENT_COLUMNS)
    ]


def _exponent(result: Document) -> int:
    """The power of ten that keeps every moment below ten once it is rounded."""
    lengths_nm = (abs(axis["length_nm"]) for axis in result["principal_axes"].values())
    return math.floor(math.log10(1.001 * max(result["moment_nm"], *lengths_nm)))


def _tensor(result: Document, author: str) -> list[str]:
    """Stations count as of the first type for body waves, and else as of the second."""
    exponent = _exponent(result)
    rr, tt, pp, rt, rp, tp = (element_nm / 10**exponent for element_nm in result["tensor_use_nm"])
    elements = " ".join(f"{element:6.3f}" for element in (rr, tt, pp, rt, tp, rp))

    def counted(name: str) -> str:
        count = _field(result.get(name) or None, 4)
        is_of_body_waves = result.get("waves") in ("P waves", "body waves")
        return f"{count}     " if is_of_body_waves else f"     {count}"

    duration_s = (result.get("source_function") or {}).get("duration_s")
    return [
        _TENSOR,
        _ERRORS,
        f" (#{'':8}{exponent:2d} {result['moment_nm'] / 10**exponent:5.3f} "
        f"{abs(result['decomposition']['clvd']):5.3f} {elements} {counted('station_count')} "
        f"{author:<9})",
        f" (#{'':65}{counted('trace_count')} {_field(duration_s or None, 8, 2)} )",
    ]


def _planes(result: Document, author: str) -> list[str]:
    """Which of the two is the fault is not known, and stays blank."""
    is_of_first_motions = result.get("method") == "first-motion" or not has_mw(result)
    kind = "FM" if is_of_first_motions else "BDC"
    count = (result.get("first_motions") or {}).get("count") if is_of_first_motions else None
    first, second = (
        "{strike_deg:6.2f} {dip_deg:5.2f} {rake_deg:7.2f}".format(**plane)
        for plane in result["nodal_planes"]
    )
    return [
        _PLANES,
        f" (#{'':12}{kind:<3} {first} {_field(count, 3)}{'':11}{author:<9})",
        f" (+{'':12}{kind:<3} {second}{'':24})",
    ]


def _axes(result: Document, author: str) -> list[str]:
    exponent = _exponent(result) if has_mw(result) else None
    fields = [_field(exponent, 2)]
    for axis in (result["principal_axes"][name] for name in "tnp"):
        length = None if exponent is None else axis["length_nm"] / 10**exponent
        fields.append(
            f"{_field(length, 6, 3)} {axis['azimuth_deg']:6.2f} {axis['plunge_deg']:5.2f}"
        )
    return [_AXES, f" (#{'':7}{' '.join(fields)} {author:<9})"]
