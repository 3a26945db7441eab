"""A solution on one page, drawn with Matplotlib from its result document."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from service.publish.arrival_rows import ArrivalRow, arrival_rows, is_of_first_motions
from service.publish.documents import Document, at_least, has_mw, is_imported
from service.publish.formats.figure_parts import first_motions
from service.publish.formats.figure_parts.imported import draw_imported
from service.publish.formats.figure_parts.style import (
    GRADE_COLOURS,
    INK,
    PLAIN,
    RED,
    SOFT,
    shade_compression,
)
from service.publish.plain_text import one_line
from service.publish.regions import region_name
from service.publish.station_rows import StationRow, station_rows
from solvers.source.focal_sphere import projected

_WIDTH_IN = 9.0
_HEAD_IN = 3.3
_LINE_IN, _TEXT_IN = 0.46, 0.19
_MOST_LINES = 14


def draw_summary(
    figure: Figure, result: Document, waveforms: Sequence[Document], remark: str = ""
) -> None:
    """`result` is the content of result.json. The figure is given the size that it needs."""
    trigger = result["trigger"]
    place = textwrap.shorten(one_line(region_name(trigger)), 50, placeholder="...")
    heading = f"{place}, {trigger['time'][:19].replace('T', ' ')} UTC"
    figure.set_layout_engine("constrained")
    if result["status"] != "solved":
        lines = textwrap.wrap(one_line(f"No solution. {result['reason']}"), 115)
        figure.set_size_inches(_WIDTH_IN, 0.8 + 0.19 * len(lines))
        figure.suptitle(heading, x=0.01, ha="left", weight="bold", **PLAIN)
        figure.text(0.01, 0.08, "\n".join(lines), fontsize=9, **PLAIN)
        return
    if is_imported(result):
        draw_imported(figure, result, heading, remark, _beachball)
        return
    stations, arrivals = station_rows(result, waveforms), arrival_rows(result)
    shown = _spread(stations) if stations else []
    caption = first_motions.caption(result, arrivals)
    body_in = 0.5 + _LINE_IN * sum(len(row.lines) for row in shown)
    body_in = body_in if stations else first_motions.table_height_in(arrivals)
    heights_in = [_HEAD_IN - 0.6, *([_TEXT_IN * (len(caption) + 1)] if caption else []), body_in]
    figure.set_size_inches(_WIDTH_IN, 0.6 + sum(heights_in))
    size = f"Mw {at_least(result)}{result['mw']:.1f}  " if has_mw(result) else ""
    figure.suptitle(size + heading, x=0.01, ha="left", weight="bold", **PLAIN)
    if remark:
        words = textwrap.shorten(one_line(remark), 135, placeholder="...")
        figure.supxlabel(words, x=0.01, ha="left", fontsize=8, **PLAIN)
    page = figure.add_gridspec(len(heights_in), 1, height_ratios=heights_in)
    head = page[0].subgridspec(1, 4, width_ratios=(1, 1.25, 0.95, 0.85))
    _beachball(figure.add_subplot(head[0]), result, arrivals)
    _facts(figure.add_subplot(head[1]), result)
    _stations(figure.add_subplot(head[2], projection="polar"), stations, arrivals, result["grade"])
    if len(result["depth_scan"]) > 1:
        _depths(figure.add_subplot(head[3]), result)
    elif is_of_first_motions(result) and result["mechanisms"]:
        first_motions.draw_mechanisms(figure.add_subplot(head[3]), result)
    if caption:
        first_motions.draw_caption(figure.add_subplot(page[1]), caption)
    if stations:
        _waveforms(figure.add_subplot(page[-1]), shown, len(stations))
    else:
        first_motions.draw_table(figure.add_subplot(page[-1]), arrivals)


def _spread(stations: list[StationRow]) -> list[StationRow]:
    """As many as fit, evenly by distance and never by how well they fit."""
    count = max(_MOST_LINES // max(len(row.lines) for row in stations), 1)
    picks = np.unique(np.linspace(0, len(stations) - 1, count).round().astype(int))
    return [stations[index] for index in picks]


def _beachball(axes: Any, result: Document, arrivals: list[ArrivalRow]) -> None:
    """It is paler under first motions, so that they can be seen."""
    read = [row for row in arrivals if row.polarity]
    colour = GRADE_COLOURS[result["grade"]]
    shade_compression(axes, result["tensor_use_nm"], colour, alpha=0.3 if read else 1)
    first_motions.draw_on_sphere(axes, read)
    for name in "tp":
        axis = result["principal_axes"][name]
        x, y = projected(axis["azimuth_deg"], axis["plunge_deg"])
        label = axes.text(0.87 * x, 0.87 * y, name.upper(), ha="center", va="center", **PLAIN)
        label.set(weight="bold", path_effects=[withStroke(linewidth=2.5, foreground="white")])
    axes.set(aspect="equal", xlim=(-1.09, 1.09), ylim=(-1.09, 1.09))
    axes.set_axis_off()


def _facts(axes: Any, result: Document) -> None:
    depths_km, planes = result["depth_90_km"], result["nodal_planes"]
    rows = {
        "Grade": "{grade}, by {method}".format(**result),
        "Mw": "{mw:.2f} ± {mw_sigma:.2f}".format(**result),
        "M0": "{moment_nm:.2e} N m".format(**result),
        "Depth": f"{result['depth_km']:.0f} km"
        + (" ({:.0f} to {:.0f})".format(*depths_km) if depths_km else ""),
        "Planes": "{strike_deg:.0f} / {dip_deg:.0f} / {rake_deg:.0f}".format(**planes[0]),
        "": "{strike_deg:.0f} / {dip_deg:.0f} / {rake_deg:.0f}".format(**planes[1]),
        "Within": "{kagan_90_deg:.0f}°, at 90 %".format(**result),
        "Source": f"{100 * result['decomposition']['double_couple']:.0f} % double couple",
        "Fit": "{variance_reduction:.0f} %, {station_count} stations".format(**result),
        "Band": "{:.3g} to {:.3g} Hz".format(*result["band_hz"]),
    }
    if not has_mw(result):
        rows |= {"Mw": "no Mw", "M0": "not measured"}
    if is_of_first_motions(result):
        rows["Depth"] = "{depth_km:.1f} km, held".format(**result)
        rows["Source"] = "held to {constraint}".format(**result)
        rows["Fit"] = "{variance_reduction:.0f} % (polarity fit)".format(**result)
        rows["Stations"] = str(result["station_count"])
        del rows["Band"]
    for line, (name, text) in enumerate(rows.items()):
        y = 0.95 - line / len(rows)
        axes.text(0, y, name, color=SOFT, fontsize=9, va="center")
        axes.text(0.27, y, text, fontsize=9, va="center", **PLAIN)
    axes.set_axis_off()


def _stations(
    axes: Any, stations: list[StationRow], arrivals: list[ArrivalRow], grade: str
) -> None:
    """Those whose waveforms were fitted, or else those whose direct waves were read."""
    paths = [row.first for row in stations] or [vars(row) for row in arrivals if row.is_heard]
    azimuths = np.radians([path["azimuth_deg"] for path in paths])
    distances_km = [path["distance_km"] for path in paths]
    axes.set(theta_zero_location="N", theta_direction=-1, rlim=(0, 1.15 * max([*distances_km, 1])))
    axes.plot(azimuths, distances_km, "^", color=GRADE_COLOURS[grade], markersize=6)
    axes.set_thetagrids((0, 90, 180, 270), "NESW")
    axes.yaxis.set_major_locator(MaxNLocator(3, prune="lower"))
    axes.tick_params(labelsize=7, labelcolor=SOFT, pad=-2)
    axes.set_title("Stations, km", fontsize=9, color=INK)


def _depths(axes: Any, result: Document) -> None:
    scan = sorted((row["depth_km"], row["variance_reduction"]) for row in result["depth_scan"])
    depths_km, fits = zip(*scan, strict=True)
    axes.plot(fits, depths_km, ".-", color=SOFT, linewidth=1)
    colour = GRADE_COLOURS[result["grade"]]
    axes.axhline(result["depth_km"], color=colour)
    if result["depth_90_km"]:
        axes.axhspan(*result["depth_90_km"], color=colour, alpha=0.15, linewidth=0)
    axes.invert_yaxis()
    axes.tick_params(labelsize=7, labelcolor=SOFT)
    axes.set_xlabel("Fit, %", fontsize=8, color=SOFT)
    axes.set_title("Depth, km", fontsize=9, color=INK)


def _waveforms(axes: Any, shown: list[StationRow], total: int) -> None:
    """One unit across for each component and one down for each line, which has one scale."""
    lines = [(row, line) for row in shown for line in row.lines]
    for number, (row, line) in enumerate(lines):
        if line is row.lines[0]:
            where = "{distance_km:.0f} km, {azimuth_deg:.0f}°".format(**row.first)
            axes.text(0.55, -number, f"{row.name}\n{where}", fontsize=8, va="center", **PLAIN)
        peak_m = max(trace["peak_m"] for trace in line)
        free = [column for column in (1, 2, 3) if all(column != t["column"] for t in line)]
        for trace in line:
            column = trace["column"] if trace["column"] != "auto" else (free or [3]).pop(0)
            x = column + np.linspace(0, 0.95, len(trace["observed"]))
            gain = 0.45e-3 * trace["peak_m"] / peak_m
            for name, colour, style in ("observed", INK, "-"), ("synthetic", RED, "--"):
                y = gain * np.array(trace[name]) - number
                axes.plot(x, y, style, color=colour, linewidth=0.9)
            percent = trace["variance_reduction"]
            fit = f"{trace['component']}  {round(percent) if percent > -100 else '< -99'} %"
            axes.text(column, 0.2 - number, fit, fontsize=7, color=SOFT)
    some = f", at {len(shown)} of {total} stations" if len(shown) < total else ""
    caption = f"Observed (solid) and synthetic (dashed) displacement, with the fit of each{some}"
    axes.set_title(caption, fontsize=9, color=INK, loc="left")
    axes.set(xlim=(0.55, 4), ylim=(0.5 - len(lines), 0.5))
    axes.set_axis_off()
