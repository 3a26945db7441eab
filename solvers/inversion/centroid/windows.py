"""The teleseismic windows in the form on which rivals are scored, and the neighbours' synthetics."""

from collections.abc import Sequence

import numpy as np

from solvers.appraisal.windows import WindowSet
from solvers.arrays import Array
from solvers.inversion.centroid.forward import Source
from solvers.inversion.centroid.iteration import Fit, Setup
from solvers.inversion.centroid.waves import WaveSet
from solvers.inversion.centroid.weighting import delay_bounds_s
from solvers.inversion.protocol import Event
from solvers.inversion.rivals.overlap import Separation, separate
from solvers.source.time_functions import typical_duration_s

POOR_TIME_S = 25.0
"""How far the origin time of a distant earthquake may be off."""


def _kernels(setup: Setup, sets: Sequence[WaveSet], sources: Sequence[Source]) -> list[Array]:
    by_source = [setup.kernels(sets, source) for source in sources]
    return [np.stack(each, axis=1) for each in zip(*by_source, strict=True)]


def window_sets(
    setup: Setup, sets: Sequence[WaveSet], sources: Sequence[Source]
) -> list[WindowSet]:
    """Return the sets with their first weights, and kernels for each of some trial sources."""
    return [
        WindowSet(
            traces=waves.traces,
            interval_s=waves.grid.interval_s,
            shortest_period_s=1 / waves.kind.band.high_hz,
            tapers=waves.tapers,
            weights=waves.weights,
            groups=waves.groups,
            reach_s=delay_bounds_s(waves),
            trials=tuple((source.place, source.depth_km) for source in sources),
            kernels=kernels,
        )
        for waves, kernels in zip(sets, _kernels(setup, sets, sources), strict=True)
    ]


def at_hypocentre(setup: Setup, event: Event, time_s: float) -> Source:
    """Return a source at an event's hypocentre, with the duration that its magnitude implies."""
    depth_km = float(np.clip(event.depth_km, *setup.depth_range_km))
    return Source(event.place, depth_km, time_s, typical_duration_s(event.magnitude) / 2)


def without_neighbours(fit: Fit) -> Separation:
    """Solve the event together with its neighbours, each at its hypocentre."""
    setup, event = fit.setup, fit.setup.event
    if not event.neighbours:
        return Separation()
    windows = window_sets(setup, fit.sets, [at_hypocentre(setup, event, 0.0)])
    others = [
        _kernels(setup, fit.sets, [at_hypocentre(setup, each.event, 0.0)])
        for each in event.neighbours
    ]
    return separate(windows, event, others, POOR_TIME_S)
