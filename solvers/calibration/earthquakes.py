"""An earthquake's records in each band that it has signal in, and what their fit tells."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from solvers.appraisal.evidence import Refusal
from solvers.appraisal.limitations import Kind
from solvers.appraisal.solution import Solution
from solvers.calibration.station_terms import CLEAR_CORRELATION, Sample
from solvers.earth.geometry import Place
from solvers.earth.layered import LayeredModel
from solvers.earth.velocity_models import PathModels
from solvers.greens.cache import ArrayCache
from solvers.greens.fundamental import WAVE_OF
from solvers.inversion.depths import DEPTH_LADDER_KM, nearest_depths_km
from solvers.inversion.least_squares import Constraint
from solvers.inversion.own_origin import moved_to
from solvers.inversion.priors import Priors
from solvers.inversion.protocol import Event, Problem
from solvers.inversion.regional_waves.bands import is_split, other_bands
from solvers.inversion.regional_waves.observations import Cut, Observations, observe
from solvers.inversion.regional_waves.synthetics import Synthesiser
from solvers.methods.regional import REGIONAL
from solvers.methods.regional.centroid import search_centroid
from solvers.methods.regional.data import InversionData, SearchSpace
from solvers.methods.regional.fitting import Fit, comparison, invert, reweighted
from solvers.methods.regional.settings import RegionalSettings
from solvers.methods.regional.weights import default_weights
from solvers.records.filters import Band
from solvers.records.terms import Curve
from solvers.records.traces import Trace

Route = tuple[str, str]
"""A station and a wave."""

HIGHEST_HZ = 0.6
WORST_MISFIT = 0.6
"""A band that fits worse tells nothing of the crust or the stations."""

_OF_OTHERS = {Kind.OVERLAP, Kind.OTHERS_WAVES}
_LEAST_STATIONS, _LEAST_FIT_PERCENT = 4, 40.0
_NEXT_BAND = 1.35  # times the centre of the one before
_DEPTHS = 5


@dataclass(frozen=True)
class Terms:
    log_gains: dict[str, Curve] = field(default_factory=dict)
    """By channel."""
    delays_s: dict[Route, Curve] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Earthquake:
    """`place`, `depth_km` and `duration_s` are its best centroid so far. `models` are those that
    `regional` chose for it, and `starts` all that it could choose from. Only the channels in
    `fingerprints` give terms."""

    name: str
    event: Event
    settings: RegionalSettings
    observed: dict[Band, Observations]
    priors: Priors
    fingerprints: dict[str, str]
    models: PathModels
    starts: tuple[LayeredModel, ...]
    place: Place
    depth_km: float
    duration_s: float

    @property
    def places(self) -> dict[str, Place]:
        return _places(self.observed)


def _places(observed: dict[Band, Observations]) -> dict[str, Place]:
    return {name: each.sites[name].place for each in observed.values() for name in each.stations}


def examined(name: str, problem: Problem, settings: RegionalSettings) -> Earthquake | str:
    """Solve an earthquake and find its usable bands, or return the reason why it is of no use."""
    solution = REGIONAL.solve(problem, settings)
    if isinstance(solution, Refusal):
        return solution.reason
    if fault := _fault(solution, settings):
        return fault
    problem = moved_to(problem.among(()), solution.own_origin)
    settings, bands = settings.for_model_good_to(HIGHEST_HZ), [Band(*solution.band_hz)]
    for band in other_bands(problem.event, settings, problem.usable_band_hz):
        if band.centre_hz >= _NEXT_BAND * bands[-1].centre_hz:
            bands.append(band)
    tried = ((band, observe(problem, band, settings)) for band in bands)
    observed = {band: each for band, each in tried if len(each.stations) >= _LEAST_STATIONS}
    if not observed:
        return f"no band has {_LEAST_STATIONS} stations"
    places = _places(observed)
    velocity_models = problem.velocity_models
    source = problem.event.place
    summary = solution.summary
    return Earthquake(
        name=name,
        event=problem.event,
        settings=settings,
        observed=observed,
        priors=Priors.of(problem, settings.overridden(direct_waves=False)),
        fingerprints={r.channel.id: r.channel.fingerprint for r in problem.records},
        models=velocity_models.as_chosen(source, places, summary.models, summary.crust_change),
        starts=tuple(
            Counter(models.values()).most_common(1)[0][0]
            for models in velocity_models.choices(source, places)
        ),
        place=solution.centroid.place,
        depth_km=solution.centroid.depth_km,
        duration_s=solution.source_function.duration_s,
    )


def _fault(solution: Solution, settings: RegionalSettings) -> str:
    kinds = {each.kind for each in solution.limitations}
    faults = (
        (len(solution.stations) < _LEAST_STATIONS, f"it has under {_LEAST_STATIONS} stations"),
        (solution.variance_reduction_percent < _LEAST_FIT_PERCENT, "its solution fits too poorly"),
        (is_split(Band(*solution.band_hz), settings), "it has no signal at long periods"),
        (solution.changes_volume, "it is no ordinary earthquake"),
        (
            solution.is_separated or bool(kinds & _OF_OTHERS),
            "its waves overlap another earthquake's",
        ),
        (Kind.SENSOR_FAULT in kinds, "many of its sensors seem reversed or exchanged"),
    )
    return next((reason for is_so, reason in faults if is_so), "")


def fitted(quake: Earthquake, band: Band, models: PathModels | LayeredModel, terms: Terms) -> Fit:
    """Invert an earthquake in one band, at its centroid and at the depths next to that."""
    observed = quake.observed[band]
    cuts = dict(_corrected(trace, cut, observed, terms) for trace, cut in observed.cuts.items())
    if isinstance(models, LayeredModel):
        models = dict.fromkeys(quake.places, models)
    synthesiser = Synthesiser(
        models, quake.event, quake.settings, ArrayCache(), quake.duration_s, skip_cache=True
    )
    ladder_km = DEPTH_LADDER_KM[synthesiser.sea_floor_km < DEPTH_LADDER_KM]
    space = SearchSpace(
        synthesiser, quake.place, nearest_depths_km(ladder_km, quake.depth_km, _DEPTHS)
    )
    data = InversionData.of(replace(observed, cuts=cuts), space)
    return reweighted(invert(data, quake.priors, Constraint.DEVIATORIC, default_weights(data)))


def _log_gain(trace: Trace, band: Band, terms: Terms) -> float:
    curves = (terms.log_gains.get(channel, Curve()) for channel in trace.channels)
    return float(np.mean([curve.at(1 / band.centre_hz) for curve in curves]))


def _corrected(trace: Trace, cut: Cut, observed: Observations, terms: Terms) -> tuple[Trace, Cut]:
    delays = terms.delays_s.get((trace.station, WAVE_OF.get(trace.component, "")), Curve())
    delay_s = float(delays.at(1 / cut.band.centre_hz))
    gain = math.exp(_log_gain(trace, cut.band, terms))
    trace = replace(trace, displacement_m=trace.displacement_m / gain, noise_m=trace.noise_m / gain)
    return trace.advanced_by(delay_s, observed.times_s), replace(cut, delay_s=delay_s)


def centred(quake: Earthquake, models: PathModels | LayeredModel, terms: Terms) -> Earthquake:
    """Return the earthquake with its centroid searched again from the catalog's epicentre, in its
    first band."""
    start = replace(quake, place=quake.event.place)
    first = fitted(start, next(iter(quake.observed)), models, terms)
    fit = search_centroid(first, quake.settings).fit
    space = fit.data.space
    duration_s = space.synthesiser.source_function.duration_s
    return replace(quake, place=space.place, depth_km=fit.depth_km, duration_s=duration_s)


def gain_samples(quake: Earthquake, fit: Fit, terms: Terms) -> list[Sample[str]]:
    """Return each channel's amplitude ratio, for the records as they were before the terms."""
    compared = comparison(fit)
    rows = zip(
        compared.traces,
        compared.bands,
        compared.correlations,
        compared.amplitude_ratios,
        strict=True,
    )
    return [
        Sample(
            quake.name,
            channel,
            1 / band.centre_hz,
            math.log(ratio) + _log_gain(trace, band, terms),
            is_vertical=trace.component == "Z",
        )
        for trace, band, correlation, ratio in rows
        if correlation >= CLEAR_CORRELATION and np.isfinite(ratio)
        for channel in trace.channels
        if channel in quake.fingerprints
    ]


def delay_samples(quake: Earthquake, fit: Fit) -> list[Sample[Route]]:
    """Return the time shift of each station's Love and Rayleigh waves."""
    data, compared = fit.data, comparison(fit)
    lags_s = fit.lags_s - fit.time_s
    rows = zip(data.observed.cuts.items(), lags_s, compared.correlations, strict=True)
    return [
        Sample(
            quake.name,
            (trace.station, WAVE_OF[trace.component]),
            1 / cut.band.centre_hz,
            cut.delay_s + lag_s,
        )
        for (trace, cut), lag_s, correlation in rows
        if correlation >= CLEAR_CORRELATION and trace.component in WAVE_OF
        if trace.channels[0] in quake.fingerprints
    ]


def plain_misfit(fit: Fit) -> float:
    """Return the unexplained share, with no trace left out or given less weight for its fit."""
    compared, weights = comparison(fit), np.array(list(default_weights(fit.data).values()))
    residuals = ((compared.observed - compared.predicted) ** 2).sum(axis=1)
    return float(weights @ residuals / (weights @ (compared.observed**2).sum(axis=1)))
