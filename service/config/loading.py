"""From a TOML file and the environment to validated settings, or to a message that says why not."""

import difflib
import os
import re
import tomllib
import typing
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from service.config.schema import Settings
from service.errors import InputError
from service.files import read_text

_PREFIX = "QUAKETENSOR_"
_NOT_SETTINGS = (
    "QUAKETENSOR_CONFIG",
    "QUAKETENSOR_TOKEN",
    "QUAKETENSOR_URL",
    "QUAKETENSOR_SECRET_",
)

Location = Sequence[str | int]


def load_settings(path: Path | None, environment: Mapping[str, str] = os.environ) -> Settings:
    """Relative paths in the file count from its folder. QUAKETENSOR_WEB__LISTEN sets web.listen."""
    text = read_text(path) if path else ""
    try:
        tree = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}{_toml_hint(text, str(error))}") from None
    folder = path.absolute().parent if path else Path.cwd()
    return _validated(tree, folder, environment, lambda at: f"{path}{_line_of(text, at)}")


def settings_from(tree: Mapping[str, Any], environment: Mapping[str, str] = os.environ) -> Settings:
    """From what a file would hold. Relative paths count from the current folder."""
    return _validated(_copied(tree), Path.cwd(), environment, lambda _: "settings")


def _copied(node: Any) -> Any:
    if isinstance(node, Mapping):
        return {key: _copied(value) for key, value in node.items()}
    return [_copied(item) for item in node] if isinstance(node, list | tuple) else node


def _validated(
    tree: dict[str, Any],
    folder: Path,
    environment: Mapping[str, str],
    source_of: Callable[[Location], str],
) -> Settings:
    variables = {
        tuple(_override(tree, name, value)): name
        for name, value in sorted(environment.items())
        if name.startswith(_PREFIX) and not name.startswith(_NOT_SETTINGS)
    }
    try:
        return Settings.model_validate(_over_defaults(tree, Settings), context={"folder": folder})
    except ValidationError as error:
        problems = []
        for problem in error.errors():
            location = problem["loc"]
            if problem["type"] == "too_short" and problem["input"]:
                continue  # only a consequence of a wrong entry, which is reported itself
            names = (name for keys, name in variables.items() if keys == location[: len(keys)])
            origin = next(names, None) or source_of(location)
            problems.append(f"{origin}: {_dotted(location)}: {_explained(problem)}")
        raise InputError("\n".join(problems)) from None


def section_type(annotation: Any) -> type[BaseModel] | None:
    """The group of settings that a field holds, be it one, a list or a table of them."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_type, typing.get_args(annotation))), None)


def _names_at(location: Location) -> list[str]:
    section: type[BaseModel] | None = Settings
    for key in location:
        if section and key in section.model_fields:
            section = section_type(section.model_fields[str(key)].annotation)
    return list(section.model_fields) if section else []


def _over_defaults(tree: dict[str, Any], section: type[BaseModel]) -> dict[str, Any]:
    """A table that is only partly given keeps the rest of its default, as in [grading.b]."""
    merged = dict(tree)
    for name, field in section.model_fields.items():
        if isinstance(field.default, BaseModel) and isinstance(tree.get(name), dict):
            given = field.default.model_dump(exclude_unset=True) | tree[name]
            merged[name] = _over_defaults(given, type(field.default))
    return merged


def _override(tree: dict[str, Any], variable: str, text: str) -> Location:
    location: list[str | int] = []
    node: Any = tree
    words = variable.removeprefix(_PREFIX).lower().split("__")
    for position, word in enumerate(words, start=1):
        known = {name.replace("-", "_"): name for name in _names_at(location)}
        key = int(word) if word.isdecimal() else known.get(word, word)
        is_listed = isinstance(node, list) and isinstance(key, int) and key < len(node)
        if not is_listed and not (isinstance(node, dict) and isinstance(key, str)):
            raise InputError(f"{variable}: the configuration has no {_dotted([*location, key])}")
        location.append(key)
        if position == len(words):
            node[key] = _value(text)
        else:
            node = node[key] if is_listed else node.setdefault(key, {})
    return location


def _value(text: str) -> Any:
    """Lists and tables are written as in TOML. Validation converts everything else."""
    try:
        return tomllib.loads(f"value = {text}")["value"] if text.startswith(("[", "{")) else text
    except tomllib.TOMLDecodeError:
        return text


def _dotted(location: Location) -> str:
    return "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in location).lstrip(".")


def _line_of(text: str, location: Location) -> str:
    """Follow the location's names down the file; a table in a list is the nth of its header."""
    lines, found = text.splitlines(), 0
    for position, key in enumerate(location):
        if isinstance(key, int):
            continue
        pattern = re.compile(rf"^[^#]*(?<![\w-]){re.escape(key)}\"?\s*[=\].]")
        matches = [n for n in range(max(found, 1), len(lines) + 1) if pattern.search(lines[n - 1])]
        following = location[position + 1] if position + 1 < len(location) else None
        headers = [n for n in matches if lines[n - 1].split("#")[0].rstrip().endswith(f"{key}]]")]
        if isinstance(following, int) and following < len(headers):
            found = headers[following]
        elif matches:
            found = matches[0]
    return f", line {found}" if found else ""


def _explained(problem: Any) -> str:
    location = problem["loc"]
    if problem["type"] == "extra_forbidden":
        names = _names_at(location[:-1])
        nearest = difflib.get_close_matches(str(location[-1]).lower(), names, n=1, cutoff=0.5)
        hint = f"did you mean {nearest[0]}?" if nearest else f"known here: {', '.join(names)}"
        return f"unknown setting; {hint}"
    if problem["type"] == "missing":
        return "this is required"
    return str(problem["msg"]).removeprefix("Value error, ").replace("tuple", "list")


def _toml_hint(text: str, message: str) -> str:
    place = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
        return "; write decimals with a point"
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return "; use straight quotes"
    return "; write a path with / or in 'single quotes'" if "\\" in line else ""
