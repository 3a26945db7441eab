"""The schema. Every change here needs a revision in migrations/."""

from datetime import UTC, datetime
from enum import StrEnum
from typing import Any, ClassVar

from sqlalchemy import (
    JSON,
    BigInteger,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    MetaData,
    Text,
    TypeDecorator,
    false,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship

from service.clock import as_datetime

Json = dict[str, Any]


class UtcTime(TypeDecorator[float]):
    """POSIX seconds in Python, and a timestamp that people can read in the database."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: float | None, dialect: Dialect) -> datetime | None:
        return None if value is None else as_datetime(value)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> float | None:
        if value is None:
            return None
        return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "pk": "pk_%(table_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        Json: JSON,
        list[Json]: JSON,
        str: Text,
        float: Double,
    }


class EventState(StrEnum):
    WAITING = "waiting"  # for a magnitude
    IGNORED = "ignored"  # outside the filters
    PENDING = "pending"  # to be planned
    PLANNED = "planned"
    RETRACTED = "retracted"


class Status(StrEnum):
    """Where an event stands, in one word for people."""

    PUBLISHED = "published"
    REVIEW = "needs-review"
    SOLVING = "solving"
    UNRELIABLE = "unreliable"
    UNSOLVED = "unsolved"
    REJECTED = "rejected"
    RETRACTED = "retracted"
    WAITING = "waiting"
    IGNORED = "ignored"


class Review(StrEnum):
    NONE = ""
    CHOSEN = "chosen"
    CONFIRMED = "confirmed"
    REJECTED = "rejected"


class JobState(StrEnum):
    WAITING = "waiting"  # for data
    QUEUED = "queued"  # for a worker
    RUNNING = "running"
    SOLVED = "solved"
    DECLINED = "declined"
    FAILED = "failed"
    SUPERSEDED = "superseded"


UNFINISHED = (JobState.WAITING, JobState.QUEUED, JobState.RUNNING)
LIVE = ""  # the batch of everything that is not reprocessing
BY_HAND = "by hand"  # no configured catalog can have this name, and each outranks it
BY_HAND_ID = "/by-hand/"  # in the public id of an origin that was typed
IMPORTED_FROM = "imported from "  # with an author, the catalog of a report that came by import


class Event(Base):
    """One earthquake, however many catalogs report it. The columns repeat its current trigger."""

    __tablename__ = "events"
    # Searches are decided in these two without reading a row.
    __table_args__ = (
        Index("ix_events_list", "time", "status", "grade", "mw"),
        Index(
            "ix_events_search",
            *("is_published", "time", "mw", "depth_km", "latitude", "longitude"),
            *("unit_x", "unit_y", "unit_z"),
        ),
        Index(None, "status", "time"),
        Index(None, "is_published", "mw"),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    state: Mapped[str] = mapped_column(index=True)
    reason: Mapped[str] = mapped_column(default="")
    time: Mapped[float] = mapped_column(UtcTime)
    latitude: Mapped[float]
    longitude: Mapped[float]
    # The epicentre as a unit vector: a search by radius then needs no trigonometry in SQL.
    unit_x: Mapped[float]
    unit_y: Mapped[float]
    unit_z: Mapped[float]
    depth_km: Mapped[float | None]
    magnitude: Mapped[float | None]
    catalog: Mapped[str]
    trigger: Mapped[Json]
    origins: Mapped[list[Json] | None] = mapped_column(deferred=True)  # each that it has had
    neighbours: Mapped[list[Json] | None]  # as triggers, whose ids are those of our events
    planned_trigger: Mapped[Json | None]
    # Its first motions are no longer those of the plan.
    has_new_picks: Mapped[bool] = mapped_column(default=False, server_default=false(), index=True)
    revision: Mapped[int] = mapped_column(default=0)
    decisions: Mapped[list[Json]] = mapped_column(default=list)
    own_mw: Mapped[float | None]
    own_origin: Mapped[Json | None]
    batch: Mapped[str] = mapped_column(default=LIVE)
    updated_at: Mapped[float] = mapped_column(UtcTime)

    # What follows from its solutions and their review. The grade is lowered by a dispute. A doubt
    # keeps the solution from being published, unless an operator has confirmed it.
    status: Mapped[str] = mapped_column(default=Status.WAITING)
    review: Mapped[str] = mapped_column(default=Review.NONE)
    preferred_version: Mapped[int | None]
    grade: Mapped[str | None]
    mw: Mapped[float | None]  # None also if the preferred solution has no Mw
    dispute: Mapped[str] = mapped_column(default="")
    doubt: Mapped[str] = mapped_column(default="", server_default="")
    duplicate_of: Mapped[str | None] = mapped_column(index=True)
    centroid_at: Mapped[float | None] = mapped_column(UtcTime, index=True)
    review_since: Mapped[float | None] = mapped_column(UtcTime, index=True)  # if it waits for one
    review_calls: Mapped[int] = mapped_column(default=0, server_default="0")

    # What the world was last told. Nothing is pushed about a quiet event.
    is_published: Mapped[bool] = mapped_column(default=False)
    is_quiet: Mapped[bool] = mapped_column(default=False)
    announced_version: Mapped[int | None]
    standing: Mapped[Json | None]
    holdings: Mapped[Json | None]  # by push target, the last that it heard
    final_standing: Mapped[Json | None]  # what releases up to 0.2.0 told `final_only` targets
    # What feeds show to those who want only solutions with an Mw, from when that differs:
    # `standing` and `announced_at`. They have never heard of an event that `is_mechanism_only`.
    told_with_mw: Mapped[Json | None]
    is_mechanism_only: Mapped[bool] = mapped_column(default=False, server_default=false())
    sequence: Mapped[int] = mapped_column(default=0)
    first_published_at: Mapped[float | None] = mapped_column(UtcTime, index=True)
    announced_at: Mapped[float | None] = mapped_column(UtcTime, index=True)

    reports: Mapped[list["Report"]] = relationship(back_populates="event")
    jobs: Mapped[list["Job"]] = relationship(back_populates="event", order_by="Job.id")
    solutions: Mapped[list["Solution"]] = relationship(order_by="Solution.version")
    actions: Mapped[list["Action"]] = relationship(order_by="Action.id")
    duplicates: Mapped[list["Event"]] = relationship(
        primaryjoin="Event.id == remote(foreign(Event.duplicate_of))",
        order_by="Event.id",
        viewonly=True,
    )

    @property
    def preferred(self) -> "Solution | None":
        return self.solution(self.preferred_version)

    def solution(self, version: int | None) -> "Solution | None":
        return next((each for each in self.solutions if each.version == version), None)


class Report(Base):
    """What one catalog last said about an event."""

    __tablename__ = "reports"
    __table_args__ = (Index(None, "catalog", "time"),)

    catalog: Mapped[str] = mapped_column(primary_key=True)
    public_id: Mapped[str] = mapped_column(primary_key=True, index=True)
    event_id: Mapped[str] = mapped_column(ForeignKey("events.id"), index=True)
    time: Mapped[float] = mapped_column(UtcTime)
    trigger: Mapped[Json]
    mechanism: Mapped[Json | None]  # the catalog's own, which only comparisons read
    is_deleted: Mapped[bool] = mapped_column(default=False)

    event: Mapped[Event] = relationship(back_populates="reports")


class Job(Base):
    """One method on one revision of an event. `due_at` is when its last sample is recorded."""

    __tablename__ = "jobs"
    __table_args__ = ({"sqlite_autoincrement": True},)  # solutions outlive their jobs' rows

    id: Mapped[int] = mapped_column(primary_key=True)
    event_id: Mapped[str] = mapped_column(ForeignKey("events.id"), index=True)
    revision: Mapped[int]
    method: Mapped[str]
    state: Mapped[str] = mapped_column(index=True)
    reason: Mapped[str] = mapped_column(default="")
    attempts: Mapped[int] = mapped_column(default=0)
    passes: Mapped[int] = mapped_column(default=0, server_default="0")  # before it was due
    trigger: Mapped[Json] = mapped_column(deferred=True)
    decision: Mapped[Json] = mapped_column(deferred=True)
    exclusions: Mapped[list[Json]] = mapped_column(default=list, deferred=True)
    due_at: Mapped[float] = mapped_column(UtcTime)
    not_before: Mapped[float] = mapped_column(UtcTime)
    queued_at: Mapped[float | None] = mapped_column(UtcTime)
    finished_at: Mapped[float | None] = mapped_column(UtcTime)
    batch: Mapped[str] = mapped_column(default=LIVE)
    operator: Mapped[str] = mapped_column(default="")
    wish: Mapped[Json | None]  # the operator's overrides
    # Of a job that only waits for missing data: how many samples were already solved with.
    samples_before: Mapped[int | None] = mapped_column(BigInteger)

    event: Mapped[Event] = relationship(back_populates="jobs")


class Solution(Base):
    """Its content is never changed or deleted; a better one is a new version."""

    __tablename__ = "solutions"

    event_id: Mapped[str] = mapped_column(ForeignKey("events.id"), primary_key=True)
    version: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    job_id: Mapped[int]
    method: Mapped[str]
    grade: Mapped[str]
    mw: Mapped[float]  # only the size of its tensor, unless the summary says `has_mw`
    depth_km: Mapped[float]
    created_at: Mapped[float] = mapped_column(UtcTime)
    operator: Mapped[str] = mapped_column(default="")
    was_published: Mapped[bool] = mapped_column(default=False)
    is_surveyed: Mapped[bool] = mapped_column(default=False, index=True)
    summary: Mapped[Json]
    quakeml: Mapped[str] = mapped_column(deferred=True)
    result: Mapped[Json] = mapped_column(deferred=True)
    waveforms: Mapped[list[Json]] = mapped_column(deferred=True)
    edited_traces: Mapped[list[Json] | None] = mapped_column(deferred=True)  # with their samples
    provenance: Mapped[Json] = mapped_column(deferred=True)


class CatalogCursor(Base):
    """How far a catalog has been read, so that downtime loses no event."""

    __tablename__ = "catalog_cursors"

    catalog: Mapped[str] = mapped_column(primary_key=True)
    polled_at: Mapped[float] = mapped_column(UtcTime)


class Action(Base):
    """What an operator did."""

    __tablename__ = "actions"

    id: Mapped[int] = mapped_column(primary_key=True)
    event_id: Mapped[str] = mapped_column(ForeignKey("events.id"), index=True)
    time: Mapped[float] = mapped_column(UtcTime)
    operator: Mapped[str]
    action: Mapped[str]
    detail: Mapped[str]
    comment: Mapped[str]


class Delivery(Base):
    """One notice for one target. It is written in the transaction that made the news. Calls for
    review have a sequence of their own, which counts down from -1."""

    __tablename__ = "outbox"
    __table_args__ = (Index(None, "delivered_at", "target"),)

    event_id: Mapped[str] = mapped_column(ForeignKey("events.id"), primary_key=True)
    target: Mapped[str] = mapped_column(primary_key=True)
    sequence: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    kind: Mapped[str]
    standing: Mapped[Json]
    replaces: Mapped[int | None]  # the version that receivers held before, if it is another
    created_at: Mapped[float] = mapped_column(UtcTime)
    not_before: Mapped[float] = mapped_column(UtcTime)
    attempts: Mapped[int] = mapped_column(default=0)
    error: Mapped[str] = mapped_column(default="")
    delivered_at: Mapped[float | None] = mapped_column(UtcTime)


class Reading(Base):
    """How one channel compared with the synthetic of one trace, or why it was left out."""

    __tablename__ = "readings"
    __table_args__ = (Index(None, "channel", "time"), Index(None, "method", "latitude"))

    event_id: Mapped[str] = mapped_column(ForeignKey("events.id"), primary_key=True)
    method: Mapped[str] = mapped_column(primary_key=True)
    channel: Mapped[str] = mapped_column(primary_key=True)
    component: Mapped[str] = mapped_column(primary_key=True)
    time: Mapped[float] = mapped_column(UtcTime)
    latitude: Mapped[float]
    longitude: Mapped[float]
    distance_km: Mapped[float | None]
    amplitude_ratio: Mapped[float | None]
    correlation: Mapped[float | None]
    shift_s: Mapped[float | None]
    symptom: Mapped[str]
    # What it holds for. The ratio is that of the records before any gain was taken out.
    period_s: Mapped[float | None]
    fingerprint: Mapped[str] = mapped_column(default="", server_default="")
    earth: Mapped[str] = mapped_column(default="", server_default="")


class ChannelHealth(Base):
    """A channel's latest readings in sum. `polarity` is 1, -1, or 0 if unknown."""

    __tablename__ = "channel_health"

    channel: Mapped[str] = mapped_column(primary_key=True)
    events: Mapped[int]
    amplitude_ratio: Mapped[float | None]
    delay_s: Mapped[float | None]
    polarity: Mapped[int]
    fault: Mapped[str]
    faulty_events: Mapped[int]
    last_event_at: Mapped[float] = mapped_column(UtcTime)


class Lease(Base):
    """Which daemon leads. It counts `beat` up for as long as it lives."""

    __tablename__ = "lease"

    holder: Mapped[str] = mapped_column(primary_key=True)
    beat: Mapped[int] = mapped_column(BigInteger)
