"""Which files go with a phase file, and reading them all."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from service.errors import InputError, some_of
from service.files import decode, read_bytes, read_start
from service.ingest.earth.models import MAX_MODEL_BYTES, read_model
from service.ingest.earth.nd_format import MAX_ROWS, model_from_nodes
from service.ingest.earth.number_tables import Row, parse_numbers
from service.ingest.phases.hash_formats import COMPANIONS, PHASE_FORMATS, Reader, lines_of
from service.ingest.phases.readings import Readings
from service.ingest.phases.skhash_tables import table_in
from service.ingest.stations.metadata_files import is_metadata, read_metadata
from service.ingest.stations.sites import sites_of
from service.ingest.waveforms.miniseed import RECORD_START
from service.ingest.waveforms.sac import is_sac
from solvers.earth.layered import LayeredModel

log = logging.getLogger(__name__)

POLARITIES = "polarities"

_CONTROL = re.compile(r"^\s*\$(fp|imp|conp|dlp)file\b", re.MULTILINE)
_NAMING_FILES = ("fp", "imp", "conp", "dlp", "amp", "relamp", "cor", "cat", "st", "pl")
_MODEL_NAME = re.compile(r"model\.\w+|vz[._].+|.+\.vz", re.IGNORECASE)
_VP_OVER_VS, _DENSITY_G_CM3 = 1.73, 2.7  # rays of P need neither, but a model has them


@dataclass(frozen=True)
class PhaseFile:
    path: Path
    content: str
    """What it holds, in a word."""
    read: Callable[[Readings], None]


@dataclass(frozen=True)
class PhaseFiles:
    files: list[PhaseFile]
    model_file: Path | None
    flips_takeoff: bool

    def read(self) -> Readings:
        found = Readings()
        for file in sorted(self.files, key=lambda file: file.content != POLARITIES):
            file.read(found)
        return found

    def model(self) -> LayeredModel | None:
        """HASH's models have only depths and P speeds, and are linear between them."""
        if (path := self.model_file) is None:
            return None
        try:
            rows = parse_numbers(_text(path, MAX_MODEL_BYTES), MAX_ROWS).rows
        except ValueError:
            rows = ()
        if not rows or len(rows[0].values) != 2:
            return read_model(path)
        nodes = [Row(r.line, (*r.values, r.values[-1] / _VP_OVER_VS, _DENSITY_G_CM3)) for r in rows]
        try:
            return model_from_nodes(nodes, path.name)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None


def phase_files_at(path: Path) -> PhaseFiles | None:
    """Of SKHASH's control file, of a file of polarities with its companions beside it, or of a folder
    that holds either. None for anything else, such as a bundle."""
    is_folder = path.is_dir()
    if not (is_folder or (path.is_file() and _is_of_polarities(path))):
        return None
    paths = _files_in(path if is_folder else path.parent)
    if is_folder and (any(map(_is_of_a_bundle, paths)) or not any(map(_is_of_polarities, paths))):
        return None
    controls = [each for each in paths if _CONTROL.search(_start(each))]
    if not is_folder and _CONTROL.search(_start(path)):
        return _controlled(path)
    if len(controls) > 1:
        raise InputError(f"{controls[0]} and {controls[1]} are both control files; name one")
    if controls and is_folder:
        return _controlled(controls[0])
    files = list(filter(None, map(_recognised, paths if is_folder else {*paths, path})))
    models = [each for each in paths if _MODEL_NAME.fullmatch(each.name)]
    # A list of reversals that is not recognised would turn polarities over without a word.
    if unknown := sorted(set(paths) - {*controls, *models, *(file.path for file in files)}):
        names = some_of([each.name for each in unknown])
        log.warning("ignoring %s: in no format of HASH or SKHASH that we know", names)
    files = [f for f in files if is_folder or f.content != POLARITIES or f.path == path]
    if len(models) > 1:
        models = [each for each in models if each.stem.lower() == "model"][:1]
        if not models:
            log.warning("none of the velocity models is used; copy one of them to model.txt")
    flips = bool(controls) and _flips_takeoff(_settings_in(controls[0]))
    return PhaseFiles(sorted(files, key=lambda f: f.path), next(iter(models), None), flips)


def _files_in(folder: Path) -> list[Path]:
    try:
        return sorted(p for p in folder.iterdir() if p.is_file() and not p.name.startswith("."))
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None


def _start(path: Path) -> str:
    return decode(read_start(path), str(path), "replace")


def _text(path: Path, max_bytes: int = 2**28) -> str:
    return decode(read_bytes(path, max_bytes), str(path), "replace")


def _is_of_a_bundle(path: Path) -> bool:
    start = read_start(path)
    return bool(RECORD_START.match(start)) or is_sac(start) or path.name.lower() == "event.xml"


def _is_of_polarities(path: Path) -> bool:
    file = _recognised(path)
    return bool(_CONTROL.search(_start(path)) or (file and file.content == POLARITIES))


def _recognised(path: Path) -> PhaseFile | None:
    def by_lines(content: str, read: Reader) -> PhaseFile:
        return PhaseFile(path, content, lambda found: read(lines_of(_text(path), str(path)), found))

    start = _start(path)
    if table := table_in(start):
        return PhaseFile(
            path, table.content, lambda found: table.read(_text(path), str(path), found)
        )
    if is_metadata(start):
        return PhaseFile(path, "stations", lambda found: _add_metadata(path, found))
    for layout in PHASE_FORMATS:
        if layout.start.search(start):
            return by_lines(POLARITIES, layout.read)
    known = ((content, *each) for content, formats in COMPANIONS.items() for each in formats)
    return next(
        (by_lines(content, read) for content, form, read in known if form.search(start)), None
    )


def _add_metadata(path: Path, found: Readings) -> None:
    for name, sites in sites_of(read_metadata(path)).items():
        network, station = name.upper().split(".")[:2]
        found.sites[station] += [(network, site) for site in sites if site.place]


def _settings_in(control: Path) -> dict[str, list[str]]:
    """A line with $name is followed by its values."""
    settings: dict[str, list[str]] = {}
    values: list[str] = []
    for line in (each.partition("#")[0].strip() for each in _text(control).split("\n")):
        if line.startswith("$"):
            values = settings.setdefault(line.split()[0][1:], [])
        elif line:
            values.append(line)
    return settings


def _flips_takeoff(settings: dict[str, list[str]]) -> bool:
    return "".join(settings.get("flip_takeoff", ())).lower() in ("true", "1")


def _controlled(control: Path) -> PhaseFiles:
    settings, files = _settings_in(control), []
    if settings.get("simulpsfile"):
        log.warning("%s: the simulpsfile is not read; rays are traced in a layered model", control)
    for name in (name for key in _NAMING_FILES for name in settings.get(f"{key}file", ())):
        if file := _recognised(path := _found(name, control)):
            files.append(file)
        elif _start(path).strip():
            raise InputError(f"{path} is in no format of HASH or SKHASH that we know")
    models = " ".join(settings.get("vmodel_paths", ())).split()
    if models[1:]:
        log.warning("%s: only the first model is used, and not %s", control, some_of(models[1:]))
    return PhaseFiles(
        files, _found(models[0], control) if models else None, _flips_takeoff(settings)
    )


def _found(name: str, control: Path) -> Path:
    """SKHASH's paths start from where it is run, which is often a folder above the control file."""
    for folder in (*control.absolute().parents, Path()):
        if (folder / name).is_file():
            return folder / name
    raise InputError(f"{control}: there is no file {name}")
