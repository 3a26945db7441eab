"""Makes service/web/static/coastlines.npz from countries-50m.json of the npm package world-atlas.

python -m docs.make_coastlines countries-50m.json
"""

import json
import sys
from collections import Counter
from pathlib import Path

import numpy as np

TARGET = Path(__file__).parents[1] / "service/web/static/coastlines.npz"


def rings_of(geometry):
    polygons = geometry["arcs"] if geometry["type"] == "MultiPolygon" else [geometry["arcs"]]
    return [ring for polygon in polygons for ring in polygon]


def packed(name, lines):
    """Steps in hundredths of a degree, which compress well. No line jumps at 180 degrees."""
    unwrapped = []
    for line in lines:
        line = np.column_stack([np.unwrap(line[:, 0], period=360), line[:, 1]])
        if name == "land" and abs(line[0, 0] - line[-1, 0]) > 180:  # Antarctica
            line = np.vstack([line, [line[-1, 0], -90], [line[0, 0], -90]])
        unwrapped.append(line)
    steps = np.diff(np.rint(100 * np.vstack(unwrapped)).astype(np.int32), axis=0, prepend=0)
    return {f"{name}_steps": steps.T.astype(np.int32), f"{name}_sizes": list(map(len, unwrapped))}


def main(path):
    topology = json.loads(Path(path).read_text())
    scale, shift = topology["transform"]["scale"], topology["transform"]["translate"]
    arcs = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]
    land, countries = (
        [ring for each in topology["objects"][name]["geometries"] for ring in rings_of(each)]
        for name in ("land", "countries")
    )
    outlines = [np.vstack([arcs[n] if n >= 0 else arcs[~n][::-1] for n in ring]) for ring in land]
    outlines = [ring for ring in outlines if ring[:, 1].max() > -89]
    uses = Counter(max(n, ~n) for ring in countries for n in ring)
    borders = [arcs[n] for n, count in uses.items() if count > 1]
    np.savez_compressed(TARGET, **packed("land", outlines), **packed("borders", borders))


if __name__ == "__main__":
    main(sys.argv[1])
