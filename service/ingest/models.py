"""Earth model files, and the atlas that the settings describe."""

from collections.abc import Sequence
from pathlib import Path

from service.config.schema import ModelSettings
from service.errors import InputError
from service.files import read_text
from solvers.earth.atlas import Atlas, Province
from solvers.earth.builtin import BUILTIN_MODELS
from solvers.earth.layered import LayeredModel
from solvers.earth.nd_format import parse_nd


def read_model(path: Path) -> LayeredModel:
    try:
        return parse_nd(read_text(path), path.name)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def load_atlas(models: Sequence[ModelSettings]) -> Atlas:
    return Atlas(
        tuple(
            Province(
                read_model(entry.file) if entry.file else BUILTIN_MODELS[str(entry.builtin)],
                entry.polygon,
                frozenset(station.upper() for station in entry.stations),
            )
            for entry in models
        )
    )
