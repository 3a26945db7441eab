"""Pages from templates. Whatever is put into one is escaped."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from service import __version__
from service.clock import iso
from service.publish.documents import Document
from service.web import figures


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("service.web"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(figures=figures, software_version=__version__)
    environment.filters["utc"] = _utc
    return environment


def _utc(time: float | str) -> str:
    return (time if isinstance(time, str) else iso(time))[:19].replace("T", " ")


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(**context)


def traces_by_station(result: Document, waveforms: Sequence[Document]) -> list[list[Document]]:
    stations = defaultdict(list)
    for trace, samples in zip(result.get("traces", ()), waveforms, strict=True):
        stations[trace["station"]].append(trace | samples)
    return list(stations.values())


def report_page(result: Document, waveforms: Sequence[Document]) -> str:
    """The event page as one file, from the content of result.json."""
    return render(
        "event.html",
        event=None,
        trigger=result["trigger"],
        result=result,
        stations=traces_by_station(result, waveforms),
        decisions=result["plan"],
    )
