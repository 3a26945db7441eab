"""The compare command."""

from pathlib import Path

from service.catalog.comparison.findings import Findings
from service.catalog.comparison.pairing import compared
from service.catalog.comparison.pairs import Tolerance
from service.catalog.selection import Selection
from service.catalog.sources import opened_catalog
from service.cli.terminal import required_settings, write_files
from service.config.loading import load_settings
from service.errors import InputError, some_of
from service.ingest.references.files import read_references
from service.ingest.references.reference import Conventions
from service.publish.formats.csv_table import csv_text
from service.web.comparison_report import comparison_report

TABLE_FILE, REPORT_FILE = "comparison.csv", "comparison.html"


def compare_and_write(
    paths: list[Path],
    conventions: Conventions,
    results: Path | None,
    config: Path | None,
    selection: Selection,
    tolerance: Tolerance,
    out: Path,
) -> None:
    for path in (path for path in paths if path.resolve() == (out / TABLE_FILE).resolve()):
        raise InputError(f"--out: the table would replace {path}")
    settings = load_settings(config) if results else required_settings(config)
    references = read_references(paths, conventions) if paths else None
    with opened_catalog(settings, results) as database:
        comparison = compared(database, references, selection, settings.triggers, tolerance)
    if not any(each.reference for each in comparison.pairs):
        raise InputError(_why_none(bool(paths), comparison.beyond_period))
    findings, rows = Findings.of(comparison), [each.row() for each in comparison.pairs]
    ours = results.resolve().name if results else f"the database of {settings.publisher.agency}"
    theirs = some_of([path.resolve().name for path in paths]) or "what came with the events"
    files = {
        TABLE_FILE: csv_text(list(rows[0]), [list(row.values()) for row in rows]),
        REPORT_FILE: comparison_report(findings, ours, theirs),
    }
    write_files(out, files)
    print("\n".join([*findings.sentences(), f"See {out / REPORT_FILE} and {out / TABLE_FILE}"]))


def _why_none(has_files: bool, beyond_period: int) -> str:
    if not has_files:
        return "no selected event came with another's mechanism; name a reviewed catalog's files"
    if beyond_period:
        return f"all {beyond_period} references are from before our first event or after our last"
    return "no reference lies within the selection"
