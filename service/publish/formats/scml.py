"""SeisComP XML."""

from collections.abc import Sequence
from importlib import resources

from lxml import etree

from service.clock import iso
from service.config.schema import PublisherSettings
from service.publish.entries import Entry
from service.publish.formats.quakeml.feed import merged_quakeml, standing_event

_SCML_STYLESHEET = "quakeml_1.2__sc3ml_0.12.xsl"


def scml(entries: Sequence[Entry], publisher: PublisherSettings) -> bytes:
    """SeisComP prefers the newest mechanism, so each is dated to when it became our choice."""
    events = [standing_event(entry) for entry in entries]
    for event, entry in zip(events, entries, strict=True):
        created = event.find("{*}focalMechanism/{*}creationInfo/{*}creationTime")
        created.text = iso(entry.updated_at, "microseconds")
    stylesheet = resources.files("obspy.io.seiscomp") / "data" / _SCML_STYLESHEET
    convert, prefix = etree.XSLT(etree.parse(str(stylesheet))), publisher.seiscomp_id_prefix
    options = {"ID_PREFIX": etree.XSLT.strparam(prefix)} if prefix else {}
    return bytes(convert(etree.fromstring(merged_quakeml(events, publisher)), **options))
