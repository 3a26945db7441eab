"""The short code by which a catalog's own users know an event."""

import re

_IN_A_QUERY = re.compile(r"[?&;/](?:eventid|evid)=([^&;#]+)", re.IGNORECASE)


def catalog_code(public_id: str) -> str:
    """Return the `eventid` of a public id that is a query, or else its last part.

    >>> catalog_code("smi:org.gfz-potsdam.de/geofon/gfz2024abcd")
    'gfz2024abcd'
    >>> catalog_code("quakeml:earthquake.usgs.gov/fdsnws/event/1/query?eventid=us7000abcd&format=xml")
    'us7000abcd'
    """
    if found := _IN_A_QUERY.search(public_id):
        return found[1]
    return public_id.rstrip("/").rpartition("/")[2] or public_id
