"""Writes the reference pages from the code: `make docs`. A test keeps them in step."""

import ast
import inspect
import json
import tempfile
import typing
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import typer.main
from prometheus_client import Metric
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from service.catalog.selection import OTHER_NAMES, Selection
from service.cli.main import app
from service.config.loading import section_type
from service.config.schema import MethodSettings, Settings
from service.daemon.core import Daemon
from service.pipeline.metrics import FAILURE_REASONS
from service.web.app import create_app
from solvers.settings import Section

FOLDER = Path(__file__).parent
MARK = "<!-- 'make docs' writes everything below from the code. -->"
_LONGEST_DEFAULT = 400


def _cell(text: str | None) -> str:
    return " ".join((text or "").split()).replace("|", "\\|")


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *([_cell(cell) for cell in row] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _default(section: type[BaseModel], name: str) -> str:
    field = section.model_fields[name]
    if field.is_required():
        return "required"
    value = None if field.default_factory else to_jsonable_python(field.default)
    text = json.dumps(value)
    if len(text) > _LONGEST_DEFAULT:
        return "see [methods](methods.md)"
    return "" if value in (None, [], {}) else f"`{text}`"


def _meanings(section: type[BaseModel]) -> dict[str, str]:
    """The docstring under each setting. The product does not read them, to start sooner."""
    written = (each for each in section.__mro__[::-1] if issubclass(each, Section))
    sources = (inspect.getsource(each) for each in written if each is not MethodSettings)
    return {
        setting.target.id: text.value.value
        for source in sources
        for setting, text in pairwise(ast.parse(source).body[0].body)
        if isinstance(setting, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


def _sections(section: type[BaseModel], path: str, title: str, seen: set[type]) -> Iterator[str]:
    rows, children, meanings = [], [], _meanings(section)
    for name, field in section.model_fields.items():
        child, inner = section_type(field.annotation), f"{path}.{name}".lstrip(".")
        if name in meanings or not child:
            rows.append([f"`{name}`", _default(section, name), meanings.get(name, "")])
        if child:
            forms = {tuple: f"[[{inner}]]", dict: f'[{inner}."NAME"]'}
            children.append(
                (child, inner, forms.get(typing.get_origin(field.annotation), f"[{inner}]"))
            )
    if rows:
        yield f"### {title}\n\n{_table(['Setting', 'Default', 'Meaning'], rows)}"
    for child, inner, form in children:
        if child not in seen:
            seen.add(child)
            yield from _sections(child, inner, f"`{form}`", seen)


def settings_reference() -> str:
    return "\n".join(_sections(Settings, "", "Top level", set()))


def _commands(command: typing.Any, name: str) -> Iterator[str]:
    if hasattr(command, "commands"):
        for key, child in command.commands.items():
            yield from _commands(child, f"{name} {key}")
        return
    arguments = [
        p.metavar or p.name.upper() for p in command.params if p.param_type_name == "argument"
    ]
    rows = [
        [f"`{' '.join([' / '.join(p.opts + p.secondary_opts), p.metavar or '']).strip()}`", p.help]
        for p in command.params
        if p.param_type_name == "option"
    ]
    heading = f"### `{' '.join([name, *arguments])}`\n\n{_cell(command.help)}\n"
    yield f"{heading}\n{_table(['Option', 'Meaning'], rows)}"


def commands_reference() -> str:
    return "\n".join(_commands(typer.main.get_command(app), "quaketensor"))


def metric_families() -> list[tuple[Metric, tuple[str, ...]]]:
    """With their labels, from a daemon that runs for a moment with nothing to connect to."""
    with tempfile.TemporaryDirectory() as folder:
        tree = {"data_dir": folder, "cache_dir": folder, "web": {"listen": "127.0.0.1:0"}}
        with Daemon(Settings.model_validate(tree)) as daemon:
            counted = [each for each in vars(daemon.metrics).values() if hasattr(each, "labels")]
            families = [
                (family, each._labelnames) for each in counted for family in each.describe()
            ]
            return families + [(family, family._labelnames) for family in daemon.status.collect()]


def metrics_reference() -> str:
    rows = [
        [
            f"`{f.name}{'_total' * (f.type == 'counter')}`",
            f.type,
            ", ".join(labels),
            f.documentation,
        ]
        for f, labels in metric_families()
    ]
    reasons = ", ".join(f"`{reason}`" for reason in FAILURE_REASONS)
    table = _table(["Metric", "Type", "Labels", "Meaning"], sorted(rows))
    return f"{table}\nThe reasons of `quaketensor_failures_total` are {reasons}.\n"


def described_routes() -> Iterator[tuple[str, str, list[str], str]]:
    """The verb, the path, the names that it takes, and the meaning of each."""
    description = create_app(None).openapi()
    for path, methods in description["paths"].items():
        for method, route in methods.items():
            names = [each["name"] for each in route.get("parameters", ()) if each["in"] == "query"]
            if body := route.get("requestBody"):
                model = body["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
                names += description["components"]["schemas"][model]["properties"]
            yield method.upper(), path, names, route["description"]


def api_reference() -> str:
    rows, filters = [], {*Selection.model_fields, *OTHER_NAMES}
    for verb, path, names, meaning in described_routes():
        takes = [f"`{name}`" for name in names]
        if set(Selection.model_fields) <= set(names):
            own = (f"`{name}`" for name in names if name not in filters)
            takes = ["[the filters](catalog.md#filters)", *own]
        rows.append([f"`{verb} {path}`", ", ".join(takes), meaning])
    return _table(["Route", "Takes", "Meaning"], rows)


def filters_reference() -> str:
    rows = []
    for name, field in Selection.model_fields.items():
        others = (f"`{other}`" for other, own in OTHER_NAMES.items() if own == name)
        rows.append([f"`{name}`", ", ".join(others), field.description])
    return _table(["Filter", "Also called", "Meaning"], rows)


def planning_reference() -> str:
    rows = []
    for rule in Settings().plan.rules:
        conditions = (
            rule.stage and f"stage `{rule.stage}`",
            rule.reach_km and "{:g} to {:g} km to fill in".format(*rule.reach_km),
            rule.max_distance_over_depth and f"within {rule.max_distance_over_depth:g} depths",
            rule.unless_chosen and f"unless `{rule.unless_chosen}` is chosen",
            rule.accelerometers_last and "accelerometers last",
        )
        ranges = rule.magnitude, rule.distance_km, (rule.min_stations, rule.max_stations)
        rows.append(
            [
                f"`{rule.method}`",
                *(f"{low:g} to {high:g}" for low, high in ranges),
                "; ".join(each for each in conditions if each),
            ]
        )
    return _table(["Method", "Magnitude", "Distance, km", "Stations", "Also"], rows)


PAGES = {
    "methods.md": planning_reference,
    "configuration.md": settings_reference,
    "commands.md": commands_reference,
    "metrics.md": metrics_reference,
    "catalog.md": filters_reference,
    "api.md": api_reference,
}


def expected_page(name: str) -> str:
    introduction = (FOLDER / name).read_text().partition(MARK)[0]
    return f"{introduction}{MARK}\n\n{PAGES[name]()}"


if __name__ == "__main__":
    for page in PAGES:
        (FOLDER / page).write_text(expected_page(page))
