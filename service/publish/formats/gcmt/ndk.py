"""Global CMT's NDK: five lines of eighty columns."""

import re

from service.publish.documents import Document
from service.publish.entries import State
from service.publish.formats.gcmt.conventions import hypocentre, mantissa_scale, rounded_origin

_CONSTRAINTS = {"general": 0, "zero trace": 1, "double couple": 2}
_MANTLE_PERIOD_S = 100.0
_NONE_USED = "  0    0   0"


def ndk(result: Document, trigger: Document, event_id: str, state: State) -> str:
    """Errors that we do not estimate are zero. The name is the id without its century and marks."""
    origin, rest_s = rounded_origin(trigger, 1)
    agency, depth_km, mb, ms, region = hypocentre(result, trigger, state)
    exponent, scale = mantissa_scale(result)
    name = re.sub("[^A-Za-z0-9]", "", re.sub(r"^\d\d(\d{6})T", r"\1", event_id))[:16]
    function, depths_km = result["source_function"], result["depth_90_km"]
    depth_error_km = min((depths_km[1] - depths_km[0]) / 3.29, 99.9) if depths_km else 0
    lines = [
        f"{agency:<4} {origin:%Y/%m/%d %H:%M:%S}.{round(origin.microsecond / 1e5)} "
        f"{trigger['latitude']:6.2f} {trigger['longitude']:7.2f} {depth_km:5.1f} "
        f"{mb:3.1f} {ms:3.1f} {region[:24]}",
        f"{name:<16} {_data_used(result)} CMT: {_CONSTRAINTS[result['constraint']]} "
        f"{'BOXHD' if function['shape'].startswith('box') else 'TRIHD'}:"
        f"{(function['duration_s'] or 0) / 2:5.1f}",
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
    if not result["band_hz"]:  # it was imported
        return " ".join(f"{each}:{_NONE_USED}" for each in "BSM")
    period_s = 1 / result["band_hz"][1]
    traces = len(result["traces"]) if "traces" in result else result["trace_count"]
    traces = traces or result["station_count"]  # readings of direct waves count once a station
    kind = "M" if period_s >= _MANTLE_PERIOD_S else "B" if period_s < 5 else "S"
    used = f"{min(result['station_count'], 999):3d}{traces:5d}{min(period_s, 999):4.0f}"
    return " ".join(f"{each}:{used if each == kind else _NONE_USED}" for each in "BSM")
