"""The four tables of CRUST1.0, which users get from its authors: we ship none of it."""

import hashlib
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath

import numpy as np

from service.errors import InputError
from service.files import decode, read_bytes
from solvers.arrays import Array
from solvers.earth.global_crust import SHAPE, GlobalCrust
from solvers.greens.cache import ArrayCache

NAME = "CRUST1.0"
CREDIT = "Laske, Masters, Ma and Pasyanos (2013)"
URL = "https://igppweb.ucsd.edu/~gabi/crust1/crust1.0.tar.gz"
TABLES = ("crust1.bnds", "crust1.vp", "crust1.vs", "crust1.rho")
MAX_BYTES = 32 * 2**20

_PUBLISHED_DIGEST = "8e6276dc63bf1adca3c07084e6f4f93f4ebee6b79595e7f83fcd9138dbbed2fc"
_RANGES = ((-100, 10), (0, 10), (0, 6), (0, 4))
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, OSError)


def _find(folder: Path, table: str) -> Path | None:
    return next((path for path in (folder / table, folder / f"{table}.xz") if path.is_file()), None)


def is_in(folder: Path) -> bool:
    return any(_find(folder, table) for table in TABLES)


def load_crust1(folder: Path, cache_dir: Path) -> GlobalCrust:
    paths = _paths(folder)
    stamps = tuple((path.stat().st_size, path.stat().st_mtime_ns) for path in paths)
    return _loaded(paths, stamps, cache_dir)


def _paths(folder: Path) -> tuple[Path, ...]:
    paths = {table: _find(folder, table) for table in TABLES}
    if missing := [table for table, path in paths.items() if path is None]:
        raise InputError(
            f"{folder} lacks {', '.join(missing)} of {NAME}; run 'quaketensor earth install'"
        )
    return tuple(filter(None, paths.values()))


@lru_cache(maxsize=1)
def _loaded(paths: tuple[Path, ...], stamps: object, cache_dir: Path) -> GlobalCrust:
    """Parsing takes longer than a small inversion, so its result is cached."""
    files = {str(path): read_bytes(path, MAX_BYTES) for path in paths}
    key = np.frombuffer(hashlib.sha256(b"".join(files.values())).digest(), np.uint8)
    arrays = ArrayCache(cache_dir).get("crust1-1", [key], lambda: {"tables": parse_tables(files)})
    return GlobalCrust(NAME, CREDIT, arrays["tables"])


def files_in_folder(folder: Path) -> dict[str, bytes]:
    """Also from the one folder inside it that an archive may have left."""
    inner = [] if is_in(folder) else [each for each in folder.iterdir() if is_in(each)]
    paths = _paths(inner[0] if len(inner) == 1 else folder)
    return {str(path): read_bytes(path, MAX_BYTES) for path in paths}


def files_in_archive(content: bytes, source: str) -> dict[str, bytes]:
    """From tar, compressed or not, or zip. Nothing is unpacked to disk."""
    try:
        found = {name.removesuffix(".xz"): data for name, data in _members(content)}
    except _DAMAGE:
        raise InputError(f"{source} is not a whole tar or zip archive") from None
    if missing := [table for table in TABLES if table not in found]:
        raise InputError(f"{source} lacks {', '.join(missing)}")
    return {f"{source}: {table}": found[table] for table in TABLES}


def _members(content: bytes) -> Iterator[tuple[str, bytes]]:
    def is_table(path: str) -> bool:
        return PurePosixPath(path).name.removesuffix(".xz") in TABLES

    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as zipped:
            for path in filter(is_table, zipped.namelist()):
                yield PurePosixPath(path).name, zipped.open(path).read(MAX_BYTES)
        return
    with tarfile.open(fileobj=io.BytesIO(content)) as tar:
        for member in tar:
            if member.isfile() and is_table(member.name) and (file := tar.extractfile(member)):
                yield PurePosixPath(member.name).name, file.read(MAX_BYTES)


def parse_tables(files: Mapping[str, bytes]) -> Array:
    """`files` are in the order of TABLES, under the names that errors should give them."""
    names = list(files)
    tables = np.array([_table(*file, *r) for file, r in zip(files.items(), _RANGES, strict=True)])
    tops, vp, vs, density = tables.reshape(len(TABLES), -1, SHAPE[2])
    thickness = -np.diff(tops, append=tops[:, -1:] - 1)
    is_solid = (thickness > 0) & (np.arange(SHAPE[2]) > 0)
    faults = (
        (names[0], "a layer's top is above that of the one before it", thickness < 0),
        (names[2], "vs is 0, or too high for vp", is_solid & ((vs <= 0) | (vs > 0.85 * vp))),
        (names[3], "a layer has no density", is_solid & (density <= 0)),
    )
    for name, fault, is_faulty in faults:
        if is_faulty.any():
            raise InputError(f"{name}, row {is_faulty.any(axis=1).argmax() + 1}: {fault}")
    return tables


def plain(name: str, content: bytes) -> bytes:
    if not content.startswith(b"\xfd7zXZ"):
        return content
    try:
        with lzma.open(io.BytesIO(content)) as file:
            return file.read(MAX_BYTES)
    except _DAMAGE as error:
        raise InputError(f"{name} is damaged: {error}") from None


def _table(name: str, content: bytes, lowest: float, highest: float) -> Array:
    rows = [line.split() for line in decode(plain(name, content), name).split("\n")]
    numbered = [(number, row) for number, row in enumerate(rows, 1) if row]
    for number, row in numbered:
        if len(row) != SHAPE[2]:
            raise InputError(f"{name}, line {number}: expected {SHAPE[2]} numbers, not {len(row)}")
    if len(numbered) != SHAPE[0] * SHAPE[1]:
        raise InputError(f"{name} has {len(numbered)} rows, not {SHAPE[0] * SHAPE[1]}")
    values = np.array([list(map(partial(_number, name, number), row)) for number, row in numbered])
    if (is_outside := ~((values >= lowest) & (values <= highest))).any():
        number = numbered[is_outside.any(axis=1).argmax()][0]
        raise InputError(f"{name}, line {number}: a value is outside {lowest:g} to {highest:g}")
    return np.rint(100 * values).astype("<i2").reshape(SHAPE)


def _number(name: str, line: int, word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"{name}, line {line}: {word[:20]!r} is not a number") from None


def is_as_published(tables: Array) -> bool:
    return hashlib.sha256(tables.tobytes()).hexdigest() == _PUBLISHED_DIGEST
