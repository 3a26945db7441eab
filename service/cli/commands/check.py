"""The check command: try every part of the configuration, and say what to fix."""

import math
import shutil
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import groupby
from pathlib import Path

from service.cli.commands.check_hosting import Caution, check_seiscomp, check_unit
from service.cli.commands.run import missing_sources
from service.cli.terminal import required_config, required_settings
from service.config.outputs import PushTarget
from service.config.schema import Settings
from service.config.sources import Catalog, DataselectService, SeedLinkServer
from service.errors import InputError, some_of
from service.ingest.catalogs.event_service import CatalogClient
from service.ingest.earth.models import load_velocity_models, whole_earth_of
from service.ingest.fdsn import FdsnService, ServiceError
from service.ingest.stations.inventory import Epoch, matches
from service.ingest.stations.metadata import StationMetadata
from service.ingest.waveforms.seedlink.feed import selectors_by_station
from service.ingest.waveforms.seedlink.proof import prove
from service.ingest.waveforms.segments import Request
from service.ingest.waveforms.sources import WaveformSources, download
from service.logs import configure_logging
from service.pipeline.execution.cluster import DaskExecutor
from service.pipeline.execution.workers import TaskError
from service.publish.push.sender import Sender
from service.store.database import Database
from service.web.access import Gate
from solvers.methods.registry import METHODS
from solvers.records.channel import Exclusion, station_of

_EXAMPLES, _LISTED, _SAMPLED = 3, 20, 100
_AGES_S = (600, 3600, 86400)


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
        *(
            ("dataselect", partial(_dataselect, settings, service, metadata))
            for service in settings.waveforms.dataselect
        ),
        *((f"archive {path}", partial(_archive, path)) for path in settings.waveforms.archives),
        ("review", partial(_review, settings)),
        *((f"push {target.name}", partial(_push, settings, target)) for target in settings.push),
        *(
            (f"SeisComP {target.name}", partial(check_seiscomp, settings, target))
            for target in settings.push
            if target.format == "seiscomp"
        ),
        ("systemd", partial(check_unit, settings, required_config(config))),
        *([("cluster", partial(_cluster, settings))] if settings.workers.scheduler else []),
    ]
    failures = 0
    for name, check in checks:
        try:
            found = check()
            print(f"{'WARN' if isinstance(found, Caution) else 'ok':6}{name}: {found}", flush=True)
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
    velocity_models = load_velocity_models(settings)
    models = [
        *(each.model for each in velocity_models.provinces),
        *(whole_earth_of(settings, name) for name in METHODS),
    ]
    names = dict.fromkeys(model.name for model in models if model)
    summary = ", ".join(names) or "none is configured"
    if any(not each.polygon and not each.stations for each in velocity_models.provinces):
        return summary
    if velocity_models.crust:
        return f"{summary}; {velocity_models.crust.name} serves all other paths"
    summary += ", so built-in ones are used" if not names else "; built-in ones serve other paths"
    hint = "\n      'quaketensor earth install' gets CRUST1.0, which gives better magnitudes"
    return summary + hint * settings.earth.use_crust1


def _included(settings: Settings, metadata: StationMetadata, now: float) -> list[Epoch]:
    stations = settings.stations
    epochs = (each for each in metadata.inventory.at(now) if matches(each.id, stations.include))
    return [each for each in epochs if not matches(each.id, stations.exclude)]


def _metadata(settings: Settings, metadata: StationMetadata) -> str:
    if problems := metadata.refresh():
        raise InputError("; ".join(problems))
    has_source, now = WaveformSources(settings).has_source, time.time()
    epochs = _included(settings, metadata, now)
    faulty = [epoch.channel for epoch in epochs if isinstance(epoch.channel, Exclusion)]
    usable = [e.id for e in epochs if not isinstance(e.channel, Exclusion) and has_source(e.id)]
    summary = f"{len(usable)} usable channels at {len(set(map(station_of, usable)))} stations"
    if unserved := len(epochs) - len(faulty) - len(usable):
        summary += f"\n      {unserved} more have no source of waveforms"
    doubts, used = metadata.inventory.doubts_at(now), set(usable)
    remarks = [("cannot be used", each.detail, each.channel) for each in faulty]
    remarks += [
        ("are doubtful", doubt, k) for k, own in doubts.items() if k in used for doubt in own
    ]
    for (status, detail), rows in groupby(sorted(remarks), key=lambda row: row[:2]):
        names = [name for *_, name in rows]
        summary += (
            f"\n      {len(names)} {status}, such as {', '.join(names[:_EXAMPLES])}: {detail}"
        )
    if not usable:
        raise InputError(f"{summary}\n      look at the channels' epochs and at stations.include")
    return summary


def _catalog(settings: Settings, catalog: Catalog) -> str:
    now = time.time()
    client = CatalogClient(catalog, settings.triggers)
    listing = client.between(now - catalog.window_hours * 3600, now)
    return f"{len(listing.ids)} events in the last {catalog.window_hours:g} hours"


def _seedlink(server: SeedLinkServer, metadata: StationMetadata) -> str:
    now = time.time()
    selectors = selectors_by_station(server, metadata.inventory.channels_open_after(now))
    if not selectors:
        raise InputError("no station in the metadata matches its streams")
    try:
        proof = prove(server, selectors, now)
    except OSError as error:
        raise InputError(f"{error}; look at the address, the streams and the firewall") from None
    summary = (
        f"it accepts {proof.accepted} of {len(selectors)} stations, and has {len(proof.found)}"
    )
    if lacking := sorted(selectors.keys() - proof.found):
        summary += (
            f"\n      it neither lists nor sends {some_of(lacking, count=_LISTED)}"
            "\n      look at their location and channel codes, or take them out of streams"
        )
    return Caution(summary) if lacking else summary


def _dataselect(settings: Settings, service: DataselectService, metadata: StationMetadata) -> str:
    """A few seconds of one channel of each station, from late enough for a slow archive."""
    client, now = FdsnService(service, "dataselect"), time.time()
    wanted = {
        station_of(epoch.id): epoch.id
        for epoch in _included(settings, metadata, now)
        if matches(epoch.id, service.channels)
    }
    if not wanted:
        raise InputError(f"{client.name}: no channel in the metadata matches its channels")
    names, found = sorted(wanted)[:: math.ceil(len(wanted) / _SAMPLED)], set[str]()
    for age_s in _AGES_S:
        requests = [
            Request(wanted[n], now - age_s, now - age_s + 10) for n in names if n not in found
        ]
        found |= (
            {station_of(each.channel) for each in download(client, requests)} if requests else set()
        )
    summary = f"{client.name} gave records of {len(found)} of {len(names)} stations"
    if client.refusal:
        raise InputError(f"{client.refusal}\n      without the account, {summary}")
    if lacking := sorted(set(names) - found):
        summary += (
            f"\n      none of {some_of(lacking, count=_LISTED)}, from ten minutes, an hour or a day ago"
            "\n      if they are restricted, give user and password, or token; else narrow channels"
        )
    return Caution(summary) if lacking else summary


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
