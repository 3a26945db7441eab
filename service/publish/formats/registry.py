"""Every format in which solutions are served and pushed, by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from service.config.outputs import MOMENT_FORMATS, FormatName
from service.config.schema import PublisherSettings
from service.publish.documents import has_mw
from service.publish.entries import Entry
from service.publish.formats.bulletin import bulletin
from service.publish.formats.csv_table import csv_table
from service.publish.formats.gcmt.cmtsolution import cmtsolution
from service.publish.formats.gcmt.ndk import ndk
from service.publish.formats.gcmt.psmeca import psmeca
from service.publish.formats.geojson import geojson
from service.publish.formats.quakeml.feed import quakeml
from service.publish.formats.seiscomp import mechanisms, whole_events

_TEXT = "text/plain; charset=utf-8"

Writer = Callable[[Sequence[Entry], PublisherSettings], bytes]


@dataclass(frozen=True)
class Format:
    title: str
    suffix: str
    media_type: str
    write: Writer
    keeps_versions: bool = False
    """Its receiver holds each version apart, and must hear which one a notice replaces."""

    @property
    def needs_moment(self) -> bool:
        return any(self is FORMATS[name] for name in MOMENT_FORMATS)


def _as_a_whole(write: Callable[[Sequence[Entry]], str]) -> Writer:
    return lambda entries, _: write(entries).encode()


def _standing_only(write: Callable[[Entry], str]) -> Writer:
    """For formats that have no way to say that a solution was withdrawn, or has no moment."""
    return lambda entries, _: "".join(
        write(e) for e in entries if has_mw(e.summary) and not e.standing.withdrawal
    ).encode()


FORMATS: dict[FormatName, Format] = {
    "quakeml": Format("QuakeML", "xml", "application/xml", quakeml),
    "scml": Format("SeisComP XML", "scml", "application/xml", whole_events),
    "seiscomp": Format(
        "SeisComP import", "seiscomp", "application/xml", mechanisms, keeps_versions=True
    ),
    "geojson": Format("GeoJSON", "geojson", "application/geo+json", _as_a_whole(geojson)),
    "csv": Format("CSV", "csv", "text/csv; charset=utf-8", _as_a_whole(csv_table)),
    "ndk": Format(
        "NDK", "ndk", _TEXT, _standing_only(lambda e: ndk(e.summary, e.trigger, e.event_id))
    ),
    "cmtsolution": Format(
        "CMTSOLUTION",
        "cmt",
        _TEXT,
        _standing_only(lambda e: cmtsolution(e.summary, e.trigger, e.event_id)),
    ),
    "psmeca": Format(
        "psmeca", "meca", _TEXT, _standing_only(lambda e: psmeca(e.summary, e.event_id))
    ),
    "bulletin": Format(
        "Bulletin", "txt", _TEXT, _as_a_whole(lambda es: "\n".join(map(bulletin, es)))
    ),
}
BY_SUFFIX = {each.suffix: each for each in FORMATS.values()}
