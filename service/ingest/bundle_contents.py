"""What each file in a bundle's folder is."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from enum import Enum, auto
from pathlib import Path

from service.errors import InputError
from service.files import decode, read_bytes, read_start
from service.ingest.archives import Unpacker, is_packed
from service.ingest.catalogs.trigger_files import is_trigger
from service.ingest.earth.layer_tables import is_model96, names_velocities
from service.ingest.stations.described import MAX_METADATA_BYTES
from service.ingest.stations.metadata_files import is_metadata
from service.ingest.stations.seed import SEED_VOLUME, header_bytes
from service.ingest.waveforms.miniseed import RECORD_START, first_record_at
from service.ingest.waveforms.sac import is_sac

RESULT_FILE = "result.json"
SOLUTION_FILES = (
    "solution.xml",
    "CMTSOLUTION",
    "solution.ndk",
    "report.html",
    "solution-figure.png",
    "solution-figure.svg",
    "solution-figure.pdf",
    "solution-beachball.png",
    "solution-beachball.svg",
)
NEIGHBOURS_NAMES = ("neighbours", "neighbors")
MAX_FILES = 100_000

NEVER_OPENED = (".json", ".md", ".toml", ".html", ".png", ".pdf", ".log", ".part", "~")
_OFFICE = (".xlsx", ".docx", ".ods", ".odt", ".npz", ".kmz")  # zip files that are no archives


class Kind(Enum):
    TRIGGER = auto()
    NEIGHBOURS = auto()
    METADATA = auto()
    MINISEED = auto()
    SAC = auto()
    SDS_YEAR = auto()
    MODEL = auto()
    PACKED = auto()
    UNKNOWN = auto()


# Where the content shows nothing, the name decides, so that a damaged file is reported.
_NAMES = {
    r"event\.\w+|cmtsolution": Kind.TRIGGER,
    r"stations\.\w+|resp\..*|sac_?pz.*|.*\.(resp|dataless|pz|sacpz)": Kind.METADATA,
    r".*\.(mseed3?|miniseed|ms3?)": Kind.MINISEED,
    r".*\.sac": Kind.SAC,
    r"model\.\w+|.*\.(nd|mod|model96|vz)": Kind.MODEL,
}


def list_contents(folder: Path, unpacker: Unpacker) -> dict[Kind, list[Path]]:
    """Of a folder or an archive, and of the archives in it. Hidden files and the results of an
    earlier solve are passed over. A full SEED volume is both metadata and waveforms."""
    contents: dict[Kind, list[Path]] = defaultdict(list)
    pending = [folder if folder.is_dir() else unpacker.unpack(folder)]
    while pending:
        for kind, path in _walk(pending.pop(0)):
            if kind is Kind.PACKED:
                pending.append(unpacker.unpack(path))
            elif kind is Kind.METADATA and _holds_records(path):
                contents[Kind.MINISEED].append(path)
            contents[kind].append(path)
    return contents


def _walk(folder: Path) -> Iterator[tuple[Kind, Path]]:
    visited, count = set(), 0
    for parent, folders, names in os.walk(folder, onerror=_refuse, followlinks=True):
        here = Path(parent)
        if here.resolve() in visited or _is_sds_year(here):
            if here.resolve() not in visited:
                yield Kind.SDS_YEAR, here
            folders.clear()
            continue
        visited.add(here.resolve())
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        if (count := count + len(names)) > MAX_FILES:
            raise InputError(f"{folder} holds more than {MAX_FILES} files, which is the limit")
        for name in sorted(names):
            is_output = RESULT_FILE in names and name in SOLUTION_FILES
            if not (is_output or name.startswith(".") or name.lower().endswith(NEVER_OPENED)):
                yield _kind_of(here / name), here / name


def _holds_records(path: Path) -> bool:
    volume = read_bytes(path, MAX_METADATA_BYTES) if SEED_VOLUME.match(read_start(path)) else b""
    return header_bytes(volume) < len(volume)


def _refuse(error: OSError) -> None:
    raise InputError(f"cannot read {error.filename}: {error.strerror}")


def _is_sds_year(folder: Path) -> bool:
    return bool(re.fullmatch(r"\d{4}", folder.name)) and any(folder.glob("*/*/???.D"))


def _kind_of(path: Path) -> Kind:
    if path.exists() and not path.is_file():  # opening a pipe would wait for ever
        return Kind.UNKNOWN
    start = read_start(path)
    if RECORD_START.match(start):
        return Kind.MINISEED
    if is_packed(start) and not path.name.lower().endswith(_OFFICE):
        return Kind.PACKED
    if is_sac(start):
        return Kind.SAC
    text = decode(start, str(path), "replace")
    if is_metadata(text):
        return Kind.METADATA
    if path.name.lower().partition(".")[0] in NEIGHBOURS_NAMES:
        return Kind.NEIGHBOURS
    if is_trigger(text):
        return Kind.TRIGGER
    if is_model96(text) or any(map(names_velocities, text.split("\n")[:10])):
        return Kind.MODEL
    named = (kind for form, kind in _NAMES.items() if re.fullmatch(form, path.name.lower()))
    return next(named, Kind.UNKNOWN if first_record_at(start) is None else Kind.MINISEED)


def starts_records_or_metadata(start: bytes) -> bool:
    """No other file of a bundle can be large."""
    is_records = first_record_at(start) is not None or is_sac(start)
    return is_records or is_metadata(decode(start, "", "replace"))
