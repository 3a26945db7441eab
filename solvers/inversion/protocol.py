"""What a method is given."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from solvers.appraisal.grade import GradeSettings
from solvers.appraisal.summary import SolutionSummary
from solvers.earth.geometry import Path, Place, path_between
from solvers.earth.layered import LayeredModel
from solvers.earth.spherical import SphericalModel, prem
from solvers.earth.velocity_models import VelocityModels
from solvers.greens.cache import ArrayCache
from solvers.greens.fundamental import WAVE_OF
from solvers.records.channel import Record
from solvers.records.filters import Band
from solvers.records.inspection import Inspections
from solvers.records.lessons import Lessons
from solvers.records.picks import Pick
from solvers.records.screening import ScreeningSettings
from solvers.records.terms import Curve
from solvers.records.traces import by_station

TensorKind = Literal["double-couple", "deviatoric", "full"]


@dataclass(frozen=True)
class Window:
    start_s: float
    end_s: float

    @classmethod
    def around(cls, windows: Iterable["Window"]) -> "Window":
        """Return the shortest window that holds all of these."""
        starts_s, ends_s = zip(*((each.start_s, each.end_s) for each in windows), strict=True)
        return cls(min(starts_s), max(ends_s))


@dataclass(frozen=True)
class Neighbour:
    """Another earthquake near an event in time and space. Its time counts from the event's origin.

    One without a name is in no catalog; we found it in the records.
    """

    name: str
    place: Place
    depth_km: float
    time_s: float
    magnitude: float

    @property
    def in_words(self) -> str:
        when = f"{abs(self.time_s):.0f} s {'earlier' if self.time_s < 0 else 'later'}"
        if not self.name:
            return f"a second source that no catalog lists ({when})"
        return f"the neighbour {self.name} (M {self.magnitude:.1f}, {when})"

    @property
    def event(self) -> "Event":
        """The same earthquake, with its own origin time as zero."""
        return Event(self.place, self.depth_km, self.magnitude)


@dataclass(frozen=True)
class Event:
    """The catalog's view of an earthquake. Its origin time is zero; depth is below sea level."""

    place: Place
    depth_km: float
    magnitude: float
    picks: tuple[Pick, ...] = ()
    is_called_explosion: bool = False
    """By the catalog, which is a hint and no proof."""
    is_relocated: bool = False
    """By us, from long periods, which is coarser than a catalog's location from picks."""
    neighbours: tuple[Neighbour, ...] = ()

    @property
    def span(self) -> Window:
        """From the first to the last origin time of this earthquake and its neighbours."""
        times_s = [0.0, *(each.time_s for each in self.neighbours)]
        return Window(min(times_s), max(times_s))

    def pick_s(self, station: str, phase: str) -> float | None:
        """Return the catalog's first pick of P or S at a station, if it has one."""
        return min(
            (p.time_s for p in self.picks if (p.station, p.phase) == (station, phase)), default=None
        )


@dataclass(frozen=True)
class Choices:
    """What an analyst asks of one solve, whatever the method.

    `excluded` and `included` are patterns of NET.STA.LOC.CHA whose last letter may also be a rotated
    R or T. The latter are used against the screening. A held origin is not searched for elsewhere.
    """

    band_hz: tuple[float, float] | None = None
    depth_range_km: tuple[float, float] | None = None
    excluded: tuple[str, ...] = ()
    included: tuple[str, ...] = ()
    tensor: TensorKind | None = None
    holds_origin: bool = False
    polarities: tuple[tuple[str, int], ...] = ()
    """Stations with the first motion to take there: 1 for up, -1 for down, and 0 for none."""


@dataclass(frozen=True)
class Problem:
    event: Event
    records: tuple[Record, ...]
    velocity_models: VelocityModels = field(default_factory=VelocityModels)
    screening: ScreeningSettings = field(default_factory=ScreeningSettings)
    grading: GradeSettings = field(default_factory=GradeSettings)
    usable_band_hz: tuple[float, float] = (0.0, float("inf"))
    station_places: Mapping[str, Place] = field(default_factory=dict)
    """Also of stations that gave only a pick."""
    cache: ArrayCache = field(default_factory=ArrayCache)
    choices: Choices = field(default_factory=Choices)
    path_delays_s: Mapping[tuple[str, str], Curve] = field(default_factory=dict)
    """How late each (station, component) has been for earlier events near this one, by period."""
    calibrated_delays_s: Mapping[tuple[str, str, str], Curve] = field(default_factory=dict)
    """By a model's name, station and wave."""
    earlier: tuple[SolutionSummary, ...] = ()
    """The event's solutions so far, the best first."""
    whole_earth: SphericalModel = field(default_factory=prem)
    lessons: Lessons = field(default_factory=Lessons)
    """What earlier small earthquakes nearby have shown of the direct waves."""
    leaves_first_motions: bool = False
    """Another method makes a solution of them, so this one must not count them too."""
    inspections: Inspections = field(default_factory=Inspections)
    """Shared by all problems that are made from this one."""

    @cached_property
    def stations(self) -> dict[str, list[Record]]:
        """The records of each station."""
        return by_station(self.records)

    @cached_property
    def places(self) -> dict[str, Place]:
        """The place of each station that has records."""
        return {name: records[0].channel.place for name, records in self.stations.items()}

    @cached_property
    def paths(self) -> dict[str, Path]:
        """From the epicentre to each station that has records."""
        return {name: path_between(self.event.place, place) for name, place in self.places.items()}

    @property
    def first_motions(self) -> list[tuple[Pick, Path]]:
        """The catalog's P picks that have a polarity, each with the path to its station."""
        places, picks = {**self.places, **self.station_places}, self.event.picks
        known = (p for p in picks if p.phase == "P" and p.polarity and p.station in places)
        return [(pick, path_between(self.event.place, places[pick.station])) for pick in known]

    def among(self, neighbours: Iterable[Neighbour]) -> "Problem":
        """Return the problem with these as the event's neighbours."""
        event = replace(self.event, neighbours=tuple(neighbours))
        return self if event == self.event else replace(self, event=event)

    def model_to(self, station: str) -> LayeredModel | None:
        """Return the configured or mapped model of the path to a station, if there is one."""
        return self.velocity_models.along(self.event.place, station, self.places[station])

    def delay_s(self, station: str, component: str, band: Band) -> float:
        """Return how late a trace is known to come: the calibration of its path's model, corrected
        near the periods at which earlier events have shown another delay."""
        calibrated, wave = Curve(), WAVE_OF.get(component)
        if self.calibrated_delays_s and wave and (model := self.model_to(station)):
            calibrated = self.calibrated_delays_s.get((model.name, station, wave), calibrated)
        learnt = self.path_delays_s.get((station, component), Curve())
        return learnt.over(calibrated, 1 / band.centre_hz)
