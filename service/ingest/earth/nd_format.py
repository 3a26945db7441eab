"""TauP's "named discontinuities" format: depth, vp, vs, density and optionally Qp and Qs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from service.ingest.earth.number_tables import Row, parse_numbers
from solvers.arrays import Array
from solvers.earth.geometry import EARTH_RADIUS_KM
from solvers.earth.layered import Layer, LayeredModel

MAX_LAYERS = 500
MAX_ROWS = 5000
_MANTLE_BOTTOM_KM = 2900.0
DEFAULT_Q = (600.0, 300.0)
_DEEPEST_KM = 1000.0  # a whole-Earth file is cut here, well above its fluid core
_VELOCITY_STEP = 0.02  # a gradient becomes steps of this relative size
_NO_SHEAR_KM_S, _TOKEN_SHEAR_KM_S = 0.01, 0.1
_WATER_VP_KM_S, _WATER_G_CM3 = (1.4, 1.6), 1.1
BOUNDARY_NAMES = {
    "mantle",
    "moho",
    "outer-core",
    "cmb",
    "inner-core",
    "icocb",
    "iocb",
    "crust",
    "conrad",
}


def parse_nd(text: str, name: str) -> LayeredModel:
    """Raises ValueError with the line and the cause.

    >>> parse_nd("0 6 3.5 2.7\\n30 6 3.5 2.7\\nmantle\\n30 8 4.5 3.3", "two").tops_km
    array([ 0., 30.])
    """
    return model_from_nodes(parse_numbers(text, MAX_ROWS, BOUNDARY_NAMES).rows, name)


def model_from_nodes(nodes: Sequence[Row], name: str) -> LayeredModel:
    """Properties change linearly between nodes, and jump where a depth is repeated."""
    rows: list[list[float]] = []
    for node in nodes:
        try:
            rows.append(_row(list(node.values), rows[-1][0] if rows else None))
        except ValueError as error:
            raise ValueError(f"line {node.line}: {error}") from None
    if not rows:
        raise ValueError("it holds no layers")
    layers: list[Layer] = []
    for upper, lower in pairwise(rows):
        if upper[0] < min(lower[0], _DEEPEST_KM):
            layers += _steps(np.array(upper), np.array(lower))
    ends_in_a_jump = len(rows) == 1 or rows[-1][0] == rows[-2][0]
    if ends_in_a_jump and rows[-1][0] < _DEEPEST_KM:
        layers.append(Layer(0, *rows[-1][1:]))
    return stacked(layers, name)


def format_nd(model: LayeredModel) -> str:
    lines = []
    for row, top_km in zip(model.table, model.tops_km, strict=True):
        properties = " ".join(f"{min(value, 1e9):.6g}" for value in row[1:])
        lines += [f"{depth_km:.6g} {properties}" for depth_km in (top_km, top_km + row[0])]
    return "\n".join(lines) + "\n"


def qualities(stated: Sequence[float]) -> Sequence[float]:
    """Qp and Qs, or the usual ones if none are stated. Fluids are listed with 0, for no loss."""
    return [q or math.inf for q in stated] or DEFAULT_Q


def shear_speed_km_s(vp: float, vs: float, density: float) -> float:
    """Zero for water, which users of programs that take no fluid give a token speed."""
    is_like_water = _WATER_VP_KM_S[0] <= vp <= _WATER_VP_KM_S[1] and density < _WATER_G_CM3
    return 0.0 if 0 < vs <= (_TOKEN_SHEAR_KM_S if is_like_water else _NO_SHEAR_KM_S) else vs


def _row(values: list[float], previous_depth_km: float | None) -> list[float]:
    if len(values) not in (4, 6):
        raise ValueError(f"expected 'depth vp vs density [Qp Qs]', not {len(values)} numbers")
    if previous_depth_km is None and values[0] != 0:
        raise ValueError(f"the first depth must be 0, not {values[0]:g}")
    if previous_depth_km is not None and values[0] < previous_depth_km:
        raise ValueError(f"depth {values[0]:g} km is above the line before it")
    values[2] = shear_speed_km_s(*values[1:4])
    values[4:] = qualities(values[4:])
    Layer(0, *values[1:])
    if values[0] > EARTH_RADIUS_KM + 10:
        raise ValueError(f"depth {values[0]:g} is beyond the Earth's centre; depths are in km")
    return values


def _steps(upper: Array, lower: Array) -> list[Layer]:
    change = np.abs(lower[1:3] - upper[1:3]) / np.maximum(upper[1:3], 0.1)
    count = min(max(math.ceil(change.max() / _VELOCITY_STEP), 1), 20)
    thickness_km = float(lower[0] - upper[0]) / count
    return [
        Layer(thickness_km, *((1 - share) * upper[1:] + share * lower[1:]).tolist())
        for share in (np.arange(count) + 0.5) / count
    ]


def stacked(layers: list[Layer], name: str) -> LayeredModel:
    """Water comes as one layer, however many lines describe it. Layers without thickness go."""
    layers = [layer for layer in layers[:-1] if layer.thickness_km] + layers[-1:]
    while len(layers) > 1 and layers[0].vs_km_s == layers[1].vs_km_s == 0:
        thickness_km = layers[0].thickness_km + layers[1].thickness_km
        layers = [replace(layers[0], thickness_km=thickness_km), *layers[2:]]
    if len(layers) > MAX_LAYERS:
        raise ValueError(f"it has {len(layers)} layers; the limit is {MAX_LAYERS}")
    if (depth_km := sum(layer.thickness_km for layer in layers[:-1])) > _MANTLE_BOTTOM_KM:
        raise ValueError(f"its layers reach {depth_km:g} km, below the mantle; lengths are in km")
    return LayeredModel(name, tuple(layers))
