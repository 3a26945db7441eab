"""Which of our events each reference is about: one to one, and never by a guess.

Ids go first. The rest are paired so that the sum of their likenesses is greatest, which keeps the
events of a sequence in order. A pair that another pairing would serve nearly as well is refused.
"""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sqlalchemy import select
from sqlalchemy.orm import Session

from service.config.sources import TriggerSettings
from service.errors import some_of
from service.ingest.references.reference import Reference
from service.publish.catalog_codes import catalog_code
from service.store.tables import Event, EventState, Report
from solvers.earth.geometry import KM_PER_DEGREE, Place, unit_vector
from solvers.source.time_functions import typical_duration_s

BY_ID, BY_TIME, BY_PLACE = "id", "time and place", "place and size"

# A difference of this much, alone, halves the likeness.
_SCALE_S, _SCALE_KM, _SCALE_MAGNITUDE = 3.0, 30.0, 0.7
_UNTIMED_SCALE_KM, _UNTIMED_SCALE_MAGNITUDE, _UNTIMED_MOST_MAGNITUDE = 10.0, 0.3, 0.7
# The share of its likeness by which a pair must beat the best pairing without it.
_LEAD, _UNTIMED_LEAD = 0.25, 0.75
# Further apart than this, equal ids are a coincidence, as when rows are numbered.
_ID_REACH_S, _ID_REACH_KM = 600.0, 500.0
_RUPTURE_KM_S = 3.0
_SECOND_CHOICE = 0.1  # of the likeness of an event that is retracted, or another's double
_LARGEST_GROUP = 300


@dataclass(frozen=True)
class Known:
    """One of our events. `size` is our Mw, or else the catalog's magnitude."""

    event_id: str
    names: frozenset[str]
    time: float
    place: Place
    size: float | None
    is_second_choice: bool = False


@dataclass(frozen=True)
class Match:
    reference: Reference
    event_id: str | None = None
    by: str = ""
    ambiguity: str = ""
    """Why it is paired with none of the events `in_question`."""
    in_question: tuple[str, ...] = ()


def known_events(session: Session) -> list[Known]:
    names: dict[str, set[str]] = defaultdict(set)
    for event_id, public_id in session.execute(select(Report.event_id, Report.public_id)):
        names[event_id] |= _spellings(public_id)
    place = Event.latitude, Event.longitude
    query = select(Event.id, Event.time, *place, Event.mw, Event.magnitude, Event.grade)
    return [
        Known(
            event_id=row.id,
            names=frozenset(names[row.id] | {row.id.lower(), _as_in_ndk(row.id)}),
            time=row.time,
            place=Place(row.latitude, row.longitude),
            size=row.magnitude if row.mw is None or row.grade == "D" else row.mw,
            is_second_choice=row.state == EventState.RETRACTED or bool(row.duplicate_of),
        )
        for row in session.execute(query.add_columns(Event.state, Event.duplicate_of))
    ]


def _spellings(name: str) -> set[str]:
    """The whole id, and the catalog's own part of it."""
    name = name.strip().lower()
    return {name, catalog_code(name)} - {""}


def _as_in_ndk(event_id: str) -> str:
    return re.sub("[T-]", "", event_id)[2:18]


def match(
    references: Sequence[Reference], events: Sequence[Known], settings: TriggerSettings
) -> list[Match]:
    """Return a match for each reference, in their order."""
    index, found, taken = _Index(events, settings), dict[int, Match](), set[int]()
    for by in (BY_ID, BY_TIME, BY_PLACE):
        likenesses = {
            (number, event): likeness
            for number, reference in enumerate(references)
            if number not in found
            for event, likeness in index.candidates(reference, by).items()
            if event not in taken
        }
        for group in _groups(likenesses):
            for number, (event, rivals) in _paired(group, references).items():
                reference = references[number]
                if event is not None:
                    found[number] = Match(reference, index.events[event].event_id, by)
                    taken.add(event)
                    continue
                ids = tuple(index.events[each].event_id for each in rivals)
                found[number] = Match(reference, None, by, _ambiguity(ids, reference), ids)
    return [found.get(number, Match(reference)) for number, reference in enumerate(references)]


def _ambiguity(event_ids: Sequence[str], reference: Reference) -> str:
    cause = f"it could be any of the events {some_of(event_ids)}"
    if len(event_ids) == 1:
        cause = f"another reference fits event {event_ids[0]} about as well"
    remedy = "an id" if reference.origin else "an id or the origin time as its label"
    return f"{cause}; give it {remedy}"


class _Index:
    def __init__(self, events: Sequence[Known], settings: TriggerSettings) -> None:
        self.events, self._settings = sorted(events, key=lambda each: each.time), settings
        self._times = [each.time for each in self.events]
        vectors = [unit_vector(each.place.latitude, each.place.longitude) for each in self.events]
        self._vectors = np.array(vectors).reshape(-1, 3)
        self._by_name = defaultdict(list)
        for number, event in enumerate(self.events):
            for name in event.names:
                self._by_name[name].append(number)

    def candidates(self, reference: Reference, by: str) -> dict[int, float]:
        """Return the likeness of each event that it may be, by the event's position."""
        duration_s = typical_duration_s(reference.magnitude or 0)
        reach_s = self._settings.same_event_s
        reach_km = self._settings.same_event_km + _RUPTURE_KM_S * duration_s
        if by == BY_ID:
            numbers, reach_km = self._named(reference), max(reach_km, _ID_REACH_KM)
        elif (by == BY_TIME) != (reference.time is not None):
            return {}
        elif reference.time is None:
            numbers = list(range(len(self.events)))
        else:
            is_centroid = reference.origin and reference.mechanism.time in (None, reference.time)
            start = reference.time - reach_s - (duration_s if is_centroid else 0)
            end = reference.time + reach_s + (0 if reference.origin else 60)
            numbers = list(range(bisect_left(self._times, start), bisect_left(self._times, end)))
        here = unit_vector(reference.place.latitude, reference.place.longitude)
        cosines = np.clip(self._vectors[numbers] @ here, -1, 1)
        distances_km = np.degrees(np.arccos(cosines)) * KM_PER_DEGREE
        likenesses = {
            numbers[i]: _likeness(reference, self.events[numbers[i]], distances_km[i], by)
            for i in np.flatnonzero(distances_km <= reach_km).tolist()
        }
        return {number: likeness for number, likeness in likenesses.items() if likeness}

    def _named(self, reference: Reference) -> list[int]:
        """A whole id goes before a part of one."""
        whole = {name.strip().lower() for name in reference.names}
        for names in (whole, set().union(*map(_spellings, whole))):
            numbers = {number for name in names for number in self._by_name.get(name, ())}
            time = reference.time
            near = [n for n in numbers if time is None or abs(self._times[n] - time) < _ID_REACH_S]
            if near:
                return sorted(near)
        return []


def _likeness(reference: Reference, event: Known, distance_km: float, by: str) -> float:
    step = 0.0
    if reference.magnitude is not None and event.size is not None:
        step = abs(reference.magnitude - event.size)
    if by == BY_PLACE and step > _UNTIMED_MOST_MAGNITUDE:
        return 0.0
    if reference.time is None:
        misfits = [distance_km / _UNTIMED_SCALE_KM, step / _UNTIMED_SCALE_MAGNITUDE]
    else:
        apart_s = _apart_s(reference, reference.time - event.time)
        misfits = [apart_s / _SCALE_S, distance_km / _SCALE_KM, step / _SCALE_MAGNITUDE]
    likeness = 1 / (1 + sum(misfit**2 for misfit in misfits))
    return float(likeness * (_SECOND_CHOICE if event.is_second_choice else 1))


def _apart_s(reference: Reference, delay_s: float) -> float:
    """A centroid follows its origin by about half the rupture. A lone time may be either."""
    if reference.origin is None:
        return max(delay_s, -60 - delay_s, 0)
    as_centroid_s = abs(delay_s - typical_duration_s(reference.magnitude or 0) / 2)
    is_origin = reference.mechanism.time not in (None, reference.time)
    return abs(delay_s) if is_origin else min(abs(delay_s), as_centroid_s)


_Likenesses = dict[tuple[int, int], float]  # by the positions of a reference and an event


def _groups(likenesses: _Likenesses) -> Iterator[_Likenesses]:
    """Split the pairs into groups that have no reference and no event in common."""
    if not likenesses:
        return
    rows, columns = np.array(list(likenesses)).T
    columns = columns + rows.max() + 1
    links = coo_array((np.ones(len(rows)), (rows, columns)), shape=(columns.max() + 1,) * 2)
    labels = connected_components(links, directed=False)[1]
    groups: dict[int, _Likenesses] = defaultdict(dict)
    for pair, likeness in likenesses.items():
        groups[labels[pair[0]]][pair] = likeness
    yield from groups.values()


def _paired(
    group: _Likenesses, references: Sequence[Reference]
) -> dict[int, tuple[int | None, list[int]]]:
    """Return each reference's event, or else the events in question, the likeliest first. One whose
    events all clearly belong to others is left out."""
    numbers, events = (sorted({pair[side] for pair in group}) for side in (0, 1))
    table = np.zeros((len(numbers), len(events)))
    for (number, event), likeness in group.items():
        table[bisect_left(numbers, number), bisect_left(events, event)] = likeness
    best = _best_pairs(table)
    found: dict[int, tuple[int | None, list[int]]] = {}
    in_doubt: dict[int, set[int]] = defaultdict(set)
    for row, column in best:
        lead = _LEAD if references[numbers[row]].time is not None else _UNTIMED_LEAD
        loss, changed = _without(table, best, row, column)
        if loss >= lead * table[row, column]:
            found[numbers[row]] = events[column], []
            continue
        for other_row, other_column in (*changed, (row, column)):
            if other_row == row or other_column == column:
                in_doubt[other_row].add(other_column)
    for row, columns in in_doubt.items():
        likeliest = sorted(columns, key=lambda column: -table[row, column])
        found.setdefault(numbers[row], (None, [events[column] for column in likeliest]))
    return found


def _best_pairs(table: np.ndarray) -> set[tuple[int, int]]:
    rows, columns = linear_sum_assignment(table, maximize=True)
    return {pair for pair in zip(rows.tolist(), columns.tolist(), strict=True) if table[pair]}


def _without(
    table: np.ndarray, best: set[tuple[int, int]], row: int, column: int
) -> tuple[float, set[tuple[int, int]]]:
    """Return what the best pairing loses without this pair, and the pairs that come in its place.
    In a large group, only the pair's own rivals are looked at."""
    if min(table.shape) > _LARGEST_GROUP:
        others = [(row, int(each)) for each in np.argsort(table[row])[-2:]]
        others += [(int(each), column) for each in np.argsort(table[:, column])[-2:]]
        rival = max(set(others) - {(row, column)}, key=lambda pair: table[pair])
        return table[row, column] - table[rival], {rival}
    rest = table.copy()
    rest[row, column] = 0
    second = _best_pairs(rest)
    return sum(table[pair] for pair in best) - sum(rest[pair] for pair in second), second - best
