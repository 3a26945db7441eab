"""Where and when the waves started, whatever the catalog says: a coarse search at long periods.

Every station is scaled to the same energy, in the records and in the synthetics, so a wrong gain
does no harm. There are no station shifts; one factor on all travel times stands in for them.
"""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from solvers.appraisal.summary import Origin
from solvers.arrays import Array
from solvers.earth.builtin import with_mantle
from solvers.earth.layered import LayeredModel
from solvers.earth.travel_times import first_arrival
from solvers.greens.interface import radiation
from solvers.inversion.depths import DEPTH_LADDER_KM, search_range_km
from solvers.inversion.preparation import clear_components, displacement_trace, usable_segments
from solvers.inversion.protocol import Event, Problem, Window
from solvers.inversion.regional_waves.bands import (
    SHORT_WAVES_HZ,
    WAVE_SPEED_KM_S,
    is_split,
    record_window,
    signal_window,
)
from solvers.inversion.regional_waves.synthetics import Synthesiser
from solvers.inversion.weighting import azimuth_weights
from solvers.methods.regional.relocation.grid import SLOWNESS_ERRORS, Grid
from solvers.methods.regional.settings import RegionalSettings
from solvers.quality.resampling import solve_normal
from solvers.records.channel import Exclusion, Record
from solvers.records.filters import Band, rising_edge
from solvers.records.picks import onset_strength
from solvers.records.screening import Needs
from solvers.records.traces import Trace, best_sensor
from solvers.source.tensor import ELEMENTARY_NED
from solvers.source.time_functions import typical_duration_s

_STATIONS = (3, 16)  # with fewer, place trades against time and mechanism without limit
_DEPTHS = 3
# What a trial loses at the limit of each of these, so that the likelier of two equals wins.
_SLOWNESS_COST, _OFFSET_COST = 0.04, 0.15
_ONSET_STEP_S, _ONSET_ERROR_S = 0.5, 2.5
_FAINT_ONSET = 0.4  # onsets much weaker than this get little weight
_PLAIN_ONSET, _BORNE_OUT = 0.4, 0.93
_CRUSTAL_KM = 10.0
_CANDIDATES = 3


@dataclass(frozen=True)
class OriginCandidate:
    """A trial origin, and the share of the records' energy that a source there explains."""

    origin: Origin
    explained: float


@dataclass(frozen=True)
class OriginSearch:
    """`candidates` are distinct peaks, the best first. `at_trigger` is the most that is explained
    within the usual errors of a catalog. `has_onsets` says that P waves plainly begin when the
    catalog's origin has them due."""

    candidates: tuple[OriginCandidate, ...] = ()
    at_trigger: float = 0.0
    has_onsets: bool = False


def origin_grid_search(
    problem: Problem, bands: list[Band], settings: RegionalSettings
) -> OriginSearch:
    """Search for the origin, in the first band that enough stations have signal in. It gives no
    candidates if there is none, or if no other origin explains the P waves better."""
    event, generic = problem.event, problem.velocity_models.fallbacks[0]
    models = {name: problem.model_to(name) or generic for name in problem.stations}
    depths_km = _depths_km(event, max(model.water_depth_km for model in models.values()), settings)
    for band in bands:
        if is_split(band, settings) or band.high_hz >= SHORT_WAVES_HZ:
            continue
        grid = Grid.of(event, problem.places, band, settings)
        if len(grid.axis.sites) < _STATIONS[0]:
            break
        onsets = _onsets(problem, grid, depths_km)
        at_trigger = _onset_at_trigger(event, grid, onsets)
        has_onsets = at_trigger >= _PLAIN_ONSET
        if has_onsets and at_trigger >= _BORNE_OUT * onsets.max():
            return OriginSearch(has_onsets=True)
        if len(traces := _observed(problem, grid, settings)) >= _STATIONS[0]:
            explained = _explained(problem, grid, traces, models, depths_km, settings)
            explained *= (onsets + _FAINT_ONSET) / (onsets.max() + _FAINT_ONSET)
            peaks = _peaks(event, grid, explained, depths_km, settings)
            return replace(peaks, has_onsets=has_onsets)
    return OriginSearch()


def _observed(problem: Problem, grid: Grid, settings: RegionalSettings) -> dict[str, list[Trace]]:
    found: dict[str, list[Trace]] = {}
    for name in grid.stations:
        prepare = partial(_traces, problem, grid, name, settings)
        if len(found) < _STATIONS[1] and (own := best_sensor(problem.stations[name], prepare)[0]):
            found[name] = own
    return found


def _traces(
    problem: Problem, grid: Grid, station: str, settings: RegionalSettings, records: list[Record]
) -> tuple[list[Trace], list[Exclusion]]:
    """Screened for an origin that may be anywhere within reach."""
    event, band, path = problem.event, grid.axis.band, grid.axis.sites[station].path
    due, times_s = signal_window(event, path.distance_km, band), grid.record_times_s
    earliest_s = signal_window(event, max(path.distance_km - grid.radius_km, 0), band).start_s
    latest_s = signal_window(event, path.distance_km + grid.radius_km, band).end_s + grid.reach_s
    start_s = record_window(event, path.distance_km, band, settings).start_s - grid.reach_s
    begins_s = max(start_s, *(record.start_s for record in records))
    quiet_s = max(earliest_s - grid.reach_s, (2 * begins_s + due.start_s) / 3)
    needed_s, signal = (due.start_s + due.end_s) / 2, Window(quiet_s, latest_s)
    needs = Needs(band=band, start_s=start_s, onset_s=quiet_s, needed_s=needed_s, end_s=latest_s)
    traces = []
    for segment in usable_segments(problem, records, needs)[0]:
        trace = displacement_trace(segment, band, quiet_s, times_s, signal)
        motion_m = np.nan_to_num(trace.displacement_m) * (times_s >= quiet_s)
        traces.append(replace(trace, displacement_m=motion_m))
    traces, _ = clear_components(problem, traces, settings.min_signal_to_noise)
    return [t.advanced_by(problem.delay_s(station, t.component, band), times_s) for t in traces], []


def _explained(
    problem: Problem,
    grid: Grid,
    traces: dict[str, list[Trace]],
    models: dict[str, LayeredModel],
    depths_km: Array,
    settings: RegionalSettings,
) -> Array:
    """The share of the energy, as [place, depth, lag]."""
    sites, used = grid.axis.sites, {models[name] for name in traces}
    tables = {model: table(problem, grid, model, depths_km, settings) for model in used}
    weights = azimuth_weights(np.array([sites[name].path.azimuth_deg for name in traces]))
    normal = np.zeros((len(grid.offsets_km), len(depths_km), 5, 5))
    cross = np.zeros((*normal.shape[:2], len(SLOWNESS_ERRORS), 5, len(grid.lags)), np.float32)
    for (name, own), weight in zip(traces.items(), (weights / weights.sum()).tolist(), strict=True):
        own_normal, own_cross = _terms(grid, name, own, tables[models[name]])
        normal += weight * own_normal
        cross += weight * own_cross
    inverse = solve_normal(normal[:, :, None], np.eye(5)).astype(np.float32)
    explained = ((inverse[:, :, None] @ cross) * cross).sum(axis=-2)
    explained *= 1 - _SLOWNESS_COST * (SLOWNESS_ERRORS[:, None] / SLOWNESS_ERRORS[-1]) ** 2
    return np.asarray(explained.max(axis=2))


def _onsets(problem: Problem, grid: Grid, depths_km: Array) -> Array:
    """From 0 to 1 as [place, depth, lag]: how plainly P waves come when they are due. Long periods
    alone can hardly tell a source from its opposite half a period later."""
    nodes_km = grid.nodes_km[-1] * np.linspace(0, 1, 12) ** 2
    model = with_mantle(problem.velocity_models.at(problem.event.place))
    half_s = typical_duration_s(problem.event.magnitude) / 2
    curves_s = [[first_arrival(model, "P", z, x).time_s for x in nodes_km] for z in depths_km]
    starts_s = grid.lags * grid.interval_s - half_s
    times_s = np.arange(starts_s[0], starts_s[-1] + np.max(curves_s), _ONSET_STEP_S)
    stations, strengths = problem.stations, []
    for name in grid.stations[: _STATIONS[1]]:
        record = min(stations[name], key=lambda r: (abs(r.channel.dip_deg) < 45, r.interval_s))
        distances_km = np.abs(grid.toward_km(name))
        due_s = np.array([np.interp(distances_km, nodes_km, curve) for curve in curves_s]).T
        reach = round((_ONSET_ERROR_S + half_s + 0.03 * due_s.mean()) / _ONSET_STEP_S)
        strength = np.pad(onset_strength(record, times_s), reach)
        strength = sliding_window_view(strength, 2 * reach + 1).max(axis=1)
        strengths.append(np.interp(due_s[..., None] + starts_s, times_s, strength))
    return np.asarray(np.mean(strengths, axis=0))


def _onset_at_trigger(event: Event, grid: Grid, onsets: Array) -> float:
    half_s = typical_duration_s(event.magnitude) / 2
    place = np.hypot(*grid.offsets_km.T).argmin()
    lag = np.abs(grid.lags * grid.interval_s - half_s).argmin()
    return float(onsets[place, :, lag].max())


def _depths_km(event: Event, water_km: float, settings: RegionalSettings) -> Array:
    top_km, bottom_km = settings.depth_km or search_range_km(event.depth_km)
    ladder_km = DEPTH_LADDER_KM[water_km < DEPTH_LADDER_KM]
    wanted_km = np.linspace(max(top_km, 0), bottom_km, 2 * _DEPTHS + 1)[1::2]
    if top_km > _CRUSTAL_KM and not settings.depth_km:  # a false origin is often too deep
        wanted_km = np.append(wanted_km, _CRUSTAL_KM)
    return np.unique(ladder_km[np.abs(ladder_km - wanted_km[:, None]).argmin(axis=1)])


def table(
    problem: Problem, grid: Grid, model: LayeredModel, depths_km: Array, settings: RegionalSettings
) -> Array:
    """Return windowed Green's functions as [node, depth, function, time]."""
    event, axis, nodes_km = problem.event, grid.axis, grid.nodes_km
    synthesiser = Synthesiser({}, event, settings, problem.cache)
    functions = synthesiser.profile(model, axis, nodes_km, depths_km)[..., ::2].swapaxes(0, 1)
    ends_s = np.array([signal_window(event, km, axis.band).end_s for km in nodes_km])
    tapers = rising_edge(ends_s[:, None] - axis.times_s[::2], 0, 0.5 / axis.band.high_hz)
    return np.asarray(functions / np.abs(functions).max() * tapers[:, None, None], np.float32)


@cache
def _patterns() -> Array:
    """[degree of azimuth, Z R T, elementary tensor, function]"""
    return np.array([ELEMENTARY_NED[:, :5].T @ radiation(degrees) for degrees in range(360)])


def _terms(grid: Grid, station: str, traces: list[Trace], functions: Array) -> tuple[Array, Array]:
    """A as [place, depth, i, j] and b as [place, depth, slowness, i, lag], for unit energy."""
    path, nodes_km = grid.axis.sites[station].path, grid.nodes_km
    toward_km = grid.toward_km(station)
    distances_km, azimuths_deg = np.abs(toward_km), np.angle(toward_km, deg=True)
    nearest = np.rint(np.interp(distances_km, nodes_km, np.arange(len(nodes_km)))).astype(int)
    used, nodes = np.unique(nearest, return_inverse=True)
    functions = functions[used]

    directions = np.array([trace.direction_neu for trace in traces])
    turns = np.exp(-1j * np.radians(path.radial_deg + azimuths_deg - path.azimuth_deg))
    radial = np.outer(turns, directions[:, :2] @ [1, 1j])
    shares_zrt = np.stack([directions[:, 2] + 0 * radial.real, radial.real, radial.imag], axis=-1)
    patterns = _patterns()[np.rint(azimuths_deg).astype(int) % 360].reshape(len(nodes), 3, -1)
    factors = (shares_zrt @ patterns).reshape(len(nodes), 1, -1, 5, 10).astype(np.float32)
    products = (functions @ functions.swapaxes(2, 3))[nodes, :, None]
    normal = (factors @ products @ factors.swapaxes(3, 4)).sum(axis=2)
    sizes = np.trace(normal, axis1=2, axis2=3)[..., None, None]

    records = np.array([trace.displacement_m for trace in traces])
    records = (records / np.linalg.norm(records)).astype(np.float32)
    lagged = sliding_window_view(records, functions.shape[-1], axis=1)
    matches = np.tensordot(functions, lagged, (3, 2))
    matches = matches.reshape(*matches.shape[:2], -1, matches.shape[-1])
    by_lag = np.moveaxis(factors, 2, 4).reshape(len(nodes), 1, 5, -1) @ matches[nodes]
    by_lag /= np.sqrt(sizes)
    delays = np.outer(distances_km / WAVE_SPEED_KM_S / grid.interval_s, SLOWNESS_ERRORS)
    firsts = by_lag.shape[-1] // 2 + grid.lags[0] + np.rint(delays).astype(int)
    windows = sliding_window_view(by_lag, len(grid.lags), axis=3)
    return normal / sizes, windows[np.arange(len(nodes))[:, None], :, :, firsts].swapaxes(1, 2)


def _peaks(
    event: Event, grid: Grid, explained: Array, depths_km: Array, settings: RegionalSettings
) -> OriginSearch:
    """`explained` is [place, depth, centroid time]."""
    best_depths, explained = explained.argmax(axis=1), explained.max(axis=1)
    half_s, period_s = typical_duration_s(event.magnitude) / 2, 1 / grid.axis.band.high_hz
    times_s, away_km = grid.lags * grid.interval_s - half_s, np.hypot(*grid.offsets_km.T)
    offsets = np.hypot(away_km[:, None] / grid.radius_km, times_s / max(grid.reach_s, period_s))
    explained = explained * (1 - _OFFSET_COST * offsets)
    is_near = away_km <= settings.usual_radius_km(event)
    is_on_time = np.abs(times_s) <= settings.time_error_s + half_s + grid.interval_s / 2
    at_trigger, candidates = float(explained[np.ix_(is_near, is_on_time)].max()), []
    for _ in range(_CANDIDATES):
        place, time = np.unravel_index(explained.argmax(), explained.shape)
        depth_km = float(depths_km[best_depths[place, time]])
        depth_km = event.depth_km if depth_km >= search_range_km(event.depth_km)[0] else depth_km
        origin = Origin(event.place.moved(*grid.offsets_km[place]), depth_km, float(times_s[time]))
        candidates.append(OriginCandidate(origin, float(explained[place, time])))
        apart_km = np.hypot(*(grid.offsets_km - grid.offsets_km[place]).T)
        is_same_place = apart_km <= 0.5 * WAVE_SPEED_KM_S * period_s
        explained[np.ix_(is_same_place, np.abs(times_s - times_s[time]) <= 0.4 * period_s)] = 0
    return OriginSearch(tuple(candidates), at_trigger)
