"""The layout of a result's waveforms and of the figures that its method supplies."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from itertools import groupby

import numpy as np

from service.publish.arrival_rows import ArrivalRow
from service.publish.documents import Document
from service.publish.station_rows import StationRow
from service.web.drawing.figures import Scale, polyline
from service.web.drawing.maps import FlatMap, RoundMap
from solvers.arrays import Array
from solvers.earth.geometry import KM_PER_DEGREE, Place

_X_PIXELS, _Y_PIXELS = (52, 392), (225, 8)
_SHADES = 12
_FLAT_MAP_KM = 2500.0


def station_map(
    result: Document, rows: Sequence[StationRow]
) -> tuple[FlatMap | RoundMap, list[tuple[float, float]]]:
    """The map, and each station's place on it."""
    return _map_of(result, [row.first for row in rows])


def arrival_map(
    result: Document, rows: Sequence[ArrivalRow]
) -> tuple[FlatMap | RoundMap, list[tuple[float, float]]]:
    """The same for stations that are known only by their distance and azimuth."""
    epicentre, stations = Place(result["latitude"], result["longitude"]), []
    for row in rows:
        offset_km = row.distance_km * np.exp(1j * np.radians(row.azimuth_deg))
        place = epicentre.moved(north_km=offset_km.real, east_km=offset_km.imag)
        stations.append(asdict(place) | vars(row))
    return _map_of(result, stations)


def _map_of(
    result: Document, traces: Sequence[Document]
) -> tuple[FlatMap | RoundMap, list[tuple[float, float]]]:
    centre = result["longitude"], result["latitude"]
    farthest_km = max(trace["distance_km"] for trace in traces)
    if farthest_km < _FLAT_MAP_KM and abs(centre[1]) < 75 and all("latitude" in t for t in traces):
        places = [(trace["longitude"], trace["latitude"]) for trace in traces]
        flat = FlatMap.around([centre, *places], 400, 300, least_deg=0.05)
        return flat, [flat.at(*place) for place in places]
    view = RoundMap(*centre, min(max(1.1 * farthest_km / KM_PER_DEGREE, 0.01), 180))
    return view, [view.at(trace["distance_km"], trace["azimuth_deg"]) for trace in traces]


def _edges(centres: Sequence[float]) -> Array:
    values = np.array(centres, float)
    if len(values) == 1:
        return values[0] + np.array([-0.5, 0.5])
    middles = (values[1:] + values[:-1]) / 2
    return np.array([2 * values[0] - middles[0], *middles, 2 * values[-1] - middles[-1]])


def figure_scales(figure: Document) -> tuple[Scale, Scale]:
    scales = []
    for axis, pixels in (("x", _X_PIXELS), ("y", _Y_PIXELS)):
        values = [value for series in figure["series"] for value in series[axis]]
        if figure["image"]:
            values += list(_edges(figure["image"][axis]))
        margin = 0 if figure["image"] else 0.06
        scales.append(Scale.around(values or [0], *pixels, margin=margin))
    if figure["equal_axes"]:
        per_pixel = max((s.high - s.low) / abs(s.end - s.start) for s in scales)
        scales = [scale.widened(per_pixel * abs(scale.end - scale.start)) for scale in scales]
    return scales[0], scales[1]


def ripening_scales(versions: Sequence[Document]) -> tuple[Scale, Scale]:
    """Versions stand evenly apart, since several often come within a second."""
    solutions = [row["solution"] for row in versions]
    sizes = [each["mw"] + side * each["mw_sigma"] for each in solutions for side in (-1, 1)]
    return (
        Scale(-0.5, len(versions) - 0.5, *_X_PIXELS),
        Scale.around(sizes, *_Y_PIXELS, margin=0.12),
    )


def series_path(series: Document, x: Scale, y: Scale) -> str:
    """Points are strokes of no length, whose caps give them their shape."""
    xs, ys = [x(value) for value in series["x"]], [y(value) for value in series["y"]]
    if series["style"] == "points" or len(xs) < 2:
        return "".join(f"M{a} {b}h0" for a, b in zip(xs, ys, strict=True))
    path = polyline(xs, ys)
    if series["style"] == "arrow" and (shaft := complex(xs[-1] - xs[-2], ys[-1] - ys[-2])):
        barbs = complex(xs[-1], ys[-1]) - shaft / abs(shaft) * np.array([8 + 4j, 0, 8 - 4j])
        path += polyline(barbs.real, barbs.imag)
    return path


def valued_points(series: Document, x: Scale, y: Scale) -> list[tuple[float, float, float, float]]:
    """Place, radius and value of each; the larger, the better."""
    low, high = min(series["values"]), max(series["values"])
    return [
        (x(a), y(b), round(2 + 8 * (value - low) / max(high - low, 1), 1), value)
        for a, b, value in zip(series["x"], series["y"], series["values"], strict=True)
    ]


def image_shades(image: Document, x: Scale, y: Scale) -> list[tuple[float, str]]:
    """For each opacity, one path through its runs of cells."""
    xs, ys = [x(edge) for edge in _edges(image["x"])], [y(edge) for edge in _edges(image["y"])]
    paths: dict[int, list[str]] = defaultdict(list)
    for row, shades in enumerate(
        np.rint(_SHADES * np.clip(image["values"], 0, 1)).astype(int).tolist()
    ):
        first = 0
        for shade, run in groupby(shades):
            last = first + len(list(run))
            paths[shade].append(f"M{xs[first]} {ys[row]}H{xs[last]}V{ys[row + 1]}H{xs[first]}z")
            first = last
    return [(round(shade / _SHADES, 2), "".join(runs)) for shade, runs in paths.items() if shade]
