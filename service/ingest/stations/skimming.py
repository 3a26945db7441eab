"""The channels that StationXML names, found without parsing it, which for a large network is slow."""

import re

from service.ingest.stations.described import plain_id

_TAG = re.compile(rb"<(?:\w+:)?(Network|Station|Channel)(\s[^<>]*)>")
_ATTRIBUTE = re.compile(r"""\s(code|locationCode|endDate)\s*=\s*["']([\w :+-]*)""")


def open_channels(document: bytes, today: str) -> list[str]:
    """It checks nothing, so it is only good for a guess. `today` is a date like 2025-01-31."""
    found, codes = [], {b"Network": "", b"Station": ""}
    for tag, attributes in _TAG.findall(document):
        stated = dict(_ATTRIBUTE.findall(attributes.decode(errors="replace")))
        if tag in codes:
            codes[tag] = stated.get("code", "")
        elif stated.get("endDate", today) >= today:
            own = stated.get("locationCode", ""), stated.get("code", "")
            found.append(plain_id(".".join([*codes.values(), *own])))
    return found
