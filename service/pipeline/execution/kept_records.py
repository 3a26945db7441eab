"""The records behind each job, kept as a bundle so that they outlast the buffer."""

import logging
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import lru_cache
from pathlib import Path

from service.errors import InputError
from service.files import read_bytes, write_atomically
from service.ingest.bundles import EVENT_FILE, RECIPE_FILE, STATIONS_FILE, WAVEFORMS_FILE
from service.ingest.stations.inventory import Epoch, epochs_of
from service.ingest.stations.stationxml import read_stationxml
from service.ingest.waveforms.decoding import LIBMSEED, decode_records
from service.ingest.waveforms.sds import DAY_S
from service.ingest.waveforms.segments import Segment
from service.pipeline.execution.recipes import Recipe
from service.pipeline.execution.tasks import Task
from service.publish.bundles import write_bundle
from service.publish.formats.stationxml import channels_stationxml
from solvers.earth.geometry import Place
from solvers.records.channel import Channel

log = logging.getLogger(__name__)


class KeptRecords:
    def __init__(self, root: Path) -> None:
        self._root = root

    def folder(self, event_id: str, job_id: int) -> Path:
        return self._root / event_id / str(job_id)

    def keep(self, event_id: str, job_id: int, task: Task, is_model_chosen: bool) -> None:
        recipe = Recipe.of(task, is_model_chosen).model_dump_json()
        write_atomically(self.folder(event_id, job_id) / RECIPE_FILE, recipe)
        start = (task.trigger.time // DAY_S - 1) * DAY_S
        metadata = _stationxml(task.channels, start, tuple(task.station_places.items()))
        with closing(_in_turn(task.segments)) as segments:
            write_bundle(self.folder(event_id, job_id), task.trigger, metadata, segments, None)

    def segments(self, event_id: str) -> Iterator[list[Segment]]:
        """Those of each job, the latest first."""
        for folder in self._complete(event_id):
            try:
                yield decode_records((folder / WAVEFORMS_FILE).read_bytes(), str(folder))
            except OSError as error:
                log.warning("cannot read kept records: %s", error)

    def epochs(self, event_id: str) -> list[Epoch]:
        found: dict[str, Epoch] = {}
        for path in (folder / STATIONS_FILE for folder in self._complete(event_id)):
            try:
                found = {
                    e.id: e for e in epochs_of(read_stationxml(read_bytes(path), str(path)))
                } | found
            except InputError as error:
                log.warning("cannot read kept metadata: %s", error)
        return list(found.values())

    def _complete(self, event_id: str) -> list[Path]:
        folders = (path.parent for path in (self._root / event_id).glob(f"[0-9]*/{EVENT_FILE}"))
        return sorted(folders, key=lambda folder: (len(folder.name), folder.name), reverse=True)


@lru_cache(maxsize=8)
def _stationxml(
    channels: tuple[Channel, ...], start: float, places: tuple[tuple[str, Place], ...]
) -> bytes:
    """The events of a swarm share their channels, and writing these costs more than the records."""
    return channels_stationxml(channels, start, "As used for this event", dict(places))


def _in_turn(segments: Iterable[Segment]) -> Generator[Segment, None, None]:
    """Holds the lock while each one is encoded, and lets other jobs read in between."""
    for segment in segments:
        with LIBMSEED:
            yield segment
