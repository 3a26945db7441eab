"""The settings file as a whole."""

import os
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, create_model, field_validator, model_validator

from service.config.calibration import SolvedEventsFile, StationDelay, StationGain
from service.config.fields import Address, HttpUrl, Polygon
from service.config.outputs import Operator, PushTarget
from service.config.sources import (
    Catalog,
    SeedLinkServer,
    StationSettings,
    TriggerSettings,
    WaveformSettings,
)
from solvers.appraisal.grade import GradeSettings
from solvers.earth.builtin import BUILTIN_MODELS
from solvers.earth.velocity_models import Adjusting
from solvers.inversion.method import Rule
from solvers.inversion.refinement.data import RefinementSettings
from solvers.methods.registry import METHODS
from solvers.records.screening import ScreeningSettings
from solvers.settings import LocalPath, Section

WATCHED_FOLDER = "watched-folder"
DEFAULT_WEB_PORT = 8642

_method_fields: dict[str, Any] = {
    name: (method.settings_type, method.settings_type()) for name, method in METHODS.items()
}
MethodSettings = create_model("MethodSettings", __base__=Section, **_method_fields)


class DatabaseSettings(Section):
    url: str | None = None
    """An SQLAlchemy URL. By default, SQLite in the data directory."""
    password_file: LocalPath | None = None
    """A file that holds the database's password."""
    lease_s: float = Field(default=15.0, ge=1)
    """A standby takes over once the leader has been silent this long."""


class WebSettings(Section):
    listen: Address = f"127.0.0.1:{DEFAULT_WEB_PORT}"
    """HOST:PORT of pages, feeds and metrics; port 0 takes any free one."""
    feed_events: int = Field(default=100, ge=1)
    """How many of the latest events a feed holds."""
    public_url: HttpUrl | None = None
    """How others reach these pages; used for links in feeds and notices."""


class LogSettings(Section):
    level: Literal["debug", "info", "warning", "error"] = "info"
    """The least severe messages to show."""
    format: Literal["text", "json"] = "text"
    """One line a message either way."""


class PublisherSettings(Section):
    agency: str = Field(default="quaketensor", min_length=1, max_length=64)
    """The agencyID in QuakeML."""
    authority: str = Field(default="quaketensor", pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{2,}$")
    """Starts every public id, as in smi:AUTHORITY/event/...; often your domain, reversed."""
    seiscomp_id_prefix: str | None = None
    """What your SeisComP puts before its ids in QuakeML; removed again in SeisComP XML. A stock
    SeisComP needs none."""
    anss_source: str | None = Field(default=None, pattern=r"^[a-z0-9]{2}$")
    """Your two-character code at the USGS, in lower case. The format `anss` needs it."""


class PlanSettings(Section):
    rules: tuple[Rule, ...] = tuple(rule for method in METHODS.values() for rule in method.rules)
    """When each method applies. Giving any row replaces the whole table."""
    deadline_s: float = Field(default=60.0, ge=0)
    """How long a job waits for late stations after its last sample is due."""
    archive_delay_s: float = Field(default=20.0, ge=0)
    """How long after recording a sample can be had from dataselect or an archive."""
    retry_s: float = Field(default=300.0, gt=0)
    """Pause before a job that lacked data, or failed, is tried again."""
    attempts: int = Field(default=3, ge=1)
    """How often a job is tried at most."""

    @field_validator("rules")
    @classmethod
    def _known_methods(cls, rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
        for rule in rules:
            if rule.method not in METHODS:
                raise ValueError(f"{rule.method!r} is not one of {', '.join(METHODS)}")
        return rules


class WorkerSettings(Section):
    processes: int = Field(default=2, ge=1)
    """Solves that run at once, each on one core."""
    timeout_s: float = Field(default=600.0, gt=0)
    """A solve that takes longer is stopped."""
    memory_mib: int = Field(default=6144, ge=256)
    """So is one whose process asks for more memory."""
    reprocess_niceness: int = Field(default=19, ge=0, le=19)
    """How far `reprocess` yields the processor; the daemon's own workers have 5."""
    scheduler: str | None = Field(default=None, pattern=r"^(tcp|tls)://\S+:\d+$")
    """A Dask scheduler, as tcp://HOST:PORT or tls://HOST:PORT, to solve on its workers."""


class ReviewSettings(Section):
    min_magnitude: float | None = None
    """A held event whose catalog magnitude and Mw are both smaller is left out of "To review", its
    alert and its notices. By default, none is."""


class RetentionSettings(Section):
    history_days: float = Field(default=30.0, gt=0)
    """For finished jobs, delivered notices, ignored events and unpublished solutions' records."""
    readings_days: float = Field(default=730.0, gt=0)
    """For the readings behind station health and path corrections."""
    cache_mib: float = Field(default=10240.0, gt=0)
    """Beyond this size, the Green's functions that were used longest ago are deleted."""


class HealthSettings(Section):
    min_live_stations: int = Field(default=3, ge=0)
    """With fewer streaming on time the daemon is not ready. 0 also lets a SeedLink server be silent."""
    recent_events: int = Field(default=8, ge=1)
    """A channel is judged on this many of its latest events."""
    min_events: int = Field(default=3, ge=1)
    """A fault or a delay is persistent once this many events show it."""
    max_amplitude_ratio: float = Field(default=3.0, gt=1)
    """Amplitudes this many times too large or too small count as a wrong gain."""
    magnitude_step: float = Field(default=0.3, gt=0)
    """A lasting step of this size between our Mw and the catalog's magnitude is reported."""
    path_corrections: bool = True
    """Whether persistent delays are passed on to the methods."""
    gain_corrections: bool = True
    """Whether persistent errors of amplitude are taken out of the records."""
    small_event_terms: bool = True
    """Whether solved small earthquakes teach later ones nearby about the stations and the ground."""
    nearby_share: float = Field(default=0.2, gt=0, le=1)
    """Epicentres within this share of the distance to the station, and 500 km, share a path."""


class ModelSettings(Section):
    file: LocalPath | None = None
    """An Earth model file."""
    builtin: str | None = None
    """Or the name of a built-in model."""
    polygon: Polygon = ()
    """Where the model holds; empty for everywhere."""
    stations: tuple[str, ...] = ()
    """Use it only for paths to these stations (NET.STA), from sources inside the polygon."""
    good_to_hz: float | None = Field(default=None, gt=0)
    """The model is known to fit whole waveforms up to here, so `regional` trusts it so far."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.builtin is None):
            raise ValueError("give either file or builtin")
        if self.builtin is not None and self.builtin not in BUILTIN_MODELS:
            raise ValueError(f"the built-in models are {', '.join(BUILTIN_MODELS)}")
        return self


class PhaseMapSettings(Section):
    file: LocalPath
    """A global grid with the columns lat, lon, dc_percent and optionally dq_percent."""
    wave: Literal["love", "rayleigh"] = "rayleigh"
    """Whose fundamental mode it describes."""
    period_s: float = Field(gt=0)
    """The period at which it holds."""
    mean_km_s: float = Field(gt=1, lt=10)
    """The phase velocity that its anomalies count from."""
    max_degree: int = Field(default=20, ge=2, le=60)
    """It is smoothed to this spherical-harmonic degree, as rays cannot feel finer detail."""


class EarthSettings(Section):
    crust1_dir: LocalPath | None = None
    """A folder with the four tables of CRUST1.0, plain or xz. By default `quaketensor/crust1` under
    XDG_DATA_HOME, if `quaketensor earth install` has put them there."""
    use_crust1: bool = True
    """Whether CRUST1.0 serves where no model is configured."""
    adjust: Adjusting = "unconfigured"
    """Which crusts may be fitted to each event: `never`, only those that are `unconfigured`, or
    `always`, which includes your `models` and a bundle's."""

    @property
    def crust1_home(self) -> Path:
        data = os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share"
        return self.crust1_dir or Path(data, "quaketensor", "crust1")


def _default_cache_dir() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "quaketensor")


class Settings(Section):
    data_dir: LocalPath = Field(default=Path("quaketensor-data"), validate_default=True)
    """Holds the database, the buffer and copies of station metadata."""
    cache_dir: LocalPath = Field(default_factory=_default_cache_dir)
    """Holds Green's functions. By default `quaketensor` under XDG_CACHE_HOME."""
    database: DatabaseSettings = DatabaseSettings()
    web: WebSettings = WebSettings()
    log: LogSettings = LogSettings()
    publisher: PublisherSettings = PublisherSettings()
    seedlink: tuple[SeedLinkServer, ...] = ()
    waveforms: WaveformSettings = WaveformSettings()
    stations: StationSettings = StationSettings()
    catalogs: tuple[Catalog, ...] = ()
    """In order of trust: an event takes its origin from the first catalog that has it."""
    triggers: TriggerSettings = TriggerSettings()
    plan: PlanSettings = PlanSettings()
    workers: WorkerSettings = WorkerSettings()
    operators: tuple[Operator, ...] = ()
    """Review is off until there is one."""
    review: ReviewSettings = ReviewSettings()
    push: tuple[PushTarget, ...] = ()
    retention: RetentionSettings = RetentionSettings()
    health: HealthSettings = HealthSettings()
    earth: EarthSettings = EarthSettings()
    models: tuple[ModelSettings, ...] = ()
    """In order of precedence. Where none applies, CRUST1.0 or a built-in model is used."""
    station_gains: tuple[StationGain, ...] = ()
    """They go before the gains that the daemon learns."""
    station_delays: tuple[StationDelay, ...] = ()
    """For paths on which the daemon has learnt none."""
    solved_events: tuple[SolvedEventsFile, ...] = ()
    """Small earthquakes that teach later ones nearby about the stations and the ground."""
    phase_maps: tuple[PhaseMapSettings, ...] = ()
    """Phase-velocity maps, which correct the amplitudes and phases of surface waves."""
    screening: ScreeningSettings = ScreeningSettings()
    grading: GradeSettings = GradeSettings()
    methods: MethodSettings = MethodSettings()  # type: ignore[valid-type]

    @field_validator("catalogs")
    @classmethod
    def _distinct_names(cls, catalogs: tuple[Catalog, ...]) -> tuple[Catalog, ...]:
        names = [WATCHED_FOLDER, *(catalog.name for catalog in catalogs)]
        if len(set(names)) < len(names):
            raise ValueError(f"each catalog needs its own name, and {WATCHED_FOLDER} is taken")
        return catalogs

    @field_validator("station_delays")
    @classmethod
    def _of_known_models(
        cls, delays: tuple[StationDelay, ...], info: ValidationInfo
    ) -> tuple[StationDelay, ...]:
        if "models" in info.data:
            names = {each.file.name if each.file else each.builtin for each in info.data["models"]}
            for model in sorted({delay.model for delay in delays} - names):
                raise ValueError(f"{model} is not among the models")
        return delays

    @field_validator("push")
    @classmethod
    def _of_known_catalogs(
        cls, targets: tuple[PushTarget, ...], info: ValidationInfo
    ) -> tuple[PushTarget, ...]:
        if "catalogs" in info.data:
            names = {None, WATCHED_FOLDER, *(catalog.name for catalog in info.data["catalogs"])}
            for target in targets:
                if target.catalog not in names:
                    raise ValueError(f"{target.catalog} is not among the catalogs")
        return targets

    @field_validator("push")
    @classmethod
    def _known_to_pdl(
        cls, targets: tuple[PushTarget, ...], info: ValidationInfo
    ) -> tuple[PushTarget, ...]:
        is_unnamed = "publisher" in info.data and info.data["publisher"].anss_source is None
        if is_unnamed and any(target.format == "anss" for target in targets):
            raise ValueError(
                "the format anss needs publisher.anss_source, or PDL skips every event"
            )
        return targets

    @field_validator("operators", "push")
    @classmethod
    def _named_once(cls, entries: tuple[Operator | PushTarget, ...]) -> Any:
        if len({entry.name for entry in entries}) < len(entries):
            raise ValueError("each needs its own name")
        return entries

    @property
    def records_dir(self) -> Path:
        return self.waveforms.records_dir or self.data_dir / "records"

    @property
    def buffer_dir(self) -> Path:
        return self.waveforms.buffer_dir or self.data_dir / "buffer"

    def of_method(self, name: str) -> Section:
        """Return a method's settings. A refinement's carry those of the method that it refines."""
        settings: Section = getattr(self.methods, name)
        if isinstance(settings, RefinementSettings):
            return settings.refining(getattr(self.methods, METHODS[name].refines))
        return settings
