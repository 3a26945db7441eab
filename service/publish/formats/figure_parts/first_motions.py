"""What the one-page figure shows of the direct waves."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.patheffects import withStroke

from service.publish.arrival_rows import (
    ArrivalRow,
    disagreeing,
    is_of_first_motions,
    with_room_for_a_name,
)
from service.publish.documents import Document
from service.publish.formats.figure_parts.style import (
    GRADE_COLOURS,
    INK,
    PLAIN,
    RED,
    SOFT,
    shade_compression,
)
from service.publish.plain_text import one_line

_LINE_IN = 0.17
_CAPTION_COLUMNS = 140
_MOST_LINES, _MOST_NAMES, _MOST_MECHANISMS = 30, 20, 3
_COLUMNS = {
    "Station": 0.0, "km": 0.19, "Az.": 0.28, "Take-off": 0.36, "First motion": 0.48,
    "Read by": 0.68, "Mw": 0.87,
}  # fmt: skip


def draw_on_sphere(axes: Any, read: Sequence[ArrivalRow]) -> None:
    """Draw first motions over a beachball of radius one, the surest on top."""
    for row in sorted(read, key=lambda row: row.probability):
        at, style = row.on_focal_sphere, {"alpha": row.opacity, "zorder": 4, "clip_on": False}
        axes.plot(*at, "o", ms=5.5, mec=INK, mfc=INK if row.polarity > 0 else "white", **style)
        if row.disagrees:
            axes.plot(*at, "o", ms=10, mec=RED, mfc="none", mew=1.2, **style)
    for row in with_room_for_a_name(disagreeing(read)):
        east, north = row.on_focal_sphere
        label = axes.text(east, north - 0.09, one_line(row.code), ha="center", va="top", **PLAIN)
        label.set(color=RED, fontsize=6.5, zorder=5, in_layout=False)
        label.set_path_effects([withStroke(linewidth=1.8, foreground="white")])


def caption(result: Document, arrivals: Sequence[ArrivalRow]) -> list[str]:
    """Return the lines that explain the first motions, or none if there are none."""
    read, against = [row for row in arrivals if row.polarity], disagreeing(arrivals)
    if not read:
        return []
    names = ", ".join(row.station for row in against[:_MOST_NAMES])
    names += " and others" if len(against) > _MOST_NAMES else ""
    sentences = [
        "First motions: ● up, ○ down, fainter if unsure, on the lower hemisphere. "
        "A ray that leaves upwards is drawn opposite.",
        f"Disagreeing, in red: {names} ({len(against)} of {len(read)})."
        if against
        else f"None of the {len(read)} disagrees.",
    ]
    if not result.get("counts_first_motions", True):
        sentences[-1] += " The first motions were not used for this solution."
    if is_of_first_motions(result):
        sentences.append(
            "No waveform is fitted. The polarity fit is 100 % less three times the weighted share "
            "of first motions that disagree."
        )
    return [line for each in sentences for line in textwrap.wrap(one_line(each), _CAPTION_COLUMNS)]


def draw_caption(axes: Any, lines: Sequence[str]) -> None:
    text = axes.text(0, 1, "\n".join(lines), va="top", fontsize=8, linespacing=1.5, **PLAIN)
    text.set_in_layout(False)
    axes.set_axis_off()


def draw_mechanisms(axes: Any, result: Document) -> None:
    """Draw the distinct mechanisms under each other, the most probable first."""
    shown = result["mechanisms"][:_MOST_MECHANISMS]
    for number, each in enumerate(shown):
        colour, up = GRADE_COLOURS["D" if number else result["grade"]], -2.4 * number
        shade_compression(axes, each["tensor_use_nm"], colour, up=up)
        plane = "{strike_deg:.0f} / {dip_deg:.0f} / {rake_deg:.0f}".format(
            **each["nodal_planes"][0]
        )
        words = f"{plane}\nfit {each['variance_reduction']:.0f} %"
        axes.text(1.3, up, words, fontsize=7, va="center", **PLAIN)
    axes.set(aspect="equal", xlim=(-1.1, 4.6), ylim=(1.2 - 2.4 * _MOST_MECHANISMS, 1.2))
    axes.set_title("Distinct mechanisms", fontsize=9, color=INK)
    axes.set_axis_off()


def table_height_in(arrivals: Sequence[ArrivalRow]) -> float:
    return _LINE_IN * (_line_count(arrivals) + 3.5)


def _line_count(arrivals: Sequence[ArrivalRow]) -> int:
    return max(min(math.ceil(len(arrivals) / 2), _MOST_LINES), 1)


def draw_table(axes: Any, arrivals: Sequence[ArrivalRow]) -> None:
    """Draw the nearest stations' readings, in two halves side by side."""
    count = _line_count(arrivals)
    shown = arrivals[: 2 * count]
    for number, row in enumerate(shown):
        half, line = divmod(number, count)
        for (head, x), cell in zip(_COLUMNS.items(), _cells(row), strict=True):
            if line == 0:
                axes.text(half + x, 0, head, fontsize=7, color=SOFT, va="center")
            text = axes.text(half + x, -1 - line, cell, fontsize=7, va="center", **PLAIN)
            text.set(color=RED if row.disagrees else INK, in_layout=False)
    some = f", at the nearest {len(shown)} of {len(arrivals)} stations" * (shown != arrivals)
    title = f"Readings, with the probability of each first motion{some}"
    axes.set_title(title, fontsize=9, color=INK, loc="left")
    axes.set(xlim=(0, 2), ylim=(-0.5 - count, 0.5))
    axes.set_axis_off()


def _cells(row: ArrivalRow) -> tuple[str, ...]:
    return (
        one_line(row.station),
        f"{row.distance_km:.1f}",
        f"{row.azimuth_deg:.0f}°",
        f"{row.takeoff_deg:.0f}°",
        f"{row.motion}, {100 * row.probability:.0f} %" if row.polarity else "none",
        row.read_by,
        "" if row.mw is None else f"{row.mw:.1f}",
    )
