"""The sequence of an event: all that lies in its main shock's window of distance and time.

The windows are those of Gardner and Knopoff (1974), in the usual fit to their table:
log10 km = 0.1238 M + 0.983, and log10 days = 0.5409 M - 0.547, or 0.032 M + 2.7389 from M 6.5.
"""

import math
from dataclasses import dataclass

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from service.store.tables import Event, Status
from solvers.earth.geometry import KM_PER_DEGREE, Place, path_between

_DAY_S = 86400.0
_FORESHOCKS_S = 30 * _DAY_S  # at most; the windows were made for aftershocks
_LARGEST_MAGNITUDE = 10.0
_UNKNOWN_MAGNITUDE = 1.0


@dataclass(frozen=True)
class Window:
    """`centre` is the main shock's latitude and longitude."""

    main_id: str
    magnitude: float
    time: float
    centre: tuple[float, float]

    @property
    def radius_km(self) -> float:
        return math.pow(10, 0.1238 * self.magnitude + 0.983)

    @property
    def length_s(self) -> float:
        slope, start = (0.032, 2.7389) if self.magnitude >= 6.5 else (0.5409, -0.547)
        return _DAY_S * math.pow(10, slope * self.magnitude + start)

    @property
    def start(self) -> float:
        return self.time - min(self.length_s, _FORESHOCKS_S)

    @property
    def end(self) -> float:
        return self.time + self.length_s

    def holds(self, event: Event) -> bool:
        if not self.start <= event.time <= self.end:
            return False
        path = path_between(Place(*self.centre), Place(event.latitude, event.longitude))
        return path.distance_km <= self.radius_km


def sequence_of(session: Session, event: Event) -> Window:
    """Return the window of the largest event whose window holds this one. Sizes are the catalog's."""
    magnitude = _UNKNOWN_MAGNITUDE if event.magnitude is None else event.magnitude
    own = Window(event.id, magnitude, event.time, (event.latitude, event.longitude))
    widest = Window("", _LARGEST_MAGNITUDE, event.time, own.centre)
    larger = select(Event.id, Event.magnitude, Event.time, Event.latitude, Event.longitude).where(
        Event.magnitude > magnitude,
        Event.status.not_in((Status.IGNORED, Status.RETRACTED)),
        Event.time.between(event.time - widest.length_s, event.time + _FORESHOCKS_S),
        func.abs(Event.latitude - event.latitude) < widest.radius_km / KM_PER_DEGREE,
    )
    rows = session.execute(larger.order_by(Event.magnitude.desc(), Event.time))
    windows = (
        Window(row.id, row.magnitude, row.time, (row.latitude, row.longitude)) for row in rows
    )
    return next((each for each in windows if each.holds(event)), own)
