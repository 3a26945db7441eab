"""The grade: whether a solution may be published without review."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from pydantic import Field

from solvers.arrays import Array
from solvers.quality.uncertainty import Uncertainty
from solvers.settings import Section

_SHALLOW_KM = 15.0


class Grade(StrEnum):
    A = "A"
    B = "B"
    C = "C"
    D = "D"

    @property
    def is_publishable(self) -> bool:
        return self in (Grade.A, Grade.B)

    @property
    def lowered(self) -> "Grade":
        return {Grade.A: Grade.B, Grade.B: Grade.C}.get(self, self)


class Limits(Section):
    max_kagan_90_deg: float = Field(gt=0)
    max_mw_sigma: float = Field(gt=0)
    min_variance_reduction_percent: float = Field(le=100)
    min_stations: int = Field(ge=1)


def _limits(kagan_deg: float, mw_sigma: float, fit_percent: float, stations: int) -> Limits:
    return Limits(
        max_kagan_90_deg=kagan_deg,
        max_mw_sigma=mw_sigma,
        min_variance_reduction_percent=fit_percent,
        min_stations=stations,
    )


class GradeSettings(Section):
    a: Limits = _limits(15, 0.1, 60, 4)
    """What grade A needs."""
    b: Limits = _limits(30, 0.25, 40, 2)
    """What grade B needs."""
    c: Limits = _limits(120, 0.35, 25, 1)
    """What grade C needs; anything worse is D."""


@dataclass(frozen=True)
class Verdict:
    """`shortfalls` say what keeps the solution from the next better grade."""

    grade: Grade
    shortfalls: tuple[str, ...]

    def held_for(self, need: str) -> "Verdict":
        """At grade C at best."""
        if self.grade > Grade.C:
            return self
        others = self.shortfalls if self.grade is Grade.C else ()
        return Verdict(Grade.C, (*others, f"grade B needs {need}"))


def depth_edge(depth_km: float, searched_km: Array | Sequence[float]) -> tuple[str, ...]:
    """Near the surface the search ends because the Earth does. One or two depths are no search.

    >>> [depth_edge(depth, [3, 20, 40]) for depth in (3, 20, 40)]
    [(), (), ('depth',)]
    """
    is_at_top = _SHALLOW_KM < depth_km <= searched_km[0]
    return ("depth",) * bool(len(searched_km) > 2 and (is_at_top or depth_km >= searched_km[-1]))


def judge(
    uncertainty: Uncertainty,
    fit_percent: float,
    stations: int,
    settings: GradeSettings,
    edges: Sequence[str] = (),
) -> Verdict:
    """`edges` name the quantities whose best value lies at the edge of their search."""
    shortfalls: tuple[str, ...] = ()
    for grade, limits in ((Grade.A, settings.a), (Grade.B, settings.b), (Grade.C, settings.c)):
        checks = (
            (
                uncertainty.kagan_90_deg <= limits.max_kagan_90_deg,
                f"the mechanism within {limits.max_kagan_90_deg:g} degrees",
            ),
            (uncertainty.mw_sigma <= limits.max_mw_sigma, f"Mw within {limits.max_mw_sigma:g}"),
            (
                fit_percent >= limits.min_variance_reduction_percent,
                f"a variance reduction of {limits.min_variance_reduction_percent:g} %",
            ),
            (stations >= limits.min_stations, f"{limits.min_stations} stations"),
            *((not grade.is_publishable, f"a {name} inside its search") for name in edges),
        )
        unmet = tuple(f"grade {grade} needs {need}" for met, need in checks if not met)
        if not unmet:
            return Verdict(grade, shortfalls)
        shortfalls = unmet
    return Verdict(Grade.D, shortfalls)
