"""The schema. Every change here needs a revision in migrations/."""

from datetime import UTC, datetime
from enum import StrEnum
from typing import Any, ClassVar

from sqlalchemy import (
    JSON,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    MetaData,
    Text,
    TypeDecorator,
    UniqueConstraint,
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


class JobState(StrEnum):
    WAITING = "waiting"  # for data
    QUEUED = "queued"  # for a worker
    RUNNING = "running"
    SOLVED = "solved"
    DECLINED = "declined"
    FAILED = "failed"
    SUPERSEDED = "superseded"


UNFINISHED = (JobState.WAITING, JobState.QUEUED, JobState.RUNNING)


class Event(Base):
    """One earthquake, however many catalogs report it. The columns repeat its current trigger."""

    __tablename__ = "events"

    id: Mapped[str] = mapped_column(primary_key=True)
    state: Mapped[str] = mapped_column(index=True)
    reason: Mapped[str] = mapped_column(default="")
    time: Mapped[float] = mapped_column(UtcTime, index=True)
    latitude: Mapped[float]
    longitude: Mapped[float]
    depth_km: Mapped[float | None]
    magnitude: Mapped[float | None]
    catalog: Mapped[str]
    trigger: Mapped[Json]
    planned_trigger: Mapped[Json | None]
    revision: Mapped[int] = mapped_column(default=0)
    decisions: Mapped[list[Json]] = mapped_column(default=list)
    preferred_version: Mapped[int | None]
    published_at: Mapped[float | None] = mapped_column(UtcTime)
    updated_at: Mapped[float] = mapped_column(UtcTime, index=True)

    reports: Mapped[list["Report"]] = relationship(back_populates="event")
    jobs: Mapped[list["Job"]] = relationship(back_populates="event", order_by="Job.id")
    solutions: Mapped[list["Solution"]] = relationship(order_by="Solution.version")

    @property
    def preferred(self) -> "Solution | None":
        return next((s for s in self.solutions if s.version == self.preferred_version), None)


class Report(Base):
    """What one catalog last said about an event."""

    __tablename__ = "reports"
    __table_args__ = (Index(None, "catalog", "time"),)

    catalog: Mapped[str] = mapped_column(primary_key=True)
    public_id: Mapped[str] = mapped_column(primary_key=True)
    event_id: Mapped[str] = mapped_column(ForeignKey("events.id"), index=True)
    time: Mapped[float] = mapped_column(UtcTime)
    trigger: Mapped[Json]
    is_deleted: Mapped[bool] = mapped_column(default=False)

    event: Mapped[Event] = relationship(back_populates="reports")


class Job(Base):
    """One method on one revision of an event. `due_at` is when its last sample is recorded."""

    __tablename__ = "jobs"

    id: Mapped[int] = mapped_column(primary_key=True)
    event_id: Mapped[str] = mapped_column(ForeignKey("events.id"), index=True)
    revision: Mapped[int]
    method: Mapped[str]
    state: Mapped[str] = mapped_column(index=True)
    reason: Mapped[str] = mapped_column(default="")
    attempts: Mapped[int] = mapped_column(default=0)
    trigger: Mapped[Json] = mapped_column(deferred=True)
    decision: Mapped[Json] = mapped_column(deferred=True)
    exclusions: Mapped[list[Json]] = mapped_column(default=list, deferred=True)
    due_at: Mapped[float] = mapped_column(UtcTime)
    not_before: Mapped[float] = mapped_column(UtcTime)
    finished_at: Mapped[float | None] = mapped_column(UtcTime)

    event: Mapped[Event] = relationship(back_populates="jobs")


class Solution(Base):
    """Never changed or deleted; a better one is a new version."""

    __tablename__ = "solutions"
    __table_args__ = (UniqueConstraint("job_id"),)

    event_id: Mapped[str] = mapped_column(ForeignKey("events.id"), primary_key=True)
    version: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    job_id: Mapped[int]
    method: Mapped[str]
    grade: Mapped[str]
    mw: Mapped[float]
    depth_km: Mapped[float]
    kagan_90_deg: Mapped[float]
    mw_sigma: Mapped[float]
    created_at: Mapped[float] = mapped_column(UtcTime)
    result: Mapped[Json] = mapped_column(deferred=True)
    waveforms: Mapped[list[Json]] = mapped_column(deferred=True)
    provenance: Mapped[Json] = mapped_column(deferred=True)
    quakeml: Mapped[str] = mapped_column(deferred=True)


class CatalogCursor(Base):
    """How far a catalog has been read, so that downtime loses no event."""

    __tablename__ = "catalog_cursors"

    catalog: Mapped[str] = mapped_column(primary_key=True)
    polled_at: Mapped[float] = mapped_column(UtcTime)
