"""A comparison as one page that needs no other file."""

from collections.abc import Sequence
from dataclasses import dataclass

from service.catalog.comparison.findings import MISSES, Findings
from service.catalog.comparison.pairs import Pair
from service.web.drawing.figures import Scale
from service.web.rendering import render

_MOST_LISTED = 300
_X_PIXELS, _Y_PIXELS = (46, 330), (205, 8)


@dataclass(frozen=True)
class Plot:
    """A difference against the reference's magnitude. Beyond `limits` a solution is wrong."""

    title: str
    label: str
    points: list[tuple[Pair, float, float]]
    limits: tuple[float, ...]
    x: Scale
    y: Scale


def comparison_report(findings: Findings, ours: str, theirs: str) -> str:
    """`ours` and `theirs` say where each side came from."""
    times = [each.time for each in findings.comparison.pairs if each.time is not None]
    return render(
        "commissioning.html",
        findings=findings,
        misses=MISSES,
        plots_of_differences=_plots(findings.compared),
        largest_first=_largest_first,
        most=_MOST_LISTED,
        period=(min(times), max(times)) if times else None,
        ours=ours,
        theirs=theirs,
    )


def _largest_first(pairs: Sequence[Pair]) -> list[Pair]:
    return sorted(pairs, key=lambda each: -(each.magnitude or 0))[:_MOST_LISTED]


def _plots(pairs: Sequence[Pair]) -> list[Plot]:
    sized = [(each, each.magnitude) for each in pairs if each.magnitude is not None]
    if not sized:
        return []
    tolerance, magnitudes = pairs[0].tolerance, [magnitude for _, magnitude in sized]
    x = Scale(min(magnitudes) - 0.2, max(magnitudes) + 0.2, *_X_PIXELS)
    plots = []
    for title, label, name, limits, least in (
        ("Mechanism", "Kagan angle, °", "counted_kagan_deg", (tolerance.kagan_deg,), (0,)),
        ("Mw", "Ours less theirs", "mw_difference", (-tolerance.mw, tolerance.mw), ()),
        ("Depth", "Ours less theirs, km", "depth_difference_km", (), (-5, 5)),
    ):
        values = ((each, magnitude, getattr(each, name)) for each, magnitude in sized)
        if points := [point for point in values if point[2] is not None]:
            y = Scale.around([*(point[2] for point in points), *limits, *least], *_Y_PIXELS, 0.05)
            plots.append(Plot(title, label, points, limits, x, y))
    return plots
