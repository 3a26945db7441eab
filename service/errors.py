"""The one kind of error that users are shown without a traceback."""


class InputError(Exception):
    """An argument, a file or a setting is wrong. The message names it, and what to do."""
