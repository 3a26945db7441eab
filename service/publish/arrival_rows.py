"""A result's direct waves by station, as pages and figures show them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

from service.publish.documents import Document
from solvers.methods.first_motion.settings import NAME as FIRST_MOTION
from solvers.records.arrivals import Arrival, Reader
from solvers.source.focal_sphere import projected

_FAINTEST = 0.25
_NAME_ROOM = 0.25  # of the focal sphere's radius


@dataclass(frozen=True, kw_only=True)
class ArrivalRow(Arrival):
    disagrees: bool
    """Its first motion is opposite to the solution's."""

    @property
    def code(self) -> str:
        """The station without its network."""
        return self.station.rpartition(".")[2]

    @property
    def motion(self) -> str:
        """Up, down or none."""
        if not self.polarity:
            return "none"
        return "up" if self.polarity > 0 else "down"

    @property
    def probability(self) -> float:
        """That `motion` is right."""
        return (1 + abs(self.polarity)) / 2

    @property
    def opacity(self) -> float:
        """An unsure first motion is drawn fainter."""
        return round(_FAINTEST + (1 - _FAINTEST) * min(abs(self.polarity) / 0.8, 1), 2)

    @property
    def on_focal_sphere(self) -> tuple[float, float]:
        """East and north on the lower hemisphere. A ray that leaves upwards is drawn at the opposite
        point, to which any moment tensor sends the same first motion."""
        if self.takeoff_deg > 90:
            return projected(self.azimuth_deg + 180, self.takeoff_deg - 90)
        return projected(self.azimuth_deg, 90 - self.takeoff_deg)

    @property
    def read_by(self) -> str:
        """Who read its first motion, or dropped it."""
        if not self.polarity and self.reader != Reader.ANALYST:
            return ""
        return "automatic" if self.reader == Reader.WAVEFORM else self.reader.replace("-", " ")


def arrival_rows(result: Document) -> list[ArrivalRow]:
    """Return them with the nearest first. Releases up to 0.2.0 kept none."""
    names = {each.name for each in fields(ArrivalRow)}
    stored = result.get("arrivals", ())
    rows = (ArrivalRow(**{name: row[name] for name in names & row.keys()}) for row in stored)
    return sorted(rows, key=lambda row: row.distance_km)


def disagreeing(rows: Sequence[ArrivalRow]) -> list[ArrivalRow]:
    """Return the first motions that are opposite to the solution's, the surest first."""
    return sorted((row for row in rows if row.disagrees), key=lambda row: -row.probability)


def with_room_for_a_name(rows: Sequence[ArrivalRow]) -> list[ArrivalRow]:
    """Return those whose names do not cover an earlier one's on the focal sphere."""
    named: list[ArrivalRow] = []
    for row in rows:
        if all(math.dist(row.on_focal_sphere, n.on_focal_sphere) > _NAME_ROOM for n in named):
            named.append(row)
    return named


def is_of_first_motions(result: Document) -> bool:
    """Return whether its fit is that of first motions, and its hypocentre was held."""
    return bool(result.get("method") == FIRST_MOTION)
