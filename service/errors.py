"""The one kind of error that users are shown without a traceback."""

from collections.abc import Sequence


class InputError(Exception):
    """An argument, a file or a setting is wrong. The message names it, and what to do."""


def some_of(names: Sequence[str], separator: str = ", ", count: int = 5) -> str:
    """
    >>> some_of(["a", "b", "c"], count=2)
    'a, b and 1 more'
    """
    more = f" and {len(names) - count} more" * (len(names) > count)
    return separator.join(names[:count]) + more


class ConflictError(InputError):
    """What was asked for would undo or repeat something that the asker has not seen."""


class FieldError(InputError):
    """One value of a request is wrong. A form can mark its field."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(f"{field}: {cause}")
        self.field, self.cause = field, cause
