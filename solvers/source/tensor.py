"""The moment tensor and what follows from it.

A `ned` vector is (Mxx, Myy, Mzz, Mxy, Mxz, Myz) with x north, y east, z down. A `use` vector is
(Mrr, Mtt, Mpp, Mrt, Mrp, Mtp) with r up, t south, p east. Both are in N m.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from solvers.arrays import Array

_MATRIX_INDEX = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])

# Columns of equal tensor norm. The first five have no trace; the sixth is isotropic.
ELEMENTARY_NED = np.array(
    [
        [1, -1, 0, 0, 0, 0],
        np.array([-1, -1, 2, 0, 0, 0]) / np.sqrt(3),
        [0, 0, 0, 1, 0, 0],
        [0, 0, 0, 0, 1, 0],
        [0, 0, 0, 0, 0, 1],
        np.array([1, 1, 1, 0, 0, 0]) * np.sqrt(2 / 3),
    ]
).T


def matrices(ned: Array) -> Array:
    """Return the 3 x 3 matrices of vectors along the last axis."""
    return np.asarray(ned)[..., _MATRIX_INDEX]


def scalar_moment_nm(ned: Array) -> Array:
    """Return M0 = |M| / sqrt(2)."""
    return np.sqrt((matrices(ned) ** 2).sum(axis=(-2, -1)) / 2)


def moment_magnitude(moment_nm: Array | float) -> Array:
    """Return Mw = (log10 M0 - 9.1) / 1.5.

    >>> float(moment_magnitude(10**16.6).round(6))
    5.0
    """
    return np.asarray((np.log10(moment_nm) - 9.1) / 1.5)


def moment_of_magnitude_nm(mw: float) -> float:
    """Return the scalar moment of a moment magnitude."""
    return float(10 ** (1.5 * mw + 9.1))


@dataclass(frozen=True)
class Axis:
    azimuth_deg: float
    plunge_deg: float
    length_nm: float


@dataclass(frozen=True)
class PrincipalAxes:
    t: Axis
    n: Axis
    p: Axis


@dataclass(frozen=True)
class Decomposition:
    """Shares of the tensor. `iso` and `clvd` carry signs; the absolute values add up to one."""

    iso: float
    clvd: float
    double_couple: float


@dataclass(frozen=True)
class MomentTensor:
    ned_nm: tuple[float, ...]

    @classmethod
    def from_ned(cls, ned_nm: Array | Sequence[float]) -> Self:
        """Build a tensor from Mnn, Mee, Mdd, Mne, Mnd and Med."""
        return cls(tuple(float(element) for element in ned_nm))

    @classmethod
    def from_use(cls, use_nm: Sequence[float]) -> Self:
        """Build a tensor from Mrr, Mtt, Mpp, Mrt, Mrp and Mtp."""
        rr, tt, pp, rt, rp, tp = use_nm
        return cls.from_ned([tt, pp, rr, -tp, rt, -rp])

    @property
    def ned(self) -> Array:
        return np.array(self.ned_nm)

    @property
    def use_nm(self) -> tuple[float, ...]:
        xx, yy, zz, xy, xz, yz = self.ned_nm
        return zz, xx, yy, xz, -yz, -xy

    @property
    def moment_nm(self) -> float:
        return float(scalar_moment_nm(self.ned))

    @property
    def mw(self) -> float:
        return float(moment_magnitude(self.moment_nm))

    def scaled(self, factor: float) -> "MomentTensor":
        """Return it with its moment times a factor."""
        return MomentTensor.from_ned(factor * self.ned)

    def turned(self, clockwise_deg: float) -> "MomentTensor":
        """Return it rotated about the vertical, which adds the angle to its strikes."""
        cos, sin = np.cos(np.radians(clockwise_deg)), np.sin(np.radians(clockwise_deg))
        rotation = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        matrix = rotation @ matrices(self.ned) @ rotation.T
        return MomentTensor.from_ned(matrix[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])

    def principal_axes(self) -> PrincipalAxes:
        """Return its T, N and P axes."""
        values, vectors = np.linalg.eigh(matrices(self.ned))
        p, n, t = (_axis(vector, value) for vector, value in zip(vectors.T, values, strict=True))
        return PrincipalAxes(t, n, p)

    def decomposition(self) -> Decomposition:
        """Split it into isotropic, CLVD and double-couple shares. With eigenvalues M1 >= M2 >= M3:
        iso = (M1 + M2 + M3) / 3, clvd = 2 (M1 + M3 - 2 M2) / 3 and dc = (M1 - M3 - |M1 + M3 - 2
        M2|) / 2, each over the sum of their sizes.

        >>> MomentTensor.from_ned([2, -1, -1, 0, 0, 0]).decomposition()
        Decomposition(iso=0.0, clvd=1.0, double_couple=0.0)
        """
        return Decomposition(*_shares(self.ned).tolist())


def _shares(ned: Array) -> Array:
    m3, m2, m1 = np.moveaxis(np.linalg.eigvalsh(matrices(ned)), -1, 0)
    skew = m1 + m3 - 2 * m2
    parts = np.array([(m1 + m2 + m3) / 3, 2 * skew / 3, np.maximum(m1 - m3 - abs(skew), 0) / 2])
    return parts / np.abs(parts).sum(axis=0)


def isotropic_share(ned: Array) -> Array:
    """Return the signed share of tensors that is a change of volume."""
    return np.asarray(_shares(ned)[0])


def non_double_couple_share(ned: Array) -> Array:
    """Return the share of tensors that is not a double couple."""
    return 1 - _shares(ned)[2]


def _axis(vector_ned: Array, length_nm: float) -> Axis:
    north, east, down = vector_ned if vector_ned[2] >= 0 else -vector_ned
    azimuth_deg = np.degrees(np.arctan2(east, north)) % 360
    plunge_deg = np.degrees(np.arctan2(down, np.hypot(north, east)))
    return Axis(float(azimuth_deg), float(plunge_deg), float(length_nm))
