"""A beachball alone, for maps, slides and other sites."""

from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from service.publish.documents import Document
from service.publish.entries import State
from service.publish.formats.figure_parts.style import GRADE_COLOURS, RED, shade_compression

_PT_PER_INCH = 72
_PALE = "#b9bfc8"


def draw_beachball(figure: Figure, result: Document, state: State, size_in: float) -> None:
    """Draw the lower hemisphere with north up. One that is not published is grey, with a red band
    that says so and that shows even where it is too small to read."""
    size_pt = size_in * _PT_PER_INCH
    figure.set_size_inches(size_in, size_in)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.add_patch(Circle((0, 0), 1, color="white", linewidth=0, zorder=0))
    colour = GRADE_COLOURS[result["grade"]] if state is State.PUBLISHED else _PALE
    rim_pt = max(size_pt / 120, 0.6)
    shade_compression(axes, result["tensor_use_nm"], colour, rim_pt=rim_pt)
    reach = 1 + 2.5 * rim_pt / size_pt
    if state.mark:
        axes.add_patch(Rectangle((-reach, -0.8), 2 * reach, 0.28, color=RED, lw=0, zorder=4))
        label = axes.text(0, -0.675, state.mark, ha="center", va="center", color="white", zorder=5)
        label.set(fontsize=0.1 * size_pt, weight="bold")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    axes.set_axis_off()
