"""Units of ground motion, as metadata and people spell them."""

import re

from solvers.records.channel import Reason, UnusableError
from solvers.records.response import Motion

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
