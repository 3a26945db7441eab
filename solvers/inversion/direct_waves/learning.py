"""What solved earthquakes teach about the direct waves of later ones nearby.

Every term is a median over events, so one bad event cannot set it. It is made anew from the raw
measurements each time, and drawn toward zero. So a solution that used a term hands back less than the
whole of that term's error, and errors cannot grow as they are fed back.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from solvers.appraisal.evidence import Evidence
from solvers.appraisal.limitations import Kind, has_kind
from solvers.appraisal.summary import GOOD_FIT_PERCENT, SolutionSummary
from solvers.arrays import Array
from solvers.earth.geometry import Place, path_between
from solvers.earth.speed_change import SpeedChange
from solvers.inversion.direct_waves.likelihood import Amplitudes
from solvers.inversion.direct_waves.timing import LEAST_ONSETS
from solvers.inversion.protocol import Event
from solvers.records.arrivals import AMPLITUDE_BANDS_HZ, Amplitude, Arrival, Reader
from solvers.records.lessons import Lessons, StationLesson
from solvers.source.faults import FaultPlane, nodal_planes
from solvers.source.focal_sphere import radiation

NEARBY_KM, MOST_EVENTS = 25.0, 30
LEAST_EVENTS = 3
"""For a term. The median of fewer could be one bad event's."""
WELL_SOLVED_DEG = 45.0

_KEPT_SHARE = 0.8  # of a term, however many events show it
_CLEAR_RADIATION = 0.3  # out of 1; nearer to a node, the mechanism does not tell the sign
_PRIOR_READINGS = 2.0  # that agree, with which every station starts
_PULSES = 3
_LONG_PERIODS_HZ = 0.25
_MISLEADING = (Kind.SENSOR_FAULT, Kind.OVERLAP, Kind.OTHERS_WAVES, Kind.OTHER_ORIGIN)

_NOTHING = StationLesson()

_Key = tuple[str, Amplitude]


@dataclass(frozen=True, kw_only=True)
class Example:
    """A solved earthquake: its hypocentre, its direct waves as measured, and its best mechanism."""

    place: Place
    depth_km: float
    arrivals: tuple[Arrival, ...]
    speeds: SpeedChange
    plane: FaultPlane
    kagan_90_deg: float
    waveform_mw: float | None = None
    """From long periods, if they gave a publishable solution. Spectra have no part in it."""

    @classmethod
    def of(
        cls,
        event: Event,
        evidence: Evidence,
        summary: SolutionSummary,
        others: Iterable[SolutionSummary],
    ) -> Self | None:
        """Return an event's preferred solution as an example, or None unless its waves are surely
        that event's own, on sound sensors. `others` are all of the event's solutions."""
        if summary.own_origin or has_kind(summary.limitations, *_MISLEADING):
            return None
        return cls(
            place=event.place,
            depth_km=event.depth_km,
            arrivals=evidence.arrivals,
            speeds=evidence.speeds,
            plane=nodal_planes(summary.tensor)[0],
            kagan_90_deg=summary.uncertainty.kagan_90_deg,
            waveform_mw=next(
                (each.tensor.mw for each in others if _is_of_long_periods(each)), None
            ),
        )

    @property
    def is_well_solved(self) -> bool:
        return self.kagan_90_deg <= WELL_SOLVED_DEG

    def radiation(self) -> Array:
        """Return that of P, SV and SH toward each arrival's station."""
        tensor = self.plane.tensor()
        rays = np.reshape([(each.azimuth_deg, each.takeoff_deg) for each in self.arrivals], (-1, 2))
        return radiation(tensor.ned[None] / tensor.moment_nm, *rays.T)


def _is_of_long_periods(summary: SolutionSummary) -> bool:
    is_long = summary.band_hz is not None and summary.band_hz[1] <= _LONG_PERIODS_HZ
    is_good = summary.grade.is_publishable and summary.fit_percent >= GOOD_FIT_PERCENT
    return is_long and is_good and not summary.parts


def lessons_from(examples: Iterable[Example], place: Place, depth_km: float) -> Lessons:
    """Return what the nearest examples teach for an earthquake at a hypocentre.

    Times and spectra need no mechanism, so all teach those. Only well-solved ones teach amplitudes
    and first motions. Of two that are equally near, the one that is given first counts.
    """

    def away_km(example: Example) -> float:
        across_km = path_between(place, example.place).distance_km
        return float(np.hypot(across_km, example.depth_km - depth_km))

    sound = _with_one_sensor_each(list(examples))
    near = sorted((each for each in sound if away_km(each) <= NEARBY_KM), key=away_km)
    solved = [each for each in near if each.is_well_solved][:MOST_EVENTS]
    near = near[:MOST_EVENTS]
    timed = [each.speeds for each in near if _onset_count(each) >= LEAST_ONSETS]
    p_delays_s, s_delays_s = _delays_s(near)
    amplitudes, counts = _amplitude_terms(solved)
    mw_excesses, trusts = _mw_excesses(near), _trusts(solved)
    pulses = _pulses(solved, trusts)
    fingerprints = {a.station: a.fingerprint for each in (*near, *solved) for a in each.arrivals}
    stations = {
        name: StationLesson(
            fingerprint=fingerprint,
            events=counts.get(name, 0),
            log_amplitudes=amplitudes.get(name, {}),
            p_delay_s=p_delays_s.get(name, 0.0),
            s_delay_s=s_delays_s.get(name, 0.0),
            mw_excess=mw_excesses.get(name, 0.0),
            trust=trusts.get(name, 1.0),
            pulses=tuple(pulses[name][:_PULSES]),
        )
        for name, fingerprint in sorted(fingerprints.items())
    }
    taught = {n: each for n, each in stations.items() if replace(each, fingerprint="") != _NOTHING}
    if len(timed) < LEAST_EVENTS:
        return Lessons(stations=taught)
    speeds = np.median([(each.slowing, each.p_factor, each.s_factor) for each in timed], axis=0)
    usual = SpeedChange(*speeds.round(3).tolist())
    return Lessons(speeds=usual, timed_events=len(timed), stations=taught)


def _with_one_sensor_each(examples: Sequence[Example]) -> list[Example]:
    """Keep at each station what was measured with the metadata of the first example that has it."""
    current: dict[str, str] = {}
    for arrival in (a for each in examples for a in each.arrivals if a.fingerprint):
        current.setdefault(arrival.station, arrival.fingerprint)
    return [
        replace(
            each,
            arrivals=tuple(a for a in each.arrivals if a.fingerprint == current.get(a.station, "")),
        )
        for each in examples
    ]


def _onset_count(example: Example) -> int:
    return sum((a.p_delay_s is not None) + (a.s_delay_s is not None) for a in example.arrivals)


def _term(values: Sequence[float]) -> float:
    """The median, drawn toward zero the more the fewer values there are."""
    if len(values) < LEAST_EVENTS:
        return 0.0
    return round(float(np.median(values)) * min(len(values) / (len(values) + 1), _KEPT_SHARE), 2)


def _relative_terms(by_event: Iterable[dict[str, float]]) -> dict[str, float]:
    """Each station's usual value against the median of its event's stations."""
    values = defaultdict(list)
    for own in (each for each in by_event if len(each) >= LEAST_EVENTS):
        middle = float(np.median(list(own.values())))
        for station, value in own.items():
            values[station].append(value - middle)
    return {station: _term(each) for station, each in values.items()}


def _delays_s(examples: Sequence[Example]) -> tuple[dict[str, float], dict[str, float]]:
    """Of P and of S. What all stations share is left to the speeds."""
    every = [each.arrivals for each in examples]
    p = ({a.station: a.p_delay_s for a in own if a.p_delay_s is not None} for own in every)
    s = ({a.station: a.s_delay_s for a in own if a.s_delay_s is not None} for own in every)
    return _relative_terms(p), _relative_terms(s)


def _mw_excesses(examples: Sequence[Example]) -> dict[str, float]:
    """Each station against the others, and all of them against the Mw of long periods."""
    by_event = [{a.station: a.mw for a in e.arrivals if a.mw is not None} for e in examples]
    own = _relative_terms(by_event)
    shared = _term(
        [
            float(np.median([mw - own.get(name, 0) for name, mw in mws.items()])) - each.waveform_mw
            for each, mws in zip(examples, by_event, strict=True)
            if mws and each.waveform_mw is not None
        ]
    )
    return {station: round(excess + shared, 2) for station, excess in own.items()}


def _amplitude_terms(
    examples: Sequence[Example],
) -> tuple[dict[str, dict[Amplitude, tuple[float, ...]]], dict[str, int]]:
    """Return each station's terms by kind and band, and how many events gave them."""
    radiated = [each.radiation() for each in examples]
    by_band = [_band_misses(examples, radiated, band) for band in range(len(AMPLITUDE_BANDS_HZ))]
    terms: dict[str, dict[Amplitude, tuple[float, ...]]] = defaultdict(dict)
    counts: dict[str, int] = {}
    for key in sorted({key for misses in by_band for key in misses}):
        if (count := max(len(misses.get(key, ())) for misses in by_band)) >= LEAST_EVENTS:
            terms[key[0]][key[1]] = tuple(_term(misses.get(key, ())) for misses in by_band)
            counts[key[0]] = max(count, counts.get(key[0], 0))
    return terms, counts


def _band_misses(
    examples: Sequence[Example], radiated: Sequence[Array], band: int
) -> dict[_Key, list[float]]:
    """What each event's mechanism, size and loss with distance leave of its amplitudes. The last two
    are fitted again without the first terms, since events differ in which stations they have."""
    events = []
    for example, waves in zip(examples, radiated, strict=True):
        found = Amplitudes.of(example.arrivals, example.depth_km, band)
        if found.are_enough:
            names = [example.arrivals[n].station for n in found.stations]
            keys = list(zip(names, found.kinds, strict=True))
            events.append((keys, found, found.values - found.predicted(waves)[0]))
    misses: dict[_Key, list[float]] = {}
    for _ in range(2):
        terms, misses = {key: _term(each) for key, each in misses.items()}, defaultdict(list)
        for keys, found, values in events:
            trend = found.trend_of(values - [terms.get(key, 0) for key in keys])
            for key, miss in zip(keys, (values - trend).tolist(), strict=True):
                misses[key].append(miss)
    return misses


def _expected_signs(example: Example) -> list[tuple[Arrival, float]]:
    """The arrivals at which the mechanism tells the first motion, with that motion."""
    pairs = zip(example.arrivals, example.radiation()[0, 0].tolist(), strict=True)
    return [(arrival, float(np.sign(p))) for arrival, p in pairs if abs(p) > _CLEAR_RADIATION]


def _trusts(examples: Sequence[Example]) -> dict[str, float]:
    """The slope of the expected first motions against those that were read. A reading that was made
    from earlier events, or by an analyst, says nothing new about the station."""
    readings = defaultdict(list)
    for arrival, sign in (pair for each in examples for pair in _expected_signs(each)):
        if arrival.polarity and arrival.reader in (Reader.WAVEFORM, Reader.CATALOG):
            readings[arrival.station].append(arrival.polarity * sign)
    return {
        station: round(
            min((sum(own) + _PRIOR_READINGS) / (sum(np.abs(own)) + _PRIOR_READINGS), 1), 2
        )
        for station, own in readings.items()
        if len(own) >= LEAST_EVENTS
    }


def _pulses(
    examples: Sequence[Example], trusts: dict[str, float]
) -> dict[str, list[tuple[int, ...]]]:
    """Those whose own first motion and whose event's mechanism agree, the nearest event's first."""
    pulses = defaultdict(list)
    for arrival, sign in (pair for each in examples for pair in _expected_signs(each)):
        as_recorded = sign * np.sign(trusts.get(arrival.station, 1))
        is_own = arrival.reader is not Reader.SIMILAR_EVENT
        if arrival.pulse and is_own and arrival.polarity * as_recorded > 0:
            pulses[arrival.station].append(tuple(int(as_recorded) * x for x in arrival.pulse))
    return pulses
