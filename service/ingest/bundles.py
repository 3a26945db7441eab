"""A bundle: the folder that holds everything needed to solve one event."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from service.clock import as_datetime
from service.errors import InputError
from service.files import read_bytes
from service.ingest.bundle_contents import Kind, list_contents
from service.ingest.catalogs.trigger_files import GivenOrigin, parse_triggers
from service.ingest.catalogs.triggers import Trigger
from service.ingest.earth.models import read_model
from service.ingest.stations.inventory import Inventory, epochs_of
from service.ingest.stations.metadata_files import read_metadata
from service.ingest.stations.sites import Site, place_channels, sites_of, unplaced_message
from service.ingest.waveforms.sac import decode_sac
from service.ingest.waveforms.sds import DAY_S, read_sds
from service.ingest.waveforms.segments import Request, Segment, decode_miniseed
from solvers.earth.layered import LayeredModel

log = logging.getLogger(__name__)

EVENT_FILE = "event.xml"
STATIONS_FILE = "stations.xml"
WAVEFORMS_FILE = "waveforms.mseed"
MODEL_FILE = "model.nd"
RECIPE_FILE = "quaketensor-job.json"

MAX_WAVEFORM_BYTES = 2**32
MAX_CHANNELS = 20_000

_ARCHIVE_WINDOW_S = (-3600.0, 5 * 3600.0)  # around the origin; more than any method asks for


@dataclass(frozen=True)
class Bundle:
    folder: Path
    trigger: Trigger
    metadata: Any
    """As an ObsPy inventory."""
    inventory: Inventory
    segments: list[Segment]
    model: LayeredModel | None
    recipe_file: Path | None = None


def read_bundle(folder: Path, given: GivenOrigin | None = None) -> Bundle:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    contents = list_contents(folder)
    if unknown := contents[Kind.UNKNOWN]:
        more = f" and {len(unknown) - 1} more" if unknown[1:] else ""
        log.warning("ignoring %s%s: not in a format that bundles hold", unknown[0], more)
    trigger = _trigger(folder, contents[Kind.TRIGGER], given or GivenOrigin())
    model_file = _only(contents[Kind.MODEL], "model")
    model = read_model(model_file) if model_file else None
    if not contents[Kind.METADATA]:
        raise InputError(f"{folder} has no {STATIONS_FILE} and no other station metadata")
    segments, sites = _waveforms(folder, contents, trigger.time)
    metadata = _metadata(folder, contents[Kind.METADATA], sites)
    recipe_file = folder / RECIPE_FILE if (folder / RECIPE_FILE).exists() else None
    inventory = Inventory([epochs_of(metadata)])
    return Bundle(folder, trigger, metadata, inventory, segments, model, recipe_file)


def _only(paths: list[Path], stem: str) -> Path | None:
    """Of several files, the one with the usual name."""
    chosen = [path for path in paths if path.stem.lower() == stem] or paths
    if len(chosen) > 1:
        raise InputError(
            f"both {chosen[0]} and {chosen[1]} could be the {stem}; keep one that is named {stem}.*"
        )
    return chosen[0] if chosen else None


def _trigger(folder: Path, paths: list[Path], given: GivenOrigin) -> Trigger:
    path = _only(paths, "event")
    if path is None:
        if given.missing_options:
            options = ", ".join(given.missing_options)
            raise InputError(
                f"{folder} has no {EVENT_FILE} or other trigger; add one, or give {options}"
            )
        return given.over(None)
    reports = parse_triggers(read_bytes(path), str(path))
    if len(reports) != 1 or not isinstance(reports[0], Trigger):
        existing = sum(isinstance(report, Trigger) for report in reports)
        raise InputError(f"{path} must hold exactly one existing event, not {existing}")
    return given.over(reports[0])


def _waveforms(
    folder: Path, contents: dict[Kind, list[Path]], origin_time: float
) -> tuple[list[Segment], dict[str, Site]]:
    files = contents[Kind.MINISEED] + contents[Kind.SAC]
    if not files and not contents[Kind.SDS_YEAR]:
        raise InputError(f"{folder} has no {WAVEFORMS_FILE} and no other miniSEED or SAC file")
    if (size := sum(path.stat().st_size for path in files)) > MAX_WAVEFORM_BYTES:
        raise InputError(
            f"{folder} has {size / 2**20:.0f} MiB of waveforms; "
            f"the limit is {MAX_WAVEFORM_BYTES // 2**20}"
        )
    segments: list[Segment] = []
    sites: dict[str, Site] = {}
    for path in contents[Kind.MINISEED]:
        segments += decode_miniseed(read_bytes(path, MAX_WAVEFORM_BYTES), str(path))
    for path in contents[Kind.SAC]:
        pieces, stated = decode_sac(read_bytes(path, MAX_WAVEFORM_BYTES), str(path))
        segments += pieces
        sites |= stated
    archived = _archived(contents[Kind.SDS_YEAR], origin_time)
    if (
        count := len({s.channel for s in segments} | {r.channel for _, r in archived})
    ) > MAX_CHANNELS:
        raise InputError(f"{folder} has waveforms of {count} channels; the limit is {MAX_CHANNELS}")
    for root, request in archived:
        try:
            segments += read_sds(root, request)
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    return segments, sites


def _archived(years: list[Path], origin_time: float) -> list[tuple[Path, Request]]:
    """The channels that SDS archives hold around the origin time. Other days are never opened."""
    start, end = (origin_time + offset_s for offset_s in _ARCHIVE_WINDOW_S)
    days = {f"{as_datetime(time):%Y.%j}" for time in (start - DAY_S / 24, start, end)}
    found = {
        (year.parent, path.name.removesuffix(f".D.{day}"))
        for year in years
        for day in days
        if day.startswith(year.name)
        for path in year.glob(f"*/*/???.D/*.*.*.???.D.{day}")
    }
    return [
        (root, Request(name, start, end)) for root, name in sorted(found) if name.count(".") == 3
    ]


def _metadata(folder: Path, paths: list[Path], recorded_sites: dict[str, Site]) -> Any:
    """One inventory. Coordinates in metadata files go before those in SAC headers."""
    metadata = read_metadata(paths[0])
    for path in paths[1:]:
        metadata.networks += read_metadata(path).networks
    place_stations(metadata, recorded_sites, str(folder))
    return metadata


def place_stations(metadata: Any, recorded_sites: dict[str, Site], source: str) -> None:
    """Completes an ObsPy inventory in place, and reports the channels that it has to drop."""
    if unplaced := place_channels(metadata, recorded_sites | sites_of(metadata)):
        if not any(station.channels for network in metadata for station in network):
            raise InputError(f"{source}: {unplaced_message(unplaced)}")
        log.warning("%s: %s", source, unplaced_message(unplaced))
