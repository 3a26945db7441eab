"""How far apart two origins are. Every question of whether two are the same starts here."""

import math
from dataclasses import dataclass

from service.config.sources import TriggerSettings
from service.ingest.catalogs.triggers import Hypocentre, Trigger
from solvers.earth.geometry import path_between


@dataclass(frozen=True)
class Separation:
    """`km` is between the epicentres. None of the three is negative."""

    km: float
    s: float
    depth_km: float

    @classmethod
    def of(cls, first: Hypocentre | Trigger, second: Hypocentre | Trigger) -> "Separation":
        depth_km = abs((first.depth_km or 0) - (second.depth_km or 0))
        away_km = path_between(first.place, second.place).distance_km
        return cls(away_km, abs(first.time - second.time), depth_km)

    def is_within(self, km: float, s: float, depth_km: float = math.inf) -> bool:
        return self.km <= km and self.s <= s and self.depth_km <= depth_km


def has_moved(old: Trigger, new: Trigger, settings: TriggerSettings) -> bool:
    """Return whether a catalog has moved an origin far enough for it to be solved again."""
    apart = Separation.of(*(each.hypocentre(settings.default_depth_km) for each in (old, new)))
    return apart.s >= settings.revised_s or max(apart.km, apart.depth_km) >= settings.revised_km


def is_revised(old: Trigger, new: Trigger, settings: TriggerSettings) -> bool:
    """Return whether the origin or the magnitude has changed enough to be solved again."""
    step = 0 if old.magnitude is None or new.magnitude is None else new.magnitude - old.magnitude
    return has_moved(old, new, settings) or abs(step) >= settings.revised_magnitude - 1e-9


def unknown_neighbours(old: Trigger, new: Trigger, settings: TriggerSettings) -> list[Trigger]:
    """Return the neighbours of the new trigger that the old one lacks, or has before a revision."""
    known = {each.public_id: each for each in old.neighbours}
    return [
        each
        for each in new.neighbours
        if each.public_id not in known or is_revised(known[each.public_id], each, settings)
    ]
