"""The description of an FDSN web service that clients read to discover it."""

from collections.abc import Mapping

from lxml import etree

_WADL = "http://wadl.dev.java.net/2009/02"
_SCHEMA = "http://www.w3.org/2001/XMLSchema"

BOX_PARAMETERS = dict.fromkeys(
    [f"{end}{name}" for name in ("latitude", "longitude", "radius") for end in ("min", "max")]
    + ["latitude", "longitude"],
    "double",
)
TIME_PARAMETERS = {"starttime": "dateTime", "endtime": "dateTime"}
EVENT_PARAMETERS = {
    **TIME_PARAMETERS,
    **BOX_PARAMETERS,
    **dict.fromkeys(["mindepth", "maxdepth", "minmagnitude", "maxmagnitude"], "double"),
    "orderby": "string",
    "eventid": "string",
    "includearrivals": "boolean",
}


def wadl(base_url: str, parameters: Mapping[str, str]) -> bytes:
    """`parameters` maps each name to its XML Schema type."""
    root = etree.Element(f"{{{_WADL}}}application", nsmap={None: _WADL, "xs": _SCHEMA})
    resources = etree.SubElement(root, f"{{{_WADL}}}resources", base=base_url)
    resource = etree.SubElement(resources, f"{{{_WADL}}}resource", path="query")
    method = etree.SubElement(resource, f"{{{_WADL}}}method", id="query", name="GET")
    request = etree.SubElement(method, f"{{{_WADL}}}request")
    for name, kind in parameters.items():
        etree.SubElement(request, f"{{{_WADL}}}param", name=name, style="query", type=f"xs:{kind}")
    return bytes(etree.tostring(root, xml_declaration=True, encoding="utf-8"))
