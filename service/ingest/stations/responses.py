"""From ObsPy's description of an instrument to ours, checked against itself on the way."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from service.ingest.stations import stages as staging
from service.ingest.stations.units import parse_units
from solvers.records.channel import Reason, UnusableError
from solvers.records.response import Motion, Response

NO_RESPONSE = "the channel has no response"

_AGREED, _CONTRADICTED = 1.05, 1.3  # factors between the sensitivity and the stages
_PASSBAND_SHARE = (
    0.4  # of the sample rate; above it the anti-alias filters, which we leave out, cut
)
_COUNTS = re.compile(r"count|^du\b|digital", re.IGNORECASE)
_VOLTS = re.compile(r"m?v(olts?)?\b", re.IGNORECASE)


def convert_response(response: Any) -> Response:
    return examine_response(response, math.inf)[0]


def examine_response(response: Any, sample_rate_hz: float) -> tuple[Response, tuple[str, ...]]:
    """With what is doubtful in it. Raises UnusableError if it cannot be believed."""
    stages = response.response_stages if response else []
    overall = response.instrument_sensitivity if response else None
    if not stages and not overall:
        raise UnusableError(Reason.BAD_METADATA, NO_RESPONSE)
    motion, unit_si = _measure(overall, stages)
    stated = float(overall.value) if overall and overall.value else None
    if stated is None and not any(map(staging.gain_of, stages)):
        raise UnusableError(Reason.BAD_METADATA, "the response has no gain")
    if not stages and motion is not Motion.ACCELERATION:
        raise UnusableError(Reason.BAD_METADATA, "the response has a sensitivity but no stages")
    if stated is None and _VOLTS.match(stages[-1].output_units or ""):
        raise UnusableError(Reason.BAD_METADATA, "the response ends in volts: it has no digitiser")

    with np.errstate(all="ignore"):
        shapes = staging.shapes_of(stages, sample_rate_hz)
        whole = _in_series(
            motion,
            shapes,
            overall.frequency if overall and stated else stages[0].stage_gain_frequency,
        )
        doubts = staging.doubts_about_roots(whole)
        size, more = _size(stated, list(zip(stages, shapes, strict=True)), whole, sample_rate_hz)
        whole = replace(whole, sensitivity=_sign(stated, stages, whole) * size / unit_si)
        if not np.isfinite(1 / whole.counts_per_metre(np.array([0.0123]))).all():
            raise UnusableError(Reason.BAD_METADATA, "the response cannot be evaluated")
    return whole, (*doubts, *more)


def _measure(overall: Any, stages: list[Any]) -> tuple[Motion, float]:
    units = [part.input_units for part in (overall, *stages[:1]) if part and part.input_units]
    measures = {parse_units(each) for each in units or [""]}
    if len(measures) > 1:
        detail = "the sensitivity is per {} but the first stage per {}".format(*units)
        raise UnusableError(Reason.BAD_METADATA, detail)
    return measures.pop()


def _in_series(motion: Motion, shapes: list[Response], stated_hz: float | None) -> Response:
    """A gain "at 0 Hz" means the passband for a sensor that is blind at 0 Hz."""
    zeros, poles, recursive, tables = (
        tuple(part for shape in shapes for part in getattr(shape, name))
        for name in ("zeros", "poles", "recursive", "tables")
    )
    reference_hz = float(stated_hz or (1.0 if 0 in zeros or recursive or tables else 0.0))
    return Response(motion, 1.0, reference_hz, zeros, poles, recursive, tables=tables)


def _size(
    stated: float | None, stages: list[tuple[Any, Response]], whole: Response, rate_hz: float
) -> tuple[float, list[str]]:
    """Counts per unit at the reference frequency. The sensitivity is only a summary of the stages, so
    they go before it where they are complete."""
    product = math.prod(staging.gain_at(*each, whole.reference_hz) for each in stages)
    error = math.prod(staging.normalisation_error(*each) for each in stages)
    doubts = [f"its poles and zeros are normalised to {error:.3g}, not 1"] * (
        _factor(error, 1) > _AGREED
    )
    if product == 1 and stated in (None, 1) and doubts:  # the factor is all the gain that it has
        return error, []
    if stated is None:
        return product, doubts
    stated, is_cut = abs(stated), whole.reference_hz > _PASSBAND_SHARE * rate_hz
    if is_cut:
        doubts.append(
            f"its sensitivity is stated at {whole.reference_hz:g} Hz, beyond its passband"
        )
    is_complete = _is_complete([stage for stage, _ in stages]) and 0 < product < math.inf
    if not is_complete or _factor(stated, product) <= _AGREED:
        return stated, doubts
    if is_cut and stated < product:
        return product, doubts
    if _factor(stated, product * error) <= _AGREED:  # the gain is that of the unnormalised poles
        return stated, doubts
    words = f"its sensitivity is {stated:.4g}, but its stages give {product:.4g}"
    if _factor(stated, product) > _CONTRADICTED:
        raise UnusableError(Reason.BAD_METADATA, words)
    return product, [*doubts, words]


def _factor(first: float, second: float) -> float:
    return max(first / second, second / first) if first and second else math.inf


def _is_complete(stages: list[Any]) -> bool:
    """They reach the counts, and their gains are no mere placeholders."""
    gains = [staging.gain_of(stage) for stage in stages]
    last = next((stage for stage in stages[::-1] if stage.output_units), None)
    is_digitised = last is not None and bool(_COUNTS.search(last.output_units))
    has_gains = all(gain or index for index, gain in enumerate(gains))
    return (
        is_digitised
        and has_gains
        and sum(gain not in (None, 1, -1) for gain in gains) >= min(len(gains), 2)
    )


def _sign(stated: float | None, stages: list[Any], whole: Response) -> int:
    """A reversal that both the sensitivity and a stage state is one reversal. A negative factor may
    also just undo the sign that a zero in the right half-plane gives."""
    of_gains = math.prod(-1 for stage in stages if (staging.gain_of(stage) or 1) < 0)
    of_factors = math.prod(-1 for s in stages if (getattr(s, "normalization_factor", 1) or 1) < 0)
    if (stated or 1) > 0 or of_gains < 0:
        return of_gains * of_factors
    of_zeros = math.prod(-1 for zero in whole.zeros if zero.real > 0 and not zero.imag)
    return -of_zeros if of_factors < 0 else -1


def in_ground_motion(unit: str, response: Any, channel_code: str) -> Response:
    """For records from which the instrument is already removed. Where the metadata do not describe
    it, the channel's second letter tells an accelerometer from a seismometer."""
    motion, unit_si = parse_units(unit)
    try:
        sensor = convert_response(response)
    except UnusableError:
        sensor = Response(Motion.ACCELERATION if channel_code[1:2] == "N" else Motion.VELOCITY, 1)
    return Response(motion, 1 / unit_si, removed=sensor)
