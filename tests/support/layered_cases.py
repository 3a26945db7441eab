"""The setting of the tests in the papers of Mao and of Sileny."""

import numpy as np

from solvers.earth.geometry import Place
from solvers.earth.layered import Layer, LayeredModel

EPICENTRE = Place(0, 0)
UP = np.array([0, 0, 1.0])


def layered(name, rows):
    return LayeredModel(name, tuple(Layer(*row, 2.5 * qs, qs) for *row, qs in rows))


def friuli_like(speed=1.0, qs=100):
    rows = [(0.4, 3.8, 2.0, 2.3, qs / 2), (1.6, 5.2, 2.9, 2.55, qs), (3, 5.9, 3.3, 2.65, 2 * qs)]
    rows = [(h, vp * speed, vs * speed, rho, q) for h, vp, vs, rho, q in rows]
    return layered("like Friuli", [*rows, (7, 6.3, 3.55, 2.75, 300), (0, 6.9, 3.9, 2.9, 400)])
