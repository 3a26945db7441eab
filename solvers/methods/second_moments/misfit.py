"""How the second moments change amplitude spectra, and how well a set of them fits.

Eq. 3.8 gives u = u0 (1 + C_ab D_ab / 2), with C the moments and D_ab the second derivatives of a
point source's spectrum u0 by its time and place, over u0. We fit ln|u / u0| = Re(C_ab D_ab) / 2,
which agrees to second order, holds to shorter periods and is linear in C.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from solvers.arrays import Array
from solvers.methods.second_moments.moments import ELEMENTS, plane_axes_ned
from solvers.methods.spectra.measurement import Measurements
from solvers.quality.uncertainty import effective_count
from solvers.source.faults import FaultPlane

_DEPTH_STEP_KM = 0.4
_NODE_LEVEL = 0.5  # of the typical amplitude; the expansion fails where u0 vanishes
# In units of one datum's scatter: the error that an arrival's periods share, that of its slope
# across the band, and that of the moment which we were given.
_SITE_ERROR = 1.3
_SLOPE_ERROR = 0.8
_MOMENT_ERROR = 2.5
_LEAST_SCATTER = 0.03


@dataclass(frozen=True, eq=False)
class PointSource:
    """The spectra u0 as [arrival, frequency], and their two derivatives by depth in km, over u0."""

    spectra: Array
    slope: Array
    curvature: Array

    @classmethod
    def of(cls, measured: Measurements, ned: Array, depth_km: float) -> Self:
        model = measured.structures.at(measured.structures.epicentre, "rayleigh")
        depth_km = max(depth_km, model.water_depth_km + 1)
        for boundary_km in model.tops_km[abs(model.tops_km - depth_km) < 1.2 * _DEPTH_STEP_KM][:1]:
            depth_km = boundary_km + 1.2 * _DEPTH_STEP_KM  # strain jumps there
        above, here, below = measured.kernels(depth_km + _DEPTH_STEP_KM * np.arange(-1, 2)) @ ned
        here = np.where(here == 0, 1e-300, here)
        return cls(here, (below - above) / (2 * _DEPTH_STEP_KM * here), (above + below - 2 * here) / (_DEPTH_STEP_KM**2 * here))


@dataclass(frozen=True, eq=False)
class Misfit:
    """Chi-squared of the six elements c of C is c' normal c - 2 pull' c + rest."""

    design: Array
    normal: Array
    pull: Array
    rest: float

    @classmethod
    def of(cls, measured: Measurements, source: PointSource, plane: FaultPlane) -> Self:
        design = _design(measured, source, plane)
        logs = np.log(np.maximum(abs(measured.spectra), 1e-300) / abs(source.spectra))
        size = abs(source.spectra) / abs(source.spectra / measured.typical).mean(axis=0) / measured.typical
        weights = np.sqrt(measured.shares) * size**2 / (size**2 + _NODE_LEVEL**2)

        # Generalised least squares: each arrival's errors are correlated, and M0 is a seventh unknown.
        across = np.linspace(-1, 1, logs.shape[1])
        shared = _SITE_ERROR**2 + _SLOPE_ERROR**2 * np.outer(across, across)
        is_used = weights > 0
        covariances = np.eye(len(across)) + shared * is_used[:, None] * is_used[..., None]
        columns = np.dstack([design, logs, np.ones_like(logs)]) * weights[..., None]
        products = np.einsum("afi,afj->ij", columns, np.linalg.solve(covariances, columns))
        products[-1, -1] += _MOMENT_ERROR**-2
        products = (products - np.outer(products[-1], products[-1]) / products[-1, -1])[:-1, :-1]

        normal, pull, rest = products[:6, :6], products[:6, 6], products[6, 6]
        least = rest - pull @ np.linalg.lstsq(normal, pull)[0]
        scatter = max(least / max(is_used.sum() - 7, 1), _LEAST_SCATTER**2)
        # Neighbouring periods overlap, and the paths share one imperfect Earth model.
        arrivals = len(measured.arrivals)
        scatter *= 2 * arrivals / effective_count(arrivals, 40)
        return cls(design, normal / scatter, pull / scatter, float(rest / scatter))

    def __call__(self, elements: Array) -> Array:
        return ((elements @ self.normal - 2 * self.pull) * elements).sum(axis=-1) + self.rest


def _design(measured: Measurements, source: PointSource, plane: FaultPlane) -> Array:
    """The change of ln|u| for each element of C, as [arrival, frequency, element]."""
    wavenumbers = np.array([measured.source_branch(a.wave).wavenumber_per_km for a in measured.arrivals])
    azimuths, axes = np.radians(measured.azimuths_deg), plane_axes_ned(plane)
    outward = np.column_stack([np.cos(azimuths), np.sin(azimuths)]) @ axes[:, :2].T
    # A later source delays the wave, and one that is nearer to the station advances it.
    omega = 2 * np.pi * measured.frequencies_hz + 0 * wavenumbers
    phase = 1j * np.dstack([-omega, wavenumbers[..., None] * outward[:, None]])
    down = np.array([0, *axes[:, 2]])
    first = phase + source.slope[..., None] * down
    second = first[..., None] * first[..., None, :]
    second += (source.curvature - source.slope**2)[..., None, None] * np.outer(down, down)
    return (second.real * (1 - np.eye(3) / 2))[..., *ELEMENTS]
