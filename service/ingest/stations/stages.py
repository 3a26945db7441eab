"""One stage of an instrument in our terms, and whether a real one could be like it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.records.channel import Reason, UnusableError
from solvers.records.response import Motion, RecursiveFilter, Response, Table

_HARMLESS_HZ = 5.0  # a wrong pole above this hardly turns the phases that we fit
_ROUNDING = 0.02


def shapes_of(stages: list[Any], sample_rate_hz: float) -> list[Response]:
    """A digital stage that states no sample rate runs at that of the next, or of the channel."""
    shapes = []
    for stage in stages[::-1]:
        sample_rate_hz = stage.decimation_input_sample_rate or sample_rate_hz
        shapes.append(_shape(stage, sample_rate_hz))
    return shapes[::-1]


def _shape(stage: Any, sample_rate_hz: float) -> Response:
    """Its poles, zeros, feedback or table. FIR stages are flat."""
    kind, flat = type(stage).__name__, Response(Motion.VELOCITY, 1.0)
    if kind == "ResponseListResponseStage":
        return replace(flat, tables=(_table(stage),))
    if kind == "PolesZerosResponseStage":
        domain = stage.pz_transfer_function_type
        zeros, poles = (np.array(part, complex) for part in (stage.zeros, stage.poles))
        above, below = np.atleast_1d(np.poly(zeros), np.poly(poles))
    elif getattr(stage, "denominator", None):
        domain = stage.cf_transfer_function_type
        above, below = np.array(stage.numerator or [1], float), np.array(stage.denominator, float)
        zeros, poles = np.roots(above[::-1]), np.roots(below[::-1])
    else:
        return flat
    if "DIGITAL" not in domain:
        scale = 2 * math.pi if "HERTZ" in domain else 1
        zeros_rad_s, poles_rad_s = (
            tuple(complex(scale * x) for x in own) for own in (zeros, poles)
        )
        return replace(flat, zeros=zeros_rad_s, poles=poles_rad_s)
    if len(below) == 1:
        return flat
    if math.isinf(sample_rate_hz):
        raise UnusableError(Reason.BAD_METADATA, "a digital stage has no sample rate")
    interval_s = 1 / sample_rate_hz
    return replace(flat, recursive=(RecursiveFilter(tuple(above), tuple(below), interval_s),))


def _table(stage: Any) -> Table:
    rows = {
        float(row.frequency): (float(row.amplitude), float(row.phase))
        for row in stage.response_list_elements
        if row.frequency > 0 and row.amplitude > 0
    }
    if len(rows) < 2:
        raise UnusableError(Reason.BAD_METADATA, "its tabulated response has fewer than two rows")
    sizes, phases_deg = zip(*(rows[hz] for hz in sorted(rows)), strict=True)
    return Table(tuple(sorted(rows)), sizes, phases_deg)


def gain_of(stage: Any) -> float | None:
    """A polynomial gives the input from the output, and serves if it is a straight line."""
    if type(stage).__name__ != "PolynomialResponseStage":
        return float(stage.stage_gain) if stage.stage_gain else None
    terms = np.trim_zeros(np.array(stage.coefficients, float), "b")
    if len(terms) != 2:
        raise UnusableError(Reason.BAD_METADATA, "its response is a polynomial that is not linear")
    return float(1 / terms[1])


def gain_at(stage: Any, shape: Response, frequency_hz: float) -> float:
    """In size. A gain "at 0 Hz" of a stage that is blind there holds where it is normalised."""
    stated_hz = float(stage.stage_gain_frequency or 0)
    if not stated_hz and (0 in shape.zeros or shape.recursive or shape.tables):
        stated_hz = float(getattr(stage, "normalization_frequency", 0) or frequency_hz)
    change = replace(shape, reference_hz=stated_hz).shape(np.array([max(frequency_hz, 1e-9)]))
    return float(abs((gain_of(stage) or 1) * change[0]))


def normalisation_error(stage: Any, shape: Response) -> float:
    """The size of an analogue stage's poles and zeros, times their factor, where that should be 1."""
    factor, hz = (getattr(stage, f"normalization_{k}", None) for k in ("factor", "frequency"))
    if not (factor and hz and (shape.poles or shape.zeros)):
        return 1.0
    scale = 2 * math.pi if "HERTZ" in stage.pz_transfer_function_type else 1
    s = 2j * math.pi * float(hz)
    above, below = (np.prod((s - np.array(own)) / scale) for own in (shape.zeros, shape.poles))
    return float(abs(factor * above / below))


def doubts_about_roots(response: Response) -> list[str]:
    """A real instrument is stable, and its complex roots come in pairs. Raises UnusableError if one
    that is not so lies among our frequencies."""
    faults = [(p, "would make it unstable") for p in response.poles if p.real > _ROUNDING * abs(p)]
    for roots in response.poles, response.zeros:
        for root in roots:
            alike, mirrored = (
                sum(abs(other - each) <= _ROUNDING * abs(root) for other in roots)
                for each in (root, root.conjugate())
            )
            faults += [(root, "has no conjugate")] * (alike > mirrored)
    doubts = []
    for root, fault in sorted(faults, key=lambda each: abs(each[0])):
        doubts.append(f"the root {root:.4g} rad/s of its response {fault}")
        if abs(root) < 2 * math.pi * _HARMLESS_HZ:
            raise UnusableError(Reason.BAD_METADATA, doubts[-1])
    return list(dict.fromkeys(doubts))
