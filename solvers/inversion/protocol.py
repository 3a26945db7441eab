"""What a method is given, and what it must declare."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, Literal, TypeVar

from pydantic import Field

from solvers.earth.atlas import Atlas
from solvers.earth.geometry import Place
from solvers.earth.spherical import SphericalModel, prem
from solvers.greens.cache import ArrayCache
from solvers.greens.fundamental import WAVE_OF
from solvers.inversion.results import Refusal, Solution
from solvers.quality.agreement import Opinion
from solvers.quality.grade import GradeSettings
from solvers.records.channel import Channel, Record
from solvers.records.filters import Band
from solvers.records.picks import Pick
from solvers.records.screening import ScreeningSettings
from solvers.records.terms import Curve
from solvers.settings import Range, Section

SettingsT = TypeVar("SettingsT", bound=Section)
TensorKind = Literal["double-couple", "deviatoric", "full"]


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


@dataclass(frozen=True)
class Problem:
    event: Event
    records: tuple[Record, ...]
    atlas: Atlas = field(default_factory=Atlas)
    screening: ScreeningSettings = field(default_factory=ScreeningSettings)
    grading: GradeSettings = field(default_factory=GradeSettings)
    usable_band_hz: tuple[float, float] = (0.0, float("inf"))
    station_places: Mapping[str, Place] = field(default_factory=dict)
    """Also of stations that gave only a pick."""
    cache: ArrayCache = field(default_factory=ArrayCache)
    choices: Choices = field(default_factory=Choices)
    path_delays_s: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """How late each (station, component) has been for earlier events near this one."""
    calibrated_delays_s: Mapping[tuple[str, str, str], Curve] = field(default_factory=dict)
    """By a model's name, station and wave."""
    earlier: tuple[Opinion, ...] = ()
    """The event's solutions so far, the best first."""
    whole_earth: SphericalModel = field(default_factory=prem)

    def delay_s(self, station: str, place: Place, component: str, band: Band) -> float:
        """What events near this one showed, else what the path's model was calibrated with."""
        if (station, component) in self.path_delays_s or not self.calibrated_delays_s:
            return self.path_delays_s.get((station, component), 0.0)
        model, wave = self.atlas.along(self.event.place, station, place), WAVE_OF.get(component)
        curve = (
            self.calibrated_delays_s.get((model.name, station, wave)) if model and wave else None
        )
        return float(curve.at(1 / band.centre_hz)) if curve else 0.0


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
class Window:
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Method(Generic[SettingsT]):
    """`rules` are the method's default rows in the planning table. `bands` are those it may use,
    and `window` is the stretch of record that it needs at a distance in km."""

    name: str
    settings_type: type[SettingsT]
    rules: tuple[Rule, ...]
    bands: Callable[[Event, SettingsT], list[Band]]
    window: Callable[[Event, float, SettingsT], Window]
    solve: Callable[[Problem, SettingsT], Solution | Refusal]
    tensors: tuple[TensorKind, ...] = ("double-couple",)
    """What an analyst may hold it to."""
    builds_on_earlier: bool = False
    """Its job waits for the event's other jobs that are due no later, and gets their solutions."""
    inherits: bool = False
    """It starts from another method's tensor, and so is no evidence for that."""
    refines: str = ""
    """It is due no sooner than this method, if the event gets both."""
    usable_after_s: Callable[[Event, float, SettingsT], float] | None = None
    """When a station at a distance in km first has enough of its window. With it, a job is solved
    again and again as the records grow."""
    whole_window: Callable[[Event, float, SettingsT], Window] | None = None
    """In place of `window` where nothing has to be waited for."""
    prepare: Callable[[Problem, Sequence[Channel], SettingsT], None] | None = None
    """Fills the cache for an event whose records have not arrived yet."""
