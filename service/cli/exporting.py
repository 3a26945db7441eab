"""The options of the commands that write a selection of solutions."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli import options


def export(
    context: typer.Context,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="[default: standard output]")
    ] = None,
    format_: Annotated[
        str | None,
        typer.Option("--format", metavar="NAME", help="[default: by the file's suffix, or csv]"),
    ] = None,
    results: options.Results = None,
    month: options.Month = None,
    start: options.Start = None,
    end: options.End = None,
    region: options.Region = None,
    near: options.Near = None,
    sequence: options.Sequence = None,
    min_mw: options.MinMw = None,
    max_mw: options.MaxMw = None,
    min_depth: options.MinDepth = None,
    max_depth: options.MaxDepth = None,
    grade: options.Grade = None,
    status: options.Statuses = None,
    reviewed: options.Reviewed = None,
    without_mw: options.WithoutMw = False,
    config: options.Config = None,
) -> None:
    """Write the selected solutions in any format, the oldest first. No daemon needs to run."""
    from service.cli.commands.export import export_selection

    export_selection(options.selection_in(context.params), out, format_, results, config)


def bulletin(
    context: typer.Context,
    out: options.Out,
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="[default: from the selection]")
    ] = None,
    azimuth: Annotated[
        float | None,
        typer.Option(
            metavar="DEG", min=0, max=360, help="Of the cross-section. [default: the events' own]"
        ),
    ] = None,
    results: options.Results = None,
    month: options.Month = None,
    start: options.Start = None,
    end: options.End = None,
    region: options.Region = None,
    near: options.Near = None,
    sequence: options.Sequence = None,
    min_mw: options.MinMw = None,
    max_mw: options.MaxMw = None,
    min_depth: options.MinDepth = None,
    max_depth: options.MaxDepth = None,
    grade: options.Grade = None,
    status: options.Statuses = None,
    reviewed: options.Reviewed = None,
    without_mw: options.WithoutMw = False,
    config: options.Config = None,
) -> None:
    """Write the bulletin of a period or a sequence, as bulletin.html and bulletin.pdf."""
    from service.cli.commands.export import write_bulletin

    write_bulletin(options.selection_in(context.params), out, title, azimuth, results, config)
