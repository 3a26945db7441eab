"""Draws docs/images/method-*.svg from the solvers' own code and from simulated records.

python -m docs.method_figures
"""

from collections.abc import Callable
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse, Rectangle

from solvers.arrays import Array
from solvers.earth.builtin import BUILTIN_MODELS
from solvers.earth.geometry import KM_PER_DEGREE, Place
from solvers.earth.layered import Layer, LayeredModel, with_changed_crust
from solvers.greens.fundamental import fundamental_branch
from solvers.greens.interface import FrequencyGrid, GreensEngine, radiation
from solvers.greens.wavenumber.integration import CompleteWavefield
from solvers.greens.whole_space import WholeSpace
from solvers.inversion.least_squares import shift_costs
from solvers.inversion.protocol import Event
from solvers.inversion.regional_waves.bands import largest_shift_s
from solvers.methods.cmt import waves as cmt
from solvers.methods.cmt.settings import CmtSettings
from solvers.methods.regional.settings import RegionalSettings
from solvers.methods.second_moments.moments import SecondMoments
from solvers.methods.spectra.amplitudes import EQUIVALENTS
from solvers.methods.wphase import waves as wphase
from solvers.methods.wphase.settings import WPhaseSettings
from solvers.records.filters import Band
from solvers.records.frequency_time import FloatingFilter, multiple_filter
from solvers.source.faults import FaultPlane
from solvers.source.focal_sphere import p_radiation
from solvers.source.tensor import MomentTensor
from solvers.source.time_functions import SourceTimeFunction

FOLDER = Path(__file__).parent / "images"
BLUE, RED, GREY = "#0072b2", "#d55e00", "#999999"
STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "svg.fonttype": "none",  # text stays text, which keeps the files small
    "svg.hashsalt": "methods",  # the same ids in every run
}
OBLIQUE = FaultPlane(20, 55, 60).tensor()


def _figure(height_in: float) -> Figure:
    return Figure(figsize=(7.5, height_in), layout="constrained")


def _spectra(
    engine: GreensEngine, depth_km: float, distance_km: float, grid: FrequencyGrid, band: Band
) -> Array:
    """Return the filtered displacement of Z, R and T, for one oblique source of 1 s."""
    functions = engine.spectra(np.array([depth_km]), np.array([distance_km]), grid)[0, 0]
    shaping = band.displacement_transfer(grid.frequencies_hz)
    shaping *= SourceTimeFunction("triangle", 1.0).spectrum(grid.frequencies_hz)
    return OBLIQUE.ned @ radiation(75) @ functions * shaping


def _draw_pair(axes: Axes, times_s: Array, black: Array, red: Array, labels: list[str]) -> None:
    """Draw two sets of Z, R and T over each other, all on one scale."""
    spacing = 1.5 * max(abs(black).max(), abs(red).max())
    for row in range(3):
        for traces, colour, label in zip((black, red), ("black", RED), labels, strict=True):
            axes.plot(times_s, traces[row] / spacing - row, colour, label=None if row else label)
    axes.set_yticks([0, -1, -2], list("ZRT"))
    axes.set_xlabel("Time after the origin, s")


def time_shifts() -> Figure:
    """A regional record beside the synthetic of a crust that is 4 % too fast."""
    band, distance_km, model = Band(0.04, 0.1), 250.0, BUILTIN_MODELS["continental"].down_to(150)
    grid = FrequencyGrid(1024, 0.25, band.max_hz)
    record, synthetic = (
        grid.to_time(_spectra(CompleteWavefield(each), 10, distance_km, grid, band))
        for each in (with_changed_crust(model, 0.96, 1), model)
    )
    limit = largest_shift_s(distance_km, band, RegionalSettings()) / grid.interval_s
    lags, inside = np.arange(-round(limit), round(limit) + 1), slice(120, 600)
    shifted, shifts_s = synthetic.copy(), []
    for rows in slice(0, 2), slice(2, 3):
        trials = np.array([np.roll(synthetic[rows], lag, axis=1) for lag in lags])
        misfits = ((record[rows] - trials)[..., inside] ** 2).sum(axis=(1, 2))
        energy = np.array([[(record[rows, inside] ** 2).sum()]])
        best = (misfits + shift_costs(lags, np.array([limit]), energy)[0]).argmin()
        shifted[rows] = trials[best]
        shifts_s.append(lags[best] * grid.interval_s)
    figure, times_s = _figure(2.9), np.arange(grid.samples)[inside] * grid.interval_s
    titles = "Without shifts", "Z and R shifted by {:g} s, T by {:g} s".format(*shifts_s)
    for axes, traces, title in zip(
        figure.subplots(1, 2), (synthetic, shifted), titles, strict=True
    ):
        _draw_pair(axes, times_s, record[:, inside], traces[:, inside], ["record", "synthetic"])
        misfit = ((record - traces)[:, inside] ** 2).sum() / (record[:, inside] ** 2).sum()
        axes.set_title(f"{title}: VR = {100 * (1 - misfit):.0f} %")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def whole_space() -> Figure:
    """The synthetics of near-source beside the exact ones of a half-space."""
    band, depth_km = Band(0.08, 1.0, 3), 10.0
    grid = FrequencyGrid(800, 0.05, band.max_hz)
    half_space = LayeredModel("half-space", (Layer(0, 6.0, 3.46, 2.7, 1e4, 1e4),))
    figure, times_s = _figure(2.9), np.arange(280) * grid.interval_s
    for axes, distance_km in zip(figure.subplots(1, 2), (4.0, 20.0), strict=True):
        exact, simple = (
            grid.to_time(_spectra(engine, depth_km, distance_km, grid, band))[:, : len(times_s)]
            for engine in (CompleteWavefield(half_space), WholeSpace(6.0, 3.46, 2.7))
        )
        _draw_pair(axes, times_s, exact, 2 * simple, ["half-space", "whole space, doubled"])
        axes.set_title(f"Epicentral distance {distance_km:g} km, depth {depth_km:g} km")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def teleseismic_windows() -> Figure:
    """The windows of cmt and wphase, for an earthquake that gets every kind of wave."""
    event = Event(Place(0, 0), depth_km=20, magnitude=7.2)
    kinds = [*cmt.wave_kinds(event, CmtSettings()), *wphase.wave_kinds(event, WPhaseSettings())]
    by_name = {kind.name: kind for kind in kinds}
    panels = {
        "cmt: shorter periods": {
            "body": ("body waves", "#9ecae1"),
            "surface": ("surface waves", "#e6c200"),
            "p": ("P", "black"),
            "sh": ("SH", RED),
        },
        "cmt: longer periods": {
            "mantle": ("mantle waves", BLUE),
            "major-arc": ("major arc", GREY),
        },
        "wphase": {"w_phase": ("W phase", "#009e73")},
    }
    figure = _figure(3.3)
    for axes, title in zip(figure.subplots(1, 3, sharey=True), panels, strict=True):
        for name, (label, colour) in panels[title].items():
            planned_deg = (5, 90) if name == "w_phase" else (10, 160)
            degrees = np.linspace(*np.clip(by_name[name].distance_deg, *planned_deg), 30)
            windows = [by_name[name].signal_window(event, KM_PER_DEGREE * d) for d in degrees]
            minutes = np.array([(each.start_s, each.end_s) for each in windows]).T / 60
            axes.fill_between(degrees, *minutes, color=colour, linewidth=0, label=label)
        axes.set(title=title, xlabel="Distance, degrees", xlim=(0, 160), ylim=(0, 225))
        axes.legend(loc="upper right")
    figure.axes[0].set_ylabel("Time after the origin, min")
    return figure


def dispersion() -> Figure:
    """Frequency-time analysis and the floating filter, on a Love wave with an echo and noise."""
    band, distance_km, model = Band(0.008, 0.06), 1500.0, BUILTIN_MODELS["continental"]
    grid = FrequencyGrid(1024, 2.0, band.max_hz)
    frequencies_hz, periods_s = grid.frequencies_hz, np.geomspace(20, 100, 20)
    mode = fundamental_branch(model, "love", frequencies_hz[1:])
    phases = np.append(0, mode.wavenumber_per_km) * distance_km
    spectrum = abs(band.transfer(frequencies_hz)) * np.exp(-1j * phases)
    echo = 0.6 * np.exp(
        -(((frequencies_hz - 0.04) / 0.01) ** 2) - 2j * np.pi * frequencies_hz * 150
    )
    noise = np.random.default_rng(0).normal(0, 0.08, (len(spectrum), 2)) @ [1, 1j]
    spectrum = spectrum * (1 + echo) + noise * abs(band.transfer(frequencies_hz))
    guide_km_s = np.interp(1 / periods_s, frequencies_hz[1:], mode.group_km_s)
    curve = multiple_filter(
        spectrum, frequencies_hz, distance_km, periods_s, guide_km_s, 0 * frequencies_hz
    )
    isolated = FloatingFilter(frequencies_hz, periods_s, curve.arrivals_s(guide_km_s))(spectrum)
    figure = _figure(2.8)
    left, right = figure.subplots(1, 2)
    levels = np.linspace(0.2, 1.001, 5)
    left.contourf(periods_s, curve.velocities_km_s, curve.image.T, levels, cmap="Blues")
    left.plot(curve.periods_s[curve.is_usable], curve.group_km_s[curve.is_usable], ".", color=RED)
    left.set(title="Envelopes and the picked curve", xlabel="Period, s", ylim=(2.4, 5))
    left.set_ylabel("Group velocity, km/s")
    times_s, inside = np.arange(grid.samples) * grid.interval_s, slice(100, 375)
    right.plot(times_s[inside], grid.to_time(spectrum)[inside], "black", label="record")
    right.plot(times_s[inside], grid.to_time(isolated)[inside], RED, label="filtered")
    right.set(title="The floating filter", xlabel="Time after the origin, s", yticks=[])
    right.legend(loc="upper right")
    return figure


def equivalent_mechanisms() -> Figure:
    """The four double couples that have the same surface-wave amplitude spectra."""
    figure = _figure(2.1)
    east, north = np.meshgrid(*[np.linspace(-1.05, 1.05, 45)] * 2)
    titles = "A mechanism", "Slip reversed", "Turned by 180°\nabout the vertical", "Both"
    for axes, signs, title in zip(figure.subplots(1, 4), EQUIVALENTS, titles, strict=True):
        amplitudes = p_radiation(MomentTensor.from_ned(signs * OBLIQUE.ned), east, north)
        rim = axes.add_patch(Circle((0, 0), 1, fill=False, zorder=2))
        axes.contourf(east, north, amplitudes, [0, 9], colors=BLUE).set_clip_path(rim)
        axes.set(title=title, aspect="equal")
        axes.set_axis_off()
    return figure


def second_moments() -> Figure:
    """Two uniform ruptures of the same fault, and their second moments."""
    length_km, width_km, speed_km_s = 150.0, 50.0, 2.5
    cells = (np.arange(60) + 0.5) / 60 - 0.5
    along_km, down_km = np.meshgrid(length_km * cells, width_km * cells)
    figure, starts_km = _figure(2.2), {"Unilateral": -length_km / 2, "Bilateral": 0.0}
    for axes, (title, start_km) in zip(figure.subplots(1, 2), starts_km.items(), strict=True):
        times_s = abs(along_km - start_km) / speed_km_s
        found = SecondMoments.of(np.cov([each.ravel() for each in (times_s, along_km, down_km)]))
        axes.add_patch(Rectangle((-length_km / 2, -width_km / 2), length_km, width_km, fc="#eee"))
        axes.add_patch(Ellipse((0, 0), found.major_km, found.minor_km, fill=False, ec=BLUE, lw=1.5))
        axes.plot([start_km] * 2, [-width_km / 2, width_km / 2], "k--")
        if (half_km := found.speed_km_s * found.duration_s / 2) > 1:
            arrow = {"arrowstyle": "->", "color": RED, "linewidth": 1.5}
            axes.annotate("", (half_km, 0), (-half_km, 0), arrowprops=arrow)
        axes.set_title(
            f"{title}: lasts {times_s.max():.0f} s\nduration_s {found.duration_s:.0f}, "
            f"major_km {found.major_km:.0f}, minor_km {found.minor_km:.0f},\n"
            f"speed_km_s {found.speed_km_s:.1f}, directivity_ratio {found.directivity:.0f}"
        )
        axes.set(xlim=(-80, 80), ylim=(28, -28), aspect="equal", xlabel="Along strike, km")
    figure.axes[0].set_ylabel("Down dip, km")
    return figure


FIGURES: dict[str, Callable[[], Figure]] = {
    "time-shifts": time_shifts,
    "whole-space": whole_space,
    "windows": teleseismic_windows,
    "dispersion": dispersion,
    "equivalents": equivalent_mechanisms,
    "second-moments": second_moments,
}

if __name__ == "__main__":
    with mpl.rc_context(STYLE):
        for name, draw in FIGURES.items():
            draw().savefig(FOLDER / f"method-{name}.svg", metadata={"Date": None, "Creator": None})
