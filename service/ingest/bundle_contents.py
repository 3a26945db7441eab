"""What each file in a bundle's folder is."""

import os
import re
from collections import defaultdict
from enum import Enum, auto
from pathlib import Path

from service.errors import InputError
from service.files import decode, read_start
from service.ingest.catalogs.trigger_files import is_trigger
from service.ingest.earth.layer_tables import is_model96, names_velocities
from service.ingest.stations.metadata_files import is_metadata
from service.ingest.waveforms.sac import is_sac
from service.ingest.waveforms.segments import MINISEED_3_MARK

RESULT_FILE = "result.json"
SOLUTION_FILES = ("solution.xml", "CMTSOLUTION", "solution.ndk", "report.html")
MAX_FILES = 100_000

_NEVER_OPENED = (".json", ".md", ".toml", ".html", ".png", ".pdf", ".log", ".part", "~")
_MINISEED_2 = re.compile(rb"[\d \0]{6}[DRQM][ \0][\w \0-]{12}")


class Kind(Enum):
    TRIGGER = auto()
    METADATA = auto()
    MINISEED = auto()
    SAC = auto()
    SDS_YEAR = auto()
    MODEL = auto()
    UNKNOWN = auto()


# Where the content shows nothing, the name decides, so that a damaged file is reported.
_NAMES = {
    r"event\.\w+|cmtsolution": Kind.TRIGGER,
    r"stations\.\w+|resp\..*|sac_?pz.*|.*\.(resp|dataless|pz|sacpz)": Kind.METADATA,
    r".*\.(mseed3?|miniseed|ms3?)": Kind.MINISEED,
    r".*\.sac": Kind.SAC,
    r"model\.\w+|.*\.(nd|mod|model96)": Kind.MODEL,
}


def list_contents(folder: Path) -> dict[Kind, list[Path]]:
    """Hidden files and the results of an earlier solve are passed over."""
    contents: dict[Kind, list[Path]] = defaultdict(list)
    visited, count = set(), 0
    for parent, folders, names in os.walk(folder, onerror=_refuse, followlinks=True):
        here = Path(parent)
        if here.resolve() in visited or _is_sds_year(here):
            contents[Kind.SDS_YEAR] += [] if here.resolve() in visited else [here]
            folders.clear()
            continue
        visited.add(here.resolve())
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        if (count := count + len(names)) > MAX_FILES:
            raise InputError(f"{folder} holds more than {MAX_FILES} files, which is the limit")
        for name in sorted(names):
            is_output = RESULT_FILE in names and name in SOLUTION_FILES
            if not (is_output or name.startswith(".") or name.lower().endswith(_NEVER_OPENED)):
                contents[_kind_of(here / name)].append(here / name)
    return contents


def _refuse(error: OSError) -> None:
    raise InputError(f"cannot read {error.filename}: {error.strerror}")


def _is_sds_year(folder: Path) -> bool:
    return bool(re.fullmatch(r"\d{4}", folder.name)) and any(folder.glob("*/*/???.D"))


def _kind_of(path: Path) -> Kind:
    if path.exists() and not path.is_file():  # opening a pipe would wait for ever
        return Kind.UNKNOWN
    start = read_start(path)
    if start.startswith(MINISEED_3_MARK) or _MINISEED_2.match(start):
        return Kind.MINISEED
    if is_sac(start):
        return Kind.SAC
    text = decode(start, str(path), "replace")
    if is_metadata(text):
        return Kind.METADATA
    if is_trigger(text):
        return Kind.TRIGGER
    if is_model96(text) or any(map(names_velocities, text.split("\n")[:10])):
        return Kind.MODEL
    named = (kind for form, kind in _NAMES.items() if re.fullmatch(form, path.name.lower()))
    return next(named, Kind.UNKNOWN)
