"""Which of an event's solutions are taken together."""

from dataclasses import dataclass, replace
from typing import Any

from service.pipeline.assessment.cases import Candidate
from service.pipeline.assessment.doubts import Scrutiny
from solvers.appraisal.appraise import Appraisal, appraise
from solvers.appraisal.combination import SILENT_DEG, main_index
from solvers.appraisal.grade import Grade, GradeSettings
from solvers.appraisal.limitations import Kind
from solvers.appraisal.summary import SolutionSummary, dispute, rank
from solvers.methods.registry import METHODS


@dataclass(frozen=True)
class Selection:
    """The positions of the solutions that are averaged, and of one that describes the rupture."""

    members: tuple[int, ...] = ()
    rupture: int | None = None

    @property
    def positions(self) -> tuple[int, ...]:
        """All of them, or none where one solution says everything."""
        every = self.members if self.rupture is None else (*self.members, self.rupture)
        return every if self.members and len(every) > 1 else ()


@dataclass(frozen=True)
class Combination:
    """`main` is the position of the member with most weight."""

    selection: Selection
    appraisal: Appraisal
    main: int
    candidate: Candidate


def select(scrutiny: Scrutiny) -> Selection:
    """Take each method's best automatic solution for the present origin, if its bounds can be believed.

    A method that starts from another's tensor adds nothing to that, and one that disputes the best
    costs it a grade instead.
    """
    candidates, best = scrutiny.case.candidates, dict[str, int]()
    for index in sorted(range(len(candidates)), key=lambda i: (rank(candidates[i].summary), -i)):
        each = candidates[index]
        is_own = not (each.is_trial or each.summary.parts)
        is_sound = all(doubt.kind is Kind.UNWANTED_EVENT_TYPE for doubt in scrutiny.doubts[index])
        if is_own and is_sound and scrutiny.is_current[index] and each.summary.grade <= Grade.C:
            best.setdefault(each.summary.method, index)
    summaries = {index: candidates[index].summary for index in best.values()}
    independent = {i: each for i, each in summaries.items() if not METHODS[each.method].inherits}
    first = next(iter(independent.values()), None)
    if first is None or first.is_held or first.changes_volume:
        return Selection()
    members: dict[int, SolutionSummary] = {}
    for index, other in independent.items():
        is_alike = other.is_volume_free == first.is_volume_free and not dispute(first, [other])
        if is_alike and not (other.is_held or any(_overlap(other, m) for m in members.values())):
            members[index] = other
    ruptures = (
        i for i, each in summaries.items() if each.shows_rupture and each.grade.is_publishable
    )
    return Selection(tuple(sorted(members)), next(ruptures, None))


def _overlap(one: SolutionSummary, other: SolutionSummary) -> bool:
    """Whether one is made of first motions alone, which the other has counted too, and both would
    have weight in the mechanism."""
    is_of_picks = any(METHODS[each.method].solves_picks for each in (one, other))
    return is_of_picks and all(
        each.counts_first_motions and each.uncertainty.kagan_90_deg <= SILENT_DEG
        for each in (one, other)
    )


def is_void(scrutiny: Scrutiny, index: int, selection: Selection) -> bool:
    """Return whether a combination's members are no longer those selected, under the same origin."""
    candidates = scrutiny.case.candidates
    mine = candidates[index]
    if mine.summary.parts == selection.positions:
        return False
    is_redone = any(c.summary.parts and c.trigger == mine.trigger for c in candidates[index + 1 :])
    return is_redone or scrutiny.is_current[index]


def missing_combination(scrutiny: Scrutiny, grading: GradeSettings) -> Combination | None:
    """Return the one that the solutions call for, unless the case holds it already."""
    selection, candidates = select(scrutiny), scrutiny.case.candidates
    if not selection.positions or any(c.summary.parts == selection.positions for c in candidates):
        return None
    appraisal = appraise([candidates[index].summary for index in selection.members], grading)
    main = selection.members[main_index(appraisal.parts)]
    # A summary names its parts by their positions.
    changes: dict[str, Any] = vars(appraisal) | {"parts": selection.positions}
    summary = replace(
        candidates[main].summary, shows_rupture=selection.rupture is not None, **changes
    )
    is_early = any(candidates[index].is_early for index in selection.members)
    candidate = replace(candidates[main], summary=summary, is_early=is_early)
    return Combination(selection, appraisal, main, candidate)
