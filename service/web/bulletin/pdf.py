"""The bulletin on A4 paper: a page of figures, and then the table."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from service import __version__
from service.catalog.period import MOST_LISTED, Period, Shock
from service.publish.figures import drawn
from service.publish.plain_text import one_line
from service.web.bulletin import table

# Lengths are in inches from the top left corner of the paper.
_WIDTH, _HEIGHT, _MARGIN = 8.27, 11.69, 0.7
_LINE, _ROW, _ROWS_A_PAGE = 0.165, 0.2, 46
_INK, _SOFT, _STRIPE = "#1c2430", "#5b6675", "#f1f3f6"
_COLUMNS = (  # where the text of each of the table's heads is anchored
    *((1.0, "left"), (2.62, "right"), (3.2, "right"), (3.62, "right"), (3.95, "right")),
    *((4.9, "right"), (5.3, "right"), (5.42, "left"), (5.82, "left"), (6.62, "left")),
)
_REGION_LETTERS = 24


def bulletin_pdf(period: Period) -> bytes:
    """Each page is drawn in a turn of its own, so that a long table holds up no other figure."""
    from matplotlib.backends.backend_pdf import PdfPages

    listed = period.largest(MOST_LISTED)
    count = 1 + math.ceil(len(listed) / _ROWS_A_PAGE)
    pages = [partial(_figures, period=period)] + [
        partial(_table, period=period, shocks=listed[first : first + _ROWS_A_PAGE])
        for first in range(0, len(listed), _ROWS_A_PAGE)
    ]
    output = io.BytesIO()
    about = {
        "Title": period.title,
        "Author": period.agency,
        "Creator": f"quaketensor {__version__}",
    }
    document = PdfPages(output, metadata=about)

    def add(draw: Any, number: int) -> None:
        from matplotlib.figure import Figure

        figure = Figure((_WIDTH, _HEIGHT))
        draw(figure)
        credit = f"By {period.agency}, with quaketensor {__version__} and Natural Earth's maps"
        _text(figure, _MARGIN, _HEIGHT - 0.5, one_line(credit), size=7, color=_SOFT)
        _text(figure, _WIDTH - _MARGIN, _HEIGHT - 0.5, f"{number} of {count}", size=7, ha="right")
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # a missing glyph
            document.savefig(figure, dpi=200)

    for number, draw in enumerate(pages, start=1):
        drawn(partial(add, draw, number))
    drawn(document.close)
    return output.getvalue()


def _text(figure: Any, left: float, top: float, words: str, **style: Any) -> None:
    usual = {"va": "top", "color": _INK, "parse_math": False}
    figure.text(left / _WIDTH, 1 - top / _HEIGHT, words, **usual | style)


def _paragraph(
    figure: Any, left: float, top: float, width: float, words: str, size: float, **style: Any
) -> float:
    """Return where it ends."""
    letters = round(width / size * (112 if style.get("weight") else 134))
    lines = textwrap.wrap(words, letters, max_lines=8)
    _text(figure, left, top, "\n".join(lines), size=size, linespacing=1.3, **style)
    return top + len(lines) * _LINE * size / 9


def _axes(figure: Any, left: float, top: float, width: float, height: float) -> Any:
    box = left / _WIDTH, 1 - (top + height) / _HEIGHT, width / _WIDTH, height / _HEIGHT
    return figure.add_axes(box)


def _figures(figure: Any, period: Period) -> None:
    from service.web.bulletin.panels import panels_of

    width = _WIDTH - 2 * _MARGIN
    top = _paragraph(figure, _MARGIN, _MARGIN, width, period.title, 14, weight="bold") + 0.05
    if period.limits:
        words = f"Selected by {period.limits}."
        top = _paragraph(figure, _MARGIN, top, width, words, 8, color=_SOFT) + 0.05
    top = _paragraph(figure, _MARGIN, top, width, " ".join(period.sentences), 9) + 0.15
    panels, last_top = panels_of(period), _HEIGHT - 3.45
    section_top = last_top - 2.4 if any(each.name == "section" for each in panels) else last_top
    boxes = {
        "map": (_MARGIN, top, width, section_top - top),
        "section": (_MARGIN, section_top, width, last_top - section_top),
        "time": (_MARGIN, last_top, 4.0, 2.75),
        "faulting": (_MARGIN + 4.2, last_top, width - 4.2, 2.75),
    }
    for panel in panels:
        left, top, own_width, height = boxes[panel.name]
        _text(figure, left, top, panel.title, size=10, weight="bold")
        below = (
            _paragraph(figure, left, top + 0.19, own_width, panel.caption, 7, color=_SOFT) + 0.06
        )
        inset = {"map": 0.2, "faulting": 0.0}.get(panel.name, 0.42)
        below += 0.12 if panel.name == "section" else 0
        bottom = top + height - (0.5 if panel.name == "section" else 0.35)
        panel.draw(_axes(figure, left + inset, below, own_width - inset, bottom - below))


def _table(figure: Any, period: Period, shocks: Sequence[Shock]) -> None:
    from service.web.bulletin.panels import draw_balls

    width = _WIDTH - 2 * _MARGIN
    _text(figure, _MARGIN, _MARGIN, textwrap.shorten(period.title, 85), size=10, weight="bold")
    _paragraph(figure, _MARGIN, _MARGIN + 0.22, width, table.caption_of(period), 7, color=_SOFT)
    top = _MARGIN + 0.95
    axes = _axes(figure, _MARGIN, top, width, _ROWS_A_PAGE * _ROW)
    axes.set(xlim=(0, width), ylim=(_ROWS_A_PAGE, 0))
    axes.set_axis_off()
    for (left, side), head in zip(_COLUMNS, table.HEADS, strict=True):
        words = head.replace(", ", "\n").replace("Strike / dip / rake", "Strike/dip/rake")
        _text(figure, left, top - 0.28, words, size=6.5, color=_SOFT, ha=side)
    for row, shock in enumerate(shocks):
        if row % 2 == 0:
            axes.axhspan(row, row + 1, color=_STRIPE, linewidth=0)
        *cells, region = table.cells_of(shock)
        region = region if len(region) <= _REGION_LETTERS else f"{region[: _REGION_LETTERS - 1]}…"
        for (left, side), words in zip(_COLUMNS, (*cells, region), strict=True):
            middle = top + (row + 0.5) * _ROW
            _text(figure, left, middle, words, size=6.5, ha=side, va="center_baseline")
    places = np.column_stack([np.full(len(shocks), 0.14), np.arange(len(shocks)) + 0.5])
    draw_balls(axes, shocks, places, np.full(len(shocks), 12.0))
