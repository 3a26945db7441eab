"""gzip, bzip2, zip and tar, unpacked within limits and under names of our own."""

import bz2
import gzip
import io
import logging
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO

from service.errors import InputError
from service.files import MAX_TEXT_BYTES, read_start

log = logging.getLogger(__name__)

MAX_UNPACKED_BYTES = 5 * 2**30
MAX_MEMBERS = 100_000

# Records pack to a third, and StationXML to a hundredth. Only a filler packs better.
_MAX_RATIO, _ANY_RATIO_BYTES = 500, 2**28
_DEEPEST = 4  # as in a zip of gzipped tars
_CHUNK_BYTES = 2**20
_COMPRESSED = re.compile(rb"\x1f\x8b\x08|BZh[1-9]1AY&SY")
_SUFFIX = re.compile(r"\.(gz|bz2)$", re.IGNORECASE)
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, tarfile.TarError, RuntimeError)


def is_packed(start: bytes) -> bool:
    """Judged by the start of a file."""
    is_archive = start.startswith(b"PK\x03\x04") or start[257:262] == b"ustar"
    return is_archive or bool(_COMPRESSED.match(start))


def _opened(file: IO[bytes], start: bytes) -> io.BufferedIOBase:
    return bz2.BZ2File(file) if start.startswith(b"BZh") else gzip.GzipFile(fileobj=file)


def decompressed(data: bytes, source: str, max_bytes: int) -> bytes:
    """The content of one gzip or bzip2 file; any other data as they are."""
    if not _COMPRESSED.match(data):
        return data
    try:
        content = _opened(io.BytesIO(data), data).read(max_bytes + 1)
    except _DAMAGE as error:
        raise InputError(f"{source} cannot be unpacked: {error}") from None
    if len(content) > max_bytes:
        raise InputError(
            f"{source} unpacks to more than {max_bytes // 2**20} MiB, which is the limit"
        )
    return content


@dataclass
class Unpacker:
    """Its limits hold for all that it unpacks into `scratch`. A file too large to be text is only
    unpacked if `is_wanted` says so of its start."""

    scratch: Path
    is_wanted: Callable[[bytes], bool] = lambda start: True
    _origins: dict[Path, str] = field(default_factory=dict)
    _depths: dict[Path, int] = field(default_factory=dict)
    _bytes: int = 0
    _packed_bytes: int = 0
    _members: int = 0

    def name_of(self, path: Path) -> str:
        """What a user would call a file: an unpacked one goes by its archive."""
        for folder in path.parents:
            if folder in self._origins:
                origin, inside = self._origins[folder], path.relative_to(folder).as_posix()
                return origin if _plain_name(origin) == inside else f"{origin}/{inside}"
        return str(path)

    def unpack(self, path: Path) -> Path:
        """A new folder with its content. Of a damaged one, what could be read, with a warning."""
        source, folder = self.name_of(path), self.scratch / str(len(self._origins))
        depth = next((self._depths[each] for each in path.parents if each in self._depths), 0)
        if depth >= _DEEPEST:
            raise InputError(f"{source} is packed more than {_DEEPEST} times over")
        self._origins[folder], self._depths[folder] = source, depth + 1
        self._packed_bytes += 0 if depth else path.stat().st_size
        folder.mkdir(parents=True)
        try:
            for name, content in _members(path, source):
                self._write(folder, name, content, source)
        except _DAMAGE as error:
            log.warning("%s is damaged, and only unpacked up to there: %s", source, error)
        return folder

    def _write(
        self, folder: Path, name: str, content: IO[bytes] | io.BufferedIOBase, source: str
    ) -> None:
        parts = [
            part for part in PurePosixPath(name.replace("\\", "/")).parts if part not in ("/", "..")
        ]
        self._members += 1
        if self._members > MAX_MEMBERS:
            raise InputError(f"{source} holds more than {MAX_MEMBERS} files, which is the limit")
        target = folder.joinpath(*parts)
        target.parent.mkdir(parents=True, exist_ok=True)
        is_judged = False
        with target.open("wb") as file:
            while chunk := content.read1(_CHUNK_BYTES):  # type: ignore[union-attr]
                self._count(file.write(chunk), source)
                if file.tell() > MAX_TEXT_BYTES and not is_judged:
                    is_judged, start = True, read_start(target)
                    if not (is_packed(start) or self.is_wanted(start)):
                        log.warning(
                            "ignoring %s: it is large, and starts like nothing that we read",
                            self.name_of(target),
                        )
                        target.unlink()
                        return

    def _count(self, size_bytes: int, source: str) -> None:
        self._bytes += size_bytes
        if self._bytes > MAX_UNPACKED_BYTES:
            limit_mib = MAX_UNPACKED_BYTES // 2**20
            raise InputError(f"{source} unpacks to more than {limit_mib} MiB, which is the limit")
        if self._bytes > max(_ANY_RATIO_BYTES, _MAX_RATIO * self._packed_bytes):
            raise InputError(
                f"{source} unpacks to more than {_MAX_RATIO} times its size, as no records or "
                "metadata do; if it is sound, unpack it yourself"
            )


def _plain_name(source: str) -> str:
    return _SUFFIX.sub("", PurePosixPath(source).name)


def _members(path: Path, source: str) -> Iterator[tuple[str, IO[bytes] | io.BufferedIOBase]]:
    """Only regular files: links and devices are never made."""
    start = read_start(path)
    with path.open("rb") as file:
        if _COMPRESSED.match(start):
            yield _plain_name(source), _opened(file, start)
        elif start.startswith(b"PK"):
            with zipfile.ZipFile(file) as zipped:
                yield from (
                    (i.filename, zipped.open(i)) for i in zipped.infolist() if not i.is_dir()
                )
        else:
            with tarfile.open(fileobj=file, mode="r:") as tar:
                for member in tar:
                    if member.isfile() and (content := tar.extractfile(member)):
                        yield member.name, content
