"""The figure of an imported solution, which has a mechanism and nothing behind it."""

import textwrap
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from service.publish.documents import Document, has_mw
from service.publish.formats.figure_parts.style import PLAIN, SOFT
from service.publish.plain_text import one_line

_SIZE_IN = (9.0, 3.3)


def draw_imported(
    figure: Figure,
    result: Document,
    heading: str,
    remark: str,
    draw_beachball: Callable[[Any, Document, list[Any]], None],
) -> None:
    figure.set_size_inches(*_SIZE_IN)
    size = f"Mw {result['mw']:.1f}  " if has_mw(result) else ""
    figure.suptitle(size + heading, x=0.01, ha="left", weight="bold", **PLAIN)
    if remark:
        words = textwrap.shorten(one_line(remark), 135, placeholder="...")
        figure.supxlabel(words, x=0.01, ha="left", fontsize=8, **PLAIN)
    ball, facts = figure.subplots(1, 2, width_ratios=(1, 2.4))
    draw_beachball(ball, result, [])
    plane = "{strike_deg:.0f} / {dip_deg:.0f} / {rake_deg:.0f}"
    rows = {
        "Author": one_line(result["author"])[:70],
        "Mw": "{mw:.2f}, M0 {moment_nm:.2e} N m".format(**result) if has_mw(result) else "no Mw",
        "Centroid": "{latitude:.3f}°, {longitude:.3f}°, {depth_km:.0f} km deep".format(**result),
        "Planes": " and ".join(plane.format(**each) for each in result["nodal_planes"]),
        "Source": f"{100 * result['decomposition']['double_couple']:.0f} % double couple",
        "": "It was imported, and has no fit, stations or bounds of ours.",
    }
    for line, (name, text) in enumerate(rows.items()):
        y = 0.9 - line / len(rows)
        facts.text(0, y, name, color=SOFT, fontsize=9, va="center")
        facts.text(0.14, y, text, fontsize=9, va="center", **PLAIN)
    facts.set_axis_off()
