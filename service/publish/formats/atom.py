"""An Atom feed of published solutions."""

from collections.abc import Sequence

from lxml import etree

from service.clock import iso
from service.config.schema import PublisherSettings
from service.publish.entries import Entry
from service.publish.formats.bulletin import bulletin
from service.xml import add_child

_ATOM = "http://www.w3.org/2005/Atom"
_GEORSS = "http://www.georss.org/georss"


def atom(entries: Sequence[Entry], publisher: PublisherSettings, site_url: str) -> bytes:
    feed = etree.Element(f"{{{_ATOM}}}feed", nsmap={None: _ATOM, "georss": _GEORSS})
    add_child(feed, "id", f"smi:{publisher.authority}/feed")
    add_child(feed, "title", f"Moment tensors from {publisher.agency}")
    add_child(feed, "updated", iso(max((entry.updated_at for entry in entries), default=0)))
    add_child(add_child(feed, "author"), "name", publisher.agency)
    add_child(feed, "link", rel="self", href=f"{site_url}/feeds/atom.xml")
    for entry in entries:
        item, page = add_child(feed, "entry"), f"{site_url}/events/{entry.event_id}"
        add_child(item, "id", f"smi:{publisher.authority}/event/{entry.event_id}")
        add_child(item, "title", entry.title)
        add_child(item, "updated", iso(entry.updated_at))
        add_child(item, "link", href=page)
        document = f"{page}/solution.xml?version={entry.standing.version}"
        add_child(item, "link", rel="enclosure", type="application/xml", href=document)
        add_child(item, "category", term=entry.standing.evaluation)
        add_child(item, "content", bulletin(entry), type="text")
        point = etree.SubElement(item, f"{{{_GEORSS}}}point")
        point.text = "{latitude} {longitude}".format(**entry.summary)
    return bytes(etree.tostring(feed, xml_declaration=True, encoding="utf-8"))
