"""The fetch command."""

import logging
from collections.abc import Collection
from pathlib import Path

from obspy import Inventory, UTCDateTime
from sqlalchemy import or_, select

from service.cli.terminal import make_folder, progress, required_settings
from service.config.schema import Settings
from service.errors import InputError, some_of
from service.ingest.catalogs.event_service import CatalogClient
from service.ingest.catalogs.neighbours import LONGEST_REACH_S, with_neighbours
from service.ingest.catalogs.triggers import Trigger
from service.ingest.earth.models import provinces_of
from service.ingest.fdsn import ServiceError
from service.ingest.matching import with_networks
from service.ingest.stations.metadata import StationMetadata
from service.ingest.waveforms.segments import Request
from service.ingest.waveforms.sources import WaveformSources
from service.logs import configure_logging
from service.pipeline.events.neighbourhood import neighbours_in_database
from service.pipeline.planning.plan import plan
from service.publish.bundles import write_bundle
from service.publish.formats.stationxml import networks_of_places, written
from service.store.database import Database
from service.store.tables import Event, Report
from solvers.earth.builtin import BUILTIN_MODELS
from solvers.earth.velocity_models import VelocityModels
from solvers.records.channel import station_of

log = logging.getLogger(__name__)

_FEW = 0.7  # of the channels
_MARGIN_S = 30.0  # lets the bundle be solved again with a revised origin


def fetch_bundle(event_id: str, out: Path, config: Path | None, without_mw: bool = False) -> None:
    settings = required_settings(config)
    configure_logging(settings.log)
    with progress() as say:
        say(f"Looking for {event_id}")
        trigger = _stored(event_id, settings) or _from_catalogs(event_id, settings)
        say("Loading station metadata")
        metadata = StationMetadata(settings, lambda: trigger.time)
        sources = WaveformSources(settings)
        problems = metadata.refresh()
        if not metadata.inventory:
            raise InputError(
                "no station metadata: " + "; ".join(problems or ["none is configured"])
            )
        decisions = plan(trigger, metadata.inventory.at(trigger.time), settings, sources.has_source)
        requests = _merged([request for decision in decisions for request in decision.requests])
        has_picks = without_mw and bool(trigger.first_motions)
        if not (requests or has_picks):
            reasons = "; ".join(f"{decision.method}: {decision.reason}" for decision in decisions)
            raise InputError(f"no method applies to {event_id}: {reasons}")
        say(f"Getting {len(requests)} channels")
        gathered = sources.gather(requests)
        channels = {segment.channel for segment in gathered.segments}
        if not (channels or has_picks):
            raise InputError("; ".join([f"no waveforms for {event_id}", *gathered.failures]))
        make_folder(out)
        stationxml = _stationxml(metadata, channels, trigger)
        model = VelocityModels(provinces_of(settings)).local(trigger.place)
        local_model = None if model in BUILTIN_MODELS.values() else model
        write_bundle(out, trigger, stationxml, gathered.segments, local_model)
    print(f"Wrote {len(channels)} of {len(requests)} channels to {out}")
    if len(channels) < _FEW * len(requests):
        lacking = {station_of(request.channel) for request in requests} - set(
            map(station_of, channels)
        )
        causes = (
            "; ".join(dict.fromkeys(gathered.failures)) or "they may be restricted, or not archived"
        )
        log.warning(
            "only %d of %d channels came, and nothing of %s: %s",
            *(len(channels), len(requests), some_of(sorted(lacking)) or "some components", causes),
        )


def _stored(event_id: str, settings: Settings) -> Trigger | None:
    if settings.database.url is None and not any(settings.data_dir.glob("*.sqlite")):
        return None
    database = Database(settings)
    try:
        database.prepare()
        either = or_(Event.id == event_id, Report.public_id == event_id)
        with database.reading() as session:
            if (event := session.scalar(select(Event).join(Report).where(either))) is None:
                return None
            neighbours = neighbours_in_database(session, event)
            return Trigger.model_validate(event.trigger | {"neighbours": neighbours})
    finally:
        database.close()


def _from_catalogs(event_id: str, settings: Settings) -> Trigger:
    failures = []
    for catalog in settings.catalogs:
        try:
            if trigger := (client := CatalogClient(catalog)).by_id(event_id):
                return with_neighbours(trigger, _listed_around(client, trigger))
        except ServiceError as error:
            failures.append(str(error))
    raise InputError("; ".join([f"neither the database nor a catalog has {event_id}", *failures]))


def _listed_around(client: CatalogClient, trigger: Trigger) -> list[Trigger]:
    try:
        listing = client.between(trigger.time - LONGEST_REACH_S, trigger.time + LONGEST_REACH_S)
    except ServiceError as error:
        log.warning("the bundle lists no neighbours: %s", error)
        return []
    return [each for each in listing.reports if isinstance(each, Trigger)]


def _merged(requests: list[Request]) -> list[Request]:
    spans: dict[str, tuple[float, float]] = {}
    for request in requests:
        start, end = spans.get(request.channel, (request.start, request.end))
        spans[request.channel] = min(start, request.start), max(end, request.end)
    return [Request(name, a - _MARGIN_S, b + _MARGIN_S) for name, (a, b) in spans.items()]


def _stationxml(metadata: StationMetadata, channels: Collection[str], trigger: Trigger) -> bytes:
    """The providers' own descriptions, each channel from the first source that has it. Stations that
    gave only a first motion are there for their places."""
    wanted, networks, time = set(channels), [], trigger.time
    for inventory in metadata.originals():
        taken = set()
        for network in inventory.select(time=UTCDateTime(time)):
            for station in network:
                names = [
                    f"{network.code}.{station.code}.{c.location_code}.{c.code}" for c in station
                ]
                station.channels = [c for c, n in zip(station, names, strict=True) if n in wanted]
                taken.update(names)
            network.stations = [each for each in network if each.channels]
            networks += [network] if network.stations else []
        wanted -= taken
    places = {station_of(epoch.id): epoch.place for epoch in metadata.inventory.at(time)}
    picked = {pick.station for pick in with_networks(trigger.picks, places) if pick.polarity}
    bare = (picked & places.keys()) - set(map(station_of, channels))
    networks += networks_of_places({name: places[name] for name in bare})
    return written(Inventory(networks, source="quaketensor"))
