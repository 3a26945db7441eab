"""Compiled integrands of the ten functions, for many depths at once.

By reciprocity, a moment tensor at depth moves the surface as a surface force strains that depth. So
one solution for unit forces at the surface serves every source depth. Going up from the half-space,
each node gets the impedance Z of all below it (traction = -Z u), through reflection matrices that
hold only decaying exponentials and so stay stable at any frequency.

Symbols and units are those of solvers.greens.modes.kernel. A 2 x 2 matrix is (11, 12, 21, 22).
"""

import cmath
import math

import numpy as np
from numba import njit

from solvers.arrays import Array
from solvers.greens.compiling import announce_compiling

announce_compiling()

Matrix = tuple[complex, complex, complex, complex]

_UNHEARD = 13.0  # e-foldings between the surface and a source that no longer counts
_NO_ECHO = 4.5  # e-foldings below the deepest source, from where nothing comes back

compiled = njit(
    cache=True, nogil=True, error_model="numpy", fastmath=True, no_cfunc_wrapper=True, _nrt=False
)
inlined = njit(
    error_model="numpy",
    fastmath=True,
    forceinline=True,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    _nrt=False,
)


@inlined
def _reciprocal(z: complex) -> complex:
    scale = 1 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * scale, -z.imag * scale)


@inlined
def _root(z: complex) -> complex:
    """With a positive real part."""
    larger = math.sqrt((math.sqrt(z.real * z.real + z.imag * z.imag) + abs(z.real)) / 2)
    smaller = z.imag / (2 * larger)
    return (
        complex(larger, smaller)
        if z.real >= 0
        else complex(abs(smaller), math.copysign(larger, z.imag))
    )


@inlined
def _product(a: Matrix, b: Matrix) -> Matrix:
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@inlined
def _sum(a: Matrix, b: Matrix) -> Matrix:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@inlined
def _inverse(a: Matrix) -> Matrix:
    scale = _reciprocal(a[0] * a[3] - a[1] * a[2])
    return a[3] * scale, -a[1] * scale, -a[2] * scale, a[0] * scale


@inlined
def _waves(
    k: float, nu_p: complex, nu_s: complex, mu: complex, g: complex
) -> tuple[Matrix, Matrix]:
    """Displacement and minus traction of P and S waves that go down; negate nu for those going up."""
    return (k + 0j, nu_s, nu_p, k + 0j), (2 * mu * k * nu_p, g, g, 2 * mu * k * nu_s)


@inlined
def _stored(rows: Array, index: int) -> Matrix:
    return rows[index, 0], rows[index, 1], rows[index, 2], rows[index, 3]


def integrands(
    layers: Array, water: Array, sources: Array, w: complex, wavenumbers: Array, out: Array
) -> None:
    """Fill out[wavenumber, term, source], which starts as zero.

    `layers` are complex rows of (thickness, vp, vs, density), and `water` is one. `sources` are
    rows of (layer, depth below its top), from the top down. The terms go with the Bessel orders
    0 0 0 1 1 1 1 2 2 3: ZDD, ZEX, Ads, ZDS, Ass, RDD, REX, ZSS, Bds and Bss, where R = B - A and
    T = A + B.
    """
    count, inertia = len(layers), layers[:, 3] * w * w
    mu, modulus = layers[:, 3] * layers[:, 2] ** 2, layers[:, 3] * layers[:, 1] ** 2
    moduli = np.array([inertia, mu, modulus, inertia / modulus, inertia / mu, 1 / mu, 1 / modulus])
    pairs, fives = np.zeros((2, count, 2), complex), np.zeros((2, count, 5), complex)
    _fill(layers, water, sources, w, wavenumbers, out, moduli, pairs, fives)


@compiled
def _fill(
    layers: Array,
    water: Array,
    sources: Array,
    w: complex,
    wavenumbers: Array,
    out: Array,
    moduli: Array,
    pairs: Array,
    fives: Array,
) -> None:
    """The last three are made outside, since array expressions are slow to compile."""
    count, inertia, mu, modulus = len(layers), moduli[0], moduli[1], moduli[2]
    kp2, ks2, over_mu, over_modulus = moduli[3], moduli[4], moduli[5], moduli[6]
    nu, decay = pairs[0], pairs[1]
    # For each layer: upgoing waves at its bottom, and downgoing ones at its top, per unit of what
    # precedes them. The last column is the same for SH.
    reflected, entering = fives[0], fives[1]
    deepest = int(sources[-1, 0])
    for row in range(len(wavenumbers)):
        k, last, folds, limit = wavenumbers[row], 0, 0.0, _UNHEARD
        while True:
            nu[last, 0], nu[last, 1] = _root(k * k - kp2[last]), _root(k * k - ks2[last])
            rate = min(nu[last, 0].real, nu[last, 1].real)
            if last == deepest:
                limit = min(limit, folds + rate * sources[-1, 1] + _NO_ECHO)
            folds += rate * layers[last, 0].real
            if last == count - 1 or folds > limit:
                break
            last += 1

        down_u, down_f = _waves(
            k, nu[last, 0], nu[last, 1], mu[last], 2 * mu[last] * k * k - inertia[last]
        )
        to_waves = _inverse(down_u)
        z, z_sh = _product(down_f, to_waves), mu[last] * nu[last, 1]
        entering[last, 0], entering[last, 1], entering[last, 2], entering[last, 3] = to_waves
        entering[last, 4] = 1
        for i in range(last - 1, -1, -1):
            g, thickness = 2 * mu[i] * k * k - inertia[i], layers[i, 0].real
            down_u, down_f = _waves(k, nu[i, 0], nu[i, 1], mu[i], g)
            up_u, up_f = _waves(k, -nu[i, 0], -nu[i, 1], mu[i], g)
            a, b = _product(z, up_u), _product(z, down_u)
            r = _product(
                _inverse((a[0] - up_f[0], a[1] - up_f[1], a[2] - up_f[2], a[3] - up_f[3])),
                (down_f[0] - b[0], down_f[1] - b[1], down_f[2] - b[2], down_f[3] - b[3]),
            )
            ep, es = cmath.exp(-nu[i, 0] * thickness), cmath.exp(-nu[i, 1] * thickness)
            decay[i, 0], decay[i, 1] = ep, es
            echo = (r[0] * ep * ep, r[1] * ep * es, r[2] * ep * es, r[3] * es * es)
            to_waves = _inverse(_sum(down_u, _product(up_u, echo)))
            z = _product(_sum(down_f, _product(up_f, echo)), to_waves)
            own = mu[i] * nu[i, 1]
            r_sh = (own - z_sh) * _reciprocal(own + z_sh)
            entering[i, 4] = _reciprocal(1 + r_sh * es * es)
            z_sh, reflected[i, 4] = own * (1 - r_sh * es * es) * entering[i, 4], r_sh
            reflected[i, 0], reflected[i, 1], reflected[i, 2], reflected[i, 3] = r
            entering[i, 0], entering[i, 1], entering[i, 2], entering[i, 3] = to_waves
        if water[0].real > 0:
            nu_w = _root(k * k - w * w / (water[1] * water[1]))
            bounce = cmath.exp(-2 * nu_w * water[0].real)
            z = z[0], z[1], z[2], z[3] - water[3] * w * w * (1 - bounce) / ((1 + bounce) * nu_w)

        # The columns of u answer a horizontal and a vertical force.
        u, u_sh, source = _inverse(z), _reciprocal(z_sh), 0
        for i in range(min(last, deepest) + 1):
            down, down_sh = _product(_stored(entering, i), u), entering[i, 4] * u_sh
            g = 2 * mu[i] * k * k - inertia[i]
            down_u, down_f = _waves(k, nu[i, 0], nu[i, 1], mu[i], g)
            up_u, up_f = _waves(k, -nu[i, 0], -nu[i, 1], mu[i], g)
            up, up_sh = (0j, 0j, 0j, 0j), 0j
            if i < last:
                ep, es = decay[i, 0], decay[i, 1]
                below = (down[0] * ep, down[1] * ep, down[2] * es, down[3] * es)
                up, up_sh = _product(_stored(reflected, i), below), reflected[i, 4] * down_sh * es
                u, u_sh = _sum(_product(down_u, below), _product(up_u, up)), down_sh * es + up_sh
            while source < len(sources) and sources[source, 0] == i:
                depth = sources[source, 1]
                if min(nu[i, 0].real, nu[i, 1].real) * depth > _UNHEARD:
                    source += 1
                    continue
                dp, ds = cmath.exp(-nu[i, 0] * depth), cmath.exp(-nu[i, 1] * depth)
                bp = (
                    decay[i, 0] * _reciprocal(dp)
                    if i < last and abs(dp.real) + abs(dp.imag) > 1e-100
                    else 0j
                )
                bs = (
                    decay[i, 1] * _reciprocal(ds)
                    if i < last and abs(ds.real) + abs(ds.imag) > 1e-100
                    else 0j
                )
                sinking = (down[0] * dp, down[1] * dp, down[2] * ds, down[3] * ds)
                rising = (up[0] * bp, up[1] * bp, up[2] * bs, up[3] * bs)
                f = _sum(_product(down_f, sinking), _product(up_f, rising))
                stretch_x = k * (k * (sinking[0] + rising[0]) + nu[i, 1] * (sinking[2] - rising[2]))
                stretch_z = k * (k * (sinking[1] + rising[1]) + nu[i, 1] * (sinking[3] - rising[3]))
                lame = modulus[i] - 2 * mu[i]
                squeeze_x = -(f[2] + lame * stretch_x) * over_modulus[i]
                squeeze_z = -(f[3] + lame * stretch_z) * over_modulus[i]
                shear_x, shear_z = -f[0] * over_mu[i], -f[1] * over_mu[i]
                stretch_y = k * (down_sh * ds + up_sh * bs)
                shear_y = nu[i, 1] * (up_sh * bs - down_sh * ds)
                out[row, 0, source] = stretch_z - 2 * squeeze_z
                out[row, 1, source] = -squeeze_z - stretch_z
                out[row, 2, source] = -0.5 * (shear_x + shear_y)
                out[row, 3, source] = shear_z
                out[row, 4, source] = -0.5 * (stretch_x + stretch_y)
                out[row, 5, source] = 2 * squeeze_x - stretch_x
                out[row, 6, source] = squeeze_x + stretch_x
                out[row, 7, source] = stretch_z
                out[row, 8, source] = 0.5 * (shear_y - shear_x)
                out[row, 9, source] = 0.5 * (stretch_y - stretch_x)
                source += 1
