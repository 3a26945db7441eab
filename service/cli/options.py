"""Options that several commands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from service.catalog.selection import Selection

Config = Annotated[
    Path | None,
    typer.Option("--config", "-c", envvar="QUAKETENSOR_CONFIG", metavar="FILE", help="Settings."),
]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write.")]
Results = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Read this folder of results, and not the database."),
]

Month = Annotated[str | None, typer.Option(metavar="YYYY-MM", help="Origin times in this month.")]
Start = Annotated[str | None, typer.Option(metavar="TIME", help="The earliest origin time.")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Origin times before this.")]
Region = Annotated[
    tuple[float, float, float, float] | None,
    typer.Option(metavar="WEST EAST SOUTH NORTH", help="Epicentres in this box, in degrees."),
]
Near = Annotated[
    tuple[float, float, float] | None,
    typer.Option(metavar="LAT LON KM", help="Epicentres within this distance of a place."),
]
Sequence = Annotated[
    str | None, typer.Option(metavar="EVENT_ID", help="The sequence that this event is part of.")
]
MinMw = Annotated[float | None, typer.Option(metavar="MW", help="The least Mw.")]
MaxMw = Annotated[float | None, typer.Option(metavar="MW", help="The greatest Mw.")]
MinDepth = Annotated[float | None, typer.Option(metavar="KM", help="Of the catalog's origin.")]
MaxDepth = Annotated[float | None, typer.Option(metavar="KM", help="Of the catalog's origin.")]
Grade = Annotated[str | None, typer.Option(metavar="LETTER", help="This grade or better.")]
Statuses = Annotated[
    list[str] | None,
    typer.Option(metavar="WORD", help="A state, or any; repeatable. [default: published]"),
]
Reviewed = Annotated[
    bool | None,
    typer.Option("--reviewed/--automatic", help="Only what was reviewed, or only the rest."),
]
WithoutMw = Annotated[bool, typer.Option("--without-mw", help="Also mechanisms that have no Mw.")]

_FIELDS = {
    "start": ("starttime",),
    "min_mw": ("minmagnitude",),
    "max_mw": ("maxmagnitude",),
    "min_depth": ("mindepth",),
    "max_depth": ("maxdepth",),
    "region": ("minlongitude", "maxlongitude", "minlatitude", "maxlatitude"),
    "near": ("latitude", "longitude", "maxradiuskm"),
    **{name: (name,) for name in ("month", "end", "sequence", "grade", "status")},
    **{name: (name,) for name in ("reviewed", "without_mw")},
}


def selection_in(options: Mapping[str, Any]) -> "Selection":
    """Return what a command's options select, from its `context.params`."""
    from service.catalog.selection import selection_of

    given: dict[str, object] = {}
    flags: dict[str, str] = {}
    for option, fields in _FIELDS.items():
        if (value := options.get(option)) not in (None, ()) and (value or option != "without_mw"):
            given.update(zip(fields, value if len(fields) > 1 else [value], strict=True))
            flags.update(dict.fromkeys(fields, f"--{option.replace('_', '-')}"))
    return selection_of(given, flags)
