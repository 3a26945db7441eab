"""Digests of all that a result depends on, so that a stale one is never taken for new."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import service
import solvers
from service.config.schema import Settings
from service.errors import InputError
from service.files import decode, read_bytes, read_start
from service.ingest.bundle_contents import NEVER_OPENED, RESULT_FILE, SOLUTION_FILES
from service.ingest.bundles import RECIPE_FILE
from service.ingest.catalogs.trigger_files import is_trigger, parse_triggers
from service.ingest.catalogs.triggers import Deletion, Trigger
from service.publish.documents import software_versions

# Any other setting counts, so that a new one errs on the side of solving again.
_NO_PART_IN_SOLVING: dict[str, Any] = {
    **dict.fromkeys(("data_dir", "cache_dir", "database", "web", "log", "seedlink"), True),
    **dict.fromkeys(("workers", "operators", "review", "push", "retention"), True),
    "waveforms": {"buffer_dir", "records_dir", "retention_hours"},
    "triggers": {"watch_dir"},
    "earth": {"crust1_dir"},
}
_NO_PART_IN_A_BUNDLE: dict[str, Any] = {
    "catalogs": True,
    "waveforms": True,
    "stations": {"services", "files"},
}
_CODE_THAT_ONLY_SHOWS = ("web", "replay", "daemon", "catalog")


def _digest(content: object) -> str:
    text = json.dumps(content, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@cache
def software_digest() -> str:
    """The code counts too, since a working copy changes without a new version number."""
    own, science = (Path(package.__file__ or "").parent for package in (service, solvers))
    paths = [
        p for p in own.rglob("*.py") if p.relative_to(own).parts[0] not in _CODE_THAT_ONLY_SHOWS
    ]
    paths += [p for p in science.rglob("*.*") if "__pycache__" not in p.parts and p.is_file()]
    return _digest([software_versions(), sorted(map(_content, paths))])


def settings_digest(settings: Settings, is_for_bundles: bool) -> str:
    """With the content of the files that they name. An archive of waveforms counts by its place."""
    left_out = _NO_PART_IN_SOLVING | (_NO_PART_IN_A_BUNDLE if is_for_bundles else {})
    tree = settings.model_dump(exclude=left_out)
    waveforms = tree.pop("waveforms", None)
    tree["crust1"] = settings.earth.crust1_home if settings.earth.use_crust1 else None
    return _digest([_with_contents(tree), waveforms])


def _with_contents(value: object) -> object:
    if isinstance(value, dict):
        return {name: _with_contents(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_with_contents, value))
    if not isinstance(value, Path):
        return value
    if value.is_dir():
        return {str(path.relative_to(value)): _content(path) for path in _files_in(value)}
    matching = [value] if value.exists() else sorted(value.parent.glob(value.name))
    return {path.name: _content(path) for path in matching}


def read_inputs(bundle: Path) -> tuple[str, list[Trigger]]:
    """Return a bundle's digest and its triggers. A trigger counts as it is read, so that a
    mechanism that is added to it changes nothing."""
    contents, triggers = {}, []
    for path in _files_in(bundle):
        is_output = (path.parent / RESULT_FILE).exists()
        is_unread = path.name.lower().endswith(NEVER_OPENED) and path.name != RECIPE_FILE
        if is_unread or (is_output and path.name in SOLUTION_FILES):
            continue
        reports = _reports_in(path)
        dumps = [each.model_dump(mode="json") for each in reports]
        contents[str(path.relative_to(bundle))] = dumps or _content(path)
        triggers += [each for each in reports if isinstance(each, Trigger)]
    return _digest(contents), triggers


def result_digest(result: dict[str, Any], without: Iterable[str]) -> str:
    return _digest({name: value for name, value in result.items() if name not in without})


def _reports_in(path: Path) -> list[Trigger | Deletion]:
    try:
        if is_trigger(decode(read_start(path), str(path), "replace")):
            return parse_triggers(read_bytes(path), str(path))
    except InputError:
        pass  # the solve will say what is wrong
    return []


def _files_in(folder: Path) -> Iterator[Path]:
    visited = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        is_new = (real := Path(parent).resolve()) not in visited
        visited.add(real)
        folders[:] = sorted(name for name in folders if is_new and not name.startswith("."))
        yield from (Path(parent, name) for name in names if is_new and not name.startswith("."))


def _content(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        return str(error.strerror)
