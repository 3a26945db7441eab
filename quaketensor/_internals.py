"""Finds the internal packages, whose common names a user's own module can hide."""

from importlib.util import find_spec
from pathlib import Path


def _check(name: str) -> None:
    spec, ours = find_spec(name), Path(__file__).resolve().parents[1] / name
    if spec and spec.origin and Path(spec.origin).resolve().parent != ours:
        raise ImportError(f"{spec.origin} hides quaketensor's own package {name!r}; rename it")


_check("service")
_check("solvers")

from service import __version__  # noqa: E402
from service.errors import InputError  # noqa: E402

InputError.__module__ = "quaketensor"  # as tracebacks should show it

__all__ = ["InputError", "__version__"]
