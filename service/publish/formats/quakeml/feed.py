"""Stored QuakeML, with what review and dispute have added since it was written."""

from collections.abc import Iterable, Iterator

from lxml import etree

from service.config.schema import PublisherSettings
from service.ingest.catalogs.triggers import DELETED, Trigger
from service.publish.documents import trigger_from
from service.publish.entries import Entry
from service.publish.formats.quakeml.solution import EXTENSION, Identity, trigger_quakeml
from service.publish.regions import region_name
from service.xml import Element, add_child, parse_xml, xml_text

_BED = "http://quakeml.org/xmlns/bed/1.2"
_ROOT = "http://quakeml.org/xmlns/quakeml/1.2"


def standing_event(entry: Entry, has_every_remark: bool = False) -> Element:
    """With `has_every_remark`, also those that say that all is well, for a receiver that updates
    comments by their ids and never removes one."""
    standing = entry.standing
    event = event_element(entry.quakeml, standing.is_deleted)
    if standing.origin:
        _replace_origin(event, trigger_from(standing.origin))
    for status in event.iter("{*}evaluationStatus"):
        status.text = standing.evaluation
    for mode in event.iter("{*}evaluationMode") if standing.is_reviewed else ():
        mode.text = "manual"
    for grade in event.iter(f"{{{EXTENSION}}}grade"):
        grade.text = standing.grade
    if event.find("{*}description") is None:
        event.insert(0, description := etree.Element(f"{{{_BED}}}description"))
        add_child(description, "text", region_name(entry.trigger))
        add_child(description, "type", "region name")
    mechanism = event.find("{*}focalMechanism")
    etree.SubElement(mechanism, f"{{{EXTENSION}}}state").text = entry.state
    etree.SubElement(mechanism, f"{{{EXTENSION}}}stage").text = standing.stage
    unripe = "" if standing.is_final else "preliminary: more records are to come"
    is_repeated = standing.dispute == standing.withdrawal and not has_every_remark
    for name, remark, otherwise in (
        ("stage", unripe, "final"),
        ("dispute", "" if is_repeated else standing.dispute, "not disputed"),
        ("withdrawal", standing.withdrawal, "not withdrawn"),
        ("hold", "" if standing.withdrawal else xml_text(entry.caveat), ""),
    ):
        if remark or (has_every_remark and otherwise):
            comment = add_child(mechanism, "comment")
            comment.set("id", f"{mechanism.get('publicID')}/{name}")
            add_child(comment, "text", remark or otherwise)
            if remark:  # what matters comes first
                mechanism.insert(0, comment)
    return event


def _replace_origin(event: Element, trigger: Trigger) -> None:
    """Put a catalog's origin, magnitude and description in place of those that were solved for."""
    authority, _, event_id = event.get("publicID").removeprefix("smi:").rpartition("/event/")
    identity = Identity(PublisherSettings(authority=authority), event_id, 0, 0)
    new = event_element(trigger_quakeml(trigger, identity).decode())
    old_id, renamed = event.findtext("{*}preferredOriginID"), {}
    for kind in ("origin", "magnitude", "description"):
        successor = new.find(f"{{*}}{kind}")
        for old in event.findall(f"{{*}}{kind}"):
            if kind == "description" or old_id in (
                old.get("publicID"),
                old.findtext("{*}originID"),
            ):
                renamed[old.get("publicID")] = (
                    None if successor is None else successor.get("publicID")
                )
                event.remove(old)
        if successor is not None:
            event.insert(0, successor)
    for link in [each for each in event.iter() if each.text and each.text in renamed]:
        if (link_id := renamed[link.text]) is None:
            link.getparent().remove(link)
        link.text = link_id


def quakeml(entries: Iterable[Entry], publisher: PublisherSettings) -> Iterator[bytes]:
    head, _, tail = merged_quakeml([etree.Comment("")], publisher).partition(b"<!---->")
    yield head
    for entry in entries:
        yield etree.tostring(standing_event(entry), encoding="utf-8")
    yield tail


def event_element(document: str, is_retracted: bool = False) -> Element:
    """The event of a stored document; a retracted one no longer exists, and all ours is rejected."""
    event = parse_xml(document.encode(), "a stored solution").find(".//{*}event")
    if is_retracted:
        kind = event.find("{*}type")
        if kind is None:
            kind = etree.Element(f"{{{_BED}}}type")
            event.insert(0, kind)
        kind.text = DELETED
        for status in event.iterfind(".//{*}evaluationStatus"):
            status.text = "rejected"
    return event


def merged_quakeml(events: Iterable[Element], publisher: PublisherSettings) -> bytes:
    root = etree.Element(f"{{{_ROOT}}}quakeml", nsmap={None: _BED, "q": _ROOT})
    parameters = etree.SubElement(root, f"{{{_BED}}}eventParameters")
    parameters.set("publicID", f"smi:{publisher.authority}/feed")
    parameters.extend(events)
    return bytes(etree.tostring(root, xml_declaration=True, encoding="utf-8"))
