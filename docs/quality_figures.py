"""Draws docs/images/quality-*.svg, and prints the worked example of docs/quality.md.

python -m docs.quality_figures
"""

import math
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from solvers.appraisal.appraise import appraise
from solvers.appraisal.grade import Grade
from solvers.appraisal.summary import SolutionSummary, difference
from solvers.earth.geometry import Place
from solvers.quality import error_model
from solvers.quality.predictors import ErrorPredictors, Ranges, Spread, sparseness
from solvers.quality.uncertainty import Uncertainty
from solvers.source.faults import FaultPlane, kagan_angle_deg
from solvers.source.tensor import MomentTensor, matrices, moment_of_magnitude_nm

FOLDER = Path(__file__).parent / "images"
BLUE, ORANGE, GREY = "#1f5fa8", "#c8551b", "#666666"

# Invented, but of the size that `regional` finds for a moderate earthquake.
EXAMPLE = ErrorPredictors(
    ranges=Ranges((8.0, 12.0), 0.0, (0.0, 0.2)),
    model_scale=Spread(7.0, 0.05),
    posterior=Spread(9.0, 0.03),
    stations=Spread(8.0, 0.03),
    bands=Spread(4.0, 0.01),
    waves=Spread(5.0, 0.02),
    models=Spread(3.0, 0.02),
    misfit=0.25,
    sparseness=sparseness(8),
    one_sidedness=0.25,
    model_validity_ratio=0.05 / 0.12,
    shallowness=0.3,
)


def strike_slip(strike_deg: float, mw: float = 4.5) -> MomentTensor:
    tensor = FaultPlane(strike_deg, 90, 0).tensor()
    return tensor.scaled(moment_of_magnitude_nm(mw) / tensor.moment_nm)


def summary(
    method: str, tensor: MomentTensor, bounds: Uncertainty, fit_percent: float, stations: int
) -> SolutionSummary:
    return SolutionSummary(
        method=method,
        tensor=tensor,
        place=Place(0, 0),
        depth_km=10,
        time_s=0,
        uncertainty=bounds,
        grade=Grade.B,
        fit_percent=fit_percent,
        station_count=stations,
    )


def draw_beachball(axes: Axes, tensor: MomentTensor) -> None:
    """Draw the lower hemisphere in the equal-area projection."""
    azimuth, radius = np.meshgrid(np.linspace(0, 2 * np.pi, 91), np.linspace(0, 1, 25))
    takeoff = 2 * np.arcsin(radius / math.sqrt(2))
    level = np.sin(takeoff)
    rays = np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.cos(takeoff)], axis=-1)
    p = np.einsum("...i,ij,...j", rays, matrices(tensor.ned / tensor.moment_nm), rays)
    axes.contourf(radius * np.sin(azimuth), radius * np.cos(azimuth), p, [0, 2], colors=[BLUE])
    axes.add_patch(Circle((0, 0), 1, fill=False))
    axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), aspect="equal")
    axes.axis("off")


def kagan_angles() -> Figure:
    figure = Figure(figsize=(7, 1.9), layout="constrained")
    reference = FaultPlane(30, 60, 0).tensor()
    captions = {0: "reference", 15: "limit of grade A", 30: "limit of grade B", 60: "", 90: ""}
    for axes, (rake_deg, caption) in zip(figure.subplots(1, 5), captions.items(), strict=True):
        tensor = FaultPlane(30, 60, rake_deg).tensor()
        draw_beachball(axes, tensor)
        angle_deg = float(kagan_angle_deg(tensor.ned, reference.ned))
        axes.set_title(f"{caption}\n{angle_deg:.0f}°", fontsize=10)
    return figure


def combined_bound() -> Figure:
    figure = Figure(figsize=(6.4, 3.3), layout="constrained")
    axes = figure.subplots()
    first = summary("regional", strike_slip(0), Uncertainty(20, 0.1), 70, 8)
    for bound_deg, colour in (20, BLUE), (28, ORANGE):
        points = []
        for angle_deg in np.arange(0, 45, 0.25):
            other = summary("cmt", strike_slip(angle_deg), Uncertainty(bound_deg, 0.1), 70, 8)
            if difference(first, other):
                break
            points.append((angle_deg, appraise([first, other]).uncertainty.kagan_90_deg))
        axes.plot(*np.transpose(points), color=colour, label=f"bounds of 20° and {bound_deg}°")
        axes.plot(*points[-1], "x", color=colour)
    axes.plot([], [], "x", color=GREY, label="disputed beyond this angle")
    axes.axhline(30, color=GREY, linewidth=0.8, linestyle=":")
    axes.text(0.5, 30.3, "limit of grade B", color=GREY)
    axes.set(xlim=(0, 40), xlabel="Kagan angle between the two solutions, °")
    axes.set(yticks=range(15, 41, 5), ylabel="Bound of the combination, °")
    axes.legend(frameon=False, loc="upper left")
    return figure


def half_cycle() -> Figure:
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    times_s, period_s = np.linspace(0, 160, 321), 20.0

    def wave(delay_s: float) -> np.ndarray:
        lags_s = times_s - 75 - delay_s
        return np.exp(-((lags_s / 30) ** 2)) * np.cos(2 * np.pi * lags_s / period_s)

    record, rows = -wave(0), figure.subplots(2, sharex=True)
    cases = (0, "No time shift"), (period_s / 2, "Synthetic delayed by half a period")
    for axes, (delay_s, title) in zip(rows, cases, strict=True):
        axes.plot(times_s, record, color="black", label="record of a reversed sensor")
        axes.plot(times_s, wave(delay_s), color=ORANGE, linestyle="--", label="synthetic")
        correlation = np.corrcoef(record, wave(delay_s))[0, 1]
        axes.set_title(f"{title}: correlation {correlation:+.2f}", fontsize=10, loc="left")
        axes.set(yticks=[], xlim=(0, 160))
        axes.spines["left"].set_visible(False)
    rows[1].set_xlabel("Time, s")
    figure.legend(handles=rows[0].lines, frameon=False, loc="outside upper right", ncols=2)
    return figure


def print_example() -> None:
    bounds = error_model.current().bounds("regional", EXAMPLE)
    print("regional:", bounds)
    regional = summary("regional", strike_slip(0), bounds, 72, 8)
    first_motion = summary("first-motion", strike_slip(12, 4.4), Uncertainty(25, 0.2), 85, 14)
    both = appraise([regional, first_motion])
    print("combined:", both.grade, both.tensor.mw, both.uncertainty, both.parts, both.shortfalls)


def main() -> None:
    style = {
        "svg.fonttype": "none",
        "svg.hashsalt": "quality",  # so that the files change only when the figures do
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    with mpl.rc_context(style):
        for draw in kagan_angles, combined_bound, half_cycle:
            name = draw.__name__.replace("_", "-")
            draw().savefig(FOLDER / f"quality-{name}.svg", metadata={"Date": None})
    print_example()


if __name__ == "__main__":
    main()
