"""The steps that cmt and wphase share: start, iterate, edit, iterate again."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from solvers.appraisal.evidence import Evidence, Refusal, too_few_stations
from solvers.appraisal.figures import convergence_figure
from solvers.earth.geometry import Place
from solvers.greens.normal_modes.catalogue import Catalogue, mode_catalogue
from solvers.greens.normal_modes.summation import NormalModeSum
from solvers.greens.plane_waves import BodyWave
from solvers.greens.teleseismic import TeleseismicRays, own_crust
from solvers.inversion.centroid import weighting
from solvers.inversion.centroid.evidence import as_evidence
from solvers.inversion.centroid.forward import Forward
from solvers.inversion.centroid.iteration import Fit, Setup, invert, invert_at, iterated
from solvers.inversion.centroid.settings import CentroidSettings
from solvers.inversion.centroid.waves import Observations, WaveKind, observe
from solvers.inversion.centroid.windows import (
    POOR_TIME_S,
    at_hypocentre,
    window_sets,
    without_neighbours,
)
from solvers.inversion.protocol import Problem
from solvers.records.channel import Channel
from solvers.source.time_functions import typical_duration_s

_DEPTH_LADDER_KM = np.array(
    [12, 20, 30, 45, 65, 90, 120, 160, 210, 270, 340, 410, 480, 550, 610, 660.0]
)
_DURATION_FACTORS = (0.5, 0.7, 1.4, 2.0)
_ENOUGH_TO_START = 12  # traces
_POOR_MISFIT = 0.6
_ROUNDS = 2


def prepare(problem: Problem, channels: Sequence[Channel], settings: CentroidSettings) -> None:
    """Compute the normal modes before the records arrive."""
    _modes(problem, settings)


def _modes(problem: Problem, settings: CentroidSettings) -> Catalogue:
    return mode_catalogue(problem.whole_earth, settings.max_mhz / 1e3, problem.cache)


def _rays(problem: Problem, wave: BodyWave, places: Iterable[Place]) -> TeleseismicRays:
    """Only the global crust is asked about receivers, since a local model may claim the world."""
    velocity_models, usual = problem.velocity_models, own_crust(problem.whole_earth)
    receivers = [
        velocity_models.crust.at(place) if velocity_models.crust else usual for place in places
    ]
    on_land = [replace(m, layers=m.layers[bool(m.water_depth_km) :]) for m in receivers]
    source = velocity_models.known_at(problem.event.place) or usual
    return TeleseismicRays(problem.whole_earth, wave, source, on_land)


def first_fit(problem: Problem, observed: Observations, settings: CentroidSettings) -> Fit:
    """Invert at the hypocentre, with the time and duration that the catalog's magnitude implies."""
    event, half_s = problem.event, typical_duration_s(problem.event.magnitude) / 2
    modes, forwards = NormalModeSum(_modes(problem, settings)), {}
    for name in dict.fromkeys(waves.kind.engine for waves in observed.sets):
        own = [waves for waves in observed.sets if waves.kind.engine == name]
        places = {t.station: problem.places[t.station] for waves in own for t in waves.traces}
        engine = _rays(problem, wave, places.values()) if (wave := own[0].kind.rays) else modes
        grid = max((waves.grid for waves in own), key=lambda grid: grid.max_hz)
        forwards[name] = Forward(engine, grid, places, settings.ellipticity)
    setup = Setup(event, settings, forwards)
    return invert(setup, observed.sets, at_hypocentre(setup, event, half_s))


def centroid_evidence(
    method: str, problem: Problem, kinds: list[WaveKind], settings: CentroidSettings
) -> Evidence | Refusal:
    """Find the tensor and its centroid from these kinds of wave."""
    choices = problem.choices
    settings = settings.overridden(depth_km=choices.depth_range_km, tensor=choices.tensor)
    if choices.band_hz:
        low_hz, high_hz = choices.band_hz[0], min(choices.band_hz[1], 0.8e-3 * settings.max_mhz)
        kinds = [
            replace(kind, band=replace(kind.band, low_hz=low_hz, high_hz=high_hz))
            for kind in kinds
            if not kind.rays
        ]
    usable = [kind for each in kinds if (kind := each.within(problem.usable_band_hz))]
    if not usable:
        return Refusal(method, "no-usable-band", "the usable band leaves out the periods needed")
    observed = observe(problem, usable, settings.min_signal_to_noise)
    exclusions = list(observed.exclusions)
    if len(observed.stations) < settings.min_stations:
        return too_few_stations(method, len(observed.stations), settings.min_stations, exclusions)

    fit, rejected = weighting.with_expectations(first_fit(problem, observed, settings))
    if fit is None:
        return too_few_stations(method, 0, settings.min_stations, exclusions + rejected)
    separation = without_neighbours(fit)
    if separation.traces:
        sets = [waves.with_traces(separation.traces) for waves in fit.sets]
        cleaned, more = weighting.with_expectations(
            invert(fit.setup, sets, fit.source, fit.kernels)
        )
        fit, rejected = cleaned or fit, rejected + more
    first, screened = fit, len(rejected) + _dependable_traces(fit)
    misfits: list[float] = []
    for round_ in range(_ROUNDS + 1):
        exclusions += rejected
        weighted = (waves for waves in (fit.sets if fit else ()) if waves.weights.any())
        found = len({trace.station for waves in weighted for trace in waves.traces})
        if fit is None or found < settings.min_stations:
            return too_few_stations(method, found, settings.min_stations, exclusions)
        last, steps = iterated(_with_duration(fit if round_ else _started(fit)))
        misfits += steps
        if round_ < _ROUNDS:
            fit, rejected = weighting.edited(weighting.with_delays(last))
    edited_share = max(1 - _dependable_traces(last) / screened, 0)
    unedited = tuple(waves.with_traces(separation.traces) for waves in observed.sets)
    evidence = as_evidence(method, problem, last, edited_share, unedited, separation)
    figures = (*evidence.figures, convergence_figure(misfits))
    dependable = [w for w in first.sets if w.weights.any() and not w.kind.rays] or first.sets
    trials = last.source, replace(first.source, time_s=last.source.time_s)
    windows = partial(window_sets, first.setup, dependable, trials)
    return replace(evidence, exclusions=tuple(exclusions), figures=figures, windows=windows)


def _dependable_traces(fit: Fit) -> int:
    dependable = sum(len(waves.traces) for waves in fit.sets if not waves.kind.needs_delays)
    return dependable or sum(len(waves.traces) for waves in fit.sets)


def _best(fits: Iterable[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.cost)


def _started(fit: Fit) -> Fit:
    """Search time and depth on a grid, with the longest waves that are plentiful. They tolerate a
    trigger that is far off in place, depth or magnitude."""
    active = sorted((w for w in fit.sets if w.weights.any()), key=lambda w: w.kind.band.high_hz)
    longest = active[:1] if len(active[0].traces) >= _ENOUGH_TO_START else active
    kernels = [fit.kernels[fit.sets.index(waves)] for waves in longest]
    probe, half_s = invert(fit.setup, longest, fit.source, kernels), fit.source.half_duration_s
    shortest_s = 1 / longest[-1].kind.band.high_hz
    step_s, latest_s = max(0.06 * shortest_s, half_s / 5), 2.5 * half_s
    steps = np.arange(
        -(POOR_TIME_S // step_s), (latest_s + max(0.4 * shortest_s, POOR_TIME_S)) / step_s
    )
    probe = _best(
        invert_at(probe, time_s=t, half_duration_s=min(max(half_s / 2, t), latest_s))
        for t in (step_s * steps).tolist()
    )

    top_km, bottom_km = fit.setup.depth_range_km
    ladder_km = _DEPTH_LADDER_KM[(top_km <= _DEPTH_LADDER_KM) & (bottom_km >= _DEPTH_LADDER_KM)]
    is_near = np.abs(ladder_km - probe.source.depth_km) < 60 + 0.25 * probe.source.depth_km
    for depths_km in (ladder_km[is_near], ladder_km[~is_near]):
        probe = _best(
            chain([probe], (invert_at(probe, depth_km=depth) for depth in depths_km.tolist()))
        )
        if probe.misfit < _POOR_MISFIT:
            break
    if len(longest) < len(active):
        probe = iterated(probe)[0]
    return invert(fit.setup, fit.sets, probe.source)


def _with_duration(fit: Fit) -> Fit:
    """A triangle cannot start much before the origin, which limits it for a compact source."""
    scaled_s = typical_duration_s(fit.tensor.mw) / 2
    if fit.setup.settings.duration == "scaled":
        return invert_at(fit, half_duration_s=scaled_s)
    longest_s = max(scaled_s, 1.1 * fit.source.time_s)
    halves_s = {scaled_s, *(min(factor * scaled_s, longest_s) for factor in _DURATION_FACTORS)}
    trials = (invert_at(fit, half_duration_s=half_s) for half_s in sorted(halves_s))
    return min(trials, key=lambda f: f.cost + 2 * np.log(f.source.half_duration_s / scaled_s) ** 2)
