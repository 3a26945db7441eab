"""Layered models as tables, model96 or TauP files, told apart by name and content."""

import logging
import math
import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from service.ingest.earth.nd_format import (
    BOUNDARY_NAMES,
    DEFAULT_Q,
    MAX_ROWS,
    model_from_nodes,
    parse_nd,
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
_UNITS = {
    **dict.fromkeys(["", "km", "kms", "kmsec", "gcm3", "gcc", "gmcc", "tm3"], 1.0),
    **dict.fromkeys(["m", "ms", "msec", "kgm3"], 1e-3),
}
_PLAIN_ORDER = ("vp", "vs", "density", "qp", "qs")
_MODEL96_HEADER_LINES = 12
_ISOLA_TOP = re.compile(r"depth\s+of\s+(the\s+)?layer\s+top", re.IGNORECASE)
_ISOLA_END = re.compile(r"(?<=\d)\s*\n\s*\*{10,}")  # what follows the layers is a note
_VP_OVER_VS = (1.4, 2.6)  # of any rock that ends a model
# FK's "vs vp/vs" ends in the mantle. As "vp vs", such numbers would be soft sediments.
_FK_SHEAR_KM_S, _FK_KAPPA, _PLAIN_RATIO = (4.0, 5.0), 1.95, 2.2
_LEAST_Q = 20.0  # FK's own limit between a density and a Q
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
    text = _ISOLA_END.split(_ISOLA_TOP.sub("top", text))[0]
    table = parse_numbers(text, MAX_ROWS, BOUNDARY_NAMES, _unnamed)
    if not table.rows:
        raise ValueError("it holds no layers")
    columns = _named_columns(table) or _plain_columns(table.rows)
    kind = next(key for key, _ in columns if key in ("thickness", "top", "bottom"))
    rows = [_in_plain_order(row, columns, kind) for row in table.rows]
    if kind == "top" and any(a.values[0] == b.values[0] for a, b in pairwise(rows)):
        return model_from_nodes(rows, name)
    return _layers(rows, kind, name)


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


def _named_columns(table: NumberTable) -> list[Column]:
    header = next(filter(names_velocities, reversed(table.preamble)), None)
    if header is None:
        return []
    cells = cells_of(header.lstrip("#/! "))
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
    for choices in ("thickness", "top", "bottom"), ("vs", "vp/vs"):
        if not set(keys) & set(choices):
            raise ValueError(f"no column is named {' or '.join(choices)}")
    return columns


def _plain_columns(rows: Sequence[Row]) -> list[Column]:
    """A first column that starts at 0 can only be depth."""
    first, last = rows[0], rows[-1]
    keys = _other_program(last.values) if len(last.values) >= 3 else None
    if keys is None and len(first.values) not in (3, 4, 6):
        raise ValueError(
            f"line {first.line}: expected 'thickness vp vs [density [Qp Qs]]', "
            "or column names above the numbers"
        )
    if (
        keys is None
        and _is_ratio(last.values[2:3])
        and last.values[1] > _VP_OVER_VS[1] * last.values[2]
    ):
        raise ValueError(
            f"line {last.line}: the third column, {last.values[2]:g}, looks like vp/vs and not vs; "
            "if it is, name the columns, as in 'top vp vp/vs'"
        )
    names = "top" if first.values[0] == 0 else "thickness", *(keys or _PLAIN_ORDER)
    if keys:
        log.warning("the model's columns are taken for %s", " ".join(names[: len(first.values)]))
    return [(key, 1.0) for key in names[: len(first.values)]]


def _is_ratio(values: Sequence[float]) -> bool:
    return bool(values) and _VP_OVER_VS[0] <= values[0] <= _VP_OVER_VS[1]


def _other_program(half_space: tuple[float, ...]) -> tuple[str, ...] | None:
    """The order of mtinv or of FK, where no rock could be meant in ours."""
    _, second, third, *rest = half_space
    if len(rest) == 3 and third > _LEAST_Q > second > rest[0] and rest[2] < _LEAST_Q:
        return "vp", "qp", "vs", "qs", "density"
    if not second or len(rest) > 3:
        return None
    tail = ("qs", "qp") if rest and rest[0] > _LEAST_Q else ("density", "qs", "qp")
    if _is_ratio([third / second]) and len(rest) <= len(tail):
        return "vs", "vp", *tail
    is_shear = _FK_SHEAR_KM_S[0] <= second <= _FK_SHEAR_KM_S[1]
    is_kappa = (
        is_shear and third <= _FK_KAPPA and second > _PLAIN_RATIO * third and _is_ratio([third])
    )
    return ("vs", "vp/vs", *tail) if is_kappa and len(rest) <= len(tail) else None


def _in_plain_order(row: Row, columns: list[Column], kind: str) -> Row:
    if len(row.values) != len(columns):
        raise ValueError(f"line {row.line}: expected {len(columns)} numbers, not {len(row.values)}")
    given = {key: unit * value for (key, unit), value in zip(columns, row.values, strict=True)}
    vp = given["vp"] if "vp" in given else given["vs"] * given["vp/vs"]
    if 0 < vp < _SLOWEST_KM_S:
        raise ValueError(f"line {row.line}: vp is {vp:g} km/s; use no thousands separator")
    vs = given["vs"] if "vs" in given else vp / (given["vp/vs"] or math.inf)
    density = given.get("density", float(np.polyval(_NAFE_DRAKE, min(vp, 9))) if vs else 1.03)
    q_ratio = DEFAULT_Q[0] / DEFAULT_Q[1]
    qs = given.get("qs", given.get("qp", DEFAULT_Q[0]) / q_ratio)
    return Row(row.line, (given[kind], vp, vs, density, given.get("qp", q_ratio * qs), qs))


def _layers(rows: list[Row], kind: str, name: str) -> LayeredModel:
    firsts = [row.values[0] for row in rows]
    if kind == "top" and firsts[0] > 0:
        raise ValueError(
            f"line {rows[0].line}: the first depth must be 0, not {firsts[0]:g}; "
            "if these are the depths of the layers' bottoms, name the column 'bottom'"
        )
    thicknesses_km = {
        "thickness": firsts,
        "top": np.diff(np.maximum(firsts, 0), append=max(firsts[-1], 0)).tolist(),
        "bottom": np.diff(firsts, prepend=0).tolist(),
    }[kind]
    layers = []
    for row, thickness_km in zip(rows, thicknesses_km, strict=True):
        vp, vs, density, qp, qs = row.values[1:]
        if kind == "top" and row.values[0] < thickness_km == 0 and row is not rows[-1]:
            continue  # location models often begin above sea level
        try:
            if thickness_km == 0 and row is not rows[-1]:
                raise ValueError("only the half-space may have zero thickness")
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
