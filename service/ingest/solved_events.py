"""The file of solved small earthquakes that `calibrate` writes, from which later ones learn."""

from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from service.config.schema import Settings
from service.errors import InputError
from service.files import read_text
from solvers.inversion.direct_waves.learning import Example

SAME_EVENT_S = 2.0


class SolvedEvent(BaseModel):
    name: str
    time: float
    """The origin time, in seconds since 1970."""
    example: Example


class _File(BaseModel):
    format: Literal[1] = 1
    events: list[SolvedEvent]


def format_solved_events(events: Iterable[SolvedEvent]) -> str:
    """The latest goes first, since its metadata are the likeliest to hold still."""
    return _File(events=sorted(events, key=lambda each: -each.time)).model_dump_json() + "\n"


def configured_examples(settings: Settings, origin_time: float) -> list[Example]:
    """Those of all configured files, but for the event itself, which would vouch for itself."""
    events = (event for entry in settings.solved_events for event in _read(entry.file))
    return [each.example for each in events if abs(each.time - origin_time) > SAME_EVENT_S]


def _read(path: Path) -> list[SolvedEvent]:
    try:
        return _parsed(read_text(path))
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"])) or "its text"
        raise InputError(
            f"{path} is not a file of solved events as calibrate writes it: {where}: {fault['msg']}"
        ) from None


@lru_cache(maxsize=4)
def _parsed(text: str) -> list[SolvedEvent]:
    return _File.model_validate_json(text).events
