"""What an operator asks for when an event is solved again."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, field_validator

from service.clock import parse_time
from service.config.fields import IsoTime, channel_pattern
from service.errors import FieldError
from service.ingest.catalogs.triggers import Trigger
from service.ingest.stations.inventory import matches
from solvers.earth.velocity_models import Province, VelocityModels
from solvers.inversion.protocol import Choices, TensorKind
from solvers.methods.registry import METHODS
from solvers.records.channel import station_of
from solvers.settings import BandHz, Range, Section


def component_pattern(pattern: str) -> str:
    """As a channel pattern, or NET.STA.C for one component of a station."""
    *station, component = pattern.strip().split(".")
    if len(station) == 2 and len(component) == 1:
        pattern = ".".join([*station, "*", f"??{component}"])
    return channel_pattern(pattern)


_Patterns = Annotated[
    tuple[Annotated[str, AfterValidator(component_pattern)], ...], Field(max_length=2000)
]
_SIGNS = {"up": 1, "down": -1, "none": 0}
_OF_THE_ORIGIN = ("time", "latitude", "longitude", "depth_km")
_SAME_WAVES_S = 3600.0


class Overrides(Section, use_attribute_docstrings=True, defer_build=False):
    method: str | None = None
    """By default, that of the preferred solution."""
    exclude: _Patterns = ()
    """NET.STA, NET.STA.LOC.CHA, or NET.STA.C for one component, which may be a rotated R or T."""
    include: _Patterns = ()
    """The same, for channels to use against the screening and against `exclude`."""
    polarities: dict[str, Literal["up", "down", "none"]] = Field(default={}, max_length=2000)
    """By NET.STA, the first motion to take in place of the catalog's or ours: `up`, `down` or
    `none`."""
    band_hz: BandHz | None = None
    depth_range_km: Range | None = None
    model: str | None = None
    """The name of a built-in or configured Earth model."""
    tensor: TensorKind | None = None
    """`double-couple`, `deviatoric` or `full`."""
    time: IsoTime | None = None
    """This and the next four replace the catalog's values."""
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    depth_km: float | None = Field(default=None, ge=0, le=800)
    magnitude: float | None = Field(default=None, ge=1, le=10)

    @field_validator("method")
    @classmethod
    def _known_method(cls, method: str | None) -> str | None:
        if method is not None and method not in METHODS:
            raise ValueError(f"{method!r} is not one of {', '.join(METHODS)}")
        return method

    @property
    def choices(self) -> Choices:
        return Choices(
            band_hz=self.band_hz,
            depth_range_km=self.depth_range_km,
            excluded=self.exclude,
            included=self.include,
            tensor=self.tensor,
            holds_origin=bool(self._origin),
            polarities=tuple((name, _SIGNS[word]) for name, word in self.polarities.items()),
        )

    @property
    def _origin(self) -> dict[str, Any]:
        return self.model_dump(include=set(_OF_THE_ORIGIN), exclude_none=True)

    @property
    def changes_trigger(self) -> bool:
        return bool(self._origin or self.magnitude)

    def applied_to(self, trigger: Trigger, default_depth_km: float) -> Trigger:
        """Return the trigger to solve for. The catalog's values stay, so that the solution tells how
        far it is from them. An epicentre counts as coarse while it keeps a coordinate of our own."""
        own: dict[str, Any] = {"own_mw": self.magnitude} if self.magnitude else {}
        if origin := self._origin:
            usual = trigger.own_origin or trigger.hypocentre(default_depth_km)
            origin["time"] = parse_time(self.time) if self.time else usual.time
            if abs(origin["time"] - trigger.time) > _SAME_WAVES_S:
                raise FieldError("time", "it is over an hour from the catalog's; start a new event")
            typed = usual.model_copy(update=origin)
            if typed.latitude != usual.latitude and typed.longitude != usual.longitude:
                typed = typed.model_copy(update={"is_from_waveforms": False})
            own["own_origin"] = trigger.own_origin if typed == usual else typed
        trigger = trigger.model_copy(update=own)
        if trigger.magnitude is None and trigger.own_mw is None:
            raise FieldError("magnitude", "the catalog has no magnitude for this event; give one")
        return trigger

    def velocity_models(self, usual: VelocityModels) -> VelocityModels:
        models = usual.by_name
        if self.model is not None and self.model not in models:
            raise FieldError(
                "model", f"there is no model {self.model!r}; choose from {', '.join(models)}"
            )
        if self.model is None:
            return usual
        return replace(usual, provinces=(Province(models[self.model]),), adjusting="never")

    def check(self, channels: Sequence[str], picked: Collection[str] = ()) -> None:
        """A typing error must not look like a choice that made no difference. `picked` are the
        stations of the catalog's picks."""
        if self.method and self.tensor and self.tensor not in METHODS[self.method].tensors:
            able = (name for name, method in METHODS.items() if self.tensor in method.tensors)
            raise FieldError(
                "tensor", f"{self.method} cannot be {self.tensor}; {', '.join(able)} can"
            )
        rotated = {*channels, *(channel[:-1] + letter for channel in channels for letter in "ZRT")}
        for field, patterns in ("exclude", self.exclude), ("include", self.include):
            for pattern in patterns:
                if not any(matches(channel, [pattern]) for channel in rotated):
                    raise FieldError(field, f"no channel matches {pattern}")
        if unknown := self.polarities.keys() - {*map(station_of, channels), *picked}:
            raise FieldError("polarities", f"no station is called {min(unknown)!r}; give NET.STA")

    def in_words(self) -> str:
        motions = (f"{name} {word}" for name, word in self.polarities.items())
        parts = [
            self.method,
            self.exclude and f"without {' '.join(self.exclude)}",
            self.include and f"with {' '.join(self.include)}",
            self.polarities and f"first motions ({', '.join(motions)})",
            self.band_hz and "{:g}-{:g} Hz".format(*self.band_hz),
            self.depth_range_km and "{:g}-{:g} km deep".format(*self.depth_range_km),
            self.model and f"model {self.model}",
            self.tensor,
            *(f"{name.replace('_km', '')} {value}" for name, value in self._origin.items()),
            self.magnitude and f"magnitude {self.magnitude:g}",
        ]
        return ", ".join(str(part) for part in parts if part)
