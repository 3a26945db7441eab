"""Station metadata from files and services, with a copy on disk for when a service is down."""

import hashlib
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from service.clock import Clock
from service.config.schema import Settings
from service.config.sources import StationService
from service.errors import InputError
from service.files import write_atomically
from service.ingest.fdsn import FdsnService, Query, ServiceError, bounding_box, fdsn_time
from service.ingest.stations.inventory import Epoch, Inventory, epochs_of, read_stationxml
from service.ingest.stations.metadata_files import read_metadata
from service.ingest.stations.sites import Site, place_channels, sites_of, unplaced_message

log = logging.getLogger(__name__)


class StationMetadata:
    """`inventory` is replaced as a whole, so other threads may read it at any time."""

    def __init__(self, settings: Settings, clock: Clock) -> None:
        self.inventory = Inventory()
        self.refreshed_at: float | None = None
        self._settings, self._clock = settings, clock
        self._epochs: dict[Path, list[Epoch]] = {}
        self._sites: dict[Path, dict[str, Site]] = {}

    def load_copies(self) -> list[str]:
        """Read what is on disk, and return what went wrong. A file that has gone bad keeps its
        earlier contents."""
        problems, read, paths = [], {}, self._paths()
        for path in paths:
            try:
                read[path] = read_metadata(path)
                self._sites[path] = sites_of(read[path])
            except InputError as error:
                problems.append(str(error))
        self._sites = {path: self._sites.get(path, {}) for path in paths}
        sites = self._all_sites()
        for path, inventory in read.items():
            if unplaced := place_channels(inventory, sites):
                problems.append(f"{path}: {unplaced_message(unplaced)}")
        self._epochs = {
            path: epochs_of(read[path]) if path in read else self._epochs.get(path, [])
            for path in paths
        }
        self.inventory = Inventory(list(self._epochs.values()))
        return problems

    def refresh(self, since: float | None = None) -> list[str]:
        """Ask the services for epochs that end after `since`, by default the last 30 days."""
        since = self._clock() - 30 * 86400 if since is None else since
        problems = []
        for service in self._settings.stations.services:
            try:
                client = FdsnService(service, "station")
                answer = client.request({**self._query(service), "starttime": fdsn_time(since)})
                if not answer:
                    raise ServiceError(f"{client.name}: no station matches the query")
                read_stationxml(answer, client.name)
                write_atomically(self._copy_of(service), answer)
            except (ServiceError, InputError, OSError) as error:
                problems.append(str(error))
        problems += self.load_copies()
        if not problems:
            self.refreshed_at = self._clock()
        return problems

    def originals(self) -> Iterator[Any]:
        """Each source as a complete ObsPy inventory, in order of precedence."""
        sites = self._all_sites()
        for path, epochs in self._epochs.items():
            if not all(epoch.lacks_response for epoch in epochs):
                inventory = read_metadata(path, keep_fir=True)
                place_channels(inventory, sites)
                yield inventory

    def _all_sites(self) -> dict[str, Site]:
        return {
            name: site for each in reversed(self._sites.values()) for name, site in each.items()
        }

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
