"""The run and db commands."""

import signal
import threading
from pathlib import Path

from service.cli.terminal import required_settings, stop_signal
from service.config.schema import Settings
from service.errors import InputError


def missing_sources(settings: Settings) -> list[str]:
    waveforms, stations = settings.waveforms, settings.stations
    needs = (
        (
            settings.catalogs or settings.triggers.watch_dir,
            "no source of events: add [[catalogs]] or triggers.watch_dir",
        ),
        (
            stations.services or stations.files,
            "no source of station metadata: add [[stations.services]] or stations.files",
        ),
        (
            settings.seedlink or waveforms.dataselect or waveforms.archives,
            "no source of waveforms: add [[seedlink]], [[waveforms.dataselect]] or an archive",
        ),
    )
    return [message for is_met, message in needs if not is_met]


def run_daemon(config: Path | None) -> None:
    stop, reload = stop_signal(), threading.Event()
    signal.signal(signal.SIGHUP, lambda *_: reload.set())

    def read_settings() -> Settings:
        settings = required_settings(config)
        if missing := missing_sources(settings):
            raise InputError("\n".join(missing))
        return settings

    read_settings()  # a mistake is reported before the slow imports
    from service.daemon.supervision import supervise

    supervise(read_settings, stop, reload)


def upgrade_database(config: Path | None) -> None:
    from service.store.database import Database  # `run` starts its streams before it loads this

    database = Database(required_settings(config))
    before, head = database.revisions()
    database.upgrade()
    database.close()
    print(f"{database.name} is {'already' if before == head else 'now'} at revision {head}")
