"""The colours of the figures, and their beachballs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke

from service.publish.documents import Document
from solvers.source.focal_sphere import p_radiation, projected
from solvers.source.tensor import MomentTensor

INK, SOFT, RED = "#1c2430", "#5b6675", "#d1342f"
GRADE_COLOURS = {"A": "#17753a", "B": "#1f66b3", "C": "#a35d00", "D": "#6b7280"}
PLAIN: dict[str, Any] = {"parse_math": False, "color": INK}  # a catalog's $ is not mathematics

_MESH = np.linspace(-1.05, 1.05, 121)


def shade_compression(
    axes: Any,
    tensor_use_nm: Sequence[float],
    colour: str,
    alpha: float = 1,
    up: float = 0,
    rim_pt: float = 1,
) -> None:
    """Draw a beachball of radius one around the point (0, `up`)."""
    east, north = np.meshgrid(_MESH, _MESH)
    amplitude = p_radiation(MomentTensor.from_use(tensor_use_nm), east, north)
    rim = axes.add_patch(Circle((0, up), 1, fill=False, color=INK, lw=rim_pt, zorder=3))
    filled = axes.contourf(
        east, north + up, amplitude, (0, 9), colors=colour, alpha=alpha, antialiased=True
    )
    filled.set_clip_path(rim)


def name_axes(axes: Any, result: Document, size_pt: float = 10) -> None:
    """Write T and P on a beachball of radius one."""
    for name in "tp":
        axis = result["principal_axes"][name]
        x, y = projected(axis["azimuth_deg"], axis["plunge_deg"])
        label = axes.text(0.87 * x, 0.87 * y, name.upper(), ha="center", va="center", **PLAIN)
        halo = withStroke(linewidth=size_pt / 4, foreground="white")
        label.set(weight="bold", fontsize=size_pt, path_effects=[halo])
