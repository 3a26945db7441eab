"""Which of a catalog's other events may disturb an event's records."""

from collections.abc import Iterable

from service.ingest.catalogs.triggers import Trigger
from solvers.earth.geometry import path_between

LONGEST_REACH_S = 900.0
"""More than the longest period and the longest rupture together."""

_SMALLER_BY = 0.7  # in magnitude: its long waves are then under a tenth of the event's
_DISTANT_FROM = 5.0  # the magnitude from which waves of minutes' period are used
_LOCAL_REACH, _DISTANT_REACH = (150.0, 120.0), (500.0, LONGEST_REACH_S)  # in km and s
_MOST = 6


def disturbs(other: Trigger, event: Trigger) -> bool:
    """Return whether another event is large enough and near enough to be the event's neighbour."""
    if other.magnitude is None or event.magnitude is None or other.is_rejected:
        return False
    is_distant = max(other.magnitude, event.magnitude) >= _DISTANT_FROM
    reach_km, reach_s = _DISTANT_REACH if is_distant else _LOCAL_REACH
    return (
        other.magnitude >= event.magnitude - _SMALLER_BY - 1e-9
        and abs(other.time - event.time) <= reach_s
        and path_between(event.place, other.place).distance_km <= reach_km
    )


def with_neighbours(event: Trigger, others: Iterable[Trigger]) -> Trigger:
    """Return the event with its neighbours among the others, which may include the event itself.

    Of many, those are kept whose moment is largest for their distance in time.
    """

    def strength(other: Trigger) -> float:
        return float(10 ** (1.5 * (other.magnitude or 0)) / (1 + abs(other.time - event.time)) ** 2)

    near = (o for o in others if o.public_id != event.public_id and disturbs(o, event))
    kept = sorted(sorted(near, key=strength)[-_MOST:], key=lambda o: (o.time, o.public_id))
    bare = (each.model_copy(update={"picks": (), "neighbours": ()}) for each in kept)
    return event.model_copy(update={"neighbours": tuple(bare)})
