"""Earth model files, and the atlas that the settings describe."""

from collections.abc import Sequence
from pathlib import Path

from service.config.schema import ModelSettings, PhaseMapSettings
from service.errors import InputError
from service.files import decode, read_bytes
from service.ingest.phase_maps import load_phase_map
from solvers.earth.atlas import Atlas, Province
from solvers.earth.builtin import BUILTIN_MODELS
from solvers.earth.layered import LayeredModel
from solvers.earth.model_formats import parse_model
from solvers.earth.phase_maps import PhaseMaps

MAX_MODEL_BYTES = 2**20


def read_model(path: Path) -> LayeredModel:
    try:
        return parse_model(
            decode(read_bytes(path, MAX_MODEL_BYTES), str(path), "replace"), path.name
        )
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def load_atlas(models: Sequence[ModelSettings], maps: Sequence[PhaseMapSettings] = ()) -> Atlas:
    return Atlas(
        tuple(
            Province(
                read_model(entry.file) if entry.file else BUILTIN_MODELS[str(entry.builtin)],
                entry.polygon,
                frozenset(station.upper() for station in entry.stations),
            )
            for entry in models
        ),
        phase_maps=PhaseMaps(tuple(map(load_phase_map, maps))),
    )
