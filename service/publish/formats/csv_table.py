"""CSV: a row for each event."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

from service.publish.entries import Entry
from service.publish.flat_rows import COLUMNS, flat_row
from service.publish.plain_text import inert


def csv_text(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    return _lines([header, *rows])


def csv_table(entries: Iterable[Entry]) -> Iterator[str]:
    yield _lines([COLUMNS])
    for entry in entries:
        yield _lines([flat_row(entry).values()])


def _lines(rows: Iterable[Iterable[object]]) -> str:
    output = io.StringIO()
    csv.writer(output).writerows(map(inert, row) for row in rows)
    return output.getvalue()
