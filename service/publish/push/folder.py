"""A folder that gets a file for each notice, or keeps one for each event."""

from contextlib import suppress
from pathlib import Path

from service.files import write_atomically
from service.publish.push.notices import Notice


def write(folder: Path, file_name: str, notice: Notice, document: bytes, suffix: str) -> None:
    """A name without the notice's key holds the event's current solution, and goes with it. Its
    reader may look at neither status nor comments."""
    path = folder / notice.file_name(file_name, suffix)
    if "{key}" in file_name:
        write_atomically(path, document)
        return
    earlier = {folder / each.file_name(file_name, suffix) for each in notice.under_former_ids()}
    if notice.entry.standing.withdrawal:
        earlier.add(path)
    else:
        write_atomically(path, document)
        earlier.discard(path)
    for each in earlier:
        _remove_if_of(notice.entry.event_id, each)


def _remove_if_of(event_id: str, path: Path) -> None:
    """Another event or another program may have written there since. Every format holds at least
    the digest that ends our id."""
    with suppress(FileNotFoundError, NotADirectoryError):
        if event_id.rpartition("-")[2].encode() in path.read_bytes():
            path.unlink()
