"""Files and folders of mechanisms, whose format is told by their content."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from service.errors import InputError, some_of
from service.files import decode, read_bytes
from service.ingest.archives import decompressed
from service.ingest.catalogs.global_cmt import CMT_KEY, NDK_KEY, parse_cmtsolutions, parse_ndk
from service.ingest.catalogs.triggers import Deletion, Trigger, parse_quakeml
from service.ingest.references.psmeca import is_psmeca, parse_psmeca
from service.ingest.references.reference import Conventions, Reference
from service.ingest.references.tables import is_table, parse_table
from service.xml import root_name
from solvers.source.faults import kagan_angle_deg

log = logging.getLogger(__name__)

_MAX_BYTES = 256 * 2**20
_FORMATS = "QuakeML, SeisComP XML, NDK, CMTSOLUTION, psmeca, or a table with a header"
_SAME_S, _SAME_DEG = 0.11, 1.5  # what the formats' rounding leaves of one solution


def read_references(paths: Sequence[Path], conventions: Conventions) -> list[Reference]:
    """In a folder, files of no known format are passed over with a warning."""
    by_file: dict[Path, list[Reference]] = {}
    for path in paths:
        files = sorted(_files_in(path)) if path.is_dir() else [path]
        found = {file: _read(file, conventions) for file in files}
        unknown = [str(file) for file, own in found.items() if own is None]
        if unknown and not path.is_dir():
            raise InputError(f"{path} is not {_FORMATS}")
        if unknown:
            log.warning("ignoring %s: not %s", some_of(unknown), _FORMATS)
        if not any(found.values()):
            raise InputError(f"{path} holds no mechanism")
        by_file |= {file: own for file, own in found.items() if own}
    references = _once_each(by_file)
    unsized = [each for each in references if not each.mechanism.has_mw]
    if count := sum(e.magnitude is not None and not _type_of(e, conventions) for e in unsized):
        log.warning(
            "%d magnitudes are of no stated type, and do not count as Mw; "
            "give --magnitude-type Mw if they are",
            count,
        )
    return references


def _type_of(reference: Reference, conventions: Conventions) -> str | None:
    return (reference.origin and reference.origin.magnitude_type) or conventions.magnitude_type


def _files_in(folder: Path) -> Iterator[Path]:
    for path in folder.rglob("*"):
        if path.is_file() and not any(n.startswith(".") for n in path.relative_to(folder).parts):
            yield path


def _read(path: Path, conventions: Conventions) -> list[Reference] | None:
    """Return None for a file of another kind."""
    source = str(path)
    data = decompressed(read_bytes(path, _MAX_BYTES), source, _MAX_BYTES)
    start = decode(data[:16384], source, "replace")
    if root := root_name(start):
        if root not in ("quakeml", "seiscomp"):
            return None
        return _of_reports(parse_quakeml(data, source, needs_sound_mechanisms=True), source)
    if CMT_KEY.search(start) or NDK_KEY.search(start):
        parse = parse_cmtsolutions if CMT_KEY.search(start) else parse_ndk
        lines = decode(data, source).split("\n")
        return _of_reports(parse(lines, source, needs_sound_mechanisms=True), source)
    if is_table(start.split("\n")):
        return parse_table(decode(data, source).split("\n"), source, conventions)
    if is_psmeca(start.split("\n")):
        return parse_psmeca(decode(data, source).split("\n"), source, conventions)
    return None


def _of_reports(reports: list[Trigger | Deletion], source: str) -> list[Reference]:
    origins = [each for each in reports if isinstance(each, Trigger) and not each.is_rejected]
    references = [Reference.of(each, each.mechanism, source) for each in origins if each.mechanism]
    if references and (count := len(reports) - len(references)):
        log.warning("%s: ignoring %d events that have no mechanism, or are deleted", source, count)
    return references


def _once_each(by_file: dict[Path, list[Reference]]) -> list[Reference]:
    """Return them in order of time. Files overlap, and one solution is often kept in two formats.
    What one file lists under two ids is meant as two."""
    listed = [(file, each) for file, own in by_file.items() for each in own]
    kept: list[tuple[Path, Reference]] = []
    for file, each in sorted(listed, key=lambda pair: (pair[1].time is None, pair[1].time or 0)):
        recent = (other for own, other in kept[-3:] if own != file or other.names == each.names)
        if not any(_is_repeated(each, other) for other in recent):
            kept.append((file, each))
    if count := len(listed) - len(kept):
        log.warning("%d solutions are listed more than once, and are taken once", count)
    return [each for _, each in kept]


def _is_repeated(one: Reference, other: Reference) -> bool:
    if one.origin is None or other.origin is None:
        return (one.names, one.mechanism) == (other.names, other.mechanism)
    if abs(one.origin.time - other.origin.time) > _SAME_S:
        return False
    angle_deg = kagan_angle_deg(one.mechanism.tensor.ned, other.mechanism.tensor.ned)
    return bool(angle_deg < _SAME_DEG and abs((one.magnitude or 0) - (other.magnitude or 0)) < 0.05)
