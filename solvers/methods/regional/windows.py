"""The regional windows in the form on which rivals are scored, and the neighbours' synthetics."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers.appraisal.windows import WindowSet
from solvers.arrays import Array
from solvers.earth.geometry import path_between
from solvers.inversion.depths import DEPTH_LADDER_KM
from solvers.inversion.protocol import Neighbour, Problem, Window
from solvers.inversion.regional_waves.bands import WAVE_SPEED_KM_S, is_split, signal_window
from solvers.inversion.regional_waves.observations import Observations, Site
from solvers.inversion.regional_waves.settings import RegionalWaveSettings
from solvers.inversion.rivals.overlap import Separation, overlapping, separate
from solvers.inversion.rivals.sliding import UNKNOWNS
from solvers.inversion.shifts import delayed
from solvers.methods.regional.centroid import COMPASS
from solvers.methods.regional.data import InversionData, SearchSpace
from solvers.methods.regional.fitting import Fit
from solvers.methods.regional.weights import default_weights
from solvers.records.filters import Band

_DEPTH_STEPS = np.array([-0.7, -0.4, 0, 0.5])  # as shares of the depth
_RING_WAVELENGTHS = 0.2


def in_band(problem: Problem, band: Band, settings: RegionalWaveSettings) -> Problem:
    """Return the problem with those neighbours that can be solved together with it in a band."""
    if is_split(band, settings):
        return problem.among(())
    distance_km = float(np.median([path.distance_km for path in problem.paths.values()]))
    return problem.among(overlapping(problem.event, lambda e: signal_window(e, distance_km, band)))


def _near_depth(space: SearchSpace, depth_km: float) -> SearchSpace:
    """A few steps of the ladder around a depth."""
    ladder_km = DEPTH_LADDER_KM[space.synthesiser.sea_floor_km < DEPTH_LADDER_KM]
    wanted_km = depth_km + max(depth_km, 6) * _DEPTH_STEPS
    return replace(
        space, depths_km=np.unique(ladder_km[np.abs(ladder_km - wanted_km[:, None]).argmin(axis=1)])
    )


def _window_set(
    observed: Observations, spaces: Sequence[SearchSpace], time_s: float, unknowns: int
) -> WindowSet:
    """The traces with their default weights, and a trial for each depth of each space."""
    kernels = np.hstack([s.synthesiser.kernels(observed, s.place, s.depths_km) for s in spaces])
    data, interval_s = InversionData(observed, spaces[0], kernels[:, :1]), observed.grid.interval_s
    return WindowSet(
        traces=data.traces,
        interval_s=interval_s,
        shortest_period_s=1 / observed.band.high_hz,
        tapers=data.terms.tapers,
        weights=np.array(list(default_weights(data).values())),
        groups=data.groups,
        reach_s=data.limits.per_trace * interval_s,
        trials=tuple((s.place, depth_km) for s in spaces for depth_km in s.depths_km.tolist()),
        kernels=delayed(kernels[:, :, :unknowns], time_s / interval_s),
        is_aligned=is_split(observed.band, data.settings),
    )


def around_fit(screened: Observations, fit: Fit) -> list[WindowSet]:
    """Return the windows with trials at a fit's centroid, near the hypocentre, and on a ring around
    the epicentre."""
    event, band = fit.data.event, screened.band
    own = replace(fit.data.space, depths_km=np.array([fit.depth_km]))
    spaces = [own, _near_depth(replace(own, place=event.place), event.depth_km)]
    if not is_split(band, fit.data.settings):
        radius_km = _RING_WAVELENGTHS * WAVE_SPEED_KM_S / band.high_hz
        nearby = own.synthesiser.around(screened, fit.depth_km, radius_km)
        places = (event.place.moved(radius_km * north, radius_km * east) for north, east in COMPASS)
        spaces += [replace(own, synthesiser=nearby, place=place) for place in places]
    return [_window_set(screened, spaces, fit.time_s, fit.constraint.unknowns)]


def without_neighbours(data: InversionData) -> Separation:
    """Solve the event together with its neighbours, in windows that start with the first of them."""
    event, space = data.event, data.space
    if not event.neighbours:
        return Separation()
    cuts = {
        trace: replace(
            cut, window=Window(cut.window.start_s + event.span.start_s, cut.window.end_s)
        )
        for trace, cut in data.observed.cuts.items()
    }
    observed = replace(data.observed, cuts=cuts)

    def kernels(neighbour: Neighbour) -> list[Array]:
        sites = {
            name: Site(site.place, path_between(neighbour.place, site.place))
            for name, site in observed.sites.items()
        }
        synthesiser = replace(space.synthesiser, event=neighbour.event)
        depths_km = _near_depth(space, neighbour.depth_km).depths_km
        return [synthesiser.kernels(replace(observed, sites=sites), neighbour.place, depths_km)]

    windows = _window_set(observed, [_near_depth(space, event.depth_km)], 0.0, UNKNOWNS)
    others = [kernels(each) for each in event.neighbours]
    return separate([windows], event, others, data.settings.time_error_s)
