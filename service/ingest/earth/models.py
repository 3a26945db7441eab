"""Earth model files, and the velocity models that the settings describe."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from service.config.schema import Settings
from service.errors import InputError
from service.files import decode, read_bytes, read_text
from service.ingest.archives import decompressed
from service.ingest.earth import crust1
from service.ingest.earth.layer_tables import parse_model
from service.ingest.earth.nd_format import qualities, shear_speed_km_s, stacked
from service.ingest.earth.phase_maps import load_phase_map
from service.ingest.earth.whole_earth import parse_spherical
from solvers.earth.builtin import BUILTIN_MODELS
from solvers.earth.global_crust import GlobalCrust
from solvers.earth.layered import Layer, LayeredModel
from solvers.earth.phase_maps import PhaseMaps
from solvers.earth.spherical import SphericalModel
from solvers.earth.velocity_models import Province, VelocityModels

MAX_MODEL_BYTES = 2**20


def read_model(path: Path, source: str = "") -> LayeredModel:
    """`source` is what messages call the file, if not its path."""
    source = source or str(path)
    data = decompressed(read_bytes(path, MAX_MODEL_BYTES), source, MAX_MODEL_BYTES)
    try:
        return parse_model(decode(data, source, "replace"), re.sub(r"\.(gz|bz2)$", "", path.name))
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None


def layered_model(given: str | os.PathLike[str] | Iterable[Sequence[float]]) -> LayeredModel:
    """A built-in model's name, a file, or rows of thickness, vp, vs, density and optionally Qp, Qs."""
    if isinstance(given, str) and given in BUILTIN_MODELS:
        return BUILTIN_MODELS[given]
    if isinstance(given, str) and not os.path.exists(given):  # noqa: PTH110 - takes any text
        raise InputError(f"model: {given!r} is no file, and not one of {', '.join(BUILTIN_MODELS)}")
    if isinstance(given, str | os.PathLike):
        return read_model(Path(given))
    try:
        return stacked([_layer(number, row) for number, row in enumerate(given, 1)], "given")
    except (TypeError, ValueError) as error:
        raise InputError(f"model: {error}") from None


def _layer(number: int, row: Sequence[float]) -> Layer:
    try:
        values = [float(value) for value in row]
        if len(values) not in (4, 6):
            raise ValueError("expected thickness, vp, vs, density and optionally Qp and Qs")
        values[2] = shear_speed_km_s(*values[1:4])
        return Layer(*values[:4], *qualities(values[4:]))
    except (TypeError, ValueError) as error:
        raise ValueError(f"row {number}: {error}") from None


def global_crust(settings: Settings) -> GlobalCrust | None:
    earth = settings.earth
    if earth.use_crust1 and (earth.crust1_dir or crust1.is_in(earth.crust1_home)):
        return crust1.load_crust1(earth.crust1_home, settings.cache_dir)
    return None


def provinces_of(settings: Settings) -> tuple[Province, ...]:
    return tuple(
        Province(
            read_model(entry.file) if entry.file else BUILTIN_MODELS[str(entry.builtin)],
            entry.polygon,
            frozenset(station.upper() for station in entry.stations),
            entry.good_to_hz,
        )
        for entry in settings.models
    )


def load_velocity_models(settings: Settings) -> VelocityModels:
    return VelocityModels(
        provinces_of(settings),
        phase_maps=PhaseMaps(tuple(map(load_phase_map, settings.phase_maps))),
        crust=global_crust(settings),
        adjusting=settings.earth.adjust,
    )


def read_whole_earth(path: Path) -> SphericalModel:
    try:
        return parse_spherical(read_text(path), path.name)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def whole_earth_of(settings: Settings, method: str) -> SphericalModel | None:
    path = getattr(settings.of_method(method), "model_file", None)
    return read_whole_earth(path) if path else None
