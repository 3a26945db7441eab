"""The options of the commands that take another catalog of mechanisms."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli import options
from service.cli.options import Config, Out

MomentUnit = Annotated[
    str | None, typer.Option(metavar="N-m|dyne-cm", help="For a table that does not state it.")
]
Axes = Annotated[
    str | None,
    typer.Option(metavar="ned|enu|nwu|use", help="Where x, y and z point, in a table with mxx."),
]
MagnitudeType = Annotated[
    str | None,
    typer.Option(metavar="TYPE", help="Of magnitudes that state none, as in psmeca -Sa."),
]
Psmeca = Annotated[
    str | None, typer.Option(metavar="a|c|m", help="The kind of psmeca. [default: from its rows]")
]


def compare(
    context: typer.Context,
    out: Out,
    references: Annotated[list[Path] | None, typer.Argument(metavar="[REFERENCE...]")] = None,
    results: options.Results = None,
    config: Config = None,
    start: options.Start = None,
    end: options.End = None,
    region: options.Region = None,
    near: options.Near = None,
    min_mw: options.MinMw = None,
    max_mw: options.MaxMw = None,
    wrong_angle: Annotated[
        float,
        typer.Option(metavar="DEG", min=0, max=120, help="Beyond this, a mechanism is wrong."),
    ] = 35,
    wrong_mw: Annotated[
        float, typer.Option(metavar="X", min=0, max=10, help="Beyond this, an Mw is wrong.")
    ] = 0.3,
    moment_unit: MomentUnit = None,
    axes: Axes = None,
    magnitude_type: MagnitudeType = None,
    psmeca: Psmeca = None,
) -> None:
    """Compare our solutions with a reviewed catalog, and write a table and a report. Without files,
    the mechanisms that came with the triggers or by import are the references."""
    from service.catalog.comparison.pairs import Tolerance
    from service.cli.commands.compare import compare_and_write
    from service.ingest.references.reference import Conventions

    compare_and_write(
        paths=references or [],
        conventions=Conventions(moment_unit, axes, magnitude_type, psmeca),
        results=results,
        config=config,
        selection=options.selection_in(context.params),
        tolerance=Tolerance(wrong_angle, wrong_mw),
        out=out,
    )


def import_(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")],
    config: Config = None,
    author: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of the solutions that name none.")
    ] = None,
    notify: Annotated[bool, typer.Option("--notify", help="Send notices to push targets.")] = False,
    overrule: Annotated[
        bool, typer.Option("--overrule", help="Also where an operator has decided otherwise.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would happen, and store nothing.")
    ] = False,
    moment_unit: MomentUnit = None,
    axes: Axes = None,
    magnitude_type: MagnitudeType = None,
    psmeca: Psmeca = None,
) -> None:
    """Store an old catalog, or a solution from another program, as reviewed and published. Exits 1
    if it lists solutions that it left out."""
    from service.catalog.importing import Wishes
    from service.cli.commands.import_catalog import import_files
    from service.ingest.references.reference import Conventions

    conventions = Conventions(moment_unit, axes, magnitude_type, psmeca)
    wishes = Wishes(author or "", notify=notify, overrule=overrule, is_dry_run=dry_run)
    raise typer.Exit(import_files(files, conventions, wishes, config))
