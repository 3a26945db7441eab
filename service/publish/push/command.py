"""A program that reads the document on standard input."""

import contextlib
import os
import signal
import subprocess
import tempfile
from collections.abc import Sequence

from service.publish.plain_text import one_line
from service.publish.push.notices import Notice, PushError


def run(command: Sequence[str], notice: Notice, document: bytes, timeout_s: float) -> None:
    """No shell is involved, and the command sees none of our own variables."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("QUAKETENSOR_")}
    environment |= {f"NOTICE_{name.upper()}": value for name, value in notice.fields.items()}
    with (
        tempfile.TemporaryFile() as output,
        subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=environment,
            start_new_session=True,
        ) as process,
    ):
        try:
            process.communicate(document, timeout_s)
        except subprocess.TimeoutExpired:
            # macOS refuses to signal a group whose members have all just died.
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            raise PushError(f"{command[0]} did not end within {timeout_s:g} s") from None
        if process.returncode:
            output.seek(max(output.seek(0, os.SEEK_END) - 200, 0))
            last_words = one_line(output.read().decode(errors="replace"))
            raise PushError(f"{command[0]} exited with {process.returncode}: {last_words}")
