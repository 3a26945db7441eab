"""The replay and demo commands."""

import math
import socket
from contextlib import ExitStack
from pathlib import Path

from sqlalchemy import select

from service.cli.terminal import make_folder, progress, stop_signal
from service.clock import iso
from service.config.fields import split_address
from service.config.loading import load_settings
from service.config.schema import DEFAULT_WEB_PORT, Settings
from service.errors import InputError
from service.files import scratch_folder
from service.ingest.bundles import read_bundle
from service.logs import configure_logging
from service.pipeline.result_file import summary_line
from service.replay.player import Player
from service.replay.scenario import write_scenario
from service.store.tables import Event, JobState
from solvers.greens.cache import ArrayCache

_STEP_S = 0.1


def replay_bundles(
    folders: list[Path] | None,
    config: Path | None,
    data_dir: Path | None,
    listen: str | None,
    speed: float,
    stop_when_done: bool,
    ports: tuple[int, int] = (0, 0),
) -> int:
    """Without folders, the demo. Returns 1 if a job failed."""
    if not 0 < speed < math.inf:
        raise InputError("--speed must be a positive number")
    with ExitStack() as stack:
        data_dir = data_dir or stack.enter_context(scratch_folder())
        settings = _settings(config, data_dir.absolute(), listen)
        make_folder(settings.data_dir)
        configure_logging(settings.log)
        with progress() as say:
            if folders is None:
                print("This demo is SIMULATED: its earthquakes and stations do not exist.")
                folders = write_scenario(
                    settings.data_dir / "scenario",
                    ArrayCache(settings.cache_dir),
                    lambda regime: say(f"Simulating the {regime} earthquake"),
                )
            say(f"Reading {len(folders)} bundles")
            player = Player([read_bundle(folder) for folder in folders], settings, speed, ports)
        stop = stop_signal()
        stack.enter_context(player)
        print(f"Open {player.daemon.url}")
        print(
            f"Serving SeedLink on {player.seedlink.address}, FDSN on {player.fdsn.url}", flush=True
        )
        shown = None
        while not stop.wait(_STEP_S) and not (state := player.advance()).is_complete:
            if state.events_done != shown:
                shown = state.events_done
                print(
                    f"Event {shown + 1} of {state.events}, at {speed:g} times real time", flush=True
                )
        has_failed = _print_outcome(player)
        if not stop_when_done and not stop.is_set():
            print(f"Done. Still serving on {player.daemon.url}; Ctrl-C stops.", flush=True)
            stop.wait()
    return int(has_failed)


def _settings(config: Path | None, data_dir: Path, listen: str | None) -> Settings:
    settings = load_settings(config)
    try:
        split_address(listen or "localhost", 0)
    except ValueError as error:
        raise InputError(f"--listen: {error}") from None
    web = settings.web.model_copy(update={"listen": listen or _free_default()})
    return settings.model_copy(update={"data_dir": data_dir, "web": web})


def _free_default() -> str:
    """The usual port, unless a daemon has it."""
    try:
        socket.create_server(("127.0.0.1", DEFAULT_WEB_PORT)).close()
    except OSError:
        return "127.0.0.1:0"
    return f"127.0.0.1:{DEFAULT_WEB_PORT}"


def _print_outcome(player: Player) -> bool:
    with player.daemon.database.reading() as session:
        events = list(session.scalars(select(Event).order_by(Event.time)))
        for event in events:
            reasons = "; ".join(f"{job.method} {job.state}: {job.reason}" for job in event.jobs)
            line = (
                summary_line(event.preferred.result) if event.preferred else reasons or event.reason
            )
            print(f"{iso(event.time, 'seconds')}  {line}", flush=True)
        return any(job.state == JobState.FAILED for event in events for job in event.jobs)
