"""Stored solutions as an ObsPy catalog, and as rows."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import obspy

from quaketensor._calls import PathLike, quietly, settings_of
from service.catalog.reading import selected_entries
from service.catalog.selection import selection_of
from service.catalog.sources import opened_catalog
from service.config.schema import Settings
from service.errors import InputError
from service.publish.entries import Entry
from service.publish.flat_rows import flat_row
from service.publish.formats.registry import FORMATS


def read_catalog(
    results: PathLike | None = None,
    *,
    settings: PathLike | Mapping[str, Any] | None = None,
    **filters: object,
) -> obspy.Catalog:
    """Return the solutions in a folder of `results`, or else in the database that the `settings` name.

    The `filters` are those of the export, such as `starttime`, `minmagnitude`, `grade` or
    `status`. Without a `status`, only published solutions are read. The oldest comes first.
    """
    own = settings_of(settings)
    with _entries(results, own, filters, with_quakeml=True) as entries:
        quakeml = FORMATS["quakeml"].write(entries, own.publisher)
        return obspy.read_events(io.BytesIO(quakeml), format="QUAKEML")


def read_rows(
    results: PathLike | None = None,
    *,
    settings: PathLike | Mapping[str, Any] | None = None,
    **filters: object,
) -> list[dict[str, Any]]:
    """Return the same solutions as `read_catalog`, each with the columns of the CSV export.
    `pandas.DataFrame` takes the list as it is."""
    with _entries(results, settings_of(settings), filters, with_quakeml=False) as entries:
        return list(map(flat_row, entries))


@contextmanager
def _entries(
    results: PathLike | None, settings: Settings, filters: dict[str, object], with_quakeml: bool
) -> Iterator[Iterator[Entry]]:
    try:
        folder = None if results is None else Path(results)
    except TypeError:
        raise InputError(f"results: expected a folder, not {type(results).__name__}") from None
    selection = selection_of(filters)
    with quietly(), opened_catalog(settings, folder) as database:
        yield selected_entries(database, selection, with_quakeml)
