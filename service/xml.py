"""XML from outside: entities are never expanded and nothing is ever fetched."""

import re
from typing import Any

from lxml import etree

from service.errors import InputError
from service.files import decode, unicode_encoding

Element = Any

_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def parse_xml(data: bytes, source: str) -> Element:
    if unicode_encoding(data):  # editors convert a file without updating its declaration
        data = re.sub(r"^\s*<\?xml.*?\?>", "", decode(data, source), count=1).encode()
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True)
    try:
        root = etree.fromstring(data.removeprefix(b"\xef\xbb\xbf").strip(b" \t\r\n\x1a"), parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"{source} is not well-formed XML: {error.msg}") from None
    declarations = root.getroottree().docinfo.internalDTD
    if declarations is not None and declarations.entities():
        raise InputError(f"{source} declares XML entities, which are not accepted")
    return root


def root_name(start: str) -> str:
    """The root element's name as the start of a file shows it, or "" if that is not XML."""
    if not start.lstrip().startswith("<"):
        return ""
    match = re.search(r"<(?:[\w.-]+:)?([A-Za-z_][\w.-]*)", re.sub(r"(?s)<!--.*?-->", "", start))
    return match[1] if match else "?"


def local_name(element: Element) -> str:
    return str(etree.QName(element).localname)


def xml_text(text: str) -> str:
    """Without the control characters that XML cannot hold."""
    return _FORBIDDEN.sub("\N{REPLACEMENT CHARACTER}", text)


def add_child(parent: Element, name: str, text: str | None = None, **attributes: str) -> Element:
    child = etree.SubElement(parent, etree.QName(etree.QName(parent).namespace, name), attributes)
    child.text = text and xml_text(text)
    return child
