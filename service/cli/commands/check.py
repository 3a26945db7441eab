"""The check command: try every part of the configuration, and say what to fix."""

import shutil
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

from service.cli.commands.run import missing_sources
from service.cli.terminal import required_settings
from service.config.outputs import PushTarget
from service.config.schema import Settings
from service.config.sources import Catalog, DataselectService, SeedLinkServer
from service.errors import InputError
from service.ingest.catalogs.event_service import CatalogClient
from service.ingest.earth.models import load_atlas, whole_earth_of
from service.ingest.fdsn import FdsnService, ServiceError
from service.ingest.stations.inventory import matches
from service.ingest.stations.metadata import StationMetadata
from service.ingest.waveforms.seedlink.feed import (
    record_stream,
    selectors_by_station,
    subscriptions,
)
from service.ingest.waveforms.sources import WaveformSources
from service.logs import configure_logging
from service.pipeline.execution.cluster import DaskExecutor
from service.pipeline.execution.workers import TaskError
from service.publish.push.sender import Sender
from service.store.database import Database
from service.web.access import Gate
from solvers.methods.registry import METHODS
from solvers.records.channel import Exclusion, station_of

_EXAMPLES = 3


def check_all(config: Path | None) -> int:
    settings = required_settings(config)
    configure_logging(settings.log)
    metadata = StationMetadata(settings, time.time)
    folders = [settings.data_dir, settings.buffer_dir, settings.records_dir, settings.cache_dir]
    checks: list[tuple[str, Callable[[], str]]] = [
        ("configuration", partial(_sources, settings)),
        *((f"folder {folder}", partial(_writable, folder)) for folder in folders),
        ("database", partial(_database, settings)),
        ("Earth models", partial(_models, settings)),
        ("station metadata", partial(_metadata, settings, metadata)),
        *((f"catalog {c.name}", partial(_catalog, settings, c)) for c in settings.catalogs),
        *((f"SeedLink {s.address}", partial(_seedlink, s, metadata)) for s in settings.seedlink),
        *(("dataselect", partial(_dataselect, s)) for s in settings.waveforms.dataselect),
        *((f"archive {path}", partial(_archive, path)) for path in settings.waveforms.archives),
        ("review", partial(_review, settings)),
        *((f"push {target.name}", partial(_push, settings, target)) for target in settings.push),
        *([("cluster", partial(_cluster, settings))] if settings.workers.scheduler else []),
    ]
    failures = 0
    for name, check in checks:
        try:
            print(f"ok    {name}: {check()}", flush=True)
        except (InputError, ServiceError, TaskError, OSError) as error:
            failures += 1
            print(f"FAIL  {name}: {error}", flush=True)
    return int(failures > 0)


def _sources(settings: Settings) -> str:
    if missing := missing_sources(settings):
        raise InputError("; ".join(missing))
    return "valid"


def _writable(folder: Path) -> str:
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"{error.strerror}; let this user write to {existing}") from None
    return "writable"


def _database(settings: Settings) -> str:
    database = Database(settings)
    try:
        current, _ = database.revisions()
        if current is None:
            return f"{database.name} is empty; the daemon will set it up"
        database.prepare()
        return f"{database.name} is at revision {current}"
    finally:
        database.close()


def _models(settings: Settings) -> str:
    atlas = load_atlas(settings)
    models = [
        *(each.model for each in atlas.provinces),
        *(whole_earth_of(settings, name) for name in METHODS),
    ]
    names = dict.fromkeys(model.name for model in models if model)
    summary = ", ".join(names) or "none is configured"
    if any(not each.polygon and not each.stations for each in atlas.provinces):
        return summary
    if atlas.crust:
        return f"{summary}; {atlas.crust.name} serves all other paths"
    summary += ", so built-in ones are used" if not names else "; built-in ones serve other paths"
    hint = "\n      'quaketensor earth install' gets CRUST1.0, which gives better magnitudes"
    return summary + hint * settings.earth.use_crust1


def _metadata(settings: Settings, metadata: StationMetadata) -> str:
    if problems := metadata.refresh():
        raise InputError("; ".join(problems))
    stations, has_source = settings.stations, WaveformSources(settings).has_source
    epochs = [
        epoch
        for epoch in metadata.inventory.at(time.time())
        if matches(epoch.id, stations.include) and not matches(epoch.id, stations.exclude)
    ]
    faulty = [epoch.channel for epoch in epochs if isinstance(epoch.channel, Exclusion)]
    usable = [e.id for e in epochs if not isinstance(e.channel, Exclusion) and has_source(e.id)]
    summary = f"{len(usable)} usable channels at {len(set(map(station_of, usable)))} stations"
    if unserved := len(epochs) - len(faulty) - len(usable):
        summary += f"\n      {unserved} more have no source of waveforms"
    for detail, count in Counter(each.detail for each in faulty).most_common():
        examples = [each.channel for each in faulty if each.detail == detail][:_EXAMPLES]
        summary += f"\n      {count} cannot be used, such as {', '.join(examples)}: {detail}"
    if not usable:
        raise InputError(f"{summary}\n      look at the channels' epochs and at stations.include")
    return summary


def _catalog(settings: Settings, catalog: Catalog) -> str:
    now = time.time()
    client = CatalogClient(catalog, settings.triggers)
    listing = client.between(now - catalog.window_hours * 3600, now)
    return f"{len(listing.ids)} events in the last {catalog.window_hours:g} hours"


def _seedlink(server: SeedLinkServer, metadata: StationMetadata) -> str:
    now, hang_up, accepted = time.time(), threading.Event(), []
    selectors = selectors_by_station(server, metadata.inventory.channels_open_after(now))
    if not selectors:
        raise InputError("no station in the metadata matches its streams")

    def on_connect(stations: int) -> None:
        accepted.append(stations)
        hang_up.set()

    try:
        list(
            record_stream(server)(
                server, subscriptions(server, selectors, {}, now), hang_up, on_connect
            )
        )
    except OSError as error:
        raise InputError(f"{error}; look at the address, the streams and the firewall") from None
    return f"it accepts {accepted[0]} of {len(selectors)} stations"


def _dataselect(service: DataselectService) -> str:
    client = FdsnService(service, "dataselect")
    version = client.request(method="version")[:20].decode(errors="replace").strip()
    return f"{client.name} is version {version!r}"


def _archive(path: Path) -> str:
    if not any(path.glob("[12][0-9][0-9][0-9]")):
        raise InputError("it has no year folders; give the top of the SDS tree")
    return "an SDS tree"


def _review(settings: Settings) -> str:
    names = ", ".join(operator.name for operator in settings.operators)
    return (
        f"open to {names}" if Gate(settings.operators).is_open else "off, as there is no operator"
    )


def _push(settings: Settings, target: PushTarget) -> str:
    Sender(target, settings)
    if target.command and not shutil.which(target.command[0]):
        raise InputError(f"{target.command[0]} is not a program that this user can run")
    return _writable(target.folder) if target.folder else "set up; nothing was sent"


def _cluster(settings: Settings) -> str:
    executor = DaskExecutor(settings, 0)
    try:
        workers = executor.worker_count()
    finally:
        executor.close()
    if not workers:
        raise InputError(f"{settings.workers.scheduler} has no workers; start 'dask worker'")
    return f"{settings.workers.scheduler} has {workers} workers"
