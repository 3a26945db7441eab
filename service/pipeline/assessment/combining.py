"""Which of an event's solutions are taken together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from service.pipeline.assessment.cases import Candidate
from service.pipeline.assessment.doubts import Cause, Scrutiny
from solvers.methods.registry import METHODS
from solvers.quality.agreement import dispute, rank
from solvers.quality.combination import Combination, combine
from solvers.quality.grade import Grade, GradeSettings


@dataclass(frozen=True)
class Evidence:
    """The positions of the solutions that have a say, and of one that describes the rupture."""

    voters: tuple[int, ...] = ()
    rupture: int | None = None

    @property
    def positions(self) -> tuple[int, ...]:
        """None at all where one solution says everything."""
        every = (*self.voters, *(() if self.rupture is None else (self.rupture,)))
        return every if self.voters and len(every) > 1 else ()


@dataclass(frozen=True)
class Combined:
    evidence: Evidence
    combination: Combination
    candidate: Candidate


def evidence_of(scrutiny: Scrutiny) -> Evidence:
    """Each method's best automatic solution for the present origin, if its bounds can be believed.
    A method that starts from another's tensor adds nothing to that, and one that disputes the best
    costs it a grade instead."""
    candidates, best = scrutiny.case.candidates, dict[str, int]()
    for index in sorted(range(len(candidates)), key=lambda i: (rank(candidates[i].opinion), -i)):
        each, doubt = candidates[index], scrutiny.doubts[index]
        is_own = not (each.is_trial or each.opinion.parts)
        is_sound = doubt is None or doubt.cause is Cause.TYPE
        if is_own and is_sound and scrutiny.is_current[index] and each.opinion.grade <= Grade.C:
            best.setdefault(each.opinion.method, index)
    opinions = {index: candidates[index].opinion for index in best.values()}
    independent = {i: each for i, each in opinions.items() if not METHODS[each.method].inherits}
    first = next(iter(independent.values()), None)
    if first is None or first.is_held or first.changes_volume:
        return Evidence()
    voters = (
        index
        for index, each in independent.items()
        if not each.is_held and each.is_volume_free == first.is_volume_free
        if not dispute(first, [each])
    )
    ruptures = (
        i for i, each in opinions.items() if each.shows_rupture and each.grade.is_publishable
    )
    return Evidence(tuple(sorted(voters)), next(ruptures, None))


def is_void(scrutiny: Scrutiny, index: int, evidence: Evidence) -> bool:
    """Of a combination: whether the evidence has changed since, under the same origin."""
    candidates = scrutiny.case.candidates
    mine = candidates[index]
    if mine.opinion.parts == evidence.positions:
        return False
    is_redone = any(c.opinion.parts and c.trigger == mine.trigger for c in candidates[index + 1 :])
    return is_redone or scrutiny.is_current[index]


def missing_combination(scrutiny: Scrutiny, grading: GradeSettings) -> Combined | None:
    """The one that the evidence calls for, unless the case holds it already."""
    evidence, candidates = evidence_of(scrutiny), scrutiny.case.candidates
    if not evidence.positions or any(c.opinion.parts == evidence.positions for c in candidates):
        return None
    voters: Sequence[Candidate] = [candidates[index] for index in evidence.voters]
    combination = combine([each.opinion for each in voters], grading)
    opinion = replace(
        combination.opinion, parts=evidence.positions, shows_rupture=evidence.rupture is not None
    )
    is_early = any(each.is_early for each in voters)
    candidate = replace(voters[combination.main], opinion=opinion, is_early=is_early)
    return Combined(evidence, combination, candidate)
