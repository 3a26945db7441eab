"""The text format of FDSN event services."""

from collections.abc import Sequence

from service.config.schema import PublisherSettings
from service.publish.documents import has_mw
from service.publish.entries import Entry
from service.publish.formats.quakeml.solution import standard_type
from service.publish.plain_text import inert
from service.publish.regions import region_name

_FDSN_HEADER = (
    "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID"
    "|MagType|Magnitude|MagAuthor|EventLocationName|EventType"
)


def fdsn_text(entries: Sequence[Entry], publisher: PublisherSettings) -> str:
    """The catalog's origin with our Mw, or else with its own magnitude, as in the QuakeML."""
    lines, agency = [_FDSN_HEADER], publisher.agency
    for entry in entries:
        origin = entry.trigger
        magnitude = "Mw", f"{entry.summary['mw']:.2f}", entry.summary.get("author", agency)
        if not has_mw(entry.summary):
            stated = "" if origin["magnitude"] is None else f"{origin['magnitude']:.2f}"
            magnitude = origin["magnitude_type"], stated, origin["agency"]
        fields = (
            entry.event_id,
            origin["time"].removesuffix("Z"),
            origin["latitude"],
            origin["longitude"],
            "" if origin["depth_km"] is None else origin["depth_km"],
            origin["agency"],
            agency,
            agency,
            entry.event_id,
            *magnitude,
            region_name(origin),
            standard_type(origin["event_type"]) or "",
        )
        lines.append("|".join(str(inert(field)).replace("|", "/") for field in fields))
    return "\n".join(lines) + "\n"
