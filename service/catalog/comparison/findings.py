"""What a comparison comes to, in figures and in plain words."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from service.catalog.comparison.answers import Outcome
from service.catalog.comparison.pairing import Comparison
from service.catalog.comparison.pairs import Pair

MISSES = {
    Outcome.HELD: "held for review (grade C or D)",
    Outcome.WITHDRAWN: "withdrawn",
    Outcome.DECLINED: "declined",
    Outcome.NOT_TRIED: "not tried",
    Outcome.NO_EVENT: "not among our events",
}
_FEW = 20  # with fewer, a share of 90 % cannot be told from one of 75 %


@dataclass(frozen=True)
class Share:
    count: int
    total: int

    @classmethod
    def of(cls, flags: Iterable[bool | None]) -> "Share":
        known = [flag for flag in flags if flag is not None]
        return cls(sum(known), len(known))

    def __str__(self) -> str:
        percent = f" ({100 * self.count / self.total:.0f} %)" if self.total else ""
        return f"{self.count} of {self.total}{percent}"


@dataclass(frozen=True)
class Spread:
    """Of differences. `typical` is the median of their sizes."""

    count: int
    mean: float
    typical: float

    @classmethod
    def of(cls, values: Iterable[float | None]) -> "Spread | None":
        known = np.array([value for value in values if value is not None])
        if not known.size:
            return None
        return cls(known.size, float(known.mean()), float(np.median(abs(known))))


@dataclass(frozen=True)
class Agreement:
    """Of some solutions with their references."""

    wrong: Share
    kagan_deg: Spread | None
    mw: Spread | None
    depth_km: Spread | None
    bounds: dict[str, Share]
    """How often the reference lay within each 90 % bound."""

    @classmethod
    def of(cls, pairs: Sequence[Pair]) -> "Agreement":
        return cls(
            wrong=Share.of(each.is_wrong for each in pairs),
            kagan_deg=Spread.of(each.counted_kagan_deg for each in pairs),
            mw=Spread.of(each.mw_difference for each in pairs),
            depth_km=Spread.of(each.depth_difference_km for each in pairs),
            bounds={
                "mechanism": Share.of(each.is_mechanism_in_bound for each in pairs),
                "Mw": Share.of(each.is_mw_in_bound for each in pairs),
                "depth": Share.of(each.is_depth_in_bound for each in pairs),
            },
        )


@dataclass(frozen=True)
class Findings:
    comparison: Comparison
    published: list[Pair]
    missed: list[Pair]
    left_out: list[Pair]
    only_ours: list[Pair]
    agreement: Agreement
    """Of the published solutions."""

    @classmethod
    def of(cls, comparison: Comparison) -> "Findings":
        referenced = [each for each in comparison.pairs if each.reference]
        published = [each for each in referenced if each.is_published]
        return cls(
            comparison=comparison,
            published=published,
            missed=[each for each in referenced if each.answer.outcome in MISSES],
            left_out=[each for each in referenced if each.is_left_out],
            only_ours=[each for each in comparison.pairs if not each.reference],
            agreement=Agreement.of(published),
        )

    @property
    def coverage(self) -> Share:
        return Share(len(self.published), len(self.published) + len(self.missed))

    @property
    def compared(self) -> list[Pair]:
        return [each for each in self.comparison.pairs if each.is_compared]

    def by_grade(self) -> dict[str, Agreement]:
        grades = [(each.answer.solution or {})["grade"] for each in self.compared]
        pairs = list(zip(grades, self.compared, strict=True))
        return {g: Agreement.of([p for own, p in pairs if own == g]) for g in sorted(set(grades))}

    def sentences(self) -> list[str]:
        """Return the summary, the most important first."""
        said = ["No reference could be compared with a solution of ours."]
        if self.coverage.total:
            said = [f"We published a solution for {self.coverage} of the reference earthquakes."]
        if self.published:
            said += self._of_the_published()
        if self.missed:
            counts = Counter(each.answer.outcome for each in self.missed)
            causes = (f"{counts[key]} {words}" for key, words in MISSES.items() if counts[key])
            said.append(f"We missed {len(self.missed)}: {'; '.join(causes)}.")
        if self.only_ours:
            said.append(f"We published {len(self.only_ours)} for which there is no reference.")
        return said + self._of_what_is_left_out()

    def _of_the_published(self) -> list[str]:
        agreement, limits = self.agreement, self.published[0].tolerance
        count = agreement.wrong.count
        verdict = {0: "None of them is", 1: "1 of them is"}.get(count, f"{count} of them are")
        said = [
            f"{verdict} wrong, which here means more than {limits.kagan_deg:g}° or "
            f"{limits.mw:g} in Mw from the reference."
        ]
        typical = [
            words.format(spread.typical, round(spread.mean, decimals) + 0)
            for spread, decimals, words in (
                (agreement.kagan_deg, 0, "{:.0f}° in mechanism"),
                (agreement.mw, 2, "{:.2f} in Mw (ours less theirs averages {:+.2f})"),
                (agreement.depth_km, 1, "{:.1f} km in depth ({:+.1f} km)"),
            )
            if spread
        ]
        if typical:
            said.append(f"The typical difference is {_listed(typical)}.")
        if held := [
            f"{share} for {name}" for name, share in agreement.bounds.items() if share.total
        ]:
            said.append(f"The reference lies within our 90 % bound in {_listed(held)}.")
        if len(self.published) < _FEW:
            said.append("These are too few earthquakes to judge the bounds by.")
        return said

    def _of_what_is_left_out(self) -> list[str]:
        counts = Counter(each.answer.outcome for each in self.left_out)
        causes = {
            "that could not be matched with certainty": counts[Outcome.AMBIGUOUS],
            "that came from our own solutions": counts[Outcome.OUR_OWN],
            "from before our first event or after our last": self.comparison.beyond_period,
        }
        listed = [f"{count} {words}" for words, count in causes.items() if count]
        return [f"References that are not counted: {_listed(listed)}."] if listed else []


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
