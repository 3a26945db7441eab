"""What today's code offers to other programs, as pairs of a subject and a name."""

import csv
import importlib.util
import inspect
import json
import shutil
import textwrap
import typing
from collections import defaultdict

import typer.main
from lxml import etree
from prometheus_client.parser import text_string_to_metric_families

from docs.reference import described_routes, metric_families
from service.cli.main import app
from service.config.loading import section_type
from service.config.schema import Settings
from service.store.tables import JobState, Status
from solvers.records.channel import Reason
from tests.promises.contents import parsed
from tests.promises.installation import FOLDER, SUFFIXES, Installation, unpack
from tests.support.helpers import get, quaketensor, wait_until

_NAMED_BY_USERS = ("station", "server", "catalog", "target", "channel", "version", "le")
_SHORT_QUERIES = (
    "start=2020-01-01&end=2030-01-01&minmag=0&maxmag=10&magtype=Mw",
    "minlat=-90&maxlat=90&minlon=-180&maxlon=180",
    "lat=0&lon=0",
)
_METHOD_PARTS = ("details", "settings", "models", "other_solutions")


def as_text(pairs):
    """A subject's names share its lines."""
    names = defaultdict(set)
    for subject, name in pairs:
        names[subject].add(name)
    return "".join(
        f"{subject}: {line}\n"
        for subject in sorted(names)
        for line in textwrap.wrap(
            " ".join(sorted(names[subject])), 160, break_on_hyphens=False, break_long_words=False
        )
    )


def promised(release):
    lines = (FOLDER / release / "interface.txt").read_text().splitlines()
    rows = (line.split(": ") for line in lines if not line.startswith("#"))
    return {(subject, name) for subject, names in rows for name in names.split()}


def broken(promises, offers):
    """What is gone, and what a command that was offered has come to require."""
    kept = offers | {(subject, name.partition("=")[0]) for subject, name in offers}
    commands = {subject.removeprefix("command ") for subject, _ in promises}
    gone = {pair for pair in promises - kept if not pair[0].startswith("required by ")}
    demanded = {
        (subject, name)
        for subject, name in offers - promises
        if subject.startswith("required by ") and subject.removeprefix("required by ") in commands
    }
    return sorted(f"{subject}: {name}" for subject, name in gone | demanded)


def commands(command=None, name="quaketensor"):
    """An option's suffix counts its values, with * if it may be repeated."""
    command = command or typer.main.get_command(app)
    yield f"command {name}", "--help"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for parameter in command.params:
        if parameter in arguments:
            spellings = [f"argument{arguments.index(parameter) + 1}"]
            values = "=many" if parameter.nargs < 0 else ""
        else:
            spellings = parameter.opts + parameter.secondary_opts
            values = "" if parameter.is_flag else f"={parameter.nargs}{'*' * parameter.multiple}"
        yield from ((f"command {name}", spelling + values) for spelling in spellings)
        if parameter.envvar:
            yield f"command {name}", f"${parameter.envvar}"
        if parameter.required:
            yield f"required by {name}", spellings[0]
    for key, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{name} {key}")


def _choices(annotation):
    parts = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Literal:
        return parts
    return [choice for part in parts for choice in _choices(part)]


def settings(section=Settings, path="settings"):
    for name, field in section.model_fields.items():
        yield path, name
        yield from ((f"{path}.{name}", choice) for choice in _choices(field.annotation))
        if child := section_type(field.annotation):
            yield from settings(child, f"{path}.{name}")


def routes():
    for verb, path, names, _ in described_routes():
        yield f"routes {verb}", path
        yield from ((f"route {verb} {path}", name) for name in names)


def metrics():
    for family, labels in metric_families():
        # A label more would break a query as surely as one less.
        yield f"metrics {family.type}", f"{family.name}{{{','.join(sorted(labels))}}}"


def words():
    """Values that programs branch on."""
    yield from (("reasons of exclusion", reason.value) for reason in Reason)
    yield from (("statuses of events", status.value) for status in Status)
    yield from (("states of jobs", state.value) for state in JobState)


def python():
    if importlib.util.find_spec("quaketensor") is None:
        return
    package = importlib.import_module("quaketensor")
    for name in package.__all__:
        yield "python", name
        yield from _members(f"python {name}", getattr(package, name))


def _members(subject, value):
    if inspect.isclass(value) and not issubclass(value, Exception):
        for name in {*vars(value), *inspect.get_annotations(value)}:
            if not name.startswith("_"):
                yield subject, name
                yield from _members(f"{subject}.{name}", getattr(value, name, None))
    elif inspect.isroutine(value):
        for position, each in enumerate(inspect.signature(value).parameters.values()):
            yield subject, each.name + ("" if each.kind is each.KEYWORD_ONLY else f"={position}")


def declared():
    return {*commands(), *settings(), *routes(), *metrics(), *words(), *python()}


def fields(subject, value):
    """With the type of each that is not null. What depends on the method is listed under it."""
    if isinstance(value, list):
        for item in value:
            yield from fields(subject, item)
    for name, item in value.items() if isinstance(value, dict) else ():
        kinds = {bool: "bool", int: "number", float: "number", str: "text", list: "list"}
        yield subject, name if item is None else f"{name}={kinds.get(type(item), 'object')}"
        if name not in _METHOD_PARTS:
            yield from fields(f"{subject}.{name}", item)


def elements(subject, content):
    for element in etree.fromstring(content).iter("{*}*"):
        name = etree.QName(element).localname
        if (parent := element.getparent()) is not None and name != "value":
            yield subject, f"{etree.QName(parent).localname}/{name}"


def _files(subject, folder):
    return [(f"files of {subject}", path.name) for path in folder.iterdir()]


def _columns(subject, path):
    with path.open() as file:
        return [(subject, f"{name}={n}") for n, name in enumerate(next(csv.reader(file)))]


def _exit(case, done):
    return f"exit code {done.returncode}", case


def written(bundles, folder):
    """Of the commands that need no daemon. `bundles` are the scenario's folders by regime."""

    def run(case, *arguments):
        return _exit(case, quaketensor(*arguments, cwd=folder))

    # Another method may be preferred to near-source, and the files show only the preferred one.
    for regime, *options in (*zip(bundles), ("near-source", "--method", "near-source")):
        yield run(f"solve/{regime}", "solve", bundles[regime], "--out", regime, *options)
        yield from _files("solve", folder / regime)
        yield from elements("solution.xml", (folder / regime / "solution.xml").read_bytes())
        result = json.loads((folder / regime / "result.json").read_text())
        yield from fields("result", result)
        for each in (result, *result["other_solutions"]):
            yield from ((f"details of {each['method']}", key) for key in each.get("details", ()))
    near = shutil.copytree(bundles["near-source"], folder / "many" / "near")
    yield run("solve/declined", "solve", near, "--out", "declined", "--exclude", "*.*")
    yield from _files("a declined solve", folder / "declined")
    declined = json.loads((folder / "declined" / "result.json").read_text())
    yield from fields("declined result", declined | {"trigger": {}, "plan": []})
    yield run("solve/no-bundle", "solve", "absent", "--out", "absent")
    yield run("solve/unknown-option", "solve", near, "--out", "absent", "--absent")
    yield run("reprocess/solved", "reprocess", "many", "--out", "all")
    yield from _columns("summary.csv", folder / "all" / "summary.csv")
    (folder / "many" / "empty").mkdir()
    yield run("reprocess/one-failed", "reprocess", "many", "--out", "all")
    yield run("replay", "replay", near, "--exit", "--listen", "127.0.0.1:0")
    yield run("modes", "modes", "--max-mhz", 1, "--csv", "modes.csv")
    yield from _columns("modes.csv", folder / "modes.csv")
    yield run("run/no-settings", "run")
    yield run("init", "init", "--out", "written.toml")
    yield run("init/file-exists", "init", "--out", "written.toml")
    (folder / "sourceless.toml").write_text("")
    yield run("check/problem", "check", "--config", "sourceless.toml")
    yield run("version", "--version")


def served(installation):
    """Of a daemon. Solutions are read from one that today's code has made, not from stored ones."""

    def run(case, *arguments):
        return _exit(case, installation.command(*arguments))

    installation.environment["QUAKETENSOR_LOG__FORMAT"] = "json"
    yield run("db-upgrade", "db", "upgrade")
    installation.stand_by()
    yield from fields("log", json.loads(installation.daemon.lines[-1]))
    for name in ("jobs", "outbox", "channels", "streams"):
        yield from fields(f"/api/{name}", installation.answer(f"/api/{name}"))
    (job,) = installation.answer("/api/jobs")
    installation.take_over()
    yield from _reviewed(installation, job["event_id"], run)
    yield from _pushed(installation)
    for family in text_string_to_metric_families(installation.answer("/metrics")):
        if not family.name.endswith("_created"):
            yield "scraped", family.name.removeprefix("quaketensor_")
        for label, value in (pair for sample in family.samples for pair in sample.labels.items()):
            if label not in _NAMED_BY_USERS and "excluded" not in family.name:
                yield f"label {label}", value
    yield run("check", "check")
    yield run("fetch", "fetch", job["event_id"], "--out", "fetched")
    yield from _files("fetch", installation.folder / "fetched")
    installation.daemon.process.terminate()
    yield f"exit code {installation.daemon.process.wait(60)}", "run/terminated"


def _reviewed(installation, event_id, run):
    page = f"/events/{event_id}"
    version = installation.answer(f"/api{page}")["versions"][-1]["version"]
    for action in ("prefer", "reject", "release", "confirm"):
        chosen = [] if action == "release" else ["--version", version]
        yield run(f"review-{action}", "review", action, event_id, *chosen)
    yield run("review-show", "review", "show", event_id)
    yield run("review-show/no-event", "review", "show", "absent")
    yield run("review-solve", "review", "solve", event_id)
    yield run("review-solve/declined", "review", "solve", event_id, "--band", 30, 40)
    event, listing = installation.answer(f"/api{page}"), installation.answer("/api/events")
    yield from fields("/api/events", listing | {"events": []})
    yield from fields("/api/events.events", listing["events"][0] | {"solution": {}, "trigger": {}})
    yield from fields("/api/event", event | {"versions": []})
    yield from fields("/api/event.versions", event["versions"][-1] | {"solution": {}})
    solution = installation.answer(f"/api{page}/solutions/{version}")
    yield from (pair for pair in fields("/api/solution", solution) if "." not in pair[0])
    yield from fields("error", get(f"{installation.url}/api/events/absent").json())
    yield from fields("geojson", installation.answer(f"{page}/solution.geojson"))
    (row,) = parsed(installation.answer(f"{page}/solution.csv"), "csv")
    yield from (("csv", f"{name}={n}") for n, name in enumerate(row))
    yield from elements("atom", installation.answer("/feeds/atom.xml").encode())
    service = "/fdsnws/event/1"
    description = etree.fromstring(installation.answer(f"{service}/application.wadl").encode())
    yield from ((f"route GET {service}/query", p.get("name")) for p in description.iter("{*}param"))
    addresses = ["/", "/network", "/sign-in", "/api/openapi.json", "/events/{id}"]
    addresses += ["/events/{id}/report.html", f"{service}/query?format=text"]
    addresses += [f"{service}/{name}" for name in ("version", "catalogs", "contributors")]
    addresses += [f"{service}/query?{query}" for query in _SHORT_QUERIES]
    addresses += [f"/feeds/events.{suffix}" for suffix in SUFFIXES]
    for address in addresses:
        response = get(installation.url + address.format(id=event_id))
        kind = response.headers["Content-Type"].partition(";")[0]
        yield f"answers {response.status_code} {kind}", address


def _pushed(installation):
    wait_until(lambda: not installation.answer("/api/outbox"))
    for headers, _ in installation.receiver.requests:
        yield from (("webhook", name) for name in headers if name.startswith("Quaketensor-"))
        yield "notice kinds", headers["Quaketensor-Kind"]
    for path in (installation.folder / "published").iterdir():
        _, sequence, kind, suffix = path.name.split(".")
        yield "pushed files", f"EVENT.{'N' * len(sequence)}.{kind}.{suffix}"


def offered(release, bundles, scratch):
    """All of it, with the daemon running on that release's data."""
    (scratch / "work").mkdir(parents=True)
    with Installation(unpack(release, scratch / "stored")) as installation:
        return {*declared(), *written(bundles, scratch / "work"), *served(installation)}
