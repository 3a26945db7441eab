"""GeoJSON: a point at each centroid."""

import json
from collections.abc import Iterable, Iterator

from service.publish.entries import Entry
from service.publish.flat_rows import flat_row


def geojson(entries: Iterable[Entry]) -> Iterator[str]:
    yield '{"type": "FeatureCollection", "features": ['
    for number, row in enumerate(map(flat_row, entries)):
        point = {"type": "Point", "coordinates": [row["longitude"], row["latitude"]]}
        feature = {"type": "Feature", "id": row["id"], "geometry": point, "properties": row}
        yield (", " if number else "") + json.dumps(feature)
    yield "]}\n"
