"""CSV: a row for each event."""

import csv
import io
from collections.abc import Sequence

from service.publish.entries import Entry
from service.publish.flat_rows import COLUMNS, flat_row
from service.publish.plain_text import inert


def csv_text(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    output = io.StringIO()
    csv.writer(output).writerows([header, *([inert(value) for value in row] for row in rows)])
    return output.getvalue()


def csv_table(entries: Sequence[Entry]) -> str:
    return csv_text(COLUMNS, [list(flat_row(entry).values()) for entry in entries])
