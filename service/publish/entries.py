"""A solution as feeds and notices carry it."""

from dataclasses import dataclass
from enum import StrEnum

from service.clock import parse_time
from service.publish.documents import Document, at_least, has_mw, is_imported
from service.publish.regions import region_name

_BULKY = (
    *("traces", "arrivals", "excluded", "depth_scan", "mechanisms", "cloud_use_nm", "figures"),
    "influences",
)


@dataclass(frozen=True)
class Standing:
    """What has been decided about a version since it was computed. `grade` is lowered by a
    `dispute`. `withdrawal` says why it no longer holds; `is_deleted`, that the event does not."""

    version: int
    grade: str
    dispute: str = ""
    is_reviewed: bool = False
    withdrawal: str = ""
    is_deleted: bool = False
    is_final: bool = True
    is_in_doubt: bool = False
    """Only compared: a doubt that joins a dispute is news, though their words are ignored."""
    origin: Document | None = None
    """A catalog's trigger, which readers get in place of the typed one that was solved for."""

    @property
    def stage(self) -> str:
        return "final" if self.is_final else "preliminary"

    @property
    def evaluation(self) -> str:
        """As QuakeML calls it."""
        return "rejected" if self.withdrawal else "reviewed" if self.is_reviewed else "preliminary"


class State(StrEnum):
    """How far a reader may rely on a solution."""

    PUBLISHED = "published"
    UNPUBLISHED = "unpublished"
    UNRELIABLE = "unreliable"
    WITHDRAWN = "withdrawn"

    @property
    def mark(self) -> str:
        """The word that goes before the solution's name. A published one has none."""
        return "" if self is State.PUBLISHED else self.upper()

    @classmethod
    def of_grade(cls, grade: str) -> "State":
        """Return the state of a result that no daemon has decided on."""
        return {"C": cls.UNPUBLISHED, "D": cls.UNRELIABLE}.get(grade, cls.PUBLISHED)


@dataclass(frozen=True)
class Entry:
    event_id: str
    standing: Standing
    updated_at: float
    summary: Document
    quakeml: str
    hold: str = ""
    """Why it is not published, if it is not. Feeds and notices hold nothing of that kind."""

    @classmethod
    def of(
        cls,
        event_id: str,
        standing: Standing,
        updated_at: float,
        summary: Document,
        quakeml: str,
        hold: str = "",
    ) -> "Entry":
        """Return the entry of a stored solution, with the origin that its standing names."""
        if origin := standing.origin:
            shift_s = round(parse_time(summary["time"]) - parse_time(origin["time"]), 3)
            summary = summary | {"trigger": origin, "time_shift_s": shift_s}
        return cls(event_id, standing, updated_at, summary, quakeml, hold)

    @property
    def state(self) -> State:
        if self.standing.withdrawal:
            return State.WITHDRAWN
        if not self.hold:
            return State.PUBLISHED
        return State.UNRELIABLE if self.standing.grade == "D" else State.UNPUBLISHED

    @property
    def caveat(self) -> str:
        """A sentence for every file that travels alone, or nothing if it is published."""
        return self.state.mark and f"{self.state.mark}: {self.standing.withdrawal or self.hold}"

    @property
    def trigger(self) -> Document:
        document: Document = self.summary["trigger"]
        return document

    @property
    def title(self) -> str:
        place = " ".join(region_name(self.trigger).split())
        prefix = self.state.mark and f"{self.state.mark}: "
        suffix = "" if self.standing.is_final else ", preliminary"
        size = f"Mw {at_least(self.summary)}{self.summary['mw']:.1f}"
        size = size if has_mw(self.summary) else "Mechanism without Mw"
        grade = "imported" if is_imported(self.summary) else f"grade {self.standing.grade}"
        return f"{prefix}{size}, {place}, {grade}{suffix}"


def summary_of(result: Document, trigger: Document) -> Document:
    """The result without its tables and figures: enough for every list and every export."""
    small = {name: value for name, value in result.items() if name not in _BULKY}
    return small | {"trigger": trigger, "trace_count": len(result["traces"])}
