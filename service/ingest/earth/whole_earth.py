"""Whole-Earth models as a Mineos table or in TauP's .nd and .tvel formats."""

import math
import re

import numpy as np

from solvers.arrays import Array
from solvers.earth import spherical
from solvers.earth.spherical import SphericalModel, prem, without_ocean

MAX_KNOTS = 5000
MAX_SHELLS = 100


def parse_spherical(text: str, name: str) -> SphericalModel:
    """Rows of nine numbers or more are a Mineos table, in SI units from the centre outward. Rows of
    four or six are TauP's, from the surface down. Raises ValueError with the line and the cause."""
    rows: list[list[float]] = []
    period_s: float | None = None
    for number, line in enumerate(text.splitlines(), start=1):
        words = _words(line)
        try:
            values = [float(word) for word in words]
        except ValueError:
            numeric = [bool(re.fullmatch(r"[-+.]?\d[\d.eE+-]*", word)) for word in words]
            if (rows and re.match(r"[-+.]?\d", words[0])) or sum(numeric) > max(len(words) / 2, 2):
                raise ValueError(
                    f"line {number}: {line.strip()[:60]!r} is not all numbers"
                ) from None
            continue  # a title, a header or the name of a boundary
        if not rows and len(values) == 3 and period_s is None:  # Mineos: flag, period, flag
            period_s = values[1] if values[1] > 0 else math.inf
        elif values and (rows or len(values) in (4, 6, 9, 10)):
            if rows and len(values) != len(rows[0]):
                raise ValueError(f"line {number}: {len(values)} numbers, but {len(rows[0])} before")
            if not all(map(math.isfinite, values)):
                raise ValueError(f"line {number}: every value must be finite")
            if rows or values[0] == 0:  # else Mineos's line of knot counts
                rows.append(values)
    if not 2 <= len(rows) <= MAX_KNOTS:
        raise ValueError(
            f"it has {len(rows)} rows from radius or depth 0, and needs 2 to {MAX_KNOTS}. Columns "
            "are radius, density, vpv, vsv, Qkappa, Qmu, vph, vsh and eta in SI units, or depth, "
            "vp, vs and density in km and g/cm3 with optional Qp and Qs, in that order"
        )
    table = np.array(rows)
    is_mineos = table.shape[1] >= 9
    knots = _from_mineos(table) if is_mineos else _from_taup(table)
    period_s = float(table[0, 9]) if table.shape[1] == 10 else period_s or 1.0
    model = SphericalModel(name, without_ocean(knots), period_s, is_smooth=is_mineos)
    if len(model.shells) > MAX_SHELLS:
        raise ValueError(f"it has {len(model.shells)} shells; the limit is {MAX_SHELLS}")
    return model


def _words(line: str) -> list[str]:
    """Commas are decimal marks where semicolons or spaces separate the columns."""
    line = re.split(r"#|//", line)[0].replace('"', "").strip(" \t,;")
    if ";" in line or re.search(r"\d,\d+\s+\d+,\d", line):
        line = line.replace(",", ".")
    return [word for word in re.split(r"[\s,;]+", line) if word]


def _from_mineos(table: Array) -> Array:
    knots = table[:, :9].copy()
    isotropic = knots[:, spherical.VPH] == 0
    knots[isotropic, spherical.VPH : spherical.ETA] = knots[
        isotropic, spherical.VPV : spherical.Q_KAPPA
    ]
    knots[knots[:, spherical.ETA] == 0, spherical.ETA] = 1
    return knots


def _from_taup(table: Array) -> Array:
    """Without Q in the file, PREM's is used."""
    if table[-1, 0] < 1000:
        raise ValueError(f"it ends at {table[-1, 0]:g} km, but must reach the centre")
    depth_m, vp, vs, density = 1e3 * table[::-1, :4].T
    radii_m, reference = depth_m[0] - depth_m, prem().knots
    if table.shape[1] == 6:
        loss_p, loss_s = np.divide(
            1, table[::-1, 4:].T, np.zeros((2, len(vp))), where=table[::-1, 4:].T > 0
        )
        shear_share = 4 / 3 * (vs / vp) ** 2
        q_kappa = 1 / np.maximum((loss_p - shear_share * loss_s) / (1 - shear_share), 1e-6)
        q_mu = table[::-1, 5]
    else:
        solid = reference[reference[:, spherical.VSV] > 0]
        scaled_m = radii_m * prem().radius_m / depth_m[0]
        q_kappa, q_mu = (np.interp(scaled_m, solid[:, 0], solid[:, column]) for column in (4, 5))
    return np.column_stack([radii_m, density, vp, vs, q_kappa, q_mu, vp, vs, np.ones(len(vp))])
