"""Layered models as tables, model96 or TauP files, told apart by name and content."""

import logging
import math
import re
from contextlib import suppress
from itertools import pairwise

import numpy as np

from service.ingest.earth.column_orders import MTINV_ORDER, Given, by_order, in_order, is_mtinv
from service.ingest.earth.nd_format import (
    BOUNDARY_NAMES,
    DEFAULT_Q,
    MAX_ROWS,
    model_from_nodes,
    parse_nd,
    shear_speed_km_s,
    stacked,
)
from service.ingest.earth.number_tables import NumberTable, Row, cells_of, parse_numbers
from solvers.earth.layered import Layer, LayeredModel

log = logging.getLogger(__name__)

_COLUMNS = {
    "thickness": r"h|thick(ness)?|layerthickness|dz",
    "top": r"z|depth|top|topdepth|depthtop|depthtotop|ztop",
    "bottom": r"bottom|base|bottomdepth|depthbottom|depthtobottom",
    "vp": r"vp|alpha|pvel(ocity)?",
    "vs": r"vs|beta|svel(ocity)?",
    "vp/vs": r"vpvs(ratio)?",
    "density": r"rho|dens(ity)?",
    "qp": r"qp|qa(lpha)?",
    "qs": r"qs|qb(eta)?|qmu",
}
_LENGTHS = ("thickness", "top", "bottom")
_UNITS = {
    **dict.fromkeys(["", "km", "kms", "kmsec", "gcm3", "gcc", "gmcc", "tm3"], 1.0),
    **dict.fromkeys(["m", "ms", "msec", "kgm3"], 1e-3),
}
_MODEL96_HEADER_LINES = 12
_ISOLA_TOP = re.compile(r"depth\s+of\s+(the\s+)?layer\s+top", re.IGNORECASE)
_ISOLA_END = re.compile(r"(?<=\d)\s*\n\s*\*{10,}")  # what follows the layers is a note
_INFINITY = re.compile(r"(?<=\d)([ \t]+)inf\b", re.IGNORECASE)
_SLOWEST_KM_S = 0.05
# Brocher's (2005) fit to the Nafe-Drake curve: g/cm3 from vp in km/s, highest power first.
_NAFE_DRAKE = (0.000106, -0.0043, 0.0671, -0.4721, 1.6612, 0)

Column = tuple[str, float]


def parse_model(text: str, name: str) -> LayeredModel:
    """Raises ValueError with the line and the cause.

    >>> parse_model("Thickness (m);Vs;Vp\\n2500;3,5;6\\n0;4,5;8", "crust.csv").tops_km
    array([0. , 2.5])
    """
    if is_model96(text):
        return _model96(text, name)
    if name.lower().endswith(".nd"):
        return parse_nd(text, name)
    is_isola = bool(_ISOLA_TOP.search(text))
    table = _table(_ISOLA_END.split(_ISOLA_TOP.sub("top", text))[0])
    if not table.rows:
        raise ValueError("it holds no layers")
    columns = _named_columns(table)
    if is_isola and (len(columns), len(table.rows[0].values)) == (4, 6):
        columns += [("qp", 1.0), ("qs", 1.0)]  # the program reads them, named or not
    givens = [_by_name(row, columns) for row in table.rows] if columns else by_order(table.rows)
    kind = next(key for key in givens[0] if key in _LENGTHS)
    rows = [
        _in_plain_order(row.line, own, kind) for row, own in zip(table.rows, givens, strict=True)
    ]
    is_repeated = any(upper.values[0] == lower.values[0] for upper, lower in pairwise(rows))
    if kind == "top" and is_repeated and not is_isola:
        return model_from_nodes(rows, name)
    return _layers(rows, kind, name)


def _table(text: str) -> NumberTable:
    """The comments above mtinv's columns are often wrong, since the program does not read them."""
    text = _INFINITY.sub(r"\g<1>1e9", text)
    with suppress(ValueError):
        whole = parse_numbers(text, MAX_ROWS, BOUNDARY_NAMES)
        if is_mtinv(whole.rows) and not _names_another_order(whole):
            return NumberTable((), whole.rows)
    return parse_numbers(text, MAX_ROWS, BOUNDARY_NAMES, _unnamed)


def _names_another_order(table: NumberTable) -> bool:
    """Whether a header that fits mtinv's numbers gives depths, or Qs before Qp."""
    cells = _header_cells(table)[:6]
    first, *keys = [column[0] if column else "" for column in map(_column, cells)] or [""]
    if cells and cells[0].lower().startswith("z") and table.rows[0].values[0] > 0:
        first = "thickness"  # as mtinv's own files call it
    fits = keys[::2] == list(MTINV_ORDER[::2]) and sorted(keys) == sorted(MTINV_ORDER)
    return fits and first in _LENGTHS and (first, *keys) != ("thickness", *MTINV_ORDER)


def is_model96(text: str) -> bool:
    return bool(re.match(r"\s*MODEL\.?\d*[ \t]*\n", text, re.IGNORECASE)) and "KGS" in text.upper()


def names_velocities(line: str) -> bool:
    """Whether a line is the header of a layer table."""
    found = {column[0] for column in map(_column, cells_of(line.lstrip("#/! "))) if column}
    return "vp" in found and len(found) > 1


def _column(cell: str) -> Column | None:
    word = re.sub(r"[^a-z0-9]", "", cell.lower().replace("\N{SUPERSCRIPT THREE}", "3"))
    for key, spellings in _COLUMNS.items():
        if match := re.fullmatch(f"(?:{spellings})(?:in)?(?P<unit>{'|'.join(_UNITS)})", word):
            return key, _UNITS[match["unit"]]
    return None


def _unnamed(line: str) -> list[int]:
    """The columns of a header that are none of ours, such as a layer's number or a remark."""
    cells = cells_of(line.lstrip("#/! ")) if names_velocities(line) else []
    return [index for index, cell in enumerate(cells) if not _column(cell)]


def _header_cells(table: NumberTable) -> list[str]:
    return cells_of(next(filter(names_velocities, reversed(table.preamble)), "").lstrip("#/! "))


def _named_columns(table: NumberTable) -> list[Column]:
    if not (cells := _header_cells(table)):
        return []
    for cell in cells:
        if not _column(cell) and _column(re.split(r"[(\[_ ]", cell)[0]):
            raise ValueError(f"the column {cell!r} is not in km, m, km/s, m/s, g/cm3 or kg/m3")
    if ignored := [repr(cell) for cell in cells if not _column(cell)]:
        log.warning("the model's columns %s are ignored", ", ".join(ignored))
    columns = [column for column in map(_column, cells) if column]
    keys = [key for key, _ in columns]
    for key in keys:
        if keys.count(key) > 1:
            raise ValueError(f"two columns give {key}")
    for choices in _LENGTHS, ("vs", "vp/vs"):
        if not set(keys) & set(choices):
            raise ValueError(f"no column is named {' or '.join(choices)}")
    return columns


def _by_name(row: Row, columns: list[Column]) -> Given:
    given = in_order(row, [key for key, _ in columns])
    return {key: unit * given[key] for key, unit in columns}


def _in_plain_order(line: int, given: Given, kind: str) -> Row:
    vp = given["vp"] if "vp" in given else given["vs"] * given["vp/vs"]
    if 0 < vp < _SLOWEST_KM_S:
        raise ValueError(f"line {line}: vp is {vp:g} km/s; use no thousands separator")
    vs = given["vs"] if "vs" in given else vp / (given["vp/vs"] or math.inf)
    vs = shear_speed_km_s(vp, vs, given.get("density", 1.0))
    density = given.get("density", float(np.polyval(_NAFE_DRAKE, min(vp, 9))) if vs else 1.03)
    q_ratio = DEFAULT_Q[0] / DEFAULT_Q[1]
    qs = given.get("qs", given.get("qp", DEFAULT_Q[0]) / q_ratio)
    return Row(line, (given[kind], vp, vs, density, given.get("qp", q_ratio * qs), qs))


def _layers(rows: list[Row], kind: str, name: str) -> LayeredModel:
    firsts = [row.values[0] for row in rows]
    if kind == "top" and firsts[0] > 0:
        raise ValueError(
            f"line {rows[0].line}: the first depth must be 0, not {firsts[0]:g}; "
            "if these are no tops, name the column 'thickness' or 'bottom'"
        )
    thicknesses_km = {  # location models often begin above sea level
        "thickness": firsts,
        "top": np.diff(np.maximum(firsts, 0), append=max(firsts[-1], 0)).tolist(),
        "bottom": np.diff(firsts, prepend=0).tolist(),
    }[kind]
    layers = []
    for row, thickness_km in zip(rows, thicknesses_km, strict=True):
        vp, vs, density, qp, qs = row.values[1:]
        vs = shear_speed_km_s(vp, vs, density)
        if thickness_km == 0 <= row.values[0] and row is not rows[-1]:
            log.warning(
                "line %d of the model is a layer without thickness, and is skipped", row.line
            )
        try:
            layers.append(Layer(thickness_km, vp, vs, density, qp or math.inf, qs or math.inf))
        except ValueError as error:
            raise ValueError(f"line {row.line}: {error}") from None
    return stacked(layers, name)


def _model96(text: str, name: str) -> LayeredModel:
    """Herrmann's format. A Q below 1 stands for 1/Q, and a negative thickness is above the datum."""
    lines = text.split("\n")
    start = next(index for index, line in enumerate(lines) if line.strip())
    named = (index + 1 for index, line in enumerate(lines) if "RHO(" in line.upper())
    end = next(named, start + _MODEL96_HEADER_LINES)
    for number, line in enumerate(lines[start:end], start=start + 1):
        if re.match(r"\s*(TRANSVERSE|ANISOTROPIC|[23]-D|VARIABLE)\b[\w ]*$", line) and number > 2:
            raise ValueError(f"line {number}: only isotropic, uniform layers are supported")
    rows = []
    for row in parse_numbers("\n" * end + "\n".join(lines[end:]), MAX_ROWS).rows:
        if len(row.values) < 6:
            raise ValueError(f"line {row.line}: expected 'H VP VS RHO QP QS' and four more numbers")
        quality = [1 / q if 0 < q < 1 else q for q in row.values[4:6]]
        if row.values[0] >= 0:
            rows.append(Row(row.line, (*row.values[:4], *quality)))
    if not rows:
        raise ValueError("it holds no layers")
    return _layers(rows, "thickness", name)
