"""SeisComP XML: whole events to read, and bare mechanisms for `scdispatch` to import."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import resources
from itertools import islice

from lxml import etree

from service.clock import iso
from service.config.schema import PublisherSettings
from service.publish.entries import Entry
from service.publish.formats.quakeml.feed import merged_quakeml, standing_event
from service.xml import Element, xml_text

_STYLESHEET = "quakeml_1.2__sc3ml_0.12.xsl"
_STOCK_PREFIXES = ("smi:org.gfz-potsdam.de/geofon/", "smi:org.gfz.de/geofon/")
_SCHEMES = ("smi:", "quakeml:")
_BATCH = 100  # events that the stylesheet converts at once


def _prefix_of(public_id: str, publisher: PublisherSettings) -> str | None:
    """What SeisComP put before the id when it wrote QuakeML. None if we cannot tell."""
    known = [*_STOCK_PREFIXES, publisher.seiscomp_id_prefix]
    matching = [each for each in known if each is not None and public_id.startswith(each)]
    return max(matching, key=len, default=None if public_id.startswith(_SCHEMES) else "")


def own_id(public_id: str, publisher: PublisherSettings) -> str:
    """As SeisComP holds it."""
    prefix = _prefix_of(public_id, publisher)
    return public_id.removeprefix(prefix).lstrip("/") if prefix else public_id


def wrong_prefix(event_id: str, origin_id: str, publisher: PublisherSettings) -> str:
    """Empty if the ids can be SeisComP's. An origin that it imported keeps its foreign id."""
    if any(_prefix_of(each, publisher) is not None for each in (event_id, origin_id)):
        return ""
    return (
        f"SeisComP would not know the origin {origin_id}; set the target's catalog to SeisComP's "
        "own event service, or publisher.seiscomp_id_prefix to what that puts before its ids"
    )


def _converted(entries: Sequence[Entry], publisher: PublisherSettings) -> Element:
    """SeisComP prefers the newest mechanism, so each is dated to when it became our choice."""
    events = [standing_event(entry, has_every_remark=True) for entry in entries]
    for event, entry in zip(events, entries, strict=True):
        created = event.find("{*}focalMechanism/{*}creationInfo/{*}creationTime")
        created.text = iso(entry.updated_at, "microseconds")
    stylesheet = resources.files("obspy.io.seiscomp") / "data" / _STYLESHEET
    prefix = etree.XSLT.strparam(publisher.seiscomp_id_prefix or _STOCK_PREFIXES[0])
    convert = etree.XSLT(etree.parse(str(stylesheet)))
    return convert(etree.fromstring(merged_quakeml(events, publisher)), ID_PREFIX=prefix)


def whole_events(entries: Iterable[Entry], publisher: PublisherSettings) -> Iterator[bytes]:
    return _in_batches(entries, publisher, _converted)


def mechanisms(entries: Iterable[Entry], publisher: PublisherSettings) -> Iterator[bytes]:
    return _in_batches(entries, publisher, _bare_mechanisms)


def _in_batches(
    entries: Iterable[Entry],
    publisher: PublisherSettings,
    convert: Callable[[Sequence[Entry], PublisherSettings], Element],
) -> Iterator[bytes]:
    """Return one document, whose EventParameters hold the content of each batch in turn."""
    empty, remaining = _converted([], publisher), iter(entries)
    empty.getroot().find("{*}EventParameters").append(etree.Comment(""))
    head, _, tail = bytes(empty).partition(b"<!---->")
    yield head
    while batch := list(islice(remaining, _BATCH)):
        for element in convert(batch, publisher).getroot().find("{*}EventParameters"):
            yield etree.tostring(element, encoding="utf-8", pretty_print=True)
    yield tail


def _bare_mechanisms(entries: Sequence[Entry], publisher: PublisherSettings) -> Element:
    """Only centroid, Mw and mechanism. An event would become a second one there, a copy of the
    catalog's origin would overwrite it, and a manual centroid could displace the hypocentre."""
    document = _converted(entries, publisher)
    parameters = document.getroot().find("{*}EventParameters")
    for element in [*parameters.findall("{*}event"), *parameters.findall("{*}origin")]:
        if element.findtext("{*}type") == "centroid":
            element.find("{*}evaluationMode").text = "automatic"
            if element.findtext("{*}evaluationStatus") == "reviewed":
                element.find("{*}evaluationStatus").text = "preliminary"
        else:
            parameters.remove(element)
    for mechanism, entry in zip(parameters.findall("{*}focalMechanism"), entries, strict=True):
        trigger, origin_id = mechanism.find("{*}triggeringOriginID"), entry.trigger["origin_id"]
        trigger.text = own_id(xml_text(origin_id), publisher)
        if not origin_id:
            mechanism.remove(trigger)
    return document
