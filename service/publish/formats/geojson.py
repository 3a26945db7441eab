"""GeoJSON: a point at each centroid."""

import json
from collections.abc import Sequence

from service.publish.entries import Entry
from service.publish.flat_rows import flat_row


def geojson(entries: Sequence[Entry]) -> str:
    features = [
        {
            "type": "Feature",
            "id": row["id"],
            "geometry": {"type": "Point", "coordinates": [row["longitude"], row["latitude"]]},
            "properties": row,
        }
        for row in map(flat_row, entries)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"
