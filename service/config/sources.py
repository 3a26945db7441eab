"""Settings of the outside services and folders that we read."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from service.config.fields import Address, ChannelPattern, HttpUrl, Name, Polygon
from service.config.outputs import Secret
from solvers.settings import LocalPath, Section


def _stream(stream: str) -> str:
    if not re.fullmatch(r"[\w?*]{1,2}\.[\w?*]{1,5}\.([\w?]{2}|\*|--|)\.[\w?]{3}", stream, re.ASCII):
        raise ValueError(f"{stream!r} is not NET.STA.LOC.CHA, such as 'GE.*.*.BH?'")
    return stream.upper().replace(".--.", "..")


class SeedLinkServer(Section):
    address: Address
    """HOST:PORT; the port defaults to 18000."""
    streams: tuple[Annotated[str, AfterValidator(_stream)], ...] = Field(min_length=1)
    """NET.STA.LOC.CHA. Wildcard stations are looked up in the station metadata."""
    retry_s: float = Field(default=2.0, gt=0)
    """Pause before connecting again."""
    timeout_s: float = Field(default=30.0, gt=0)
    """A link that stays silent this long, even when asked, is opened again. The server is asked at
    most once in four minutes."""
    max_backfill_s: float = Field(default=3600.0, ge=0)
    """How far back to ask for what was missed while disconnected."""
    client: Literal["obspy", "seedlink4"] = "obspy"
    """`seedlink4`, from the extra of that name, adds version 4 and TLS."""
    tls: bool = False
    """Encrypt the link and verify the server's certificate. It needs the `seedlink4` client."""

    @model_validator(mode="after")
    def _capable_client(self) -> Self:
        if self.tls and self.client != "seedlink4":
            raise ValueError('tls needs client = "seedlink4"')
        return self


class WebService(Section):
    url: HttpUrl
    """The part before /fdsnws, or the full address of the service."""
    timeout_s: float = Field(default=30.0, gt=0)
    """For one request."""


class DataselectService(WebService):
    channels: tuple[ChannelPattern, ...] = ("*.*.*.*",)
    """What this service holds."""
    user: str | None = None
    """For restricted data, with `password`."""
    password: Secret | None = None
    """That user's."""
    token: Secret | None = None
    """Or a token: a JSON web token, or EIDA's older signed one."""

    @model_validator(mode="after")
    def _one_way_in(self) -> Self:
        if (self.user is None) != (self.password is None) or (self.user and self.token):
            raise ValueError("give user and password, or token, or none of them")
        return self


class StationService(WebService):
    networks: tuple[str, ...] = ("*",)
    """Network codes to ask for."""
    stations: tuple[str, ...] = ("*",)
    """Station codes to ask for."""
    channels: tuple[str, ...] = ("BH?", "HH?", "HN?")
    """Channel codes to ask for."""
    margin_deg: float | None = Field(default=None, ge=0)
    """Ask only for stations this close to the trigger polygon. By default, for all."""


class Catalog(WebService):
    name: Name
    """Shown in metrics and pages. Keep it once events are stored."""
    poll_s: float = Field(default=20.0, gt=0)
    """Time between requests."""
    window_hours: float = Field(default=6.0, gt=0)
    """Origins this recent are watched for revisions and deletion."""
    max_catch_up_hours: float = Field(default=168.0, ge=0)
    """After downtime, look back at most this far for missed events."""
    include_picks: bool = False
    """Ask for the arrivals of each new event. Not every provider allows it."""
    parameters: dict[str, str | float] = Field(default_factory=dict)
    """Further query parameters, such as a catalog or contributor."""


class WaveformSettings(Section):
    buffer_dir: LocalPath | None = None
    """The SDS buffer of streamed records. By default `buffer` in the data directory."""
    retention_hours: float = Field(default=48.0, gt=0)
    """Day files are deleted once all their samples are older than this."""
    records_dir: LocalPath | None = None
    """The records behind each solution, as bundles. By default `records` in the data directory."""
    archives: tuple[LocalPath, ...] = ()
    """Existing SDS archives, only ever read."""
    dataselect: tuple[DataselectService, ...] = ()
    """FDSN services that fill gaps and serve stations that are not streamed."""


class StationSettings(Section):
    services: tuple[StationService, ...] = ()
    """FDSN station services."""
    files: tuple[LocalPath, ...] = ()
    """Metadata files, or folders of them. They take precedence over services."""
    refresh_hours: float = Field(default=12.0, gt=0)
    """Time between reloads."""
    include: tuple[ChannelPattern, ...] = ("*.*.*.[BCDEFGHLMS][HLNP]?",)
    """Channels that may be used."""
    exclude: tuple[ChannelPattern, ...] = ()
    """Channels that must not be."""


class TriggerSettings(Section):
    watch_dir: LocalPath | None = None
    """A folder in which each new or changed file is a trigger."""
    polygon: Polygon = ()
    """Corners as [longitude, latitude]; empty for the whole globe."""
    min_magnitude: float = 3.0
    """Smaller events are ignored."""
    max_magnitude: float = 10.0
    """Larger events are ignored."""
    event_types: tuple[str, ...] = (
        "earthquake",
        "volcano-tectonic",
        "induced or triggered event",
        "induced earthquake",
        "anthropogenic event",
        "fluid injection",
        "fluid extraction",
        "reservoir loading",
        "explosion",
        "mining explosion",
        "chemical explosion",
        "nuclear explosion",
        "collapse",
        "mine collapse",
        "rock burst",
        "not reported",
    )
    """Types to accept. An event without a type is always accepted. SeisComP gives duplicates and
    events that it cannot locate the type `other event`."""
    default_depth_km: float = Field(default=10.0, ge=0)
    """For an origin that gives no depth."""
    same_event_s: float = Field(default=16.0, ge=0)
    """Origins from two catalogs this close in time ..."""
    same_event_km: float = Field(default=100.0, ge=0)
    """... and in distance are one event."""
    revised_s: float = Field(default=2.0, gt=0)
    """An origin that moves this much in time is solved again."""
    revised_km: float = Field(default=5.0, gt=0)
    """Likewise in epicentre or depth."""
    revised_magnitude: float = Field(default=0.3, gt=0)
    """Likewise in magnitude."""
    max_repair_km: float = Field(default=100.0, ge=0)
    """A solution whose waves started farther than this from the epicentre waits for review."""
    max_repair_s: float = Field(default=30.0, ge=0)
    """Likewise in time."""
    max_magnitude_step: float = Field(default=1.0, gt=0)
    """Likewise for an Mw that is this far from the catalog's magnitude, unless it is confirmed."""
