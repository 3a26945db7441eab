"""The geometry of a record section. Each trace has a box 1,000 wide, with its middle at 0."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from service.publish.documents import Document
from service.web.drawing.figures import Scale, full_scale_m

WIDTH = 1000

_FULL_SCALE = 100
_FIRST_SWING_S = 0.2
_OVERSHOOT = 3  # what lies beyond the box cannot be seen


def time_scale(section: Document) -> Scale:
    return Scale(section["start_s"], section["end_s"], 0, WIDTH)


def onset_scale(record: Document) -> Scale:
    length_s = record["interval_s"] * (len(record["samples"]) - 1)
    return Scale(record["start_s"], record["start_s"] + length_s, 0, WIDTH)


def first_swing_gain(row: Document) -> float:
    """The start of P fills the box. Later waves, which are often far larger, run out of it."""
    record = row["record"]
    last = round((row["p_s"] + _FIRST_SWING_S - record["start_s"]) / record["interval_s"])
    shown = record["samples"][:last] if row["is_onset"] else record["samples"]
    return 900 / max([1, *(abs(each) for each in shown if each is not None)])


def full_scales(traces: Sequence[Document]) -> list[float]:
    """Displacements in one band share the scale of the fitted ones, unless they are far larger."""

    def peak(trace: Document) -> float:
        return float(
            full_scale_m([trace["fit"]]) if trace["fit"] else (trace["record"] or {}).get("peak", 0)
        )

    shared: dict[str, float] = defaultdict(float)
    for trace in filter(lambda trace: trace["band_hz"] and trace["is_used"], traces):
        shared[str(trace["band_hz"])] = max(shared[str(trace["band_hz"])], peak(trace))
    return [max(shared[str(trace["band_hz"])], peak(trace)) or 1.0 for trace in traces]


def wave(series: Document, samples: Sequence[int | None], gain: float, x: Scale) -> str:
    """`samples` are thousandths of a peak, which `gain` takes to a share of the full scale."""
    values = np.array(samples, float) * gain / 1000
    times_s = series["start_s"] + series["interval_s"] * np.arange(len(values))
    step_s = series["interval_s"]
    is_drawn = np.isfinite(values) & (times_s > x.low - step_s) & (times_s < x.high + step_s)
    points = np.column_stack(
        [
            np.rint(10 * WIDTH * (times_s - x.low) / (x.high - x.low)) / 10,
            np.rint(-_FULL_SCALE * np.clip(values, -_OVERSHOOT, _OVERSHOOT)),
        ]
    )
    rows = np.flatnonzero(is_drawn)
    runs = (
        points[run] for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(run) > 1
    )
    return "".join(
        "M{:g} {:g}l".format(*run[0])
        + " ".join(f"{each:g}" for each in np.diff(run, axis=0).round(1).flat)
        for run in runs
    )
