"""What a method must declare, and the steps from its evidence to a solution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from pydantic import Field

from solvers.appraisal.appraise import appraise
from solvers.appraisal.evidence import Evidence, Refusal
from solvers.appraisal.solution import Solution, build_solution
from solvers.greens.fundamental import NoModeError
from solvers.inversion.protocol import Event, Problem, TensorKind, Window
from solvers.inversion.rivals.contest import against_rivals
from solvers.records.channel import Channel
from solvers.records.filters import Band
from solvers.settings import Range, Section

SettingsT = TypeVar("SettingsT", bound=Section)


class Rule(Section):
    """One row of the table that says when a method applies."""

    method: str
    """The method's name."""
    magnitude: Range
    """From the first catalog magnitude up to, but not including, the second."""
    distance_km: Range
    """Epicentral distances of the stations to use."""
    reach_km: Range | None = None
    """A wider range, whose stations fill the directions in which the first has too few."""
    max_distance_over_depth: float | None = Field(default=None, gt=0)
    """Use only stations within this many source depths of the epicentre."""
    min_stations: int = Field(default=1, ge=1)
    """With fewer in range, the method is not chosen."""
    max_stations: int = Field(default=60, ge=1)
    """With more in range, the nearest in each direction are taken."""
    accelerometers_last: bool = False
    """Take stations with only an accelerometer after all others."""
    unless_chosen: str | None = None
    """The row applies only if this other method is not chosen."""
    stage: str = ""
    """Rows of one method with different stages each give a job that waits for all its records."""


@dataclass(frozen=True)
class Method(Generic[SettingsT]):
    """`rules` are the method's default rows in the planning table. `bands` are those it may use,
    and `window` is the stretch of record that it needs at a distance in km."""

    name: str
    settings_type: type[SettingsT]
    rules: tuple[Rule, ...]
    bands: Callable[[Event, SettingsT], list[Band]]
    window: Callable[[Event, float, SettingsT], Window]
    gather_evidence: Callable[[Problem, SettingsT], Evidence | Refusal]
    tensors: tuple[TensorKind, ...] = ("double-couple",)
    """What an analyst may hold it to."""
    builds_on_earlier: bool = False
    """Its job waits for the event's other jobs that are due no later, and gets their solutions."""
    inherits: bool = False
    """It starts from another method's tensor, and so is no evidence for that."""
    refines: str = ""
    """It is due no sooner than this method, if the event gets both."""
    solves_picks: bool = False
    """It can do without records if the catalog's picks have first motions."""
    usable_after_s: Callable[[Event, float, SettingsT], float] | None = None
    """When a station at a distance in km first has enough of its window. With it, a job is solved
    again and again as the records grow."""
    whole_window: Callable[[Event, float, SettingsT], Window] | None = None
    """In place of `window` where nothing has to be waited for."""
    prepare: Callable[[Problem, Sequence[Channel], SettingsT], None] | None = None
    """Fills the cache for an event whose records have not arrived yet."""

    def solve(self, problem: Problem, settings: SettingsT) -> Solution | Refusal:
        """Gather the method's evidence, weigh it against its rivals, and appraise it."""
        try:
            evidence = against_rivals(problem, lambda each: self.gather_evidence(each, settings))
        except NoModeError as error:
            return Refusal(self.name, "no-modes", str(error))
        if isinstance(evidence, Refusal):
            return evidence
        return build_solution(evidence, appraise(evidence, problem.grading))
