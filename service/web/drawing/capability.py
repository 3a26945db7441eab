"""The map of the smallest magnitude that could be published."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from service.pipeline.upkeep.capability import NoiseSurvey
from service.web.drawing.figures import Scale
from service.web.drawing.maps import FlatMap
from service.web.drawing.plots import image_shades
from solvers.earth.geometry import Place

_WIDTH, _HEIGHT, _CELL = 640, 384, 16
_LABEL_EVERY = 4  # cells
_SHADED_RANGE = 2.0  # magnitudes above the smallest


@dataclass(frozen=True)
class CapabilityMap:
    view: FlatMap
    shades: list[tuple[float, str]]
    labels: list[tuple[float, float, float]]
    """Pixels, and the magnitude there."""
    stations: list[tuple[float, float]]
    smallest_mw: float | None


def capability_map(
    survey: NoiseSurvey, live: Collection[str], polygon: Sequence[tuple[float, float]]
) -> CapabilityMap | None:
    """Of the region, or else around the stations. None until the noise of one is known."""
    if not (sites := [(s.place.longitude, s.place.latitude) for s in survey.measured(live)]):
        return None
    view = FlatMap.around(polygon or sites, _WIDTH, _HEIGHT, least_deg=1)
    xs, ys = (np.arange(_CELL / 2, size, _CELL) for size in (_WIDTH, _HEIGHT))
    cells = [view.place_at(x, y) for y in ys for x in xs]
    places = [Place(float(np.clip(latitude, -90, 90)), longitude) for longitude, latitude in cells]
    is_on_earth = np.array([abs(latitude) <= 90 for _, latitude in cells])
    mw = np.where(is_on_earth, survey.smallest_mw(places, live), np.inf).reshape(len(ys), len(xs))
    least = float(mw.min()) if np.isfinite(mw.min()) else None
    strength = np.where(
        np.isfinite(mw), np.maximum(1 - (mw - (least or 0)) / _SHADED_RANGE, 0.1), 0
    )
    some, pixels = slice(_LABEL_EVERY // 2, None, _LABEL_EVERY), Scale(0, 1, 0, 1)
    return CapabilityMap(
        view=view,
        shades=image_shades({"x": xs, "y": ys, "values": strength}, pixels, pixels),
        labels=[
            (x, y, value)
            for y, row in zip(ys[some].tolist(), mw[some], strict=True)
            for x, value in zip(xs[some].tolist(), row[some].tolist(), strict=True)
            if np.isfinite(value)
        ],
        stations=[view.at(*site) for site in sites],
        smallest_mw=least,
    )
