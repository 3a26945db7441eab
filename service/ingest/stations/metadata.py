"""Station metadata from files and services, with a copy on disk for when a service is down."""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from service.clock import Clock, iso
from service.config.schema import Settings
from service.config.sources import StationService
from service.errors import InputError
from service.files import read_bytes, read_start, scratch_folder, write_atomically
from service.ingest.archives import Unpacker, is_packed
from service.ingest.fdsn import FdsnService, Query, ServiceError, bounding_box, fdsn_time
from service.ingest.stations import pole_zero
from service.ingest.stations.described import MAX_METADATA_BYTES, channels_of, shallow_copy
from service.ingest.stations.inventory import Epoch, Inventory, epochs_of
from service.ingest.stations.metadata_files import RESP_SOURCE, read_metadata
from service.ingest.stations.sites import Sites, joined, place_channels, sites_of, unplaced_message
from service.ingest.stations.skimming import open_channels
from service.xml import local_name, parse_xml

log = logging.getLogger(__name__)

DOWNLOAD_ERRORS = (ServiceError, InputError, OSError)


class StationMetadata:
    """`inventory` is replaced as a whole, so other threads may read it at any time."""

    def __init__(self, settings: Settings, clock: Clock) -> None:
        self.inventory = Inventory()
        self.refreshed_at: float | None = None
        self._settings, self._clock = settings, clock
        self._read: dict[Path, tuple[bytes, list[Any]]] = {}
        self._sites: Sites = {}
        self._unplaced: list[str] = []

    def load_copies(self) -> list[str]:
        """Read what is on disk, and return what went wrong. A file that has gone bad keeps its
        earlier contents, and one that has not changed is not parsed again."""
        problems, read = [], {}
        for path in self._paths():
            try:
                digest = hashlib.sha256(read_bytes(path, MAX_METADATA_BYTES)).digest()
                is_known = path in self._read and self._read[path][0] == digest
                read[path] = self._read[path] if is_known else (digest, _inventories_in(path))
            except InputError as error:
                problems.append(str(error))
                read[path] = self._read.get(path, (b"", []))
        before, after = (
            [(path, digest) for path, (digest, _) in each.items() if digest]
            for each in (self._read, read)
        )
        self._read = read
        if after != before:
            self._combine()
        return problems + self._unplaced

    def _combine(self) -> None:
        problems, sources = [], dict[Path, list[Epoch]]()
        every = [(path, each) for path, (_, own) in self._read.items() for each in own]
        self._sites = joined(sites_of(each, rank) for rank, (_, each) in enumerate(every))
        for path, inventory in every:
            own = shallow_copy(inventory)
            if unplaced := place_channels(own, self._sites):
                problems.append(f"{path}: {unplaced_message(unplaced)}")
            # A folder of files with an epoch each is one source, so that their dates decide.
            is_loose = inventory.source in (pole_zero.SOURCE, RESP_SOURCE)
            sources.setdefault(path.parent if is_loose else path, []).extend(epochs_of(own))
        self.inventory = Inventory(list(sources.values()), self._sites)
        self._unplaced = problems

    def refresh(self, since: float | None = None) -> list[str]:
        """Ask every service, read all that is on disk, and return what went wrong."""
        problems = []
        for service in self._settings.stations.services:
            try:
                self.download(service, since)
            except DOWNLOAD_ERRORS as error:
                problems.append(str(error))
        return problems + self.load_copies()

    def download(self, service: StationService, since: float | None = None) -> None:
        """Renew its copy with the epochs that end after `since`, by default the last 30 days."""
        since = self._clock() - 30 * 86400 if since is None else since
        client = FdsnService(service, "station")
        answer = client.request({**self._query(service), "starttime": fdsn_time(since)})
        if not answer:
            raise ServiceError(f"{client.name}: no station matches the query")
        if local_name(parse_xml(answer, client.name)) != "FDSNStationXML":
            raise ServiceError(f"{client.name}: the answer is not StationXML")
        write_atomically(self._copy_of(service), answer)

    def has_copy(self, service: StationService) -> bool:
        return self._copy_of(service).exists()

    def disk_state(self) -> list[object]:
        """It changes when a file comes, goes, is written or gets other permissions."""
        state: list[object] = []
        for path in self._paths():
            with suppress(OSError):
                status = path.stat()
                state.append((path, status.st_ino, status.st_size, status.st_ctime_ns))
        return state

    def skim_channels(self) -> list[str]:
        """A quick guess at the open channels, from the StationXML on disk. Whatever is wrong is
        left for `load_copies` to report."""
        found, today = list[str](), iso(self._clock())[:10]
        for path in self._paths():
            with suppress(InputError):
                found += open_channels(read_bytes(path, MAX_METADATA_BYTES), today)
        return found

    def originals(self) -> Iterator[Any]:
        """Each source as a complete ObsPy inventory, in order of precedence."""
        for path, (_, known) in self._read.items():
            if any(channel.response for each in known for _, _, channel in channels_of(each)):
                for inventory in _inventories_in(path, keep_fir=True):
                    place_channels(inventory, self._sites)
                    yield inventory

    def _query(self, service: StationService) -> Query:
        region = () if service.margin_deg is None else self._settings.triggers.polygon
        return {
            "level": "response",
            "network": ",".join(service.networks),
            "station": ",".join(service.stations),
            "channel": ",".join(service.channels),
            **bounding_box(region, service.margin_deg or 0),
        }

    def _copy_of(self, service: StationService) -> Path:
        key = hashlib.sha256(f"{service.url} {self._query(service)}".encode()).hexdigest()[:16]
        return self._settings.data_dir / "stations" / f"{key}.xml"

    def _paths(self) -> list[Path]:
        stations, paths = self._settings.stations, []
        for path in stations.files:
            inside = sorted(p for p in path.glob("[!.]*") if p.is_file())
            paths += inside if path.is_dir() else [path]
        return paths + [copy for copy in map(self._copy_of, stations.services) if copy.exists()]


def _inventories_in(path: Path, keep_fir: bool = False) -> list[Any]:
    """One, unless the file is an archive."""
    with scratch_folder() as scratch:
        unpacker, pending, inventories = Unpacker(scratch), [path], []
        for each in pending:
            if is_packed(read_start(each)):
                pending += sorted(p for p in unpacker.unpack(each).rglob("[!.]*") if p.is_file())
            else:
                inventories.append(read_metadata(each, keep_fir, unpacker.name_of(each)))
    if not inventories:
        raise InputError(f"{path} holds no file")
    return inventories
