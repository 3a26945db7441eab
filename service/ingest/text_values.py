"""Cells, numbers and times, as people type them and spreadsheets save them."""

import csv
import re

from service.clock import parse_time
from service.errors import InputError

SEPARATORS = "|;\t,"


def cells_of(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
    except csv.Error:
        return [line]


def number_of(text: str, name: str, source: str) -> float | None:
    try:
        plain = text.replace("\N{MINUS SIGN}", "-").replace(",", ".")
        return float(plain) if plain.strip() else None
    except ValueError:
        raise InputError(f"{source}: the {name} is {text!r}, which is not a number") from None


def time_of(text: str, source: str) -> float:
    plain = re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", text.strip())
    try:
        if re.search(r"\d[Tt ]\d\d:?\d\d:?\d\d", plain):  # spreadsheets drop the seconds
            return parse_time(plain)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{source}: {text!r} is not a time like 2020-01-31T12:00:00Z")
