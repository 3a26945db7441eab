"""Station terms and solved events, as `quaketensor calibrate` writes them."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from service.config.fields import channel_pattern
from solvers.records.terms import Curve
from solvers.settings import LocalPath, Section


def _channel(name: str) -> str:
    if name.count(".") != 3 or set("*?[") & set(name):
        raise ValueError(f"{name!r} is not NET.STA.LOC.CHA without wildcards")
    return channel_pattern(name)


class _Term(Section):
    channel: Annotated[str, AfterValidator(_channel)]
    """NET.STA.LOC.CHA."""
    fingerprint: str | None = None
    """Of the channel's metadata when it was measured. The term is dropped once they differ."""
    periods_s: tuple[Annotated[float, Field(gt=0)], ...] = Field(min_length=1)
    """Rising. The term holds for an octave beyond them, and fades over the next."""

    def _check(self, name: str, values: tuple[float, ...]) -> None:
        if any(first >= second for first, second in pairwise(self.periods_s)):
            raise ValueError("periods_s must rise")
        if len(values) != len(self.periods_s):
            raise ValueError(f"{name} needs one value for each of periods_s")


class StationGain(_Term):
    factors: tuple[Annotated[float, Field(gt=0)], ...]
    """How many times too large the channel's amplitudes are."""

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        self._check("factors", self.factors)
        return self

    @property
    def curve(self) -> Curve:
        return Curve(self.periods_s, tuple(map(math.log, self.factors)))


class StationDelay(_Term):
    model: str
    """The name of the model's file. The delays hold for the paths that use it."""
    wave: Literal["love", "rayleigh"]
    """Love for the station's T, Rayleigh for its Z and R."""
    delays_s: tuple[float, ...]
    """How much later the waves come than in that model."""

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        self._check("delays_s", self.delays_s)
        return self

    @property
    def curve(self) -> Curve:
        return Curve(self.periods_s, self.delays_s)


class SolvedEventsFile(Section):
    file: LocalPath
    """Written by `calibrate`."""
