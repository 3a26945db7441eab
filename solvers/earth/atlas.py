"""Which Earth model serves which path."""

from collections import Counter
from dataclasses import dataclass, field

from solvers.earth.builtin import BUILTIN_MODELS
from solvers.earth.geometry import Place, inside_polygon, places_along
from solvers.earth.layered import LayeredModel
from solvers.earth.phase_maps import PhaseMaps

_POINTS_PER_PATH = 9


@dataclass(frozen=True)
class Province:
    """A model for a polygon of (longitude, latitude) corners, for paths to certain stations
    (NET.STA), or for paths from that polygon to those stations."""

    model: LayeredModel
    polygon: tuple[tuple[float, float], ...] = ()
    stations: frozenset[str] = frozenset()

    def covers(self, place: Place) -> bool:
        return not self.polygon or inside_polygon(place, self.polygon)


@dataclass(frozen=True)
class Atlas:
    """Provinces in order of precedence, and the models to try where none applies."""

    provinces: tuple[Province, ...] = ()
    fallbacks: tuple[LayeredModel, ...] = field(
        default_factory=lambda: tuple(BUILTIN_MODELS.values())
    )
    phase_maps: PhaseMaps = field(default_factory=PhaseMaps)

    def at(self, place: Place) -> LayeredModel:
        return self.local(place) or self.fallbacks[0]

    def along(self, source: Place, station: str, receiver: Place) -> LayeredModel | None:
        """The station's own model, else the one that covers most of the path, else None."""
        for province in self.provinces:
            if station in province.stations and province.covers(source):
                return province.model
        if not self.provinces:
            return None
        crossed = map(self.local, places_along(source, receiver, _POINTS_PER_PATH))
        return Counter(crossed).most_common(1)[0][0]

    def local(self, place: Place) -> LayeredModel | None:
        """The model of the province that covers a place, if any does."""
        covering = (p.model for p in self.provinces if not p.stations and p.covers(place))
        return next(covering, None)
