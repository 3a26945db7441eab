"""A solution on one page, drawn with Matplotlib from its result document."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from service.publish.arrival_rows import ArrivalRow, arrival_rows, is_of_first_motions
from service.publish.documents import Document, at_least, has_mw, has_useful_mw
from service.publish.entries import State
from service.publish.formats.figure_parts import first_motions, traces
from service.publish.formats.figure_parts.style import (
    GRADE_COLOURS,
    INK,
    PLAIN,
    SOFT,
    name_axes,
    shade_compression,
)
from service.publish.plain_text import one_line
from service.publish.regions import region_name
from service.publish.station_rows import station_rows

_WIDTH_IN = 9.0
_TITLE_IN, _HEAD_IN = 0.8, 2.7
_TEXT_IN = 0.19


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
    stations = station_rows(result, waveforms)
    arrivals = arrival_rows(result)
    caption = first_motions.caption(result, arrivals)
    heights_in = [_HEAD_IN]
    if caption:
        heights_in.append(_TEXT_IN * (len(caption) + 1))
    if stations:
        heights_in.append(traces.height_in(stations))
    elif arrivals:
        heights_in.append(first_motions.table_height_in(arrivals))
    figure.set_size_inches(_WIDTH_IN, _TITLE_IN + sum(heights_in))
    size = f"Mw {at_least(result)}{result['mw']:.1f}  " if has_useful_mw(result) else ""
    figure.suptitle(size + heading, x=0.005, ha="left", weight="bold", **PLAIN)
    page = figure.add_gridspec(1 + len(heights_in), 1, height_ratios=[0.3, *heights_in])
    head = page[1].subgridspec(1, 4, width_ratios=(1, 1.25, 0.95, 0.85))
    _beachball(figure.add_subplot(head[0]), result, arrivals)
    _facts(figure.add_subplot(head[1]), result)
    _subtitle(figure.add_subplot(page[0]), result, remark or State.of_grade(result["grade"]).mark)
    # Those whose waveforms were fitted, or else those whose direct waves were read.
    if paths := result.get("traces") or [vars(row) for row in arrivals if row.is_heard]:
        _stations(figure.add_subplot(head[2], projection="polar"), paths, result["grade"])
    if len(result.get("depth_scan") or ()) > 1:
        _depths(figure.add_subplot(head[3]), result)
    elif is_of_first_motions(result) and result["mechanisms"]:
        first_motions.draw_mechanisms(figure.add_subplot(head[3]), result)
    if caption:
        first_motions.draw_caption(figure.add_subplot(page[2]), caption)
    if stations:
        traces.draw_traces(figure.add_subplot(page[-1]), stations)
    elif arrivals:
        first_motions.draw_table(figure.add_subplot(page[-1]), arrivals)


def _place(origin: Document) -> str:
    north, east = origin["latitude"], origin["longitude"]
    return f"{abs(north):.3f}° {'S' if north < 0 else 'N'}, {abs(east):.3f}° {'W' if east < 0 else 'E'}"


def _subtitle(axes: Any, result: Document, remark: str) -> None:
    trigger = result["trigger"]
    places = f"Epicentre {_place(trigger)}"
    if trigger["depth_km"] is not None:
        places += f", catalog depth {trigger['depth_km']:.1f} km"
    if not is_of_first_motions(result):
        places += f".   Centroid {_place(result)}, at {result['time_shift_s']:+.1f} s"
    words = textwrap.shorten(one_line(remark), 115, placeholder="...")
    for y, text, weight in (1, f"{places}.", "normal"), (0.2, words, "bold"):
        line = axes.text(0, y, text, fontsize=9, va="top", weight=weight, **PLAIN)
        line.set_in_layout(False)
    axes.set_axis_off()


def _beachball(axes: Any, result: Document, arrivals: list[ArrivalRow]) -> None:
    """It is paler under first motions, so that they can be seen."""
    read = [row for row in arrivals if row.polarity]
    colour = GRADE_COLOURS[result["grade"]]
    shade_compression(axes, result["tensor_use_nm"], colour, alpha=0.3 if read else 1)
    first_motions.draw_on_sphere(axes, read)
    name_axes(axes, result)
    axes.set(aspect="equal", xlim=(-1.09, 1.09), ylim=(-1.09, 1.09))
    axes.set_axis_off()


def _facts(axes: Any, result: Document) -> None:
    """An imported solution has no bounds, fit or band of ours, and those rows are left out."""
    known = {name for name, value in result.items() if value is not None}
    depths_km, planes = result.get("depth_90_km"), result["nodal_planes"]
    rows = {
        "Grade": f"{result['grade']}, by {one_line(result.get('author') or result['method'])[:22]}",
        "Mw": "no Mw",
        "M0": "not measured",
        "Depth": f"{result['depth_km']:.0f} km"
        + (" ({:.0f} to {:.0f})".format(*depths_km) if depths_km else ""),
        "Planes": "{strike_deg:.0f} / {dip_deg:.0f} / {rake_deg:.0f}".format(**planes[0]),
        "": "{strike_deg:.0f} / {dip_deg:.0f} / {rake_deg:.0f}".format(**planes[1]),
    }
    if has_mw(result):
        bound = " ± {mw_sigma:.2f}".format(**result) if "mw_sigma" in known else ""
        rows |= {"Mw": f"{result['mw']:.2f}{bound}", "M0": f"{result['moment_nm']:.2e} N m"}
    if "kagan_90_deg" in known:
        rows["Within"] = "{kagan_90_deg:.0f}°, at 90 %".format(**result)
    rows["Source"] = f"{100 * result['decomposition']['double_couple']:.0f} % double couple"
    if is_of_first_motions(result):
        rows["Depth"] = "{depth_km:.1f} km, held".format(**result)
        rows["Source"] = "held to {constraint}".format(**result)
        rows["Fit"] = "{variance_reduction:.0f} % (polarity fit)".format(**result)
        rows["Stations"] = str(result["station_count"])
    elif result.get("traces"):
        rows["Fit"] = "{variance_reduction:.0f} %, {station_count} stations".format(**result)
        rows["Band"] = "{:.3g} to {:.3g} Hz".format(*result["band_hz"])
    for line, (name, text) in enumerate(rows.items()):
        y = 0.95 - line / len(rows)
        axes.text(0, y, name, color=SOFT, fontsize=9, va="center")
        axes.text(0.27, y, text, fontsize=9, va="center", **PLAIN)
    axes.set_axis_off()


def _stations(axes: Any, paths: Sequence[Document], grade: str) -> None:
    paths = list({path["station"]: path for path in paths}.values())
    azimuths = np.radians([path["azimuth_deg"] for path in paths])
    distances_km = [path["distance_km"] for path in paths]
    farthest_km = max([*distances_km, 1])
    axes.set(theta_zero_location="N", theta_direction=-1, rlim=(0, 1.25 * farthest_km))
    axes.plot(azimuths, distances_km, "^", color=GRADE_COLOURS[grade], markersize=6)
    axes.set_thetagrids((0, 90, 180, 270), "NESW")
    rings_km = np.asarray(MaxNLocator(3).tick_values(0, farthest_km))
    axes.set_rticks(rings_km[(rings_km > 0) & (rings_km <= farthest_km)])
    around_deg = np.sort(np.degrees(azimuths))
    gaps_deg = np.diff(around_deg, append=around_deg[0] + 360)
    axes.set_rlabel_position((around_deg + gaps_deg / 2)[gaps_deg.argmax()])  # clear of stations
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
