"""Triggers from text files and from the command line, and which reader a file needs."""

from dataclasses import asdict, dataclass

from service.clock import iso
from service.errors import InputError
from service.files import MAX_TEXT_BYTES, decode
from service.ingest.archives import decompressed
from service.ingest.catalogs.event_tables import is_event_table, parse_event_table
from service.ingest.catalogs.global_cmt import CMT_KEY, NDK_KEY, parse_cmtsolutions, parse_ndk
from service.ingest.catalogs.triggers import Deletion, Trigger, make_trigger, parse_quakeml
from service.ingest.text_values import time_of
from service.xml import root_name


@dataclass(frozen=True)
class GivenOrigin:
    """What the command line says about the event."""

    time: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    depth_km: float | None = None
    magnitude: float | None = None

    @property
    def missing_options(self) -> list[str]:
        needed = ("time", "latitude", "longitude", "magnitude")
        return [f"--{name}" for name in needed if getattr(self, name) is None]

    def over(self, trigger: Trigger | None) -> Trigger:
        """The trigger with these values in place of its own. Picks keep their time of day."""
        source = "the command line"
        changes = {name: value for name, value in asdict(self).items() if value is not None}
        if self.time is not None:
            changes["time"] = time_of(self.time, source)
        if trigger is None:
            return make_trigger(source, public_id=f"smi:local/{iso(changes['time'])}", **changes)
        fields = trigger.model_dump()
        fields["mechanism"] = trigger.mechanism
        for pick in fields["picks"]:
            pick["time_s"] += trigger.time - changes.get("time", trigger.time)
        if self.magnitude is not None:
            fields |= {"magnitude_id": "", "magnitude_type": ""}
        if changes.keys() - {"magnitude"}:
            fields |= {"origin_id": "", "agency": ""}
        return make_trigger(source, **fields | changes)


def is_trigger(start: str) -> bool:
    """Judged by the start of a file."""
    if root := root_name(start):
        return root == "quakeml" or (root == "seiscomp" and "<Inventory" not in start)
    return is_event_table(start) or bool(CMT_KEY.search(start) or NDK_KEY.search(start))


def parse_triggers(data: bytes, source: str) -> list[Trigger | Deletion]:
    """QuakeML, SeisComP XML, FDSN event text, CMTSOLUTION or NDK, told apart by content."""
    data = decompressed(data, source, MAX_TEXT_BYTES)
    start = decode(data[:8192], source, "replace")
    if root_name(start):
        return parse_quakeml(data, source)
    if not is_trigger(start):
        raise InputError(
            f"{source} is not QuakeML, SeisComP XML, FDSN event text, NDK or a CMTSOLUTION"
        )
    lines = decode(data, source).split("\n")
    if CMT_KEY.search(start):
        return parse_cmtsolutions(lines, source)
    return parse_ndk(lines, source) if NDK_KEY.search(start) else parse_event_table(lines, source)
