"""Green's functions as sums of Love and Rayleigh modes."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from solvers.arrays import Array
from solvers.earth.geometry import EARTH_RADIUS_KM
from solvers.earth.layered import Layer, LayeredModel, flattened, flattened_depth_km
from solvers.greens.cache import ArrayCache
from solvers.greens.interface import FrequencyGrid
from solvers.greens.modes.table import ModeTable, Wave, find_modes

_METRES_PER_NM = 1e-15  # from km per (GPa km^3)
_DENSITY_EXPONENTS = {"love": 5.0, "rayleigh": 2.275}  # of the Earth-flattening transformation
_CAP = Layer(0, vp_km_s=36, vs_km_s=20, density_g_cm3=5)


@dataclass(frozen=True)
class _Spreading:
    """The Hankel functions H_m(kx) of orders 0 to 2, their derivatives and m H_m(kx) / kx, each
    as [frequency, mode, distance] with attenuation included."""

    values: tuple[Array, Array, Array]
    slopes: tuple[Array, Array, Array]
    sideways: tuple[Array, Array, Array] | None


@dataclass(frozen=True)
class ModalSum:
    """Aki and Richards (2002), eqs. 7.148 to 7.151, with attenuation as a perturbation.

    `spherical` applies Earth flattening. `far_field` keeps only the leading term of the Hankel
    functions, as is classical. `cap_depth_km` puts a very fast half-space at that depth (Harvey's
    locked modes). It traps the P waves and steep S waves that would otherwise leak out of the sum.
    """

    model: LayeredModel
    spherical: bool = False
    far_field: bool = False
    cap_depth_km: float | None = None
    cache: ArrayCache = field(default_factory=ArrayCache)
    table_depths_km: Array | None = None
    """Depths to compute in one go; later requests for any of them then share one cache entry."""

    def spectra(self, depths_km: Array, distances_km: Array, grid: FrequencyGrid) -> Array:
        if np.min(distances_km) <= 0:
            raise ValueError("a sum of modes is singular at the epicentre")
        frequencies_hz = grid.frequencies_hz
        out = np.zeros((10, len(frequencies_hz), len(depths_km), len(distances_km)), np.complex64)

        modes, (stretch, shear, squeeze) = self._excitation("rayleigh", frequencies_hz, depths_km)
        spreading = self._spreading(modes, distances_km)
        horizontal, vertical = np.moveaxis(modes.surface, 2, 0)[:, :, None, :].astype(np.float32)
        sources = ((2, -stretch), (1, -shear), (0, 2 * squeeze - stretch), (0, squeeze + stretch))
        for index, (order, source) in enumerate(sources):
            out[index] -= _summed(source * vertical, spreading.values[order])
            out[4 + index] -= _summed(source * horizontal, spreading.slopes[order])
            if order and spreading.sideways:
                out[8 + index] += _summed(source * horizontal, spreading.sideways[order])

        modes, (stretch, shear, _) = self._excitation("love", frequencies_hz, depths_km)
        spreading = self._spreading(modes, distances_km)
        horizontal = modes.surface[:, None, :, 0].astype(np.float32)
        for index, (order, source) in enumerate(((2, -stretch), (1, -shear))):
            out[8 + index] += _summed(source * horizontal, spreading.slopes[order])
            if spreading.sideways:
                out[4 + index] -= _summed(source * horizontal, spreading.sideways[order])

        # The book's time dependence is exp(-iwt).
        return (1j * _METRES_PER_NM * out.astype(complex)).conj().transpose(2, 3, 0, 1)

    def _excitation(
        self, wave: Wave, frequencies_hz: Array, depths_km: Array
    ) -> tuple[ModeTable, Array]:
        """The modes, and their three strains as [strain, frequency, depth, mode]."""
        listed_km = depths_km if self.table_depths_km is None else self.table_depths_km
        rows = [list(listed_km).index(depth_km) for depth_km in depths_km]
        model, scale = self.model, np.ones(len(rows))
        if self.cap_depth_km is not None:
            model = model.down_to(self.cap_depth_km)
        if self.spherical:
            exponent = _DENSITY_EXPONENTS[wave]
            model, listed_km = flattened(model, exponent), flattened_depth_km(listed_km)
            scale = (1 - depths_km / EARTH_RADIUS_KM) ** ((exponent - 5) / 2)
        if self.cap_depth_km is not None:
            model = LayeredModel(model.name, (*model.layers[:-1], _CAP))
        modes = find_modes(model, wave, frequencies_hz, listed_km, self.cache)
        strains = modes.strains[:, :, rows] * scale[:, None].astype(np.float32)
        return modes, strains.transpose(3, 0, 2, 1)

    def _spreading(self, modes: ModeTable, distances_km: Array) -> _Spreading:
        weights = np.ones(modes.exists.shape)
        if self.cap_depth_km is not None:  # a sharp limit on phase velocity would ring
            speed = modes.elastic_phase_km_s / _CAP.vs_km_s
            weights = np.sin(np.pi * np.minimum(1 - speed, 0.5)) ** 2
        used = modes.exists & (modes.group_km_s > 0)
        k = modes.wavenumber_per_km[used, None]
        anelastic_k = k * (modes.elastic_phase_km_s / modes.phase_km_s)[used, None]
        x = k * distances_km
        factor = weights[used, None] * np.exp(
            (1j * (anelastic_k - k) - modes.gamma_per_km[used, None]) * distances_km
        )
        if self.spherical:
            factor /= np.sqrt(np.sinc(distances_km / (np.pi * EARTH_RADIUS_KM)))

        def padded(values: Array) -> Array:
            full = np.zeros((*used.shape, len(distances_km)), np.complex64)
            full[used] = values
            return full

        if self.far_field:
            h0 = padded(factor * np.sqrt(2 / (np.pi * x)) * np.exp(1j * (x - np.pi / 4)))
            return _Spreading((h0, -1j * h0, -h0), (1j * h0, h0, -1j * h0), None)
        first = factor * (special.j1(x) + 1j * special.y1(x))
        zeroth = factor * (special.j0(x) + 1j * special.y0(x))
        second = 2 * first / x - zeroth
        h0, h1, h2, side1, side2 = map(padded, (zeroth, first, second, first / x, 2 * second / x))
        return _Spreading((h0, h1, h2), (-h1, h0 - side1, h1 - side2), (0 * h0, side1, side2))


def _summed(amplitudes: Array, spreading: Array) -> Array:
    """Sum over modes, as one real matrix product per frequency."""
    return (np.ascontiguousarray(amplitudes) @ spreading.view(np.float32)).view(np.complex64)
