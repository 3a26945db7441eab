"""The one kind of error that users are shown without a traceback."""


class InputError(Exception):
    """Something that the user gave us is wrong. The message names it, and what to do."""
