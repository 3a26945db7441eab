"""From ObsPy's description of an instrument to ours."""

import math
import re
from typing import Any

import numpy as np

from solvers.records.channel import Reason, UnusableError
from solvers.records.response import Motion, RecursiveFilter, Response

NO_RESPONSE = "the channel has no response"

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
_PER_TIME = {
    "": Motion.DISPLACEMENT,
    "/s": Motion.VELOCITY,
    "s-1": Motion.VELOCITY,
    "/s2": Motion.ACCELERATION,
    "/s/s": Motion.ACCELERATION,
    "s-2": Motion.ACCELERATION,
}
_NAMED = {"g": 9.80665, "gal": 1e-2}
_SPELLINGS = (
    (r"[\s()*^.\u00b7]", ""),
    ("\u00b2", "2"),
    ("micro|\u00b5|\u03bc", "u"),
    ("nano", "n"),
    ("milli", "m"),
    ("centi", "c"),
    ("met(er|re)s?", "m"),
    ("per", "/"),
    ("sec(ond)?s?", "s"),
    ("squared", "2"),
)


def parse_units(units: str) -> tuple[Motion, float]:
    """What is measured, and the size of one unit in SI. Anything else is refused by name."""
    text = re.split(r"\s+-\s", units.lower())[0]  # SEED appends " - Velocity in ..."
    text = text.replace("\N{SUPERSCRIPT MINUS}", "-").replace("\N{SUPERSCRIPT ONE}", "1")
    for pattern, plain in _SPELLINGS:
        text = re.sub(pattern, plain, text)
    if text in _NAMED:
        return Motion.ACCELERATION, _NAMED[text]
    match = re.fullmatch(r"([cmun]?m)(.*)", text)
    if match is None or match[2] not in _PER_TIME:
        raise UnusableError(Reason.BAD_METADATA, f"{units!r} is not a unit of ground motion")
    return _PER_TIME[match[2]], _METRES[match[1]]


def convert_response(response: Any) -> Response:
    stages = response.response_stages if response else []
    overall = response.instrument_sensitivity if response else None
    if not stages and not overall:
        raise UnusableError(Reason.BAD_METADATA, NO_RESPONSE)
    gains = [stage.stage_gain for stage in stages if stage.stage_gain]
    stated_units = [
        part.input_units for part in (overall, *stages[:1]) if part and part.input_units
    ]
    measures = {parse_units(units) for units in stated_units or [""]}
    if len(measures) > 1:
        detail = "the sensitivity is per {} but the first stage per {}".format(*stated_units)
        raise UnusableError(Reason.BAD_METADATA, detail)
    motion, unit_si = measures.pop()
    if overall and overall.value:
        sensitivity, reference_hz = overall.value, overall.frequency
    elif gains:
        sensitivity, reference_hz = math.prod(gains), stages[0].stage_gain_frequency
    else:
        raise UnusableError(Reason.BAD_METADATA, "the response has no gain")
    if not stages and motion is not Motion.ACCELERATION:
        raise UnusableError(Reason.BAD_METADATA, "the response has a sensitivity but no stages")

    zeros, poles, recursive = _filters(stages)
    sign = -1 if sensitivity < 0 or math.prod(gains) < 0 else 1
    sign *= math.prod(-1 for s in stages if (getattr(s, "normalization_factor", 1) or 1) < 0)
    # A gain "at 0 Hz" means the passband for a sensor that is blind at 0 Hz.
    reference_hz = float(reference_hz or (1.0 if 0 in zeros or recursive else 0.0))
    converted = Response(
        motion, sign * abs(sensitivity) / unit_si, reference_hz, zeros, poles, recursive
    )
    with np.errstate(all="ignore"):
        if not np.isfinite(1 / converted.counts_per_metre(np.array([0.0123]))).all():
            raise UnusableError(Reason.BAD_METADATA, "the response cannot be evaluated")
    return converted


def in_ground_motion(unit: str, response: Any, channel_code: str) -> Response:
    """For records from which the instrument is already removed. Where the metadata do not describe
    it, the channel's second letter tells an accelerometer from a seismometer."""
    motion, unit_si = parse_units(unit)
    try:
        sensor = convert_response(response)
    except UnusableError:
        sensor = Response(Motion.ACCELERATION if channel_code[1:2] == "N" else Motion.VELOCITY, 1)
    return Response(motion, 1 / unit_si, removed=sensor)


def _filters(
    stages: list[Any],
) -> tuple[tuple[complex, ...], tuple[complex, ...], tuple[RecursiveFilter, ...]]:
    zeros: list[complex] = []
    poles: list[complex] = []
    recursive = []
    for stage in stages:
        kind = type(stage).__name__
        if kind in ("PolynomialResponseStage", "ResponseListResponseStage"):
            raise UnusableError(Reason.BAD_METADATA, f"a {kind} is not supported")
        if kind == "PolesZerosResponseStage":
            domain = stage.pz_transfer_function_type
            own_zeros, own_poles = (np.array(part, complex) for part in (stage.zeros, stage.poles))
            above, below = np.atleast_1d(np.poly(own_zeros), np.poly(own_poles))
        elif getattr(stage, "denominator", None):
            domain = stage.cf_transfer_function_type
            above, below = (
                np.array(stage.numerator or [1], float),
                np.array(stage.denominator, float),
            )
            own_zeros, own_poles = np.roots(above[::-1]), np.roots(below[::-1])
        else:
            continue
        if "DIGITAL" not in domain:
            scale = 2 * math.pi if "HERTZ" in domain else 1
            zeros += [complex(scale * zero) for zero in own_zeros]
            poles += [complex(scale * pole) for pole in own_poles]
        elif len(below) > 1:
            if not stage.decimation_input_sample_rate:
                raise UnusableError(Reason.BAD_METADATA, "a digital stage has no sample rate")
            interval_s = 1 / stage.decimation_input_sample_rate
            recursive.append(RecursiveFilter(tuple(above), tuple(below), interval_s))
    return tuple(zeros), tuple(poles), tuple(recursive)
