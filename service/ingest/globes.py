"""Whole-Earth model files."""

from pathlib import Path

from service.config.schema import Settings
from service.errors import InputError
from service.files import read_text
from solvers.earth.spherical import SphericalModel
from solvers.earth.spherical_formats import parse_spherical


def read_globe(path: Path) -> SphericalModel:
    try:
        return parse_spherical(read_text(path), path.name)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def globe_of(settings: Settings, method: str) -> SphericalModel | None:
    path = getattr(settings.of_method(method), "model_file", None)
    return read_globe(path) if path else None
