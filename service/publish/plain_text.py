"""Others' text, made safe for a line or a cell."""

from service.xml import xml_text


def one_line(text: str) -> str:
    return " ".join(xml_text(text).split())


def inert(value: object) -> object:
    """A spreadsheet would take text that starts like a formula for one."""
    if not isinstance(value, str):
        return value
    text = one_line(value)
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
