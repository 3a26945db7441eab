"""One verdict from the present origin, all solutions, the neighbouring events and the review."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from service.config.sources import TriggerSettings
from service.ingest.catalogs.triggers import Trigger
from service.pipeline.assessment.cases import Candidate, Case, has_moved
from service.pipeline.assessment.combining import evidence_of, is_void, missing_combination
from service.pipeline.assessment.doubts import Cause, Doubt, Scrutiny
from service.pipeline.assessment.neighbours import (
    explain_same_waves,
    might_explain_same_waves,
    origin_error_s,
)
from solvers.methods.registry import METHODS
from solvers.quality.agreement import Opinion, dispute, rank
from solvers.quality.grade import Grade, GradeSettings
from solvers.source.faults import kagan_angle_deg

_REPLANNING_STEP = 0.5
_GROWING_MW = 7.0
# Smaller changes are lost on a reader.
_NEWS_MW, _NEWS_DEG, _NEWS_ISOTROPIC_SHARE = 0.05, 5.0, 0.1
_PRELIMINARY_NEWS_MW = 0.15
_NEWS_DEPTH_KM, _NEWS_DEPTH_SHARE = 3.0, 0.15


@dataclass(frozen=True)
class Assessment:
    """Solutions are named by their positions among the case's candidates."""

    ranking: tuple[int, ...]
    """The automatic solutions and their standing combinations, the best first; of equals, the later."""
    foundations: tuple[int, ...]
    """Those of them that later methods may build on."""
    doubts: tuple[Doubt | None, ...]
    preferred: int
    grade: Grade
    """Of the preferred solution, lowered by a dispute or a doubt."""
    dispute: str
    is_publishable: bool
    replanned: Trigger | None
    """With our own Mw or origin, if one is so far from the catalog's that the plan may change."""
    duplicate_of: str | None = None
    """The event that has the better claim to the same waves."""

    @property
    def doubt(self) -> Doubt | None:
        return self.doubts[self.preferred]


def assess(
    case: Case, settings: TriggerSettings, neighbours: Sequence[Case] = ()
) -> Assessment | None:
    """None without solutions. The neighbours never change which solution is preferred, so their
    verdicts do not depend on each other, and nothing depends on which event came first."""
    alone = _alone(case, settings)
    if alone is None or case.candidates[alone.preferred].opinion.grade is Grade.D:
        return alone
    keeper = _keeper(case, alone, neighbours, settings)
    if keeper is None:
        return alone
    event_id, sentence = keeper
    doubts = list(alone.doubts)
    doubts[alone.preferred] = Doubt(Cause.SAME_WAVES, sentence)
    return replace(
        alone,
        doubts=tuple(doubts),
        grade=max(alone.grade, Grade.C),
        is_publishable=False,
        duplicate_of=event_id,
    )


def changes_verdict(
    case: Case, candidate: Candidate, settings: TriggerSettings, grading: GradeSettings
) -> bool:
    """Whether an early solution is worth a version: it would be published or withdraw another, it
    would plan the event again, or it is the first with a useful Mw."""
    before, grown = _alone(case, settings), replace(case, candidates=[*case.candidates, candidate])
    if combined := missing_combination(Scrutiny(grown, settings), grading):
        grown = replace(case, candidates=[*grown.candidates, combined.candidate])
    after = _alone(grown, settings)
    assert after
    if after.replanned:
        return True
    if before is None or case.candidates[before.preferred].opinion.grade is Grade.D:
        return candidate.opinion.grade <= Grade.C
    if before.is_publishable != after.is_publishable:
        return True
    # What is held back as another event's waves has no reader to tell.
    is_new = after.preferred >= len(case.candidates) and case.published is not None
    return after.is_publishable and is_new


def _alone(case: Case, settings: TriggerSettings) -> Assessment | None:
    """A trial is preferred only if it is chosen or there is nothing else, and disputes nothing."""
    if not case.candidates:
        return None
    scrutiny, latest_first = Scrutiny(case, settings), range(len(case.candidates))[::-1]
    ranking = _ranking(scrutiny)
    rivals = _rivals(scrutiny, ranking)
    preferred = (ranking or latest_first)[0] if case.chosen is None else case.chosen
    if case.chosen is None and _may_stay(scrutiny, preferred, rivals):
        assert case.published is not None
        preferred = case.published
    best, doubts = case.candidates[preferred], list(scrutiny.doubts)
    grade, objection = _disputed(best.opinion, rivals)
    doubt = doubts[preferred]
    if case.is_confirmed and doubt and doubt.cause is Cause.MAGNITUDE:
        doubts[preferred] = None
    elif doubt and not case.is_confirmed:
        grade = max(grade, doubt.best_grade)
    is_automatic = case.chosen is None and not best.is_trial
    is_allowed = (is_automatic or case.chosen is not None) and not case.is_rejected
    own = (index for index in ranking if not case.candidates[index].opinion.parts)
    sound = [index for index in own if not _has_cause(doubts[index], Cause.ORIGIN)]
    return Assessment(
        ranking=tuple(ranking),
        foundations=tuple([index for index in sound if scrutiny.is_current[index]] or sound),
        doubts=tuple(doubts),
        preferred=preferred,
        grade=grade,
        dispute=objection,
        is_publishable=case.is_confirmed or (is_allowed and grade.is_publishable),
        replanned=_replanned(scrutiny, preferred) if is_automatic else None,
    )


def _has_cause(doubt: Doubt | None, cause: Cause) -> bool:
    return doubt is not None and doubt.cause is cause


def _ranking(scrutiny: Scrutiny) -> list[int]:
    """A combination goes before its parts even if their bounds are narrower, since it knows that they
    disagree; and so before what was derived from them."""
    candidates, evidence = scrutiny.case.candidates, evidence_of(scrutiny)
    standings = {
        index: _standing(scrutiny, index)
        for index, each in enumerate(candidates)
        if not (each.is_trial or (each.opinion.parts and is_void(scrutiny, index, evidence)))
    }
    places, is_current = dict(standings), scrutiny.is_current
    derived = [index for index in standings if METHODS[candidates[index].opinion.method].inherits]
    for index, standing in standings.items():
        parts = () if scrutiny.doubts[index] else candidates[index].opinion.parts
        for part in (*parts, *derived) if parts else ():
            if is_current[index] or not is_current[part]:
                places[part] = max(places[part], standing)
    return sorted(
        places, key=lambda i: (places[i], not candidates[i].opinion.parts, standings[i], -i)
    )


def _standing(scrutiny: Scrutiny, index: int) -> tuple[Grade, int, tuple[Grade, float]]:
    """Lower is better: first whether it can be published, then whether it is of the present plan
    or at least known to readers."""
    opinion = scrutiny.case.candidates[index].opinion
    is_present = scrutiny.is_current[index] or scrutiny.is_being_replaced(index)
    doubt = scrutiny.doubts[index]
    is_outdated = not is_present or _has_cause(doubt, Cause.ORIGIN)
    if _has_cause(doubt, Cause.SOURCE_TYPE):
        return Grade.D, 3, rank(opinion)
    age = is_outdated * (1 if index == scrutiny.case.announced else 2)
    return max(opinion.grade, Grade.C if doubt else Grade.B), age, rank(opinion)


def _rivals(scrutiny: Scrutiny, ranking: list[int]) -> list[Opinion]:
    """A method speaks through its best solution for the present plan, else for an earlier one."""
    by_method: dict[str, Opinion] = {}
    for index in sorted(ranking, key=lambda index: not scrutiny.is_current[index]):
        candidate, doubt = scrutiny.case.candidates[index], scrutiny.doubts[index]
        is_other_source = _has_cause(doubt, Cause.MAGNITUDE) and scrutiny.is_repaired(candidate)
        is_other_source |= _has_cause(doubt, Cause.SOURCE_TYPE)
        if not (is_other_source or _has_cause(doubt, Cause.ORIGIN) or candidate.opinion.parts):
            by_method.setdefault(candidate.opinion.method, candidate.opinion)
    return list(by_method.values())


def _disputed(opinion: Opinion, rivals: list[Opinion]) -> tuple[Grade, str]:
    objection = dispute(opinion, rivals) or ""
    return opinion.grade.lowered if objection else opinion.grade, objection


def _may_stay(scrutiny: Scrutiny, best: int, rivals: list[Opinion]) -> bool:
    """Whether the published solution tells a reader all that the best one would."""
    case = scrutiny.case
    if case.published in (None, best) or scrutiny.doubts[case.published or 0]:
        return False
    old, new = case.candidates[case.published or 0], case.candidates[best]
    if old.is_trial or has_moved(old.trigger, case.trigger, scrutiny.settings):
        return False
    grades = [_disputed(each.opinion, rivals)[0] for each in (old, new)]
    if case.is_ripening and not case.is_told_final:
        return grades[0].is_publishable and _holds_for_now(old.opinion, new.opinion)
    is_last_word = not case.is_ripening and not case.is_told_final
    return not is_last_word and grades[0] == grades[1] and not _is_news(old.opinion, new.opinion)


def _holds_for_now(old: Opinion, new: Opinion) -> bool:
    """A final notice will follow, so a preliminary one is revised only if it misleads."""
    angle_deg, step = (
        kagan_angle_deg(old.tensor.ned, new.tensor.ned),
        abs(new.tensor.mw - old.tensor.mw),
    )
    return bool(angle_deg <= old.uncertainty.kagan_90_deg and step < _PRELIMINARY_NEWS_MW)


def _is_news(old: Opinion, new: Opinion) -> bool:
    shares = old.tensor.decomposition().iso, new.tensor.decomposition().iso
    return bool(
        new.shows_rupture > old.shows_rupture
        or abs(new.tensor.mw - old.tensor.mw) >= _NEWS_MW
        or kagan_angle_deg(old.tensor.ned, new.tensor.ned) >= _NEWS_DEG
        or abs(shares[1] - shares[0]) >= _NEWS_ISOTROPIC_SHARE
        or abs(new.depth_km - old.depth_km) >= max(_NEWS_DEPTH_KM, _NEWS_DEPTH_SHARE * old.depth_km)
    )


def _replanned(scrutiny: Scrutiny, preferred: int) -> Trigger | None:
    """Our origin plans an event again at most once, and so does our Mw, unless a great rupture
    keeps growing. An origin from the first few stations is not trusted so far."""
    trigger, best = scrutiny.case.trigger, scrutiny.case.candidates[preferred]
    is_elsewhere = _has_cause(scrutiny.doubts[preferred], Cause.ORIGIN)
    if not scrutiny.is_current[preferred] or is_elsewhere or best.opinion.grade > Grade.C:
        return None
    own_mw, mw = trigger.own_mw, best.opinion.tensor.mw
    margin = max(_REPLANNING_STEP, 2 * best.opinion.uncertainty.mw_sigma)
    step = mw - (own_mw or trigger.magnitude or mw)
    is_first = own_mw is None and (step > 0 or not best.is_early)
    if abs(step) >= margin and (is_first or (step > 0 and mw >= _GROWING_MW)):
        own_mw = round(mw, 2)
    own_origin = trigger.own_origin if best.is_early else scrutiny.own_origin
    again = trigger.model_copy(update={"own_mw": own_mw, "own_origin": own_origin})
    return None if again == trigger else again


def _keeper(
    case: Case, alone: Assessment, neighbours: Sequence[Case], settings: TriggerSettings
) -> tuple[str, str] | None:
    """The neighbour that these waves belong to, and a sentence that says so."""
    mine = case.candidates[alone.preferred]
    own_claim = _claim(case, alone)
    claims, awaited = [], []
    for other in neighbours:
        theirs = _alone(other, settings)
        if theirs and explain_same_waves(mine, other.candidates[theirs.preferred]):
            claim = _claim(other, theirs)
            if claim and (own_claim is None or claim < own_claim):
                claims.append((claim, other))
        if case.published is None and not case.is_confirmed and _is_awaited(mine, case, other):
            awaited.append(other.event_id)
    if claims:
        other = min(claims, key=lambda pair: pair[0])[1]
        why = "is confirmed" if other.is_confirmed else "has the better origin"
        return other.event_id, f"event {other.event_id} explains the same waves, and {why}"
    for event_id in sorted(awaited):
        return (
            event_id,
            f"event {event_id} has a better origin for these waves, and is being solved",
        )
    return None


def _claim(case: Case, alone: Assessment) -> tuple[bool, float, str] | None:
    """Lower is better. What an operator rejected does not come back under a worse origin."""
    if not (alone.is_publishable or (case.is_rejected and alone.grade.is_publishable)):
        return None
    error_s = origin_error_s(case.candidates[alone.preferred], case.trigger)
    return not case.is_confirmed, round(error_s, 1), case.event_id


def _is_awaited(mine: Candidate, case: Case, other: Case) -> bool:
    """Waiting for it spares readers a publication that is withdrawn a moment later."""
    method = mine.opinion.method
    return (
        method in other.pending
        and all(each.opinion.method != method for each in other.candidates)
        and might_explain_same_waves(mine, other.trigger)
        and origin_error_s(mine, other.trigger) < origin_error_s(mine, case.trigger)
    )
