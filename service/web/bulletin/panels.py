"""The bulletin's four figures. Each is drawn into Matplotlib axes of any size."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.transforms import IdentityTransform

from service.catalog.period import Period, Shock
from service.clock import as_datetime
from service.publish.entries import State
from service.publish.formats.figure_parts.style import INK, SOFT
from service.web.bulletin.profile import Profile
from service.web.drawing.figures import compressional_rings
from service.web.drawing.maps import FlatMap
from solvers.arrays import Array
from solvers.source.faulting import STEEP_DEG, STEEP_T_DEG, Faulting

COLOURS = {
    Faulting.NORMAL: "#1f66b3",
    Faulting.OBLIQUE_NORMAL: "#3fa7c4",
    Faulting.STRIKE_SLIP: "#17753a",
    Faulting.OBLIQUE_REVERSE: "#e08a1e",
    Faulting.REVERSE: "#c22a25",
}

_GREY, _LINE, _LAND, _SEA = "#9aa1ab", "#d9dee5", "#f4f2ea", "#dcebf5"
_MOST_BALLS = 100
_FONT_PT = 8
_LEAST_MAP_DEG, _MAP_PIXELS_AN_INCH, _PUSHES = 0.05, 150, 120
_CORNERS = np.array([[1, 0], [0.5, math.sqrt(3) / 2], [0, 0]])  # of a vertical T, N and P axis
_HALO = [withStroke(linewidth=2.5, foreground="white")]


@dataclass(frozen=True)
class Panel:
    name: str
    title: str
    caption: str
    draw: Callable[[Any], None]


def panels_of(period: Period) -> list[Panel]:
    """Return none without solutions, and no cross-section for epicentres all over the globe."""
    if not (shocks := period.shocks):
        return []
    profile = Profile.through(shocks, period.azimuth_deg)
    balls = period.largest(_MOST_BALLS)
    dots = f" Only the {_MOST_BALLS} largest are beachballs." if len(balls) < len(shocks) else ""
    sizes = ""
    if not all(each.has_mw for each in shocks):
        sizes = " A mechanism without an Mw stands at the catalog's magnitude."
    panels = [
        Panel(
            "map",
            "Map",
            "Lower hemispheres, moved aside from their centroids where they would overlap. The colour "
            f"is the style of faulting, and the size grows with Mw.{dots}",
            lambda axes: _map(axes, shocks, balls, profile),
        ),
        Panel(
            "time",
            "Mechanisms in time",
            f"The beachballs of the map, by origin time and Mw.{sizes}",
            lambda axes: _times(axes, shocks, balls),
        ),
        Panel(
            "faulting",
            "Styles of faulting",
            "A mechanism lies nearest to the corner of its steepest axis (Frohlich, 1992).",
            lambda axes: _styles(axes, shocks),
        ),
    ]
    if profile:
        caption = (
            f"All centroids, projected onto the line from A to B (azimuth {profile.azimuth_deg:g}°). "
            "The beachballs are seen from the side."
        )
        section = Panel(
            "section", "Cross-section", caption, lambda a: _section(a, shocks, balls, profile)
        )
        panels.insert(1, section)
    return panels


def colour_of(shock: Shock) -> str:
    return COLOURS[shock.faulting] if shock.state is State.PUBLISHED else _GREY


def draw_balls(
    axes: Any,
    shocks: Sequence[Shock],
    places: Array,
    diameters_pt: Array,
    turned: Callable[[Sequence[float]], Sequence[float]] = tuple,
) -> None:
    """Draw beachballs that keep their size in points, the smaller over the larger."""
    rim, order = Path.unit_circle(), np.argsort(-diameters_pt, kind="stable")
    paths, faces = [], []
    for shock in (shocks[index] for index in order):
        rings = compressional_rings(turned(shock.tensor_use_nm))
        shaded = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
        paths += [rim, shaded, rim]
        faces += ["white", colour_of(shock), "none"]
    balls = PathCollection(
        paths,
        sizes=np.repeat((diameters_pt[order] / 2) ** 2, 3),
        offsets=np.repeat(places[order], 3, axis=0),
        offset_transform=axes.transData,
        facecolors=faces,
        edgecolors=["none", "none", INK] * len(order),
        linewidths=0.4,
        zorder=4,
    )
    balls.set_transform(IdentityTransform())
    axes.add_collection(balls, autolim=False)


def _draw_dots(axes: Any, shocks: Sequence[Shock], places: Array) -> None:
    colours, is_crowd = list(map(colour_of, shocks)), len(shocks) > _MOST_BALLS
    axes.scatter(*places.T, s=5, c=colours, linewidths=0, zorder=3, rasterized=is_crowd)


def _diameters_pt(balls: Sequence[Shock], largest_pt: float) -> Array:
    """They grow with Mw, and shrink in a crowd."""
    sizes = np.array([each.size for each in balls])
    shares = 1 - 0.55 * (sizes.max() - sizes) / max(np.ptp(sizes), 2)
    return np.asarray(largest_pt * min((40 / len(balls)) ** 0.25, 1) * shares)


def _side_by_side(places: Array, radii: Array, frame: Array) -> Array:
    """Return the places of discs after they have pushed each other apart, within a frame."""
    turns = 2.4 * np.arange(len(places))  # a start for those that share one place
    moved = places + 0.1 * np.column_stack([np.cos(turns), np.sin(turns)])
    for _ in range(_PUSHES):
        apart = moved[:, None] - moved[None]
        distances = np.maximum(np.linalg.norm(apart, axis=2), 1e-9)
        overlaps = np.maximum(radii[:, None] + radii[None] - distances, 0)
        moved += 0.4 * (apart * (overlaps / distances)[..., None]).sum(axis=1)
        moved = np.clip(moved, radii[:, None], frame - radii[:, None])
    return np.asarray(moved)


def _framed(axes: Any, x_label: str = "", y_label: str = "") -> None:
    axes.tick_params(labelsize=_FONT_PT, colors=SOFT, length=2)
    axes.set_xlabel(x_label, fontsize=_FONT_PT, color=SOFT)
    axes.set_ylabel(y_label, fontsize=_FONT_PT, color=SOFT)
    axes.grid(color=_LINE, linewidth=0.5)
    axes.spines[:].set(color=SOFT, linewidth=0.6)


def _label(axes: Any, x: float, y: float, text: str, **style: Any) -> None:
    usual = {"ha": "center", "va": "center", "color": INK, "fontsize": _FONT_PT, "zorder": 5}
    axes.text(x, y, text, path_effects=_HALO, **usual | style)


def _ends_km(along_km: Array) -> tuple[float, float]:
    margin_km = max(0.1 * float(np.ptp(along_km)), 0.5)
    return float(along_km.min() - margin_km), float(along_km.max() + margin_km)


def _map(axes: Any, shocks: Sequence[Shock], balls: list[Shock], profile: Profile | None) -> None:
    width_in, height_in = axes.get_position().size * axes.figure.get_size_inches()
    width, height = (round(_MAP_PIXELS_AN_INCH * each) for each in (width_in, height_in))
    places = [(each.longitude, each.latitude) for each in shocks]
    line = [profile.place_at(km) for km in _ends_km(profile.along_km(shocks))] if profile else []
    view = FlatMap.around([*places, *line], width, height, _LEAST_MAP_DEG)
    _framed(axes)
    between_poles = min(view.at(0, -90)[1], height), max(view.at(0, 90)[1], 0)
    axes.set(xlim=(0, width), ylim=between_poles, aspect="equal", facecolor=_SEA)
    land, borders = ([line.T for line in view.lines(name)] for name in ("land", "borders"))
    coasts: dict[str, Any] = {"edgecolors": SOFT, "linewidths": 0.4, "zorder": 0.5}
    axes.add_collection(PolyCollection(land, facecolors=_LAND, **coasts), autolim=False)
    axes.add_collection(LineCollection(borders, alpha=0.5, **coasts), autolim=False)
    meridians, parallels = view.meridians(), view.parallels()
    axes.set_xticks(list(meridians.values()), list(meridians))
    axes.set_yticks(list(parallels.values()), list(parallels), rotation=90, va="center")
    if profile:
        ends = [view.at(*each) for each in line]
        axes.plot(*np.transpose(ends), color=SOFT, linewidth=0.7, dashes=(5, 3), zorder=2)
        for name, (x, y) in zip("AB", ends, strict=True):
            _label(axes, x, y, name, weight="bold", fontsize=_FONT_PT + 1)
        bar_km, bar = view.scale_bar()
        axes.plot([20, 20 + bar], [height - 20] * 2, color=INK, linewidth=1.5, zorder=5)
        _label(axes, 20 + bar / 2, height - 34, f"{bar_km:g} km")

    def places_of(some: Sequence[Shock]) -> Array:
        return np.array([view.at(each.longitude, each.latitude) for each in some])

    diameters_pt, true_places = _diameters_pt(balls, 12 + 2.5 * height_in), places_of(balls)
    radii = 0.53 * diameters_pt * _MAP_PIXELS_AN_INCH / 72
    shown = _side_by_side(true_places, radii, np.array([width, height]))
    leaders = list(np.stack([true_places, shown], axis=1))
    axes.add_collection(
        LineCollection(leaders, colors=INK, linewidths=0.3, zorder=3), autolim=False
    )
    _draw_dots(axes, shocks, places_of(shocks))
    draw_balls(axes, balls, shown, diameters_pt)


def _section(axes: Any, shocks: Sequence[Shock], balls: list[Shock], profile: Profile) -> None:
    start_km, end_km = _ends_km(profile.along_km(shocks))
    depths_km = [each.depth_km for each in shocks]
    top_km, bottom_km = min(0, *depths_km), max(1, *depths_km)
    _framed(axes, "Distance from A, km", "Depth, km")
    margin_km = 0.14 * (bottom_km - top_km)
    axes.set(xlim=(0, end_km - start_km), ylim=(bottom_km + margin_km, top_km - margin_km / 2))
    for name, x in ("A", 0.015), ("B", 0.985):
        _label(axes, x, 1.04, name, weight="bold", transform=axes.transAxes)

    def places_of(some: Sequence[Shock]) -> Array:
        return np.column_stack([profile.along_km(some) - start_km, [s.depth_km for s in some]])

    _draw_dots(axes, shocks, places_of(shocks))
    draw_balls(axes, balls, places_of(balls), _diameters_pt(balls, 18), profile.seen_from_the_side)


def _times(axes: Any, shocks: Sequence[Shock], balls: list[Shock]) -> None:
    def places_of(some: Sequence[Shock]) -> Array:
        days = dates.date2num([as_datetime(each.time) for each in some])
        return np.column_stack([days, [each.size for each in some]])

    _framed(axes, "", "Mw")
    days, sizes = places_of(shocks).T
    margin_days = max(0.06 * np.ptp(days), 0.01)
    axes.set_xlim(days.min() - margin_days, days.max() + margin_days)
    axes.set_ylim(sizes.min() - 0.3, sizes.max() + 0.4)
    axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(tz="UTC", minticks=3, maxticks=7))
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz="UTC"))
    axes.xaxis.get_offset_text().set(fontsize=_FONT_PT, color=SOFT)
    _draw_dots(axes, shocks, places_of(shocks))
    draw_balls(axes, balls, places_of(balls), _diameters_pt(balls, 16))


def _styles(axes: Any, shocks: Sequence[Shock]) -> None:
    """The squared sines of three perpendicular plunges add up to one, so they place a point in a
    triangle."""
    axes.set(xlim=(-0.2, 1.2), ylim=(-0.14, 1), aspect="equal")
    axes.set_axis_off()
    axes.fill(*_CORNERS.T, facecolor=_LAND, edgecolor=SOFT, linewidth=0.6)
    shares = np.sin(np.radians([STEEP_T_DEG, STEEP_DEG, STEEP_DEG])) ** 2
    borders = [
        share * _CORNERS[corner] + (1 - share) * np.delete(_CORNERS, corner, axis=0)
        for corner, share in enumerate(shares)
    ]
    borders.append(np.array([[0.5, 0], shares[1] * _CORNERS[1] + (1 - shares[1]) * np.r_[0.5, 0]]))
    axes.add_collection(LineCollection(borders, colors=SOFT, linewidths=0.5, linestyles="dashed"))
    places = np.sin(np.radians([each.plunges_deg for each in shocks])) ** 2 @ _CORNERS
    axes.scatter(
        *places.T,
        s=np.clip(450 / len(shocks), 4, 16),
        c=list(map(colour_of, shocks)),
        linewidths=0,
        zorder=3,
        rasterized=len(shocks) > _MOST_BALLS,
    )
    counts = Counter(each.faulting for each in shocks)
    for style, x, y in (
        (Faulting.STRIKE_SLIP, 0.5, 0.93),
        (Faulting.NORMAL, 0.03, -0.08),
        (Faulting.REVERSE, 0.97, -0.08),
        (Faulting.OBLIQUE_NORMAL, -0.02, 0.5),
        (Faulting.OBLIQUE_REVERSE, 1.02, 0.5),
    ):
        words = f"{style.replace(' ', chr(10))}: {counts[style]:,}"
        _label(axes, x, y, words, color=COLOURS[style], weight="bold")
