"""What an operator asks for when an event is solved again."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import AfterValidator, Field, field_validator

from service.config.fields import channel_pattern
from service.errors import InputError
from service.ingest.stations.inventory import matches
from solvers.earth.atlas import Atlas, Province
from solvers.earth.layered import LayeredModel
from solvers.inversion.protocol import Choices
from solvers.methods.registry import METHODS
from solvers.settings import BandHz, Range, Section


def _component_pattern(pattern: str) -> str:
    """As a channel pattern, or NET.STA.C for one component of a station."""
    *station, component = pattern.strip().split(".")
    if len(station) == 2 and len(component) == 1:
        pattern = ".".join([*station, "*", f"??{component}"])
    return channel_pattern(pattern)


def models_by_name(atlas: Atlas) -> dict[str, LayeredModel]:
    return {m.name: m for m in (*atlas.fallbacks, *(each.model for each in atlas.provinces))}


class Overrides(Section):
    method: str | None = None
    """By default, that of the preferred solution."""
    exclude: tuple[Annotated[str, AfterValidator(_component_pattern)], ...] = Field(
        default=(), max_length=2000
    )
    """NET.STA, NET.STA.LOC.CHA, or NET.STA.C for one component, which may be a rotated R or T."""
    band_hz: BandHz | None = None
    depth_range_km: Range | None = None
    model: str | None = None
    """The name of a built-in or configured Earth model."""

    @field_validator("method")
    @classmethod
    def _known_method(cls, method: str | None) -> str | None:
        if method is not None and method not in METHODS:
            raise ValueError(f"{method!r} is not one of {', '.join(METHODS)}")
        return method

    @property
    def choices(self) -> Choices:
        return Choices(self.band_hz, self.depth_range_km, self.exclude)

    def atlas(self, usual: Atlas) -> Atlas:
        models = models_by_name(usual)
        if self.model is not None and self.model not in models:
            raise InputError(f"there is no model {self.model!r}; choose from {', '.join(models)}")
        if self.model is None:
            return usual
        return replace(usual, provinces=(Province(models[self.model]),), adjusting="never")

    def check_exclusions(self, channels: Sequence[str]) -> None:
        """A typing error must not look like a station that made no difference."""
        rotated = {*channels, *(channel[:-1] + letter for channel in channels for letter in "ZRT")}
        for pattern in self.exclude:
            if not any(matches(channel, [pattern]) for channel in rotated):
                raise InputError(f"no channel matches {pattern}")

    def in_words(self) -> str:
        parts = [
            self.method,
            self.exclude and f"without {' '.join(self.exclude)}",
            self.band_hz and "{:g}-{:g} Hz".format(*self.band_hz),
            self.depth_range_km and "{:g}-{:g} km deep".format(*self.depth_range_km),
            self.model and f"model {self.model}",
        ]
        return ", ".join(str(part) for part in parts if part)
