"""Reading text as people save it, and writing files that are never seen half done."""

import codecs
import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from service.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20

_ENDING_SIGNALS = signal.SIGTERM, signal.SIGHUP
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> bytes:
    try:
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(
                f"{path} has {size / 2**20:.0f} MiB; the limit is {max_bytes // 2**20}"
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_start(path: Path, size: int = 8192) -> bytes:
    """Enough of a file to tell its format."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def unicode_encoding(data: bytes) -> str | None:
    """The wide encoding that a byte-order mark, or a zero beside the first letter, shows."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def decode(data: bytes, source: str, errors: str = "strict") -> str:
    """Text with plain line ends and spaces. A legacy code page is refused, not guessed; where only
    numbers and codes matter, `errors="replace"` lets it pass in titles and comments."""
    try:
        text = data.decode(unicode_encoding(data) or "utf-8-sig", errors)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"{source}, line {line}: this is not UTF-8; save it as UTF-8") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
    return text.rstrip("\x1a").lstrip("\N{ZERO WIDTH NO-BREAK SPACE}")


def read_text(path: Path) -> str:
    return decode(read_bytes(path), str(path))


def write_atomically(path: Path, content: bytes | str | Iterable[bytes]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_ident()}.part")
    try:
        with draft.open("wb") as file:
            data = content.encode() if isinstance(content, str) else content
            file.writelines([data] if isinstance(data, bytes) else data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder that is removed even if SIGTERM or SIGHUP ends the process.

    A program that handles these signals itself leaves by the usual way, and is not disturbed.
    """
    with TemporaryDirectory(prefix="quaketensor-") as name:

        def remove_and_end(number: int, _: object) -> None:
            shutil.rmtree(name, ignore_errors=True)
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

        is_main = threading.current_thread() is threading.main_thread()
        fatal = [n for n in _ENDING_SIGNALS if is_main and signal.getsignal(n) == signal.SIG_DFL]
        for number in fatal:
            signal.signal(number, remove_and_end)
        try:
            yield Path(name)
        finally:
            for number in fatal:
                if signal.getsignal(number) is remove_and_end:
                    signal.signal(number, signal.SIG_DFL)
