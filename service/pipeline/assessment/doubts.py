"""Why a solution may not be published as it stands, however good its own grade."""

from dataclasses import dataclass
from functools import cached_property

from service.config.sources import TriggerSettings
from service.ingest.catalogs.triggers import Hypocentre
from service.pipeline.assessment.cases import Candidate, Case, has_unwanted_type
from service.pipeline.assessment.separation import Separation, is_revised, unknown_neighbours
from solvers.appraisal.grade import Grade
from solvers.appraisal.limitations import Kind, Limitation
from solvers.appraisal.summary import about_the_records, difference, rank
from solvers.methods.registry import METHODS
from solvers.source.time_functions import LEAST_DELAY

_SATURATING_MAGNITUDE = 5.8  # from here up, ML and mb may stand for an earthquake of any size
# In units of the largest step in magnitude that needs no confirmation.
_STEP_IF_RELOCATED = 0.7  # the wrong size in the wrong place is likely another earthquake
_STEP_IF_SECONDED = 1.5  # beyond it a unit is more likely wrong, and all methods share that


def _of_origin(sentence: str) -> Limitation:
    return Limitation(Kind.OTHER_ORIGIN, Grade.C, sentence)


@dataclass(frozen=True)
class Scrutiny:
    """A case's solutions against its present origin."""

    case: Case
    settings: TriggerSettings

    @cached_property
    def catalog_origin(self) -> Hypocentre:
        return self.case.trigger.hypocentre(self.settings.default_depth_km)

    @cached_property
    def _unrevised(self) -> list[bool]:
        """Whether each was solved for the origin and the neighbours that the catalogs now list."""
        trigger = self.case.trigger
        return [
            not is_revised(each.trigger, trigger, self.settings)
            and not unknown_neighbours(each.trigger, trigger, self.settings)
            and not unknown_neighbours(trigger, each.trigger, self.settings)
            for each in self.case.candidates
        ]

    @cached_property
    def own_origin(self) -> Hypocentre | None:
        """Where we hold that the waves started, if that is not where the catalog says."""
        relocations = (
            each
            for each, is_unrevised in zip(self.case.candidates, self._unrevised, strict=True)
            if is_unrevised and each.summary.grade.is_publishable and not each.is_trial
            if self.is_relocated(each) and not (self._too_far_away(each) or self._size(each))
        )
        best = min(relocations, key=lambda each: rank(each.summary), default=None)
        return self.case.trigger.own_origin or (best.own_origin if best else None)

    @cached_property
    def is_current(self) -> list[bool]:
        """Whether each was solved for the present plan, and has not ripened into another since."""
        trigger, candidates = self.case.trigger, self.case.candidates
        is_planned = [
            is_unrevised
            and each.trigger.own_mw == trigger.own_mw
            and bool(each.trigger.own_origin) == bool(trigger.own_origin)
            for each, is_unrevised in zip(candidates, self._unrevised, strict=True)
        ]
        ripest = {
            c.summary.method: i
            for i, c in enumerate(candidates)
            if is_planned[i] and not (c.is_trial or c.summary.parts)
        }
        alone = [
            is_planned[index]
            and not (each.is_provisional and ripest.get(each.summary.method) != index)
            for index, each in enumerate(candidates)
        ]
        return [
            all(alone[part] for part in each.summary.parts or (index,))
            for index, each in enumerate(candidates)
        ]

    @cached_property
    def doubts(self) -> list[tuple[Limitation, ...]]:
        """Every doubt about each solution, the one about its Mw first, since that is the gravest."""
        found = []
        for index, each in enumerate(self.case.candidates):
            origin = (
                self._too_far_away(each) or self._left_behind(index) or self._contradicted(index)
            )
            doubts = (
                self._size(each),
                origin,
                self._assumes_too_much(index),
                self._seen_by_others(index) or self._ignores_a_neighbour(index),
                self._type(),
            )
            found.append(tuple(filter(None, doubts)))
        return found

    def is_relocated(self, candidate: Candidate) -> bool:
        own, stated = candidate.own_origin, self._stated_origin(candidate)
        return own is not None and candidate.resolves_origins(own, stated)

    def is_being_replaced(self, index: int) -> bool:
        """What readers hold stays until its method has had its turn with the new origin."""
        case, method = self.case, self.case.candidates[index].summary.method
        is_replaced = any(each.summary.grade.is_publishable for each in self._current_of(method))
        return index == case.published and method in case.pending and not is_replaced

    def _current_of(self, method: str) -> list[Candidate]:
        pairs = zip(self.case.candidates, self.is_current, strict=True)
        return [
            c
            for c, is_current in pairs
            if is_current and not c.is_trial and c.summary.method == method
        ]

    def _stated_origin(self, candidate: Candidate) -> Hypocentre:
        return candidate.trigger.hypocentre(self.settings.default_depth_km)

    def _solved_origin(self, candidate: Candidate) -> Hypocentre:
        return candidate.own_origin or self._stated_origin(candidate)

    def _too_far_away(self, candidate: Candidate) -> Limitation | None:
        solved, settings = self._solved_origin(candidate), self.settings
        apart = Separation.of(solved, self.catalog_origin)
        is_within = apart.is_within(settings.max_repair_km, settings.max_repair_s)
        if is_within or not candidate.resolves_origins(solved, self.catalog_origin):
            return None
        where = f"{apart.km:.0f} km and {apart.s:.0f} s from the catalog's present one"
        return _of_origin(f"the solution belongs to an origin {where}")

    def _left_behind(self, index: int) -> Limitation | None:
        candidate, own = self.case.candidates[index], self.own_origin
        solved, present = self._solved_origin(candidate), own or self.catalog_origin
        is_same_trigger = self._unrevised[index] or not candidate.resolves_origins(
            self._stated_origin(candidate), self.catalog_origin
        )
        if not candidate.resolves_origins(solved, present) or (is_same_trigger and not own):
            return None
        if self.is_being_replaced(index) and not self.case.is_confirmed:
            return None
        apart = Separation.of(solved, present)
        how_far = f"{apart.km:.0f} km, {apart.s:.0f} s and {apart.depth_km:.0f} km in depth"
        return _of_origin(f"the origin has moved by {how_far} since it was solved")

    def _contradicted(self, index: int) -> Limitation | None:
        old = self.case.candidates[index]
        successors = self._current_of(old.summary.method)
        successors = [each for each in successors if old.summary.parts or not each.summary.parts]
        if self.is_current[index] or not successors:
            return None
        new = min(successors, key=lambda each: rank(each.summary))
        if new.summary.grade <= Grade.C and (how := difference(old.summary, new.summary)):
            return _of_origin(f"solved again, {how}")
        if old.is_provisional and not new.is_early and not new.summary.grade.is_publishable:
            how = "with all the records" if old.is_early else "solved again"
            return _of_origin(f"{how}, it is of grade {new.summary.grade}")
        return None

    @cached_property
    def _last_words(self) -> list[Candidate]:
        """A method may take back, with more records, what it found in the first ones."""
        last_words = {
            (each.summary.method, each.trigger): each
            for each, is_unrevised in zip(self.case.candidates, self._unrevised, strict=True)
            if is_unrevised and not (each.is_trial or each.summary.parts)
        }
        return list(last_words.values())

    @cached_property
    def _finder_of_volume(self) -> str | None:
        summaries = (each.summary for each in self._last_words)
        return next((each.method for each in summaries if each.changes_volume), None)

    def _seen_by_others(self, index: int) -> Limitation | None:
        """What one method finds wrong with the records holds for the others that use them too."""
        mine = self.case.candidates[index]
        for other in self._last_words:
            if mine.is_trial or other.summary.method == mine.summary.method:
                continue
            if found := about_the_records(mine.summary, other.summary, self._is_foreign(other)):
                return found
        return None

    def _ignores_a_neighbour(self, index: int) -> Limitation | None:
        """It stands if its method, knowing of the neighbour, has had no waves to take out."""
        old = self.case.candidates[index]
        known = {each.public_id for each in old.trigger.neighbours}
        new = [n.public_id for n in self.case.trigger.neighbours if n.public_id not in known]
        again = (each.summary for each in self._current_of(old.summary.method))
        is_borne_out = any(s.grade.is_publishable and s.is_of_plain_records for s in again)
        if not new or is_borne_out or self.is_being_replaced(index):
            return None
        sentence = f"it was solved before the neighbour {new[0]} was listed"
        return Limitation(Kind.OVERLAP, Grade.C, sentence)

    def _is_foreign(self, candidate: Candidate) -> bool:
        return candidate.summary.grade.is_publishable and bool(self._too_far_away(candidate))

    def _assumes_too_much(self, index: int) -> Limitation | None:
        if self.case.candidates[index].summary.is_volume_free or not self._finder_of_volume:
            return None
        sentence = f"{self._finder_of_volume} finds a change of volume, which it rules out"
        return Limitation(Kind.RULES_OUT_VOLUME_CHANGE, Grade.C, sentence)

    def _type(self) -> Limitation | None:
        trigger = self.case.trigger
        if self.case.is_wanted or not has_unwanted_type(trigger, self.settings):
            return None
        sentence = f"the catalog now gives the event the type '{trigger.event_type}'"
        return Limitation(Kind.UNWANTED_EVENT_TYPE, Grade.C, sentence)

    def _size(self, candidate: Candidate) -> Limitation | None:
        stated, mw = self.case.trigger.magnitude, candidate.summary.tensor.mw
        if stated is None:
            return None
        steps = abs(mw - stated) / self.settings.max_magnitude_step
        delay_s = candidate.centroid_at - self._solved_origin(candidate).time
        is_saturated = mw > stated >= _SATURATING_MAGNITUDE
        if is_saturated and delay_s >= LEAST_DELAY * candidate.half_duration_s:
            return None
        if self.is_relocated(candidate):
            is_credible = steps <= _STEP_IF_RELOCATED
        else:
            is_credible = steps <= 1 or (
                steps <= _STEP_IF_SECONDED and self._is_seconded(candidate)
            )
        sentence = f"Mw {mw:.1f} is far from the catalog's {stated:.1f}, and nothing confirms it"
        return None if is_credible else Limitation(Kind.UNCONFIRMED_MW, Grade.D, sentence)

    def _is_seconded(self, candidate: Candidate) -> bool:
        """By another method that found its solution by itself, for the same origin."""
        mine, origin = candidate.summary, self._solved_origin(candidate)
        methods = {
            other.summary.method
            for other in self.case.candidates
            if not other.is_trial and not METHODS[other.summary.method].builds_on_earlier
            if other.summary.has_mw and other.summary.grade <= Grade.C
            if not difference(mine, other.summary)
            if not other.resolves_origins(self._solved_origin(other), origin)
        }
        return len(methods) >= 2
