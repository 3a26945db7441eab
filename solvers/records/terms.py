"""What a site or a path is known to do to the waves, by period."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array


@dataclass(frozen=True)
class Curve:
    """Values at rising periods. They hold for an octave beyond the ends, and are gone an octave
    later, since a site that amplifies at 5 s does nothing at 200 s.

    >>> Curve((10.0, 40.0), (1.0, 3.0)).at(np.array([2, 5, 20, 80, 160]))
    array([0., 1., 2., 3., 0.])
    """

    periods_s: tuple[float, ...] = ()
    values: tuple[float, ...] = ()

    def at(self, periods_s: Array | float) -> Array:
        if not self.values:
            return np.zeros(np.shape(periods_s))
        octaves = np.log2(self.periods_s)
        nodes = [octaves[0] - 2, octaves[0] - 1, *octaves, octaves[-1] + 1, octaves[-1] + 2]
        values = [0, self.values[0], *self.values, self.values[-1], 0]
        return np.asarray(np.interp(np.log2(periods_s), nodes, values))
