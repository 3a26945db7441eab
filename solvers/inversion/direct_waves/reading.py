"""The direct waves of a small earthquake at all stations. `read_direct_waves` lists the steps."""

import math
from dataclasses import dataclass, replace

import numpy as np

from solvers.appraisal.evidence import MwEstimate
from solvers.arrays import Array
from solvers.earth.geometry import Path, path_between
from solvers.earth.layered import LayeredModel
from solvers.earth.speed_change import SpeedChange
from solvers.earth.travel_times import Profile
from solvers.inversion.direct_waves import measuring
from solvers.inversion.direct_waves.likelihood import Likelihood
from solvers.inversion.direct_waves.magnitude import median_mw, station_mw
from solvers.inversion.direct_waves.seismograms import NOISE_S, Seismogram, seismogram_of
from solvers.inversion.direct_waves.timing import Timing, p_wave_window, time_the_waves, tolerance_s
from solvers.inversion.editing import MIN_STATIONS_TO_OUTVOTE
from solvers.inversion.protocol import Event, Problem, Window
from solvers.records.arrivals import AMPLITUDE_BANDS_HZ, Amplitude, Arrival, Reader
from solvers.records.channel import Exclusion, Reason
from solvers.records.lessons import Lessons
from solvers.records.traces import is_excluded

LARGEST_MAGNITUDE = 5.0  # above it, the corner frequency is below what a short window holds
FARTHEST_KM = 120.0

_SHALLOWEST_KM = 0.5
_SLOW_S_KM_S, _S_WAVE_S, _CODA_S = 2.6, 11.0, 8.0  # the last is part of the second
_SUREST, _LEAST_SURE = 0.94, 0.2  # of our own first motions
_GRAZING_DEPTHS, _GRAZING_LOSS = 20.0, 0.2  # so many depths away, the first P is faint
_CONFIRMING_DEPTHS, _CONFIRMING_SHARE = 1.5, 0.6
_CLEAR_MOTION = 0.6
_STRAY_RATIO, _STRAY_SHARE = 1.5, 0.2  # single earthquakes have up to an eighth of such stations
_SLOW_TOP, _CLEAR_GAIN, _MANY_EVENTS = 0.45, 4.0, 3


@dataclass(frozen=True, eq=False, kw_only=True)
class DirectWaves:
    """`depth_km` counts from the nearest stations, and `profile` has the adjusted speeds."""

    arrivals: tuple[Arrival, ...]
    exclusions: tuple[Exclusion, ...] = ()
    model: LayeredModel
    profile: Profile
    depth_km: float
    speeds: SpeedChange
    speeds_gain: float = 0.0
    p_motions: tuple[float, ...] = ()
    """The correlation of Z and R in P, at each station with an onset."""
    stray_shakings: tuple[float, ...] = ()
    """The peak outside the S wave over that within it, at each station with clear horizontals."""
    lessons: Lessons

    @property
    def hold_other_waves(self) -> bool:
        """Whether many stations shake hardest when S is not due. Slow ground rings by itself."""
        count = sum(each > _STRAY_RATIO for each in self.stray_shakings)
        least = max(MIN_STATIONS_TO_OUTVOTE, _STRAY_SHARE * len(self.stray_shakings))
        return count >= least and not self.has_slow_top

    @property
    def are_sensors_reversed(self) -> bool:
        """Whether P moves the ground down and away at most stations, which no source can do."""
        clear = [each for each in self.p_motions if abs(each) > _CLEAR_MOTION]
        reversed_count = sum(each < 0 for each in clear)
        return reversed_count >= MIN_STATIONS_TO_OUTVOTE and reversed_count > len(clear) / 2

    @property
    def mw(self) -> MwEstimate | None:
        return median_mw(self.arrivals, self.lessons)

    @property
    def confirms_depth(self) -> bool:
        """Whether P and S come when they are due at two of the stations that stand above the source,
        and at too many of them for chance."""
        above = [a for a in self.arrivals if a.distance_km < _CONFIRMING_DEPTHS * self.depth_km]
        count = sum(None not in (each.p_delay_s, each.s_delay_s) for each in above)
        return count >= max(2, _CONFIRMING_SHARE * len(above))

    @property
    def notes(self) -> list[str]:
        """Sentences on what was adjusted to this event, or learnt from earlier ones."""
        notes = [f"the times of P and S show {self.speeds.in_words}"] * self.has_slow_top
        terms = (self.lessons.of(each.station, each.fingerprint) for each in self.arrivals)
        if count := sum(bool(each.events) for each in terms):
            notes.append(f"terms were learnt from earlier earthquakes for {count} of the stations")
        return notes

    @property
    def has_slow_top(self) -> bool:
        """Whether the ground is so much slower than the model that waveforms cannot be fitted in it."""
        is_sure = self.speeds_gain > _CLEAR_GAIN or self.lessons.timed_events >= _MANY_EVENTS
        return is_sure and self.speeds.slowing >= _SLOW_TOP

    @property
    def slow_ground(self) -> float:
        """The predictor of errors that such ground causes."""
        return self.speeds.slowing if self.has_slow_top else 0.0

    def likelihood(self, with_amplitudes: bool = True) -> Likelihood:
        """Return how well mechanisms explain these arrivals, with what was learnt of the stations."""
        arrivals = [a if with_amplitudes else replace(a, log_amplitudes={}) for a in self.arrivals]
        return Likelihood.of(arrivals, self.depth_km, self.lessons, 1 + self.slow_ground)

    def takeoffs_deg(self, deeper_km: float = 0.0, slowing: float = 0.0) -> Array:
        """Return the arrivals' take-off angles from another depth, or under a slower top."""
        profile = SpeedChange(slowing).of_profile(self.profile)
        distances_km = np.array([each.distance_km for each in self.arrivals])
        own_deg = profile.rays("P", max(self.depth_km + deeper_km, 0.3), distances_km)[1]
        is_given = [each.is_ray_given for each in self.arrivals]
        return np.where(is_given, [each.takeoff_deg for each in self.arrivals], own_deg)

    def s_times_s(self) -> Array:
        """Return the travel times of S to the arrivals' stations."""
        distances_km = np.array([each.distance_km for each in self.arrivals])
        return self.profile.rays("S", self.depth_km, distances_km)[0]


def needed_window(event: Event, distance_km: float) -> Window:
    """Return the stretch of record that the direct waves are read from."""
    range_km = math.hypot(distance_km, event.depth_km)
    return Window(range_km / 9 - NOISE_S - 4, range_km / _SLOW_S_KM_S + _S_WAVE_S)


def read_direct_waves(
    problem: Problem, error_rate: float, most_stations: int | None = None
) -> DirectWaves:
    """Read the nearest stations' records, and add the catalog's picks. `error_rate` is the share of
    the catalog's first motions that is expected to be wrong."""
    event, lessons = problem.event, problem.lessons
    # A cell of the global crust is far wider than these paths, and the onsets tell more.
    model = problem.velocity_models.generic.at(event.place)
    profile = Profile.of(model)

    # 1. Choose the stations, and find how far below them the source lies.
    names = sorted(problem.stations, key=lambda name: problem.paths[name].distance_km)
    names = [name for name in names if problem.paths[name].distance_km <= FARTHEST_KM]
    names = names[:most_stations]
    elevations_km = [problem.stations[name][0].channel.elevation_km for name in names[:8]]
    surface_km = float(np.median(elevations_km or [-model.water_depth_km]))
    depth_km = max(event.depth_km + surface_km, _SHALLOWEST_KM)

    # 2. Screen their records, pick the onsets, and fit the speeds to those.
    stations, exclusions = _seismograms(problem, names, profile, depth_km)
    is_adjustable = problem.velocity_models.is_adjustable(model)
    timing = time_the_waves(event, stations, profile, depth_km, lessons, is_adjustable)
    model = timing.speeds.applied_to(model)

    # 3. Measure each station, and let the catalog's and the analyst's readings go before ours.
    measured = (
        _measured(problem, each, n, timing, model, depth_km) for n, each in enumerate(stations)
    )
    arrivals = _with_picks(problem, {each.station: each for each in measured}, error_rate)
    for station, polarity in (each for each in problem.choices.polarities if each[0] in arrivals):
        arrivals[station] = replace(
            arrivals[station], polarity=polarity * _SUREST, reader=Reader.ANALYST
        )

    # 4. Trace the rays through the adjusted model.
    found = DirectWaves(
        arrivals=tuple(sorted(arrivals.values(), key=lambda each: each.distance_km)),
        exclusions=tuple(exclusions),
        model=model,
        profile=timing.speeds.of_profile(profile),
        depth_km=depth_km,
        speeds=timing.speeds,
        speeds_gain=timing.gain,
        p_motions=tuple(
            measuring.p_motion(each, onset_s)
            for each, onset_s in zip(stations, timing.onsets_s[0].tolist(), strict=True)
            if not math.isnan(onset_s)
        ),
        stray_shakings=tuple(
            ratio
            for each, (p_s, s_s) in zip(stations, timing.best_s.T.tolist(), strict=True)
            if (ratio := measuring.stray_shaking(each, p_s, s_s)) is not None
        ),
        lessons=lessons,
    )
    traced = zip(found.arrivals, found.takeoffs_deg().round(1).tolist(), strict=True)
    return replace(found, arrivals=tuple(replace(each, takeoff_deg=deg) for each, deg in traced))


def _seismograms(
    problem: Problem, names: list[str], profile: Profile, depth_km: float
) -> tuple[list[Seismogram], list[Exclusion]]:
    event, stations, exclusions = problem.event, [], []
    distances_km = np.array([problem.paths[name].distance_km for name in names])
    for name, travel_s in zip(names, profile.rays("P", depth_km, distances_km)[0], strict=True):
        p_wave = p_wave_window(travel_s)
        end_s = needed_window(event, problem.paths[name].distance_km).end_s
        # A neighbour's waves take about as long to get here. Its coda only adds to the noise.
        delays_s, passed_s = [each.time_s for each in event.neighbours], end_s - _CODA_S
        if any(p_wave.start_s - passed_s < each < p_wave.end_s - travel_s for each in delays_s):
            detail = "a neighbour's waves hide the onset"
            channels = (record.channel.id for record in problem.stations[name])
            exclusions += [Exclusion(each, Reason.OTHER_EARTHQUAKE, detail) for each in channels]
            continue
        station, faults = seismogram_of(problem, name, p_wave, end_s)
        exclusions += faults
        if station:
            cut_s = min((travel_s + each - 0.5 for each in delays_s if each > 0), default=end_s)
            stations.append(replace(station, end_s=min(station.end_s, cut_s)))
    return stations, exclusions


def _measured(
    problem: Problem,
    station: Seismogram,
    n: int,
    timing: Timing,
    model: LayeredModel,
    depth_km: float,
) -> Arrival:
    path, fingerprint = station.path, station.channels[0].fingerprint
    lesson = problem.lessons.of(station.station, fingerprint)
    p_s, s_s = timing.best_s[:, n].tolist()
    p_delay_s, s_delay_s = (timing.onsets_s[:, n] - timing.due_s[:, n]).round(2).tolist()
    limit_s, polarity, reader = float(tolerance_s(timing.best_s[0, n])), 0.0, Reader.WAVEFORM
    if is_picked := not math.isnan(p_delay_s):
        # An onset that is late may be that of a second, stronger wave.
        lateness = max(p_delay_s - lesson.p_delay_s, 0) / limit_s
        grazing = min(path.distance_km / depth_km / _GRAZING_DEPTHS, 1)
        agreement = measuring.first_motion(station, p_s)
        polarity = agreement * abs(agreement) * (_SUREST - _GRAZING_LOSS * grazing)
        polarity *= math.exp(-(lateness**2) / 2)
    likeness = measuring.likeness(station, p_s, 0.1 if is_picked else limit_s, lesson.pulses)
    if abs(likeness) * _SUREST > abs(polarity) + 0.2:
        polarity, reader = likeness * _SUREST, Reader.SIMILAR_EVENT
    return Arrival(
        station=station.station,
        distance_km=path.distance_km,
        azimuth_deg=path.azimuth_deg,
        takeoff_deg=math.nan,
        channels=tuple(channel.id for channel in station.channels),
        fingerprint=fingerprint,
        polarity=round(polarity, 2) if abs(polarity) >= _LEAST_SURE else 0.0,
        reader=reader,
        p_delay_s=p_delay_s if is_picked else None,
        s_delay_s=None if math.isnan(s_delay_s) else s_delay_s,
        log_amplitudes=measuring.log_amplitudes(
            station, p_s, s_s, math.hypot(path.distance_km, depth_km)
        ),
        mw=station_mw(station, p_s, s_s, model, depth_km),
        pulse=measuring.pulse(station, p_s) if is_picked else (),
    )


def _with_picks(
    problem: Problem, arrivals: dict[str, Arrival], error_rate: float
) -> dict[str, Arrival]:
    """Stations without records are added. The catalog's amplitudes serve where we have none."""
    event, places = problem.event, {**problem.places, **problem.station_places}
    amplitudes = {(p.station, p.phase): p.amplitude for p in event.picks if p.amplitude}
    for pick in (each for each in event.picks if each.phase == "P"):
        name = pick.station
        pair = amplitudes.get((name, "P"), 0), amplitudes.get((name, "S"), 0)
        is_known = (pick.ray or name in places) and (pick.polarity or min(pair) > 0)
        if not is_known or is_excluded(f"{name}..HHZ", problem.choices.excluded):
            continue
        path = Path(*pick.ray[:2], 0) if pick.ray else path_between(event.place, places[name])
        own = arrivals.get(name) or Arrival(
            station=name,
            distance_km=path.distance_km,
            azimuth_deg=path.azimuth_deg,
            takeoff_deg=math.nan,
        )
        if pick.ray:
            own = replace(own, takeoff_deg=pick.ray[2], is_ray_given=True)
        if pick.polarity:
            sureness = max(1 - 2 * error_rate * (2 if pick.is_emergent else 1), 0)
            own = replace(own, polarity=pick.polarity * sureness, reader=Reader.CATALOG)
        if min(pair) > 0 and not own.has_amplitudes:
            p, s = ((round(math.log10(each), 2),) * len(AMPLITUDE_BANDS_HZ) for each in pair)
            own = replace(own, log_amplitudes={Amplitude.P_PICKED: p, Amplitude.S_PICKED: s})
        arrivals[name] = own
    return arrivals
