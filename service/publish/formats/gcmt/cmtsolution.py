"""CMTSOLUTION."""

from service.publish.documents import Document
from service.publish.entries import State
from service.publish.formats.gcmt.conventions import DYNE_CM_PER_NM, hypocentre, rounded_origin

_ELEMENTS = ("Mrr", "Mtt", "Mpp", "Mrt", "Mrp", "Mtp")


def cmtsolution(result: Document, trigger: Document, event_id: str, state: State) -> str:
    origin, rest_s = rounded_origin(trigger, 2)
    agency, depth_km, mb, ms, region = hypocentre(result, trigger, state)
    lines = [
        f"{agency:>4} {origin.year:4d} {origin.month:2d} {origin.day:2d} {origin.hour:2d} "
        f"{origin.minute:2d} {origin.second + origin.microsecond / 1e6:5.2f} "
        f"{trigger['latitude']:8.4f} {trigger['longitude']:9.4f} {depth_km:5.1f} "
        f"{mb:3.1f} {ms:3.1f} {region}".rstrip(),
        f"event name:     {event_id}",
        f"time shift:{result['time_shift_s'] + rest_s:12.4f}",
        f"half duration:{(result['source_function']['duration_s'] or 0) / 2:9.4f}",
        f"latitude:{result['latitude']:14.4f}",
        f"longitude:{result['longitude']:13.4f}",
        f"depth:{result['depth_km']:17.4f}",
        *(
            f"{name}:{element_nm * DYNE_CM_PER_NM:19.6e}"
            for name, element_nm in zip(_ELEMENTS, result["tensor_use_nm"], strict=True)
        ),
    ]
    return "\n".join(lines) + "\n"
