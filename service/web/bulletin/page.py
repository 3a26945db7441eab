"""The bulletin as a page."""

import base64
import io
from typing import Any

from service.catalog.period import MOST_LISTED, Period
from service.publish.figures import drawn
from service.web.bulletin import table
from service.web.rendering import render

_WIDTH_IN = 4.0  # so that the lettering can still be read on a phone
_HEIGHTS_IN = {"map": 3.5, "section": 3.5, "time": 2.7, "faulting": 2.7}
_MARGINS_IN = {"left": 0.5, "bottom": 0.42, "right": 0.1, "top": 0.25}


def bulletin_page(period: Period) -> str:
    """Return the page as one file that needs no server."""
    return render("bulletin.html", **bulletin_context(period))


def bulletin_context(period: Period) -> dict[str, Any]:
    from service.web.bulletin.panels import colour_of, panels_of  # Matplotlib is slow to load

    pictures = [(each, _picture(each.name, each.draw)) for each in panels_of(period)]
    rows = [(s, colour_of(s), table.cells_of(s)) for s in period.largest(MOST_LISTED)]
    return {
        "period": period,
        "pictures": pictures,
        "heads": table.HEADS,
        "rows": rows,
        "caption": table.caption_of(period),
    }


def _picture(name: str, draw: Any) -> str:
    """Return a figure as the address of an image."""

    def as_svg() -> bytes:
        from matplotlib.figure import Figure

        height_in, margins_in = _HEIGHTS_IN[name], _MARGINS_IN
        if name in ("map", "faulting"):
            margins_in = {"left": 0.25, "bottom": 0.25, "right": 0.1, "top": 0.1}
        figure, output = Figure((_WIDTH_IN, height_in)), io.BytesIO()
        figure.subplots_adjust(
            left=margins_in["left"] / _WIDTH_IN,
            right=1 - margins_in["right"] / _WIDTH_IN,
            bottom=margins_in["bottom"] / height_in,
            top=1 - margins_in["top"] / height_in,
        )
        draw(figure.add_subplot())
        figure.savefig(output, format="svg", dpi=200, metadata={"Date": None})
        return output.getvalue()

    return "data:image/svg+xml;base64," + base64.b64encode(drawn(as_svg)).decode()
