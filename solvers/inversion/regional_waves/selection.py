"""Each station in the band that suits it: the longest in which it is clear and far enough away.

A station's vertical and its horizontals choose apart, since tilt spoils the horizontals first.
"""

from collections import Counter
from dataclasses import replace

from solvers.inversion.protocol import Problem
from solvers.inversion.regional_waves.bands import WAVE_SPEED_KM_S, is_split, reach_km
from solvers.inversion.regional_waves.observations import Observations, observe, observe_together
from solvers.inversion.regional_waves.settings import RegionalWaveSettings
from solvers.records.channel import Reason
from solvers.records.filters import Band
from solvers.records.traces import Trace

_Unit = tuple[str, bool]  # a station, and whether its vertical is meant

_WIDEST_SPAN = 2.05  # between the high corners of the first band and any other
_NEAREST_WAVELENGTHS = 0.4  # nearer than this, the source's exact place decides the waveform
_SECTOR_DEG = 45
_ENOUGH_IN_A_SECTOR = 2
_CURABLE = {
    Reason.NOISY: "too noisy",
    Reason.OTHER_EARTHQUAKE: "too noisy",
    Reason.BASELINE: "of uncertain baseline",
    Reason.SENSOR_BAND: "beyond its sensor",
    Reason.GAP: "too short",
    Reason.CLIPPED: "clipped too early",
}


def observe_each(
    problem: Problem, first: Band, others: list[Band], settings: RegionalWaveSettings
) -> Observations:
    """Prepare each station's traces in the band that suits it. What fails in the `first` band is
    tried in `others`, but only in directions that need it."""
    base = observe(problem, first, settings)
    others = [
        band
        for band in others
        if not is_split(band, settings) and not is_split(first, settings)
        if 1 / _WIDEST_SPAN <= band.high_hz / first.high_hz <= _WIDEST_SPAN
    ]
    paths = problem.paths
    bands = dict.fromkeys(_whole_units(base), first)
    why = _why_unsuited(problem, base, set(bands))
    for name, path in paths.items():
        for unit in (name, True), (name, False):
            if path.distance_km > reach_km(first, settings):
                why[unit] = "too far"
            elif unit in bands and path.distance_km < _nearest_km(first):
                why[unit] = "too near"

    def sector(unit: _Unit) -> tuple[float, bool]:
        return paths[unit[0]].sector(_SECTOR_DEG), unit[1]

    waiting = set(why)
    longer = [band for band in others[::-1] if band.centre_hz < first.centre_hz]
    for band in [*(band for band in others if band.centre_hz > first.centre_hz), *longer]:
        served = Counter(sector(unit) for unit in bands.keys() - waiting)
        wanted = {
            unit
            for unit in waiting
            if served[sector(unit)] < _ENOUGH_IN_A_SECTOR
            and (why[unit] == "too far") == (band in longer)
            and paths[unit[0]].distance_km <= reach_km(band, settings)
        }
        if wanted:
            found = wanted & _whole_units(observe(_of(problem, wanted), band, settings))
            bands |= dict.fromkeys(found, band)
            waiting -= {unit for unit in found if paths[unit[0]].distance_km >= _nearest_km(band)}
    moved = {unit: band for unit, band in bands.items() if band != first}
    if not moved:
        return base
    reasons = {unit: f"{why[unit]} at {first.low_hz:g}-{first.high_hz:g} Hz" for unit in moved}
    return _joined(problem, base, moved, reasons, settings)


def _nearest_km(band: Band) -> float:
    return _NEAREST_WAVELENGTHS * WAVE_SPEED_KM_S / band.centre_hz


def _unit(trace: Trace) -> _Unit:
    return trace.station, bool(abs(trace.direction_neu[2]) > 0.7)


def _whole_units(observed: Observations) -> set[_Unit]:
    """A horizontal without its partner may do better in another band."""
    return {_unit(trace) for trace in observed.traces if trace.component in "ZRT"}


def _units_by_channel(problem: Problem) -> dict[str, _Unit]:
    channels = (record.channel for record in problem.records)
    return {each.id: (each.station, abs(each.dip_deg) > 45) for each in channels}


def _why_unsuited(problem: Problem, observed: Observations, served: set[_Unit]) -> dict[_Unit, str]:
    units = _units_by_channel(problem)
    return {
        units[each.channel]: _CURABLE[each.reason]
        for each in observed.exclusions[::-1]
        if each.reason in _CURABLE and each.channel in units and units[each.channel] not in served
    }


def _of(problem: Problem, units: set[_Unit]) -> Problem:
    stations = {station for station, _ in units}
    records = tuple(each for each in problem.records if each.channel.station in stations)
    return replace(problem, records=records)


def _joined(
    problem: Problem,
    base: Observations,
    moved: dict[_Unit, Band],
    reasons: dict[_Unit, str],
    settings: RegionalWaveSettings,
) -> Observations:
    members = {base.band: {_unit(trace) for trace in base.traces} - moved.keys()}
    for unit, band in moved.items():
        members.setdefault(band, set()).add(unit)
    parts = {band: _of(problem, units) for band, units in members.items() if units}
    together = observe_together(parts, settings)
    cuts = {
        trace: replace(cut, reason=reasons.get(_unit(trace), ""))
        for trace, cut in together.cuts.items()
        if _unit(trace) in members[cut.band]
    }
    used = {channel for trace in cuts for channel in trace.channels}
    counts = Counter(cut.band for cut in cuts.values())
    return replace(
        together,
        band=max(counts, key=counts.__getitem__, default=base.band),
        cuts=cuts,
        exclusions=tuple(each for each in base.exclusions if each.channel not in used),
    )
