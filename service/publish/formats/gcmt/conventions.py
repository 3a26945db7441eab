"""What these formats share: the hypocentre line, and moments in dyne cm."""

import math
import re
import unicodedata
from datetime import datetime

from service.clock import as_datetime, parse_time
from service.publish.documents import Document
from service.publish.entries import State
from service.publish.regions import region_name

DYNE_CM_PER_NM = 1e7


def plain_line(text: str) -> str:
    """Printable ASCII on one line, for formats that count columns."""
    letters = unicodedata.normalize("NFKD", " ".join(text.split()))
    return "".join(letter for letter in letters if " " <= letter <= "~")


def rounded_origin(trigger: Document, decimals: int) -> tuple[datetime, float]:
    """Rounded as a whole, so that no second is 60, with what the rounding took away."""
    time = parse_time(trigger["time"])
    return as_datetime(round(time, decimals)), time - round(time, decimals)


def hypocentre(
    result: Document, trigger: Document, state: State
) -> tuple[str, float, float, float, str]:
    """Agency, depth, mb, MS and region. A magnitude of another type stands in the first place. The
    region is the only free text, so it also says if the solution is not published."""
    agency = re.sub("[^A-Z0-9]", "", trigger["agency"].upper())[:4] or "PDE"
    depth_km = result["depth_km"] if trigger["depth_km"] is None else trigger["depth_km"]
    magnitude = min(max(trigger["magnitude"] or 0, 0), 9.9)
    is_ms = trigger["magnitude_type"].lower().startswith("ms")
    mb, ms = (0, magnitude) if is_ms else (magnitude, 0)
    region = plain_line(f"{state.mark} {region_name(trigger)}").upper()
    return agency, max(depth_km, 0), mb, ms, region


def mantissa_scale(result: Document) -> tuple[int, float]:
    """The exponent, and the factor from N m to mantissas below ten."""
    largest_nm = max(abs(axis["length_nm"]) for axis in result["principal_axes"].values())
    exponent = math.floor(math.log10(1.001 * max(largest_nm, result["moment_nm"]) * DYNE_CM_PER_NM))
    return exponent, DYNE_CM_PER_NM / 10.0**exponent
