"""Bundles played through loopback servers to a daemon that knows nothing of it but the clock."""

import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Self

from sqlalchemy import func, select

from service.clock import Clock
from service.config.schema import ModelSettings, Settings
from service.config.sources import Catalog, DataselectService, SeedLinkServer, StationService
from service.daemon.core import Daemon
from service.errors import InputError
from service.files import write_atomically
from service.ingest.bundles import Bundle
from service.ingest.catalogs.neighbours import is_itself
from service.ingest.catalogs.triggers import event_id_of
from service.ingest.earth.nd_format import format_nd
from service.ingest.waveforms.segments import encode_miniseed
from service.replay.fdsn_server import FdsnReplay
from service.replay.seedlink_server import SeedLinkReplay
from service.replay.tape import ReplayClock, Tape
from service.store.database import Database
from service.store.tables import UNFINISHED, CatalogCursor, Event, EventState, Job, JobState, Report
from solvers.records.channel import station_of

_LEAD_S = 5.0
_POLL_S = 0.5
_RETRY_S = 30.0
_NEAR_THE_EPICENTRE_DEG = 0.05


def check_playable(bundles: Sequence[Bundle]) -> None:
    for bundle in bundles:
        if not bundle.segments or not bundle.inventory:
            raise InputError(f"{bundle.folder} has no waveforms or no station metadata")


def load_tape(bundles: Sequence[Bundle], clock: Clock) -> Tape:
    tape = Tape(clock)
    for bundle in bundles:
        trigger = bundle.trigger
        # Bundles made by hand often share an id, which a catalog's events never do.
        public_id = f"smi:quaketensor.replay/{bundle.folder.name}/{event_id_of(trigger)}"
        tape.triggers[public_id] = trigger.model_copy(update={"public_id": public_id})
        for each in trigger.neighbours:
            if not any(is_itself(each, other.trigger) for other in bundles):
                tape.triggers[each.public_id] = each
        tape.add_records(encode_miniseed(bundle.segments))
        tape.inventories.append(bundle.metadata)
    return tape


def streams_of(bundles: Sequence[Bundle]) -> tuple[str, ...]:
    channels = sorted({segment.channel for bundle in bundles for segment in bundle.segments})
    return tuple(dict.fromkeys(f"{channel[:-1]}?" for channel in channels))


def replay_settings(
    base: Settings, bundles: Sequence[Bundle], seedlink_address: str, fdsn_url: str
) -> Settings:
    """The operator's methods and plan, with every source and every output replaced by our own."""
    plain = Settings()
    return plain.model_copy(
        update={
            **{name: getattr(base, name) for name in _KEPT_SETTINGS},
            "seedlink": (SeedLinkServer(address=seedlink_address, streams=streams_of(bundles)),),
            "catalogs": (Catalog(name="replay", url=fdsn_url, poll_s=_POLL_S),),
            "stations": base.stations.model_copy(
                update={"files": (), "services": (StationService(url=fdsn_url, channels=("*",)),)}
            ),
            "waveforms": plain.waveforms.model_copy(
                update={"dataselect": (DataselectService(url=fdsn_url),)}
            ),
            "triggers": plain.triggers.model_copy(update={"min_magnitude": -5}),
            # A replay streams only around its events.
            "health": base.health.model_copy(update={"min_live_stations": 0}),
            "plan": base.plan.model_copy(update={"retry_s": _RETRY_S}),
            "models": (*(_own_model(base, b) for b in bundles if b.model), *base.models),
        }
    )


_KEPT_SETTINGS = (
    *("data_dir", "cache_dir", "web", "log", "publisher", "workers"),
    *("screening", "grading", "methods", "operators", "phase_maps"),
)


def _own_model(base: Settings, bundle: Bundle) -> ModelSettings:
    """A bundle's model holds for the paths from its epicentre to its stations."""
    assert bundle.model
    path = base.data_dir / "models" / event_id_of(bundle.trigger) / bundle.model.name
    write_atomically(path, format_nd(bundle.model))
    x, y, step = bundle.trigger.longitude, bundle.trigger.latitude, _NEAR_THE_EPICENTRE_DEG
    south, north = max(y - step, -90), min(y + step, 90)
    return ModelSettings(
        file=path,
        polygon=((x - step, south), (x + step, south), (x + step, north), (x - step, north)),
        stations=tuple(sorted({station_of(segment.channel) for segment in bundle.segments})),
    )


@dataclass(frozen=True)
class Progress:
    events_done: int
    events: int
    unfinished_jobs: int

    @property
    def is_complete(self) -> bool:
        return self.events_done == self.events


class Player:
    """Call `advance` often. It skips the stretches in which nothing would happen."""

    def __init__(
        self,
        bundles: Sequence[Bundle],
        settings: Settings,
        speed: float,
        ports: tuple[int, int] = (0, 0),
    ) -> None:
        """`ports` are those of SeedLink and FDSN; 0 takes any that is free."""
        check_playable(bundles)
        self._ports = ports
        self._bundles, self._base, self.speed = bundles, settings, speed
        self._origins = sorted(bundle.trigger.time for bundle in bundles)
        self.clock = ReplayClock(self._origins[0] - _LEAD_S, speed=0)
        self.tape = load_tape(bundles, self.clock)
        self._is_running, self._reached = False, -math.inf

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self.seedlink = stack.enter_context(SeedLinkReplay(self.tape, self._ports[0]))
            self.fdsn = stack.enter_context(FdsnReplay(self.tape, self._ports[1]))
            settings = replay_settings(
                self._base, self._bundles, self.seedlink.address, self.fdsn.url
            )
            self._resume(settings)
            self.daemon = stack.enter_context(Daemon(settings, self.clock))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _resume(self, settings: Settings) -> None:
        """A data directory that was played before goes on from where its clock stood, or from the
        first event that it has not seen."""
        with closing(Database(settings)) as database:
            database.prepare()
            with database.reading() as session:
                seen = set(session.scalars(select(Report.public_id)))
                columns = CatalogCursor.polled_at, Event.updated_at
                times = [session.scalar(select(func.max(column))) for column in columns]
        self._reached = max((each for each in times if each is not None), default=-math.inf)
        unseen = [t.time - _LEAD_S for key, t in self.tape.triggers.items() if key not in seen]
        self.clock.set(max(min([self._reached, *unseen]), self.clock()), 0)

    def advance(self) -> Progress:
        now, daemon = self.clock(), self.daemon
        if not self._is_running and not daemon.status.readiness_problems():
            self._is_running = True
            self.clock.set(now, self.speed)
        query = select(Report.public_id).join(Event).where(Event.state != EventState.PENDING)
        with daemon.database.reading() as session:
            # One snapshot: a finished job can put its event back to be planned again.
            settled = set(session.scalars(query))
            unfinished = select(Job.state, Job.not_before).where(Job.state.in_(UNFINISHED))
            rows = session.execute(unfinished).all()
        jobs = len(rows)
        upcoming = [t.time for key, t in self.tape.triggers.items() if key not in settled]
        if not (upcoming or jobs):  # operators may now solve any of them again
            self.clock.set(max(self.clock(), self._reached), 1)
        elif self._is_running:
            moments = [*upcoming, *(row.not_before for row in rows)]
            if jobs:  # it may wait for stations that only another bundle has
                moments.append(self.tape.next_start(now))
            following = min(moments) - _LEAD_S
            if any(row.state != JobState.WAITING for row in rows):
                # Solving takes real time, and would look slow on a fast clock.
                self.clock.set(self.clock(), min(self.speed, 1))
            else:
                self.clock.set(max(following, self.clock()), self.speed)
        total = len(self.tape.triggers)
        return Progress(max(total - len(upcoming) - bool(jobs), 0), total, jobs)
