"""The one-page figure of a solution as a file."""

import io
import threading
from collections.abc import Sequence

from service.config.outputs import FigureFormat
from service.publish.documents import Document
from service.publish.entries import Standing

FIGURE_TYPES: dict[FigureFormat, str] = {
    "png": "image/png",
    "svg": "image/svg+xml",
    "pdf": "application/pdf",
}

_DOTS_PER_INCH = 150
_DRAWING = threading.Lock()  # Matplotlib shares its fonts between figures


def figure_file(
    result: Document, waveforms: Sequence[Document], kind: FigureFormat, remark: str = ""
) -> bytes:
    from matplotlib.figure import Figure

    from service.publish.formats.summary_figure import draw_summary

    with _DRAWING:
        figure, output = Figure(), io.BytesIO()
        draw_summary(figure, result, waveforms, remark)
        figure.savefig(output, format=kind, dpi=_DOTS_PER_INCH)
    return output.getvalue()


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
