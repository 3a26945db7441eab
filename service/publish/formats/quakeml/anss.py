"""QuakeML with the ANSS's catalog attributes, of which the USGS's PDL makes a moment-tensor product."""

import hashlib
import re
from collections.abc import Iterable, Iterator

from lxml import etree

from service.clock import iso
from service.config.schema import PublisherSettings
from service.publish.catalog_codes import catalog_code
from service.publish.documents import has_mw
from service.publish.entries import Entry
from service.publish.formats.quakeml.feed import merged_quakeml, standing_event
from service.xml import Element

_CATALOG = "http://anss.org/xmlns/catalog/0.1"
_OF_A_NETWORK = re.compile(r"(?:smi|quakeml):([a-z]{2})\.anss\.org/")
_OF_COMCAT = re.compile(r"(?:smi|quakeml):earthquake\.usgs\.gov/")


def anss_quakeml(entries: Iterable[Entry], publisher: PublisherSettings) -> Iterator[bytes]:
    """PDL keeps the newest of a product's versions, and dates them by the document."""
    head, _, tail = merged_quakeml([etree.Comment("")], publisher).partition(b"<!---->")
    yield head
    updated_at = 0.0
    for entry in entries:
        if has_mw(entry.summary):
            updated_at = max(updated_at, entry.updated_at)
            yield etree.tostring(_event(entry, publisher.anss_source), encoding="utf-8")
    if updated_at:
        yield f"<creationInfo><creationTime>{iso(updated_at)}</creationTime></creationInfo>".encode()
    yield tail


def _event(entry: Entry, source: str | None) -> Element:
    """PDL would publish a preferred origin as ours, and for an event that is "not existing" it
    would delete the network's origin and leave the tensor. So both are left out."""
    event = standing_event(entry)
    unwanted = ["preferredOriginID", "type"] if entry.standing.is_deleted else ["preferredOriginID"]
    for name in unwanted:
        for element in event.findall(f"{{*}}{name}"):
            event.remove(element)
    if source is None:
        return event
    event_source, code = _anss_id(entry, source)
    # By default the product's code holds the method, so a revision could become a second product.
    product = {"datasource": source, "dataid": source + re.sub(r"\W", "", entry.event_id).lower()}
    for name, value in (product | {"eventsource": event_source, "eventid": code}).items():
        event.set(f"{{{_CATALOG}}}{name}", value)
    for name, value in product.items():
        event.find("{*}focalMechanism").set(f"{{{_CATALOG}}}{name}", value)
    etree.cleanup_namespaces(event, top_nsmap={"catalog": _CATALOG})
    return event


def _anss_id(entry: Entry, source: str) -> tuple[str, str]:
    """Return the network and its code for the event. A foreign catalog's code could be that of
    another earthquake of ours, so a new one is made; PDL then associates by time and place."""
    public_id = entry.trigger["public_id"].lower()
    code, network = catalog_code(public_id), source
    if found := _OF_A_NETWORK.match(public_id):
        network = found[1]
        code = network + code.removeprefix(network)
    elif _OF_COMCAT.match(public_id):
        network = code[:2]
    if re.fullmatch(r"[a-z0-9]{3,10}", code) and code.startswith(network):
        return network, code[2:]
    return source, "q" + hashlib.sha256(entry.event_id.encode()).hexdigest()[:7]
