"""What to call the place of an event."""

from functools import cache
from typing import Any

from obspy.geodetics import FlinnEngdahl

from service.publish.documents import Document


@cache
def _regions() -> Any:
    return FlinnEngdahl()


def region_name(trigger: Document) -> str:
    """The catalog's words, or else the Flinn-Engdahl region."""
    if trigger["description"].strip():
        return str(trigger["description"])
    name = str(_regions().get_region(trigger["longitude"], trigger["latitude"])).title()
    return name.replace(" Of ", " of ")
