"""What a bulletin says of a period or a sequence, apart from how it is drawn."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from service.catalog.reading import selected_entries
from service.catalog.selection import Selection
from service.catalog.sequences import sequence_of
from service.clock import as_datetime, iso, parse_time
from service.publish.documents import has_mw
from service.publish.entries import Entry, State
from service.publish.flat_rows import faulting_of
from service.publish.plain_text import one_line
from service.publish.regions import region_name
from service.store.database import Database
from service.store.tables import Event, Status
from solvers.source.faulting import Faulting
from solvers.source.faults import FaultPlane

MOST_LISTED = 1000

_LEFT_OUT = {
    Status.REVIEW: "held for review",
    Status.SOLVING: "still being solved",
    Status.UNRELIABLE: "with only an unreliable solution",
    Status.UNSOLVED: "without a solution",
    Status.REJECTED: "rejected by an operator",
}


@dataclass(frozen=True, slots=True)
class Shock:
    """One solution. The time is the catalog's, and the place is the centroid's. Without an Mw,
    `size` is the catalog's magnitude."""

    event_id: str
    time: float
    latitude: float
    longitude: float
    depth_km: float
    size: float
    has_mw: bool
    tensor_use_nm: tuple[float, ...]
    plane: FaultPlane
    plunges_deg: tuple[float, ...]
    """Of the T, N and P axes."""
    faulting: Faulting
    kagan_90_deg: float | None
    grade: str
    state: State
    is_reviewed: bool
    region: str

    @classmethod
    def of(cls, entry: Entry) -> "Shock":
        result = entry.summary
        return cls(
            event_id=entry.event_id,
            time=parse_time(entry.trigger["time"]),
            latitude=result["latitude"],
            longitude=result["longitude"],
            depth_km=result["depth_km"],
            size=result["mw"],
            has_mw=has_mw(result),
            tensor_use_nm=tuple(result["tensor_use_nm"]),
            plane=FaultPlane(**result["nodal_planes"][0]),
            plunges_deg=tuple(result["principal_axes"][axis]["plunge_deg"] for axis in "tnp"),
            faulting=faulting_of(result),
            kagan_90_deg=result["kagan_90_deg"],
            grade=entry.standing.grade,
            state=entry.state,
            is_reviewed=entry.standing.is_reviewed,
            region=one_line(region_name(entry.trigger)),
        )


@dataclass(frozen=True)
class Period:
    title: str
    agency: str
    limits: str
    """The selection in words."""
    shocks: Sequence[Shock]
    left_out: dict[str, int]
    """How many other events it has, by the words for their state."""
    azimuth_deg: float | None
    """Of the cross-section, if one was asked for."""

    def largest(self, count: int) -> list[Shock]:
        """Return so many of the largest, in the bulletin's own order."""
        ids = {each.event_id for each in sorted(self.shocks, key=lambda s: -s.size)[:count]}
        return [each for each in self.shocks if each.event_id in ids]

    @property
    def sentences(self) -> list[str]:
        """The summary that heads the bulletin."""
        shocks, rest = self.shocks, ", ".join(f"{n} {words}" for words, n in self.left_out.items())
        rest = rest and f"The selection has other events, which are not shown: {rest}."
        if not shocks:
            return list(filter(None, ["There are no solutions in this selection.", rest]))
        reviewed = sum(each.is_reviewed for each in shocks)
        found = [
            f"The bulletin holds {len(shocks):,} solutions, of which {reviewed:,} are reviewed."
        ]
        if len(shocks) == 1:
            found = [
                f"The bulletin holds one solution, which is {'reviewed' if reviewed else 'automatic'}."
            ]
        elif not reviewed:
            found = [
                f"The bulletin holds {len(shocks):,} solutions, all automatic and not reviewed."
            ]
        if held := sum(each.state is not State.PUBLISHED for each in shocks):
            found.append(f"Of these, {held:,} are NOT PUBLISHED, and are drawn in grey.")
        if len(sized := [each for each in shocks if each.has_mw]) > 1:
            top, least = max(sized, key=lambda each: each.size), min(each.size for each in sized)
            when = iso(top.time)[:16].replace("T", " at ")
            found.append(
                f"Mw ranges from {least:.1f} to {top.size:.1f}. "
                f"The largest was on {when} UTC ({top.region})."
            )
        styles = Counter(each.faulting for each in shocks).most_common()
        found.append(f"By style of faulting: {', '.join(f'{n:,} {s}' for s, n in styles)}.")
        return list(filter(None, [*found, rest]))


def period_of(
    database: Database,
    selection: Selection,
    agency: str,
    azimuth_deg: float | None = None,
    title: str | None = None,
) -> Period:
    shocks = list(map(Shock.of, selected_entries(database, selection, with_quakeml=False)))
    with database.reading() as session:
        unlisted = select(Event.status, func.count()).where(*selection.on_events(session))
        counts = dict(session.execute(unlisted.group_by(Event.status)).all())
        own_title = _title(session, selection, shocks)
    left_out = {
        words: counts[status]
        for status, words in _LEFT_OUT.items()
        if status in counts and status not in selection.status
    }
    title = one_line(title or own_title)
    return Period(title, agency, _limits(selection), shocks, left_out, azimuth_deg)


def _day(time: float) -> str:
    moment = as_datetime(time)
    return f"{moment.day} {moment:%B %Y}"


def _title(session: Session, selection: Selection, shocks: Sequence[Shock]) -> str:
    if selection.sequence:
        window = sequence_of(session, session.get_one(Event, selection.sequence.strip()))
        region = region_name(session.get_one(Event, window.main_id).trigger)
        return f"The sequence of the M {window.magnitude:.1f} of {_day(window.time)}, {region}"
    if selection.month:
        return f"Moment tensors of {as_datetime(parse_time(selection.month + '-01')):%B %Y}"
    if not shocks:
        return "Moment tensors"
    first, last = (_day(each(shock.time for shock in shocks)) for each in (min, max))
    return f"Moment tensors of {first}" if first == last else f"Moment tensors, {first} to {last}"


def _limits(selection: Selection) -> str:
    """Return the filters as the address of a page would give them, so that a reader can repeat it."""

    def shown(name: str) -> str:
        value = getattr(selection, name)
        if name in ("starttime", "endtime", "end", "updatedafter"):
            return iso(value, "seconds").removesuffix("Z").removesuffix("T00:00:00")
        if name == "status":
            return "any" if len(value) == len(Status) else ",".join(value)
        is_number = isinstance(value, float) and math.isfinite(value)
        return f"{value:g}" if is_number else one_line(str(value))

    given = [name for name in Selection.model_fields if name in selection.model_fields_set]
    return ", ".join(f"{name} {shown(name)}" for name in given if getattr(selection, name) != ())
