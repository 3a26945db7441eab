"""One layered model and the stations' terms, from the earthquakes of one cluster.

Long periods come first, so that shorter ones start within a cycle of the truth. The delays come
last, so that they hold only what no layered model can.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Array
from solvers.calibration import station_terms
from solvers.calibration.earthquakes import (
    Earthquake,
    Terms,
    centred,
    delay_samples,
    fitted,
    gain_samples,
)
from solvers.calibration.station_terms import Sample
from solvers.earth.crust_change import USUAL_LOG_ERRORS, CrustChange
from solvers.earth.layered import LayeredModel
from solvers.inversion.regional_waves.synthetics import Synthesiser
from solvers.methods.regional.fitting import Fit
from solvers.methods.regional.linearising import descend

_STAGES_HZ = (0.06, 0.14, 0.25)
_EVENTS_FOR_A_MODEL = 6  # the best recorded; more cost time and change little
_STARTS = 7
_ROUNDS, _ITERATIONS = 3, 2  # weights, gains and depths are renewed in each round
_SETTLED_GAIN = 5.0  # of the cost of an event
_EVENTS_FOR_A_TERM = 3


@dataclass(frozen=True)
class Trained:
    """`gain_samples` can be pooled with those of other clusters."""

    start: LayeredModel
    model: LayeredModel
    terms: Terms
    gain_samples: list[Sample[str]]


def min_events(count: int) -> int:
    """For a term, out of so many."""
    return min(max(count, 2), _EVENTS_FOR_A_TERM)


def train(quakes: Sequence[Earthquake]) -> Trained:
    quakes = sorted(quakes, key=lambda quake: -len(quake.observed.cuts))
    best = quakes[:_EVENTS_FOR_A_MODEL]
    start, terms = _best_start(best), Terms()
    deviations = np.zeros(len(USUAL_LOG_ERRORS))

    def changed(fit: Fit, deviations: Array) -> Synthesiser:
        synthesiser, model = fit.material.trials.synthesiser, _model(start, deviations)
        return replace(synthesiser, models=dict.fromkeys(synthesiser.models, model))

    for up_to_hz in _STAGES_HZ:
        model = _model(start, deviations)
        pairs = [centred(quake, fitted(quake, model, terms, up_to_hz)) for quake in best]
        best = [quake for quake, _ in pairs]
        for _ in range(_ROUNDS):
            terms = _gains_apart(pairs, terms)
            fits = [fitted(quake, _model(start, deviations), terms, up_to_hz) for quake in best]
            end = descend(fits, changed, deviations, _ITERATIONS)
            pairs, deviations = list(zip(best, end.fits, strict=True)), end.deviations
            if end.gain < _SETTLED_GAIN * len(best):
                break

    model = _model(start, deviations)
    quakes = [centred(quake, fitted(quake, model, terms, _STAGES_HZ[1]))[0] for quake in quakes]
    for up_to_hz in _STAGES_HZ[1:]:
        terms, samples = _measured([(q, fitted(q, model, terms, up_to_hz)) for q in quakes], terms)
    return Trained(start, model, terms, samples)


def _model(start: LayeredModel, deviations: Array) -> LayeredModel:
    return CrustChange.of(deviations).applied_to(start)


def _best_start(quakes: Sequence[Earthquake]) -> LayeredModel:
    offered = Counter(model for quake in quakes for model in quake.starts).most_common(_STARTS)

    def cost(model: LayeredModel) -> float:
        return sum(fitted(quake, model, Terms(), _STAGES_HZ[0]).cost for quake in quakes)

    return min((model for model, _ in offered), key=cost)


def _gains_apart(pairs: Sequence[tuple[Earthquake, Fit]], applied: Terms) -> Terms:
    """Verticals among themselves and horizontals too, since what sets them all apart is the cover."""
    samples = [sample for quake, fit in pairs for sample in gain_samples(quake, fit, applied)]
    vertical, horizontal = (
        station_terms.log_gains(
            [s for s in samples if s.is_vertical == kind], min_events(len(pairs))
        )
        for kind in (True, False)
    )
    return Terms(vertical | horizontal)


def _measured(
    pairs: Sequence[tuple[Earthquake, Fit]], applied: Terms
) -> tuple[Terms, list[Sample[str]]]:
    gains = [sample for quake, fit in pairs for sample in gain_samples(quake, fit, applied)]
    delays = [sample for quake, fit in pairs for sample in delay_samples(quake, fit)]
    needed = min_events(len(pairs))
    terms = Terms(station_terms.log_gains(gains, needed), station_terms.delays_s(delays, needed))
    return terms, gains
