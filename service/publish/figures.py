"""The one-page figure of a solution, and its beachball alone, as files."""

import io
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from service.config.outputs import FigureFormat
from service.publish.documents import Document
from service.publish.entries import Standing, State
from service.publish.plain_text import one_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BeachballFormat = Literal["png", "svg"]
BEACHBALL_FORMATS: tuple[BeachballFormat, ...] = ("png", "svg")
BEACHBALL_PX = 256
FIGURE_TYPES: dict[FigureFormat, str] = {
    "png": "image/png",
    "svg": "image/svg+xml",
    "pdf": "application/pdf",
}

Drawing = TypeVar("Drawing")

_PX_PER_INCH = 96  # as browsers count, so that an SVG has the PNG's size
_DOTS_PER_INCH = 150
# Matplotlib is not safe between threads, and keeps its fonts open for each one that has drawn.
_DRAUGHTSMAN = ThreadPoolExecutor(1, "figures")


def figure_file(
    result: Document, waveforms: Sequence[Document], kind: FigureFormat, remark: str = ""
) -> bytes:
    def draw(figure: "Figure") -> None:
        from service.publish.formats.summary_figure import draw_summary

        draw_summary(figure, result, waveforms, remark)

    return _saved(draw, format=kind, dpi=_DOTS_PER_INCH)


def beachball_file(
    result: Document,
    kind: BeachballFormat,
    state: State,
    description: str,
    size_px: int = BEACHBALL_PX,
) -> bytes:
    """Outside the ball it is transparent. The `description` goes into the file's metadata."""

    def draw(figure: "Figure") -> None:
        from service.publish.formats.beachball import draw_beachball

        draw_beachball(figure, result, state, size_px / _PX_PER_INCH)

    metadata = {"Title": one_line(description)}
    return _saved(draw, format=kind, dpi=_PX_PER_INCH, transparent=True, metadata=metadata)


def _saved(draw: Callable[["Figure"], None], **options: Any) -> bytes:
    def save() -> bytes:
        from matplotlib.figure import Figure

        figure, output = Figure(), io.BytesIO()
        draw(figure)
        figure.savefig(output, **options)
        figure.clear()
        return output.getvalue()

    return drawn(save)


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
