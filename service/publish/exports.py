"""The fixed-column formats of the Global CMT project, and GMT's, from plain result documents.

All three give moments in dyne cm, with r up, t south and p east.
"""

import math
import re
import unicodedata
from datetime import datetime

from service.clock import as_datetime, parse_time
from service.publish.documents import Document

_DYNE_CM_PER_NM = 1e7
_ELEMENTS = ("Mrr", "Mtt", "Mpp", "Mrt", "Mrp", "Mtp")
_CONSTRAINTS = {"general": 0, "zero trace": 1, "double couple": 2}
_MANTLE_PERIOD_S = 100.0


def plain_line(text: str) -> str:
    """Printable ASCII on one line, for formats that count columns."""
    letters = unicodedata.normalize("NFKD", " ".join(text.split()))
    return "".join(letter for letter in letters if " " <= letter <= "~")


def _origin(trigger: Document, decimals: int) -> tuple[datetime, float]:
    """Rounded as a whole, so that no second is 60, with what the rounding took away."""
    time = parse_time(trigger["time"])
    return as_datetime(round(time, decimals)), time - round(time, decimals)


def _hypocentre(result: Document, trigger: Document) -> tuple[str, float, float, float, str]:
    """Agency, depth, mb, MS and region. A magnitude of another type stands in the first place."""
    agency = re.sub("[^A-Z0-9]", "", trigger["agency"].upper())[:4] or "PDE"
    depth_km = result["depth_km"] if trigger["depth_km"] is None else trigger["depth_km"]
    magnitude = min(max(trigger["magnitude"] or 0, 0), 9.9)
    is_ms = trigger["magnitude_type"].lower().startswith("ms")
    mb, ms = (0, magnitude) if is_ms else (magnitude, 0)
    return agency, max(depth_km, 0), mb, ms, plain_line(trigger["description"]).upper()


def _scaled(result: Document) -> tuple[int, float]:
    """The exponent, and the factor from N m to mantissas below ten."""
    largest_nm = max(abs(axis["length_nm"]) for axis in result["principal_axes"].values())
    exponent = math.floor(
        math.log10(1.001 * max(largest_nm, result["moment_nm"]) * _DYNE_CM_PER_NM)
    )
    return exponent, _DYNE_CM_PER_NM / 10.0**exponent


def cmtsolution(result: Document, trigger: Document, event_id: str) -> str:
    origin, rest_s = _origin(trigger, 2)
    agency, depth_km, mb, ms, region = _hypocentre(result, trigger)
    lines = [
        f"{agency:>4} {origin.year:4d} {origin.month:2d} {origin.day:2d} {origin.hour:2d} "
        f"{origin.minute:2d} {origin.second + origin.microsecond / 1e6:5.2f} "
        f"{trigger['latitude']:8.4f} {trigger['longitude']:9.4f} {depth_km:5.1f} "
        f"{mb:3.1f} {ms:3.1f} {region}".rstrip(),
        f"event name:     {event_id}",
        f"time shift:{result['time_shift_s'] + rest_s:12.4f}",
        f"half duration:{result['source_function']['duration_s'] / 2:9.4f}",
        f"latitude:{result['latitude']:14.4f}",
        f"longitude:{result['longitude']:13.4f}",
        f"depth:{result['depth_km']:17.4f}",
        *(
            f"{name}:{element_nm * _DYNE_CM_PER_NM:19.6e}"
            for name, element_nm in zip(_ELEMENTS, result["tensor_use_nm"], strict=True)
        ),
    ]
    return "\n".join(lines) + "\n"


def ndk(result: Document, trigger: Document, event_id: str) -> str:
    """Errors that we do not estimate are zero. The name is the id without its century and marks."""
    origin, rest_s = _origin(trigger, 1)
    agency, depth_km, mb, ms, region = _hypocentre(result, trigger)
    exponent, scale = _scaled(result)
    name = re.sub("[^A-Za-z0-9]", "", re.sub(r"^\d\d(\d{6})T", r"\1", event_id))[:16]
    function, depths_km = result["source_function"], result["depth_90_km"]
    depth_error_km = min((depths_km[1] - depths_km[0]) / 3.29, 99.9) if depths_km else 0
    lines = [
        f"{agency:<4} {origin:%Y/%m/%d %H:%M:%S}.{round(origin.microsecond / 1e5)} "
        f"{trigger['latitude']:6.2f} {trigger['longitude']:7.2f} {depth_km:5.1f} "
        f"{mb:3.1f} {ms:3.1f} {region[:24]}",
        f"{name:<16} {_data_used(result)} CMT: {_CONSTRAINTS[result['constraint']]} "
        f"{'BOXHD' if function['shape'].startswith('box') else 'TRIHD'}:"
        f"{function['duration_s'] / 2:5.1f}",
        f"CENTROID:{result['time_shift_s'] + rest_s:9.1f} 0.0{result['latitude']:7.2f} 0.00"
        f"{result['longitude']:8.2f} 0.00{result['depth_km']:6.1f}{depth_error_km:5.1f} "
        f"{'FREE' if depths_km else 'FIX '} Q-{origin:%Y%m%d%H%M%S}",
        f"{exponent:2d}" + "".join(f"{scale * m:7.3f} 0.000" for m in result["tensor_use_nm"]),
        "V10"
        + "".join(
            f"{scale * a['length_nm']:8.3f}{a['plunge_deg']:3.0f}{a['azimuth_deg']:4.0f}"
            for a in (result["principal_axes"][axis] for axis in "tnp")
        )
        + f"{scale * result['moment_nm']:8.3f}"
        + "".join(
            "{strike_deg:4.0f}{dip_deg:3.0f}{rake_deg:5.0f}".format(**plane)
            for plane in result["nodal_planes"]
        ),
    ]
    return "".join(f"{line:<80}\n" for line in lines)


def _data_used(result: Document) -> str:
    """Everything is counted under one kind of wave, which the shortest period decides."""
    period_s, traces = 1 / result["band_hz"][1], result.get("trace_count") or len(result["traces"])
    kind = "M" if period_s >= _MANTLE_PERIOD_S else "B" if period_s < 5 else "S"
    used = f"{min(result['station_count'], 999):3d}{traces:5d}{min(period_s, 999):4.0f}"
    return " ".join(f"{each}:{used if each == kind else '  0    0   0'}" for each in "BSM")


def psmeca(result: Document, event_id: str) -> str:
    """One line for `gmt meca -Sm`."""
    exponent, scale = _scaled(result)
    place = "{longitude:.4f} {latitude:.4f}".format(**result)
    mantissas = " ".join(f"{scale * element_nm:.4f}" for element_nm in result["tensor_use_nm"])
    return f"{place} {result['depth_km']:.1f} {mantissas} {exponent} {place} {event_id}\n"
