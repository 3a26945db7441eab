"""The records beside their synthetics, on the one-page figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from service.publish.documents import Document
from service.publish.formats.figure_parts.style import INK, PLAIN, RED, SOFT
from service.publish.station_rows import StationRow

_LINE_IN = 0.6
_MOST_LINES = 14
_LEFT, _WIDTH = 0.52, 0.93  # in columns: where the names start, and how wide a trace is drawn
_PEAK, _AXIS = 0.33, -0.36  # in lines, from a trace's zero
_UNITS = ((1.0, "m"), (1e-3, "mm"), (1e-6, "µm"), (1e-9, "nm"))


def height_in(stations: Sequence[StationRow]) -> float:
    return 0.7 + _LINE_IN * sum(len(row.lines) for row in _spread(stations))


def _spread(stations: Sequence[StationRow]) -> list[StationRow]:
    """As many as fit, evenly by distance and never by how well they fit."""
    count = max(_MOST_LINES // max(len(row.lines) for row in stations), 1)
    picks = np.unique(np.linspace(0, len(stations) - 1, count).round().astype(int))
    return [stations[index] for index in picks]


def draw_traces(axes: Any, stations: Sequence[StationRow]) -> None:
    """One unit across for each component, and one down for each line, which has one scale."""
    shown = _spread(stations)
    lines = [(row, line) for row in shown for line in row.lines]
    for number, (row, line) in enumerate(lines):
        if line is row.lines[0]:
            where = "{distance_km:.0f} km, {azimuth_deg:.0f}°".format(**row.first)
            axes.text(_LEFT, -number, f"{row.name}\n{where}", fontsize=8, va="center", **PLAIN)
        peak_m = max(trace["peak_m"] for trace in line)
        free = [column for column in (1, 2, 3) if all(column != t["column"] for t in line)]
        for trace in line:
            column = trace["column"] if trace["column"] != "auto" else (free or [3]).pop(0)
            _draw_trace(axes, trace, column, -number, peak_m)
    some = f", at {len(shown)} of {len(stations)} stations" if len(shown) < len(stations) else ""
    caption = (
        f"Observed (solid) and synthetic (dashed) displacement{some}\n"
        "Each trace has its fit, its observed peak, and seconds after the origin time. "
        "The traces of a row share one scale."
    )
    axes.set_title(caption, fontsize=8.5, color=INK, loc="left", linespacing=1.5)
    axes.set(xlim=(_LEFT, 4), ylim=(0.3 - len(lines), 0.45))
    axes.set_axis_off()


def _draw_trace(axes: Any, trace: Document, column: int, zero: float, peak_m: float) -> None:
    observed_m, synthetic_m = (
        1e-3 * trace["peak_m"] * np.array(trace[name]) for name in ("observed", "synthetic")
    )
    x = column + np.linspace(0, _WIDTH, len(observed_m))
    for samples_m, colour, style in (observed_m, INK, "-"), (synthetic_m, RED, "--"):
        axes.plot(x, zero + _PEAK * samples_m / peak_m, style, color=colour, linewidth=0.9)
    percent = trace["variance_reduction"]
    fit = f"{trace['component']}  {round(percent) if percent > -100 else '< -99'} %"
    peak = _in_units(float(np.abs(observed_m).max()))
    axes.text(column, zero + 0.17, f"{fit},  {peak}", fontsize=7, color=SOFT)
    length_s = trace["interval_s"] * max(len(observed_m) - 1, 1)
    _draw_time_axis(axes, column, zero + _AXIS, trace["start_s"], length_s)


def _draw_time_axis(axes: Any, column: int, y: float, start_s: float, length_s: float) -> None:
    """Each trace has its own, since windows start with their waves and differ in length."""
    ticks_s = np.asarray(
        MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(start_s, start_s + length_s)
    )
    shares = (ticks_s - start_s) / length_s
    is_inside = (shares > 0.02) & (shares < 0.98)
    ticks_x = column + _WIDTH * shares[is_inside]
    line_x, line_y = [column, column + _WIDTH], [y, y]
    for x, tick_s in zip(ticks_x, ticks_s[is_inside], strict=True):
        line_x += [np.nan, x, x]
        line_y += [np.nan, y, y + 0.05]
        unit = " s" if x == ticks_x[-1] else ""
        label = axes.text(x, y - 0.025, f"{tick_s + 0:g}{unit}", ha="center", va="top", color=SOFT)
        label.set(fontsize=6, in_layout=False)
    axes.plot(line_x, line_y, color=SOFT, linewidth=0.4, alpha=0.6)


def _in_units(size_m: float) -> str:
    size_m = float(f"{size_m:.2g}")
    unit_m, name = next((each for each in _UNITS if size_m >= each[0]), _UNITS[-1])
    return f"{size_m / unit_m:.3g} {name}"
