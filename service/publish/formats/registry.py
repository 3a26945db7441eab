"""Every format in which solutions are served and pushed, by name."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from service.config.outputs import MOMENT_FORMATS, FormatName
from service.config.schema import PublisherSettings
from service.publish.documents import has_mw
from service.publish.entries import Entry
from service.publish.formats.bulletin import bulletins
from service.publish.formats.csv_table import csv_table
from service.publish.formats.gcmt.cmtsolution import cmtsolution
from service.publish.formats.gcmt.ndk import ndk
from service.publish.formats.gcmt.psmeca import psmeca
from service.publish.formats.geojson import geojson
from service.publish.formats.isf import isf
from service.publish.formats.quakeml.anss import anss_quakeml
from service.publish.formats.quakeml.feed import quakeml
from service.publish.formats.seiscomp import mechanisms, whole_events

_TEXT, _XML = "text/plain; charset=utf-8", "application/xml"

Writer = Callable[[Iterable[Entry], PublisherSettings], Iterator[bytes]]


@dataclass(frozen=True)
class Format:
    title: str
    suffix: str
    media_type: str
    stream: Writer
    """Gives the document piece by piece, and never holds all the entries."""
    needs_quakeml: bool = False
    """It is made from the entries' stored QuakeML, and not from their summaries alone."""
    keeps_versions: bool = False
    """Its receiver holds each version apart, and must hear which one a notice replaces."""

    @property
    def needs_moment(self) -> bool:
        return any(self is FORMATS[name] for name in MOMENT_FORMATS)

    def write(self, entries: Iterable[Entry], publisher: PublisherSettings) -> bytes:
        return b"".join(self.stream(entries, publisher))


def _text(write: Callable[[Iterable[Entry]], Iterator[str]]) -> Writer:
    return lambda entries, _: (piece.encode() for piece in write(entries))


def _standing_only(write: Callable[[Entry], str]) -> Writer:
    """For formats that have no way to say that a solution was withdrawn, or has no moment."""
    return lambda entries, _: (
        write(e).encode() for e in entries if has_mw(e.summary) and not e.standing.withdrawal
    )


FORMATS: dict[FormatName, Format] = {
    "quakeml": Format("QuakeML", "xml", _XML, quakeml, needs_quakeml=True),
    "scml": Format("SeisComP XML", "scml", _XML, whole_events, needs_quakeml=True),
    "seiscomp": Format(
        "SeisComP import", "seiscomp", _XML, mechanisms, needs_quakeml=True, keeps_versions=True
    ),
    "geojson": Format("GeoJSON", "geojson", "application/geo+json", _text(geojson)),
    "csv": Format("CSV", "csv", "text/csv; charset=utf-8", _text(csv_table)),
    "ndk": Format(
        "NDK",
        "ndk",
        _TEXT,
        _standing_only(lambda e: ndk(e.summary, e.trigger, e.event_id, e.state)),
    ),
    "cmtsolution": Format(
        "CMTSOLUTION",
        "cmt",
        _TEXT,
        _standing_only(lambda e: cmtsolution(e.summary, e.trigger, e.event_id, e.state)),
    ),
    "psmeca": Format(
        "psmeca", "meca", _TEXT, _standing_only(lambda e: psmeca(e.summary, e.event_id, e.state))
    ),
    "bulletin": Format("Bulletin", "txt", _TEXT, _text(bulletins)),
    "isf": Format("ISF", "isf", _TEXT, isf),
    "anss": Format("ANSS QuakeML", "anss", _XML, anss_quakeml, needs_quakeml=True),
}
BY_SUFFIX = {each.suffix: each for each in FORMATS.values()}
