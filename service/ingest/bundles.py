"""A bundle: the folder that holds everything needed to solve one event."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from service.clock import as_datetime
from service.errors import InputError, some_of
from service.files import read_bytes, read_start, scratch_folder
from service.ingest.archives import Unpacker, is_packed
from service.ingest.bundle_contents import Kind, list_contents, starts_records_or_metadata
from service.ingest.catalogs.neighbours import is_itself, read_neighbours, with_neighbours
from service.ingest.catalogs.trigger_files import GivenOrigin, parse_triggers
from service.ingest.catalogs.triggers import Trigger
from service.ingest.earth.models import read_model
from service.ingest.matching import renamings, unknown_pickers
from service.ingest.stations.described import channels_of
from service.ingest.stations.inventory import Inventory, epochs_of
from service.ingest.stations.metadata_files import read_metadata
from service.ingest.stations.sites import Sites, joined, place_channels, sites_of, unplaced_message
from service.ingest.stations.units import parse_units
from service.ingest.waveforms.decoding import decode_miniseed
from service.ingest.waveforms.fillings import without_fillings
from service.ingest.waveforms.sac import decode_sac
from service.ingest.waveforms.sds import DAY_S, read_sds
from service.ingest.waveforms.segments import (
    RATE_TOLERANCE,
    Request,
    Segment,
    by_channel,
    rate_hz_of,
)
from solvers.earth.layered import LayeredModel
from solvers.records.channel import Channel, UnusableError

log = logging.getLogger(__name__)

EVENT_FILE = "event.xml"
NEIGHBOURS_FILE = "neighbours.xml"
STATIONS_FILE = "stations.xml"
WAVEFORMS_FILE = "waveforms.mseed"
MODEL_FILE = "model.nd"
RECIPE_FILE = "quaketensor-job.json"
COUNTS = "counts"

MAX_WAVEFORM_BYTES = 2**32
MAX_CHANNELS = 20_000

_ARCHIVE_WINDOW_S = (-3600.0, 5 * 3600.0)  # around the origin; more than any method asks for
# By Motion, in SI: several times the most that the ground has ever been seen to do.
_STRONGEST_MOTION = (100.0, 20.0, 200.0)

_Read = TypeVar("_Read")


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


def read_bundle(folder: Path, given: GivenOrigin | None = None, unit: str = COUNTS) -> Bundle:
    """From a folder, or an archive of one. `unit` is that of the records."""
    if not (folder.is_dir() or (folder.is_file() and is_packed(read_start(folder)))):
        raise InputError(f"{folder} is not a folder, nor a zip or tar of one, nor a phase file")
    with scratch_folder() as scratch:
        unpacker = Unpacker(scratch, starts_records_or_metadata)
        reader = _Reader(folder, list_contents(folder, unpacker), unpacker.name_of)
        if unknown := [unpacker.name_of(path) for path in reader.contents[Kind.UNKNOWN]]:
            log.warning("ignoring %s: not in a format that bundles hold", some_of(unknown))
        trigger, model = reader.trigger(given or GivenOrigin()), reader.model()
        metadata = reader.metadata()
        is_of_picks = trigger.first_motions and not reader.has_waveforms
        segments, sites = (
            ([], {}) if is_of_picks else reader.waveforms(trigger.time, is_counts(unit))
        )
    bundle = assembled(folder, trigger, metadata, segments, sites, unit)
    recipe_file = folder / RECIPE_FILE if (folder / RECIPE_FILE).is_file() else None
    return replace(bundle, model=model, recipe_file=recipe_file)


def is_counts(unit: str) -> bool:
    return str(unit).lower() in ("count", COUNTS)


def assembled(
    folder: Path, trigger: Trigger, metadata: Any, segments: list[Segment], sites: Sites, unit: str
) -> Bundle:
    """Completes the ObsPy inventory in place. `sites` are those that the records' headers give."""
    source = str(folder) if folder.name else "stream"
    described = {name for name, _, _ in channels_of(metadata)}
    names = renamings({segment.channel for segment in segments}, described, source)
    segments = [replace(each, channel=names.get(each.channel, each.channel)) for each in segments]
    segments = without_fillings(segments, source)
    sites = joined([sites_of(metadata), {names.get(k, k): own for k, own in sites.items()}])
    place_stations(metadata, sites, source)
    if not is_counts(unit):
        _check_unit(segments, unit)
    inventory = Inventory([epochs_of(metadata, None if is_counts(unit) else unit)], sites)
    recorded = {segment.channel for segment in segments}
    doubts = inventory.doubts_at(trigger.time)
    if doubted := [
        f"{k}: {doubt}" for k in sorted(recorded & doubts.keys()) for doubt in doubts[k]
    ]:
        log.warning("doubtful metadata are used for %s", some_of(doubted, "; "))
    if differing := _other_rates(segments, inventory, trigger.time):
        log.warning("%s: %s", source, some_of(differing, "; ", 3))
    if unknown := unknown_pickers(trigger.picks, described):
        log.warning(
            "%s: the picks of %s match no one station of the metadata", source, some_of(unknown)
        )
    return Bundle(folder, trigger, metadata, inventory, segments, model=None)


def _other_rates(segments: list[Segment], inventory: Inventory, time: float) -> list[str]:
    """Of the channels whose records' rate is not the described one, nor a whole fraction of it."""
    found = []
    for name, own in sorted(by_channel(segments).items()):
        channel = getattr(inventory.epoch(name, time), "channel", None)
        if isinstance(channel, Channel) and math.isfinite(described_hz := channel.sample_rate_hz):
            ratio = described_hz / (rate_hz := rate_hz_of(own))
            if abs(ratio / max(round(ratio), 1) - 1) > RATE_TOLERANCE:
                found.append(
                    f"{name} is recorded at {rate_hz:g} Hz, but described at {described_hz:g} Hz"
                )
    return found


def _check_unit(segments: list[Segment], unit: str) -> None:
    try:
        motion, unit_si = parse_units(str(unit))
    except UnusableError as error:
        raise InputError(f"unit: {error}; give 'counts', or one like 'm', 'nm/s' or 'g'") from None
    finite = (segment.counts[np.isfinite(segment.counts)] for segment in segments)
    swings = [np.ptp(values.astype(float)) / 2 for values in finite if values.size]
    if swings and (typical := np.median(swings)) * unit_si > _STRONGEST_MOTION[motion]:
        raise InputError(
            f"unit: the records typically reach {typical:.3g} {unit}, which no earthquake does; "
            "are they in counts?"
        )


@dataclass(frozen=True)
class _Reader:
    folder: Path
    contents: dict[Kind, list[Path]]
    name_of: Callable[[Path], str]

    def _only(self, kind: Kind, stem: str) -> Path | None:
        """Of several files, the one with the usual name. One in an archive comes last."""
        paths = self.contents[kind]
        loose = [path for path in paths if self.folder in path.parents] or paths
        chosen = [path for path in loose if path.stem.lower() == stem] or loose
        if len(chosen) > 1:
            first, second = map(self.name_of, chosen[:2])
            raise InputError(
                f"both {first} and {second} could be the {stem}; keep one that is named {stem}.*"
            )
        if others := [self.name_of(path) for path in paths if path not in chosen]:
            log.warning("ignoring %s: the %s is %s", some_of(others), stem, self.name_of(chosen[0]))
        return chosen[0] if chosen else None

    def _each(self, kinds: Iterable[Kind], read: Callable[[Kind, Path], _Read]) -> list[_Read]:
        """A file that cannot be read costs only itself, unless none can."""
        found, faults = [], []
        for kind, path in ((each, one) for each in kinds for one in self.contents[each]):
            try:
                found.append(read(kind, path))
            except InputError as error:
                faults.append(error)
        if faults and not found:
            raise faults[0]
        for fault in faults:
            log.warning("%s; the file is left out", fault)
        return found

    def trigger(self, given: GivenOrigin) -> Trigger:
        path = self._only(Kind.TRIGGER, "event")
        if path is None:
            if given.missing_options:
                options = ", ".join(given.missing_options)
                raise InputError(
                    f"{self.folder} has no {EVENT_FILE} or other trigger; add one, or give {options}"
                )
            return with_neighbours(given.over(None), self.neighbours())
        reports = parse_triggers(read_bytes(path), self.name_of(path))
        if len(reports) != 1 or not isinstance(reports[0], Trigger):
            existing = sum(isinstance(report, Trigger) for report in reports)
            raise InputError(
                f"{self.name_of(path)} must hold exactly one existing event, not {existing}"
            )
        # The list may hold the event itself, as it was before the command line moved it.
        others = [each for each in self.neighbours() if not is_itself(each, reports[0])]
        return with_neighbours(given.over(reports[0]), others)

    def neighbours(self) -> list[Trigger]:
        paths = self.contents[Kind.NEIGHBOURS]
        return [each for path in paths for each in read_neighbours(path, self.name_of(path))]

    def model(self) -> LayeredModel | None:
        path = self._only(Kind.MODEL, "model")
        return read_model(path, self.name_of(path)) if path else None

    def metadata(self) -> Any:
        """One ObsPy inventory."""
        if not self.contents[Kind.METADATA]:
            raise InputError(f"{self.folder} has no {STATIONS_FILE} and no other station metadata")
        first, *others = self._each(
            [Kind.METADATA], lambda _, path: read_metadata(path, source=self.name_of(path))
        )
        first.networks += [network for inventory in others for network in inventory]
        return first

    @property
    def has_waveforms(self) -> bool:
        return any(self.contents[kind] for kind in (Kind.MINISEED, Kind.SAC, Kind.SDS_YEAR))

    def waveforms(self, origin_time: float, are_counts: bool) -> tuple[list[Segment], Sites]:
        folder, files = self.folder, self.contents[Kind.MINISEED] + self.contents[Kind.SAC]
        if not self.has_waveforms:
            raise InputError(
                f"{folder} has no {WAVEFORMS_FILE} and no other miniSEED or SAC file, "
                "and its event has no picks with polarities"
            )
        if (size := sum(path.stat().st_size for path in files)) > MAX_WAVEFORM_BYTES:
            raise InputError(
                f"{folder} has {size / 2**20:.0f} MiB of waveforms; "
                f"the limit is {MAX_WAVEFORM_BYTES // 2**20}"
            )

        def read(kind: Kind, path: Path) -> tuple[list[Segment], Sites]:
            data, source = read_bytes(path, MAX_WAVEFORM_BYTES), self.name_of(path)
            if kind is Kind.SAC:
                return decode_sac(data, source, are_counts)
            return decode_miniseed(data, source), {}

        decoded = self._each([Kind.MINISEED, Kind.SAC], read)
        segments = [segment for pieces, _ in decoded for segment in pieces]
        archived = _archived(self.contents[Kind.SDS_YEAR], origin_time)
        count = len({s.channel for s in segments} | {r.channel for _, r in archived})
        if count > MAX_CHANNELS:
            raise InputError(
                f"{folder} has waveforms of {count} channels; the limit is {MAX_CHANNELS}"
            )
        for root, request in archived:
            try:
                segments += read_sds(root, request)
            except OSError as error:
                raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
        return segments, joined(sites for _, sites in decoded)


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


def place_stations(metadata: Any, sites: Sites, source: str) -> None:
    """Completes an ObsPy inventory in place, and reports the channels that it has to drop."""
    if unplaced := place_channels(metadata, sites):
        if not any(station.channels for network in metadata for station in network):
            raise InputError(f"{source}: {unplaced_message(unplaced)}")
        log.warning("%s: %s", source, unplaced_message(unplaced))
