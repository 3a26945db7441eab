"""Stored solutions as QuakeML, SeisComP XML and Atom, with what review and dispute have added."""

from collections.abc import Sequence
from importlib import resources

from lxml import etree

from service.clock import iso
from service.config.schema import PublisherSettings
from service.publish.entries import Entry
from service.publish.quakeml import EXTENSION, event_element, merged_quakeml
from service.publish.text_formats import bulletin
from service.xml import Element, xml_text

_ATOM = "http://www.w3.org/2005/Atom"
_GEORSS = "http://www.georss.org/georss"
_SCML_STYLESHEET = "quakeml_1.2__sc3ml_0.12.xsl"


def _child(parent: Element, name: str, text: str | None = None, **attributes: str) -> Element:
    child = etree.SubElement(parent, etree.QName(etree.QName(parent).namespace, name), attributes)
    child.text = text and xml_text(text)
    return child


def _event(entry: Entry) -> Element:
    standing = entry.standing
    event = event_element(entry.quakeml, standing.is_deleted)
    for status in event.iter("{*}evaluationStatus"):
        status.text = standing.evaluation
    for mode in event.iter("{*}evaluationMode") if standing.is_reviewed else ():
        mode.text = "manual"
    for grade in event.iter(f"{{{EXTENSION}}}grade"):
        grade.text = standing.grade
    mechanism = event.find("{*}focalMechanism")
    for remark in dict.fromkeys(filter(None, (standing.dispute, standing.withdrawal))):
        comment = _child(mechanism, "comment")
        _child(comment, "text", remark)
        mechanism.insert(0, comment)
    return event


def quakeml(entries: Sequence[Entry], publisher: PublisherSettings) -> bytes:
    return merged_quakeml(map(_event, entries), publisher)


def scml(entries: Sequence[Entry], publisher: PublisherSettings) -> bytes:
    """SeisComP prefers the newest mechanism, so each is dated to when it became our choice."""
    events = [_event(entry) for entry in entries]
    for event, entry in zip(events, entries, strict=True):
        created = event.find("{*}focalMechanism/{*}creationInfo/{*}creationTime")
        created.text = iso(entry.updated_at, "microseconds")
    stylesheet = resources.files("obspy.io.seiscomp") / "data" / _SCML_STYLESHEET
    convert, prefix = etree.XSLT(etree.parse(str(stylesheet))), publisher.seiscomp_id_prefix
    options = {"ID_PREFIX": etree.XSLT.strparam(prefix)} if prefix else {}
    return bytes(convert(etree.fromstring(merged_quakeml(events, publisher)), **options))


def atom(entries: Sequence[Entry], publisher: PublisherSettings, site_url: str) -> bytes:
    feed = etree.Element(f"{{{_ATOM}}}feed", nsmap={None: _ATOM, "georss": _GEORSS})
    _child(feed, "id", f"smi:{publisher.authority}/feed")
    _child(feed, "title", f"Moment tensors from {publisher.agency}")
    _child(feed, "updated", iso(max((entry.updated_at for entry in entries), default=0)))
    _child(_child(feed, "author"), "name", publisher.agency)
    _child(feed, "link", rel="self", href=f"{site_url}/feeds/atom.xml")
    for entry in entries:
        item, page = _child(feed, "entry"), f"{site_url}/events/{entry.event_id}"
        _child(item, "id", f"smi:{publisher.authority}/event/{entry.event_id}")
        _child(item, "title", entry.title)
        _child(item, "updated", iso(entry.updated_at))
        _child(item, "link", href=page)
        document = f"{page}/solution.xml?version={entry.standing.version}"
        _child(item, "link", rel="enclosure", type="application/xml", href=document)
        _child(item, "category", term=entry.standing.evaluation)
        _child(item, "content", bulletin(entry), type="text")
        point = etree.SubElement(item, f"{{{_GEORSS}}}point")
        point.text = "{latitude} {longitude}".format(**entry.summary)
    return bytes(etree.tostring(feed, xml_declaration=True, encoding="utf-8"))
