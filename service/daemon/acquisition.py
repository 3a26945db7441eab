"""The part of the daemon that records. It starts first, and can go on through a reload."""

import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import Self

from service.clock import Clock
from service.config.schema import Settings
from service.daemon.folders import lasting_name, lock_folder, make_folders
from service.errors import InputError
from service.files import read_text, write_atomically
from service.ingest.waveforms.buffer import Buffer
from service.ingest.waveforms.seedlink.feed import SeedLinkFeed, selectors_by_station


class Acquisition:
    """Streams into the buffer for the length of a `with` block, and holds the data directory.

    Wildcard stations are looked up in the metadata, which take long to load for a large network.
    Until they are in, the channels that they listed last time stand in for them.
    """

    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._settings, self._clock = settings, clock
        self._list_file = settings.data_dir / "stations" / "channels.txt"
        self._channels: list[str] = []
        self._started: list[SeedLinkFeed] = []

    def __enter__(self) -> Self:
        settings = self._settings
        make_folders(settings.data_dir, settings.buffer_dir)
        with ExitStack() as cleanup:
            self.daemon_name = lasting_name(cleanup.enter_context(lock_folder(settings.data_dir)))
            self.buffer = Buffer(settings.buffer_dir)
            self.feeds = [
                SeedLinkFeed(server, self.buffer, lambda: self._channels, self._clock)
                for server in settings.seedlink
            ]
            cleanup.callback(self._stop)
            self._channels = self._guess_channels() if self.feeds else []
            for feed in self.feeds:
                if selectors_by_station(feed.server, self._channels):
                    self._start(feed)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def suits(self, settings: Settings) -> bool:
        names = "data_dir", "buffer_dir", "seedlink"
        return all(getattr(settings, name) == getattr(self._settings, name) for name in names)

    def wait_for_links(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline and not all(each.is_connected for each in self._started):
            time.sleep(0.01)

    def follow(self, channels: Iterable[str]) -> None:
        """Take the open channels of the metadata. A link is opened again only if they change what
        its wildcards mean."""
        self._channels = sorted(channels)
        for feed in self.feeds:
            if feed in self._started:
                feed.refresh()
            else:
                self._start(feed)
        if self.feeds:
            with suppress(OSError):  # without the list, the next start is only slower
                write_atomically(self._list_file, "\n".join(self._channels))

    def _guess_channels(self) -> list[str]:
        with suppress(InputError):
            if channels := read_text(self._list_file).split():
                return channels
        from service.ingest.stations.metadata import StationMetadata  # slow to import

        return StationMetadata(self._settings, self._clock).skim_channels()

    def _start(self, feed: SeedLinkFeed) -> None:
        self._started.append(feed)
        feed.start()

    def _stop(self) -> None:
        for feed in self.feeds:
            feed.stop()
        for feed in self.feeds:
            feed.join(1)
