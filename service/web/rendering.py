"""Pages from templates. Whatever is put into one is escaped."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from jinja2 import Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined
from jinja2.bccache import Bucket

from service import __version__
from service.clock import iso
from service.publish import arrival_rows
from service.publish.documents import Document, has_mw, has_useful_mw, is_imported
from service.publish.regions import region_name
from service.publish.station_rows import station_rows
from service.web.drawing import figures, plots, sections
from service.web.glossary import explained


class _CompiledTemplates(FileSystemBytecodeCache):
    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):  # a full or emptied folder only costs time
            super().dump_bytecode(bucket)


def keep_compiled_templates() -> None:
    """Keep them in a private temporary folder, since compiling takes longer than one report."""
    with suppress(OSError, RuntimeError):  # no private folder can be had
        _environment().bytecode_cache = _CompiledTemplates(pattern=f"quaketensor-{__version__}-%s")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("service.web"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals.update(
        figures=figures,
        plots=plots,
        sections=sections,
        software_version=__version__,
        disagreeing=arrival_rows.disagreeing,
        with_room_for_a_name=arrival_rows.with_room_for_a_name,
    )
    environment.tests.update(
        with_mw=has_mw,
        with_useful_mw=has_useful_mw,
        imported=is_imported,
        of_first_motions=arrival_rows.is_of_first_motions,
    )
    environment.filters.update(
        region=region_name, utc=_utc, duration=_duration, explained=explained
    )
    return environment


def _utc(time: float | str) -> str:
    return (time if isinstance(time, str) else iso(time))[:19].replace("T", " ")


def _duration(seconds: float) -> str:
    for unit, size_s in (("d", 86400), ("h", 3600), ("min", 60)):
        if abs(seconds) >= 2 * size_s:
            return f"{seconds / size_s:.{int(abs(seconds) < 10 * size_s)}f} {unit}"
    return f"{round(seconds)} s"


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(**context)


def result_context(result: Document, waveforms: Sequence[Document]) -> dict[str, Any]:
    return {
        "trigger": result["trigger"],
        "result": result,
        "stations": station_rows(result, waveforms),
        "arrivals": arrival_rows.arrival_rows(result),
    }


def report_page(result: Document, waveforms: Sequence[Document]) -> str:
    """The event page as one file, from the content of result.json."""
    return render("event.html", **result_context(result, waveforms))


def notebook_view(result: Document) -> str:
    """A fragment that needs no style sheet and no script, since notebooks remove both."""
    return render("notebook.html", result=result, trigger=result["trigger"])
