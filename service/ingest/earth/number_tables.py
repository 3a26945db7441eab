"""Tables of numbers as people type them and spreadsheets save them."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|//|(?<!\w)!")  # but not a spreadsheet's #VALUE!
_PLAIN_SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "'": None})


@dataclass(frozen=True)
class Row:
    line: int
    values: tuple[float, ...]


@dataclass(frozen=True)
class NumberTable:
    """`preamble` holds the lines above the first row: titles, comments and column names."""

    preamble: tuple[str, ...]
    rows: tuple[Row, ...]


def parse_numbers(
    text: str,
    max_rows: int,
    labels: Collection[str] = (),
    unwanted: Callable[[str], Collection[int]] = lambda line: (),
) -> NumberTable:
    """Raises ValueError with the line and the cause. A line that is one of `labels` is skipped,
    and so are the columns that `unwanted` finds in a line of the preamble.

    >>> parse_numbers("My crust\\nh;vp\\n\\n2,5;6\\n;\\n", 9).rows
    (Row(line=4, values=(2.5, 6.0)),)
    """
    preamble: list[str] = []
    rows: list[Row] = []
    decimal_marks: dict[str, int] = {}
    skipped: Collection[int] = ()
    for number, line in enumerate(text.translate(_PLAIN_SIGNS).split("\n"), start=1):
        cells = cells_of(_COMMENT.split(line)[0])
        cells = [cell for index, cell in enumerate(cells) if index not in skipped]
        numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
        is_blank = not cells or (len(cells) == 1 and cells[0].lower() in labels)
        if is_blank or (not rows and _is_title(cells) and _is_title(line.split(","))):
            if not rows:
                preamble.append(line)
                skipped = unwanted(line) or skipped
        elif not all(numeric):
            cell = cells[numeric.index(False)]
            found = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
            raise ValueError(f"line {number}: {found}")
        else:
            decimal_marks |= {mark: number for mark in ".," if any(mark in c for c in cells)}
            if len(decimal_marks) > 1:
                raise ValueError(
                    f"line {number}: numbers hold both points and commas; "
                    "use one decimal mark and no thousands separator"
                )
            values = tuple(float(cell.replace(",", ".")) for cell in cells)
            if not all(map(math.isfinite, values)):
                raise ValueError(f"line {number}: a number is too large")
            rows.append(Row(number, values))
            if len(rows) > max_rows:
                raise ValueError(f"line {number}: the limit is {max_rows} rows")
    return NumberTable(tuple(preamble), tuple(rows))


def _is_title(cells: list[str]) -> bool:
    """A first row with one damaged cell must not pass for a title."""
    return sum(bool(_NUMBER.fullmatch(cell.strip())) for cell in cells) < max(len(cells) / 2, 2)


def cells_of(line: str) -> list[str]:
    """Split at the separator that the line shows. A comma is one only where nothing else is.

    >>> cells_of("0,5 3,6 2"), cells_of("0.5, 3.6, 2,"), cells_of('"0,5","3,6",2')
    (['0,5', '3,6', '2'], ['0.5', '3.6', '2'], ['0,5', '3,6', '2'])
    """
    line = line.strip()
    if separator := next((mark for mark in ";|" if mark in line), None):
        cells = line.split(separator)
    elif "," in line and (re.search(r',[\s,"]|[\s"],|^,|,$|[^\d\s],', line) or not _spaced(line)):
        cells = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    else:
        cells = re.sub(r"\s+(?=[(\[])", "", line).split()
    cells = [cell.strip().strip('"').strip() for cell in cells]
    filled = [index for index, cell in enumerate(cells) if cell]
    return cells[filled[0] : filled[-1] + 1] if filled else []


def _spaced(line: str) -> bool:
    return len(line.split()) > 1
