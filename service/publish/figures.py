"""The one-page figure of a solution as a file."""

import io
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from service.config.outputs import FigureFormat
from service.publish.documents import Document
from service.publish.entries import Standing

FIGURE_TYPES: dict[FigureFormat, str] = {
    "png": "image/png",
    "svg": "image/svg+xml",
    "pdf": "application/pdf",
}

Drawing = TypeVar("Drawing")

_DOTS_PER_INCH = 150
# Matplotlib is not safe between threads, and keeps its fonts open for each one that has drawn.
_DRAUGHTSMAN = ThreadPoolExecutor(1, "figures")


def figure_file(
    result: Document, waveforms: Sequence[Document], kind: FigureFormat, remark: str = ""
) -> bytes:
    def draw() -> bytes:
        from matplotlib.figure import Figure

        from service.publish.formats.summary_figure import draw_summary

        figure, output = Figure(), io.BytesIO()
        draw_summary(figure, result, waveforms, remark)
        figure.savefig(output, format=kind, dpi=_DOTS_PER_INCH)
        figure.clear()
        return output.getvalue()

    return drawn(draw)


def drawn(draw: Callable[[], Drawing]) -> Drawing:
    """Call a function that uses Matplotlib, in the one thread that may."""
    return _DRAUGHTSMAN.submit(draw).result()


def remark_on(event_id: str, standing: Standing, is_published: bool) -> str:
    """A figure travels alone, so it must say how far it can be relied on."""
    review = "reviewed" if standing.is_reviewed else "automatic, not reviewed"
    state = (
        f"WITHDRAWN: {standing.withdrawal}"
        if standing.withdrawal
        else f"{standing.stage}, {review}"
        if is_published
        else "NOT PUBLISHED"
    )
    return f"Event {event_id}, version {standing.version}: {state}"
