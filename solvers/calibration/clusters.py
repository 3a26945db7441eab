"""Each cluster of earthquakes calibrated, and judged on events that were left out of the fitting."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from statistics import fmean

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial import ConvexHull

from solvers.calibration import station_terms
from solvers.calibration.earthquakes import (
    WORST_MISFIT,
    Earthquake,
    Terms,
    centred,
    fitted,
    plain_misfit,
)
from solvers.calibration.training import Trained, min_events, train
from solvers.earth.geometry import Place, fan_points, path_between
from solvers.records.filters import Band
from solvers.records.terms import Curve

LEAST_EVENTS = 4
"""With fewer, a model can fit what they have in common by chance."""
WORTHWHILE = 0.95
"""Of the misfit, on the events left out, for a model or the terms to be recommended."""

_FOLDS = 3
_GOOD_MISFIT, _GOOD_SHARE = 0.35, 0.75
_EVENTS_TO_VOUCH = 3


@dataclass(frozen=True)
class LeftOut:
    """An event's misfit in each band: as it is solved today, and with what the others gave."""

    name: str
    before: dict[Band, float]
    with_model: dict[Band, float]
    with_terms: dict[Band, float]


def mean_misfit(misfits: Iterable[dict[Band, float]]) -> float:
    """Return the mean misfit of some events. Events count alike, and so do the bands of each."""
    return fmean(fmean(each.values()) for each in misfits)


@dataclass(frozen=True)
class Cluster:
    """With too few events, nothing is trained."""

    quakes: Sequence[Earthquake]
    trained: Trained | None = None
    left_out: Sequence[LeftOut] = ()

    @property
    def has_useful_terms(self) -> bool:
        with_terms = mean_misfit(each.with_terms for each in self.left_out)
        return with_terms < WORTHWHILE * mean_misfit(each.with_model for each in self.left_out)

    @property
    def after(self) -> list[dict[Band, float]]:
        return [e.with_terms if self.has_useful_terms else e.with_model for e in self.left_out]

    @property
    def good_to_hz(self) -> float | None:
        """The top of the highest band in which the events left out fit well, if sure."""
        tried = Counter(band for quake in self.quakes for band in quake.observed)
        good = Counter(
            b for each in self.after for b, misfit in each.items() if misfit <= _GOOD_MISFIT
        )
        sure = (b for b, n in good.items() if n >= max(_EVENTS_TO_VOUCH, _GOOD_SHARE * tried[b]))
        return max((band.high_hz for band in sure), default=None)

    @property
    def is_recommended(self) -> bool:
        """It must fit the events left out, help them on average, and help most of them."""
        if not self.left_out or mean_misfit(self.after) > WORST_MISFIT:
            return False
        before = [each.before for each in self.left_out]
        pairs = zip(self.after, before, strict=True)
        helped = sum(mean_misfit([new]) < mean_misfit([old]) for new, old in pairs)
        return (
            mean_misfit(self.after) < WORTHWHILE * mean_misfit(before) and helped > len(before) / 2
        )


def clustered(quakes: Sequence[Earthquake], width_km: float) -> list[list[Earthquake]]:
    """Group earthquakes by their epicentres. No two epicentres of a cluster are further apart than
    `width_km`. The largest comes first."""
    places = [quake.event.place for quake in quakes]
    apart_km = [path_between(*pair).distance_km for pair in combinations(places, 2)]
    tree = hierarchy.complete(apart_km) if apart_km else None
    labels = [0] * len(quakes) if tree is None else hierarchy.fcluster(tree, width_km, "distance")
    groups: dict[int, list[Earthquake]] = {}
    for quake, label in zip(quakes, labels, strict=True):
        groups.setdefault(label, []).append(quake)
    return sorted(groups.values(), key=len, reverse=True)


def calibrated(quakes: Sequence[Earthquake], name: str, say: Callable[[str], None]) -> Cluster:
    """Fit a model and station terms to a cluster, and test them on events that are left out."""
    if len(quakes) < LEAST_EVENTS:
        return Cluster(quakes)
    folds, left_out = min(len(quakes), _FOLDS), []
    for fold in range(folds):
        say(f"{name}: fitting without part {fold + 1} of {folds}")
        trained = train([quake for n, quake in enumerate(quakes) if n % folds != fold])
        left_out += [_judged(quake, trained) for quake in quakes[fold::folds]]
    say(f"{name}: fitting all events")
    return Cluster(quakes, train(quakes), sorted(left_out, key=lambda each: each.name))


def _judged(quake: Earthquake, trained: Trained) -> LeftOut:
    """In its first band, and in those that fit either way."""
    ways = (quake.models, Terms()), (trained.model, Terms()), (trained.model, trained.terms)
    misfits = []
    for models, terms in ways:
        moved = centred(quake, models, terms)
        misfits.append({b: plain_misfit(fitted(moved, b, models, terms)) for b in quake.observed})
    first, *later = quake.observed
    bands = [first, *(b for b in later if min(each[b] for each in misfits) <= WORST_MISFIT)]
    return LeftOut(quake.name, *({band: each[band] for band in bands} for each in misfits))


def pooled_log_gains(clusters: Sequence[Cluster]) -> dict[str, Curve]:
    """Return each channel's gain from all clusters together, since its site is the same for all."""
    useful = [each for each in clusters if each.is_recommended and each.has_useful_terms]
    samples = [s for each in useful if each.trained for s in each.trained.gain_samples]
    return station_terms.log_gains(samples, min_events(sum(len(each.quakes) for each in useful)))


def polygon_around(places: Sequence[Place], margin_km: float) -> list[tuple[float, float]]:
    """Return a convex polygon around some places, as (longitude, latitude). It goes round the globe
    if it holds a pole."""
    centre, ring = places[0], margin_km * np.exp(2j * np.pi * np.arange(8) / 8)
    paths = [path_between(centre, place) for place in places]
    offsets_km = np.array([p.distance_km * np.exp(1j * np.radians(p.azimuth_deg)) for p in paths])
    points = (offsets_km[:, None] + ring).ravel()
    corners = []
    for point in points[ConvexHull(np.column_stack([points.real, points.imag])).vertices]:
        found = fan_points(centre, np.angle([point], deg=True), np.abs([point]))
        corners.append((round(found[1].item(), 3), round(found[0].item(), 3)))
    longitudes, latitudes = np.array(corners).T
    if abs(((np.diff(longitudes, append=longitudes[0]) + 180) % 360 - 180).sum()) < 180:
        return corners
    pole = 90.0 if centre.latitude > 0 else -90.0
    rim = float(latitudes[np.abs(latitudes).argmin()])
    return [(-180.0, rim), (180.0, rim), (180.0, pole), (-180.0, pole)]
