"""Why a solution may not be published as it stands, however good its own grade."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from service.config.sources import TriggerSettings
from service.ingest.catalogs.triggers import Hypocentre
from service.pipeline.assessment.cases import (
    Candidate,
    Case,
    has_unwanted_type,
    is_revised,
    separation,
)
from solvers.methods.registry import METHODS
from solvers.quality.agreement import difference, rank
from solvers.quality.grade import Grade

_SATURATING_MAGNITUDE = 5.8  # from here up, ML and mb may stand for an earthquake of any size
_LEAST_DELAY = 0.3  # of the typical half duration: no rupture of that size is over sooner
# In units of the largest step in magnitude that needs no confirmation.
_STEP_IF_REPAIRED = 0.7  # the wrong size in the wrong place is likely another earthquake
_STEP_IF_SECONDED = 1.5  # beyond it a unit is more likely wrong, and all methods share that


class Cause(Enum):
    ORIGIN = auto()
    MAGNITUDE = auto()
    TYPE = auto()
    SOURCE_TYPE = auto()
    SAME_WAVES = auto()


@dataclass(frozen=True)
class Doubt:
    cause: Cause
    sentence: str

    @property
    def best_grade(self) -> Grade:
        return Grade.D if self.cause is Cause.MAGNITUDE else Grade.C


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
        trigger = self.case.trigger
        return [not is_revised(c.trigger, trigger, self.settings) for c in self.case.candidates]

    @cached_property
    def own_origin(self) -> Hypocentre | None:
        """Where we hold that the waves started, if that is not where the catalog says."""
        repairs = (
            each
            for each, is_unrevised in zip(self.case.candidates, self._unrevised, strict=True)
            if is_unrevised and each.opinion.grade.is_publishable and not each.is_trial
            if self.is_repaired(each) and not (self._beyond_repair(each) or self._size(each))
        )
        best = min(repairs, key=lambda each: rank(each.opinion), default=None)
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
            c.opinion.method: i
            for i, c in enumerate(candidates)
            if is_planned[i] and not (c.is_trial or c.opinion.parts)
        }
        alone = [
            is_planned[index] and not (each.is_early and ripest.get(each.opinion.method) != index)
            for index, each in enumerate(candidates)
        ]
        return [
            all(alone[part] for part in each.opinion.parts or (index,))
            for index, each in enumerate(candidates)
        ]

    @cached_property
    def doubts(self) -> list[Doubt | None]:
        return [
            self._beyond_repair(each)
            or self._left_behind(index)
            or self._contradicted(index)
            or self._assumes_too_much(index)
            or self._type()
            or self._size(each)
            for index, each in enumerate(self.case.candidates)
        ]

    def is_repaired(self, candidate: Candidate) -> bool:
        own, stated = candidate.own_origin, self._stated_origin(candidate)
        return own is not None and candidate.can_tell_apart(own, stated)

    def is_being_replaced(self, index: int) -> bool:
        """What readers hold stays until its method has had its turn with the new origin."""
        case, method = self.case, self.case.candidates[index].opinion.method
        is_replaced = any(each.opinion.grade.is_publishable for each in self._current_of(method))
        return index == case.published and method in case.pending and not is_replaced

    def _current_of(self, method: str) -> list[Candidate]:
        pairs = zip(self.case.candidates, self.is_current, strict=True)
        return [
            c
            for c, is_current in pairs
            if is_current and not c.is_trial and c.opinion.method == method
        ]

    def _stated_origin(self, candidate: Candidate) -> Hypocentre:
        return candidate.trigger.hypocentre(self.settings.default_depth_km)

    def _solved_origin(self, candidate: Candidate) -> Hypocentre:
        return candidate.own_origin or self._stated_origin(candidate)

    def _beyond_repair(self, candidate: Candidate) -> Doubt | None:
        away_km, apart_s = separation(self._solved_origin(candidate), self.catalog_origin)
        settings = self.settings
        is_within = away_km <= settings.max_repair_km and apart_s <= settings.max_repair_s
        if is_within or not candidate.can_tell_apart(
            self._solved_origin(candidate), self.catalog_origin
        ):
            return None
        return Doubt(
            Cause.ORIGIN,
            f"the solution belongs to an origin {away_km:.0f} km and {apart_s:.0f} s from the "
            "catalog's present one",
        )

    def _left_behind(self, index: int) -> Doubt | None:
        candidate, own = self.case.candidates[index], self.own_origin
        solved, present = self._solved_origin(candidate), own or self.catalog_origin
        is_same_trigger = self._unrevised[index] or not candidate.can_tell_apart(
            self._stated_origin(candidate), self.catalog_origin
        )
        if not candidate.can_tell_apart(solved, present) or (is_same_trigger and not own):
            return None
        if self.is_being_replaced(index) and not self.case.is_confirmed:
            return None
        away_km, apart_s = separation(solved, present)
        return Doubt(
            Cause.ORIGIN,
            f"the origin has moved by {away_km:.0f} km, {apart_s:.0f} s and "
            f"{abs(solved.depth_km - present.depth_km):.0f} km in depth since it was solved",
        )

    def _contradicted(self, index: int) -> Doubt | None:
        old = self.case.candidates[index]
        successors = self._current_of(old.opinion.method)
        successors = [each for each in successors if old.opinion.parts or not each.opinion.parts]
        if self.is_current[index] or not successors:
            return None
        new = min(successors, key=lambda each: rank(each.opinion))
        if new.opinion.grade <= Grade.C and (how := difference(old.opinion, new.opinion)):
            return Doubt(Cause.ORIGIN, f"solved again, {how}")
        if old.is_early and not new.is_early and not new.opinion.grade.is_publishable:
            return Doubt(Cause.ORIGIN, f"with all the records, it is of grade {new.opinion.grade}")
        return None

    @cached_property
    def _finder_of_volume(self) -> str | None:
        """A method may take back, with more records, what it found in the first ones."""
        last_words = {
            (each.opinion.method, each.trigger): each.opinion
            for each, is_unrevised in zip(self.case.candidates, self._unrevised, strict=True)
            if is_unrevised and not (each.is_trial or each.opinion.parts)
        }
        return next((each.method for each in last_words.values() if each.changes_volume), None)

    def _assumes_too_much(self, index: int) -> Doubt | None:
        if self.case.candidates[index].opinion.is_volume_free or not self._finder_of_volume:
            return None
        sentence = f"{self._finder_of_volume} finds a change of volume, which it rules out"
        return Doubt(Cause.SOURCE_TYPE, sentence)

    def _type(self) -> Doubt | None:
        trigger = self.case.trigger
        if self.case.is_wanted or not has_unwanted_type(trigger, self.settings):
            return None
        return Doubt(Cause.TYPE, f"the catalog now gives the event the type '{trigger.event_type}'")

    def _size(self, candidate: Candidate) -> Doubt | None:
        stated, mw = self.case.trigger.magnitude, candidate.opinion.tensor.mw
        if stated is None:
            return None
        steps = abs(mw - stated) / self.settings.max_magnitude_step
        delay_s = candidate.centroid_at - self._solved_origin(candidate).time
        is_saturated = mw > stated >= _SATURATING_MAGNITUDE
        if is_saturated and delay_s >= _LEAST_DELAY * candidate.half_duration_s:
            return None
        if self.is_repaired(candidate):
            is_credible = steps <= _STEP_IF_REPAIRED
        else:
            is_credible = steps <= 1 or (
                steps <= _STEP_IF_SECONDED and self._is_seconded(candidate)
            )
        sentence = f"Mw {mw:.1f} is far from the catalog's {stated:.1f}, and nothing confirms it"
        return None if is_credible else Doubt(Cause.MAGNITUDE, sentence)

    def _is_seconded(self, candidate: Candidate) -> bool:
        """By another method that found its solution by itself, for the same origin."""
        mine, origin = candidate.opinion, self._solved_origin(candidate)
        methods = {
            other.opinion.method
            for other in self.case.candidates
            if not other.is_trial and not METHODS[other.opinion.method].builds_on_earlier
            if other.opinion.grade <= Grade.C and not difference(mine, other.opinion)
            if not other.can_tell_apart(self._solved_origin(other), origin)
        }
        return len(methods) >= 2
