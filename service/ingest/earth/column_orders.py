"""Which program's columns a table without names has. Each order is one that no rock fits in another."""

import logging
import math
from collections.abc import Sequence
from itertools import pairwise

from service.ingest.earth.number_tables import Row

log = logging.getLogger(__name__)

MTINV_ORDER = ("vp", "qp", "vs", "qs", "density")

_PLAIN_ORDER = ("vp", "vs", "density", "qp", "qs")
_VP_OVER_VS = (1.4, 2.6)  # of any rock that ends a model
_LEAST_Q = 20.0  # FK's own limit between a density and a Q
_FK_QS = 500.0
_LARGEST_KAPPA = 2.0  # of a half-space; kappa is FK's name for vp/vs
_HALF_SPACE_VS_KM_S, _DEEP_VS_KM_S, _DEEP_KM = (2.5, 5.0), 6.5, 300.0
_MANTLE_VS_KM_S = 4.0

Given = dict[str, float]
"""A row's numbers by column, the first being a thickness, a top or a bottom."""


def by_order(rows: Sequence[Row]) -> list[Given]:
    """Raises ValueError with the line and the cause."""
    if is_mtinv(rows):
        order = "top" if _are_tops(rows) else "thickness", *MTINV_ORDER
        log.warning("the model's columns are taken for %s, as in mtinv", " ".join(order))
        return [in_order(row, order, len(row.values) > len(order)) for row in rows]
    if third := _third_column_of_fk(rows):
        return _fk(rows, third)
    first, last = rows[0], rows[-1]
    if len(first.values) not in (3, 4, 6):
        raise ValueError(
            f"line {first.line}: expected 'thickness vp vs [density [Qp Qs]]', "
            "or column names above the numbers"
        )
    if len(last.values) > 2 and _is_ratio(last.values[2]) and not _are_speeds(*last.values[1:3]):
        raise ValueError(
            f"line {last.line}: the third column, {last.values[2]:g}, looks like vp/vs and not vs; "
            "if it is, name the columns, as in 'top vp vp/vs'"
        )
    is_depth = first.values[0] == 0 and (last is first or last.values[0] != 0)
    order = "top" if is_depth else "thickness", *_PLAIN_ORDER
    return [in_order(row, order[: len(first.values)]) for row in rows]


def in_order(row: Row, order: Sequence[str], may_have_more: bool = False) -> Given:
    if len(row.values) != len(order) and not may_have_more:
        raise ValueError(f"line {row.line}: expected {len(order)} numbers, not {len(row.values)}")
    return dict(zip(order, row.values, strict=False))


def is_mtinv(rows: Sequence[Row]) -> bool:
    """mtinv reads six columns, whatever follows them and whatever a comment calls them."""
    if not rows or len(rows[-1].values) < 6:
        return False
    _, vp, qp, vs, _, density = rows[-1].values[:6]
    return qp > _LEAST_Q > vp > vs and density < _LEAST_Q


def _are_tops(rows: Sequence[Row]) -> bool:
    firsts = [row.values[0] for row in rows]
    return firsts[0] == 0 and all(upper <= lower for upper, lower in pairwise(firsts))


def _is_ratio(value: float) -> bool:
    return _VP_OVER_VS[0] <= value <= _VP_OVER_VS[1]


def _are_speeds(vp: float, vs: float) -> bool:
    return vp <= _VP_OVER_VS[1] * vs


def _third_column_of_fk(rows: Sequence[Row]) -> str:
    """FK has vs first, and then vp or, by a flag that is not in the file, vp/vs."""
    if not (3 <= len(rows[-1].values) <= 6 and rows[-1].values[1] > 0):
        return ""
    _, second, third = rows[-1].values[:3]
    if _is_ratio(third / second):
        return "vp"
    solids = [row.values for row in rows if len(row.values) > 2 and row.values[1] > 0]
    is_deep = sum(row.values[0] for row in rows[:-1]) > _DEEP_KM and solids[0][1] < _MANTLE_VS_KM_S
    lowest, highest = _HALF_SPACE_VS_KM_S
    is_shear = lowest <= second <= (_DEEP_VS_KM_S if is_deep else highest)
    if not (is_shear and third <= _LARGEST_KAPPA and min(s[2] for s in solids) >= _VP_OVER_VS[0]):
        return ""
    # A speed grows with depth as the other speed does; a ratio hardly changes.
    growths = math.log(second / solids[0][1]), math.log(third / solids[0][2])
    if second >= _MANTLE_VS_KM_S or growths[0] > 2 * max(growths[1], 0):
        return "vp/vs"
    log.warning("the model's columns are taken for vp and vs; if they are vs and vp/vs, name them")
    return ""


def _fk(rows: Sequence[Row], third: str) -> list[Given]:
    """A first layer without thickness is FK's upper half-space, which is left out like any other."""
    if len(rows) > 1 and _are_tops(rows) and rows[0].values[1:] != rows[1].values[1:]:
        raise ValueError(
            f"line {rows[0].line}: the first column may be depths, or thicknesses as in FK; "
            f"name the columns, as in 'top vs {third}' or 'thickness vs {third}'"
        )
    log.warning("the model's columns are taken for thickness vs %s, as in FK", third)
    return [_fk_row(row, third) for row in rows]


def _fk_row(row: Row, third: str) -> Given:
    """Each row may leave out its density, its Qp or both Q, and FK's defaults then hold."""
    if not 3 <= len(row.values) <= 6:
        raise ValueError(f"line {row.line}: expected 3 to 6 numbers, not {len(row.values)}")
    thickness_km, vs, value, *rest = *row.values, 0.0, 0.0, 0.0
    vp = value if third == "vp" else vs * value
    density, qs, qp = rest[:3] if 0 < rest[0] <= _LEAST_Q else (0.77 + 0.32 * vp, *rest[:2])
    qs = qs or _FK_QS
    return {
        "thickness": thickness_km,
        "vp": vp,
        "vs": vs,
        "density": density,
        "qp": qp or 2 * qs,
        "qs": qs,
    }
