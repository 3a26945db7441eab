"""One assessment from an event's origin, solutions and review, and from others that claim its waves."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from service.config.sources import TriggerSettings
from service.ingest.catalogs.triggers import Trigger
from service.pipeline.assessment.cases import Candidate, Case
from service.pipeline.assessment.combining import is_void, missing_combination, select
from service.pipeline.assessment.doubts import Scrutiny
from service.pipeline.assessment.same_waves import (
    explain_same_waves,
    is_doublet,
    might_explain_same_waves,
    origin_error_s,
)
from service.pipeline.assessment.separation import has_moved
from solvers.appraisal.appraise import Appraisal, appraise
from solvers.appraisal.grade import Grade, GradeSettings
from solvers.appraisal.limitations import Kind, Limitation, has_kind
from solvers.appraisal.summary import SolutionSummary, dispute, rank
from solvers.methods.registry import METHODS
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
    doubts: tuple[tuple[Limitation, ...], ...]
    """About each solution."""
    preferred: int
    appraisal: Appraisal
    """Of the preferred solution, under any dispute and its doubts."""
    is_publishable: bool
    replanned: Trigger | None
    """With our own Mw or origin, if one is so far from the catalog's that the plan may change."""
    duplicate_of: str | None = None
    """The event that has the better claim to the same waves."""

    @property
    def grade(self) -> Grade:
        return self.appraisal.grade

    @property
    def dispute(self) -> str:
        """What another method holds against the preferred solution, if anything."""
        return in_words(each for each in self.appraisal.limitations if each.kind is Kind.DISPUTED)

    @property
    def doubt(self) -> str:
        """The doubts about the preferred solution, if any."""
        return in_words(self.doubts[self.preferred])


def in_words(limitations: Iterable[Limitation]) -> str:
    return "; ".join(each.reason for each in limitations)


def assess(
    case: Case, settings: TriggerSettings, claimants: Sequence[Case] = ()
) -> Assessment | None:
    """None without solutions. The claimants never change which solution is preferred, so their
    assessments do not depend on each other, and nothing depends on which event came first."""
    alone = _alone(case, settings)
    if alone is None or case.candidates[alone.preferred].summary.grade is Grade.D:
        return alone
    if case.candidates[alone.preferred].is_imported:
        return alone
    keeper = _keeper(case, alone, claimants, settings)
    if keeper is None:
        return alone
    event_id, sentence = keeper
    same_waves, doubts = Limitation(Kind.SAME_WAVES, Grade.C, sentence), list(alone.doubts)
    doubts[alone.preferred] += (same_waves,)
    summary = case.candidates[alone.preferred].summary
    appraisal = appraise([summary], doubts=(*alone.appraisal.limitations, same_waves))
    return replace(
        alone,
        doubts=tuple(doubts),
        appraisal=appraisal,
        is_publishable=False,
        duplicate_of=event_id,
    )


def changes_assessment(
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
    if before is None or case.candidates[before.preferred].summary.grade is Grade.D:
        return candidate.summary.grade <= Grade.C
    if before.is_publishable != after.is_publishable:
        return True
    # What is held back as another event's waves has no reader to tell.
    is_new = after.preferred >= len(case.candidates) and case.published is not None
    return after.is_publishable and is_new


def _alone(case: Case, settings: TriggerSettings) -> Assessment | None:
    """A trial is preferred only if it is chosen, or is the best of nothing but trials. It disputes
    nothing."""
    if not case.candidates:
        return None
    scrutiny = Scrutiny(case, settings)
    ranking = _ranking(scrutiny)
    rivals = _rivals(scrutiny, ranking)
    best_first = ranking or _ranking_of_trials(scrutiny)
    preferred = best_first[0] if case.chosen is None else case.chosen
    if case.chosen is None and _may_stay(scrutiny, preferred, rivals):
        assert case.published is not None
        preferred = case.published
    best, doubts = case.candidates[preferred], list(scrutiny.doubts)
    if best.is_imported:  # nothing that we find lowers or withdraws another's reviewed solution
        rivals, doubts[preferred] = [], ()
    if case.is_confirmed:  # the operator vouches for its Mw, and is only told of the other doubts
        doubts[preferred] = tuple(d for d in doubts[preferred] if d.kind is not Kind.UNCONFIRMED_MW)
    appraisal = _appraised(best.summary, rivals, () if case.is_confirmed else doubts[preferred])
    is_automatic = case.chosen is None and not best.is_trial
    is_allowed = (is_automatic or case.chosen is not None) and not case.is_rejected
    own = (index for index in ranking if not case.candidates[index].summary.parts)
    sound = [index for index in own if not has_kind(doubts[index], Kind.OTHER_ORIGIN)]
    return Assessment(
        ranking=tuple(ranking),
        foundations=tuple([index for index in sound if scrutiny.is_current[index]] or sound),
        doubts=tuple(doubts),
        preferred=preferred,
        appraisal=appraisal,
        is_publishable=case.is_confirmed or (is_allowed and appraisal.grade.is_publishable),
        replanned=_replanned(scrutiny, preferred) if is_automatic else None,
    )


def _ranking(scrutiny: Scrutiny) -> list[int]:
    """A combination goes before its parts even if their bounds are narrower, since it knows that they
    disagree; and so before what was derived from them."""
    candidates, selection = scrutiny.case.candidates, select(scrutiny)
    standings = {
        index: _standing(scrutiny, index)
        for index, each in enumerate(candidates)
        if not (each.is_trial or (each.summary.parts and is_void(scrutiny, index, selection)))
    }
    places, is_current = dict(standings), scrutiny.is_current
    derived = [index for index in standings if METHODS[candidates[index].summary.method].inherits]
    for index, standing in standings.items():
        parts = () if scrutiny.doubts[index] else candidates[index].summary.parts
        for part in (*parts, *derived) if parts else ():
            if is_current[index] or not is_current[part]:
                places[part] = max(places[part], standing)
    return sorted(
        places, key=lambda i: (places[i], not candidates[i].summary.parts, standings[i], -i)
    )


def _ranking_of_trials(scrutiny: Scrutiny) -> list[int]:
    """By the grade that their doubts leave them, and then by their bounds; of equals, the later."""
    summaries = [each.summary for each in scrutiny.case.candidates]
    grades = [
        appraise([s], doubts=d).grade for s, d in zip(summaries, scrutiny.doubts, strict=True)
    ]
    return sorted(range(len(summaries)), key=lambda i: (grades[i], rank(summaries[i]), -i))


def _standing(scrutiny: Scrutiny, index: int) -> tuple[Grade, int, bool, tuple[Grade, float, bool]]:
    """Lower is better: first whether it can be published, then whether it is of the present plan
    or at least known to readers, then whether it has an Mw, without which most never get it."""
    summary = scrutiny.case.candidates[index].summary
    is_present = scrutiny.is_current[index] or scrutiny.is_being_replaced(index)
    doubts = scrutiny.doubts[index]
    is_outdated = not is_present or has_kind(doubts, Kind.OTHER_ORIGIN)
    if has_kind(doubts, Kind.RULES_OUT_VOLUME_CHANGE):
        return Grade.D, 3, False, rank(summary)
    age = is_outdated * (1 if index == scrutiny.case.announced else 2)
    return (
        max(appraise([summary], doubts=doubts).grade, Grade.B),
        age,
        not summary.has_mw,
        rank(summary),
    )


def _rivals(scrutiny: Scrutiny, ranking: list[int]) -> list[SolutionSummary]:
    """A method speaks through its best solution for the present plan, else for an earlier one."""
    by_method: dict[str, SolutionSummary] = {}
    for index in sorted(ranking, key=lambda index: not scrutiny.is_current[index]):
        candidate, doubts = scrutiny.case.candidates[index], scrutiny.doubts[index]
        is_other_source = has_kind(doubts, Kind.UNCONFIRMED_MW) and scrutiny.is_relocated(candidate)
        is_other_source |= has_kind(doubts, Kind.RULES_OUT_VOLUME_CHANGE)
        if not (is_other_source or has_kind(doubts, Kind.OTHER_ORIGIN) or candidate.summary.parts):
            by_method.setdefault(candidate.summary.method, candidate.summary)
    return list(by_method.values())


def _appraised(
    summary: SolutionSummary, rivals: list[SolutionSummary], doubts: Sequence[Limitation] = ()
) -> Appraisal:
    objection = dispute(summary, rivals)
    return appraise([summary], doubts=(objection, *doubts) if objection else doubts)


def _may_stay(scrutiny: Scrutiny, best: int, rivals: list[SolutionSummary]) -> bool:
    """Whether the published solution tells a reader all that the best one would."""
    case = scrutiny.case
    if case.published in (None, best) or scrutiny.doubts[case.published or 0]:
        return False
    old, new = case.candidates[case.published or 0], case.candidates[best]
    if old.is_trial or has_moved(old.trigger, case.trigger, scrutiny.settings):
        return False
    grades = [_appraised(each.summary, rivals).grade for each in (old, new)]
    if case.is_ripening and not case.is_told_final:
        return grades[0].is_publishable and _holds_for_now(old.summary, new.summary)
    is_last_word = not case.is_ripening and not case.is_told_final
    return not is_last_word and grades[0] == grades[1] and not _is_news(old.summary, new.summary)


def _holds_for_now(old: SolutionSummary, new: SolutionSummary) -> bool:
    """A final notice will follow, so a preliminary one is revised only if it misleads."""
    angle_deg = kagan_angle_deg(old.tensor.ned, new.tensor.ned)
    step = abs(new.tensor.mw - old.tensor.mw)
    return bool(angle_deg <= old.uncertainty.kagan_90_deg and step < _PRELIMINARY_NEWS_MW)


def _is_news(old: SolutionSummary, new: SolutionSummary) -> bool:
    shares = old.tensor.decomposition().iso, new.tensor.decomposition().iso
    return bool(
        new.shows_rupture > old.shows_rupture
        or new.has_mw != old.has_mw
        or abs(new.tensor.mw - old.tensor.mw) >= _NEWS_MW
        or kagan_angle_deg(old.tensor.ned, new.tensor.ned) >= _NEWS_DEG
        or abs(shares[1] - shares[0]) >= _NEWS_ISOTROPIC_SHARE
        or abs(new.depth_km - old.depth_km) >= max(_NEWS_DEPTH_KM, _NEWS_DEPTH_SHARE * old.depth_km)
    )


def _replanned(scrutiny: Scrutiny, preferred: int) -> Trigger | None:
    """Our origin plans an event again at most once, and so does our Mw, unless a great rupture
    keeps growing. An early solution is trusted so far only for its Mw, and only if it is publishable:
    the longer periods of a larger plan would then overstate the size from its short records too."""
    trigger, best = scrutiny.case.trigger, scrutiny.case.candidates[preferred]
    is_elsewhere = has_kind(scrutiny.doubts[preferred], Kind.OTHER_ORIGIN)
    least = Grade.B if best.is_early else Grade.C
    if not scrutiny.is_current[preferred] or is_elsewhere or best.summary.grade > least:
        return None
    own_mw, mw = trigger.own_mw, best.summary.tensor.mw
    margin = max(_REPLANNING_STEP, 2 * best.summary.uncertainty.mw_sigma)
    step = mw - (own_mw or trigger.magnitude or mw)
    is_first = own_mw is None and (step > 0 or not best.is_early)
    if abs(step) >= margin and (is_first or (step > 0 and mw >= _GROWING_MW)):
        own_mw = round(mw, 2)
    own_origin = trigger.own_origin if best.is_early else scrutiny.own_origin
    again = trigger.model_copy(update={"own_mw": own_mw, "own_origin": own_origin})
    return None if again == trigger else again


def _keeper(
    case: Case, alone: Assessment, claimants: Sequence[Case], settings: TriggerSettings
) -> tuple[str, str] | None:
    """The other event that these waves belong to, and a sentence that says so."""
    mine = case.candidates[alone.preferred]
    own_claim = _claim(case, alone)
    claims, awaited = [], []
    for other in claimants:
        theirs = _alone(other, settings)
        rival = other.candidates[theirs.preferred] if theirs else None
        if rival and is_doublet({case.event_id: mine, other.event_id: rival}):
            continue
        if theirs and rival and explain_same_waves(mine, rival):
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
    method = mine.summary.method
    return (
        method in other.pending
        and all(each.summary.method != method for each in other.candidates)
        and might_explain_same_waves(mine, other.trigger)
        and origin_error_s(mine, other.trigger) < origin_error_s(mine, case.trigger)
    )
