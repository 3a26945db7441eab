"""Events solved many times over, and how far each solution lies from the truth."""

import itertools
import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from benchmarks.bounds.degrading import DEGRADATIONS
from benchmarks.synthetic_events import make_event
from service.config.schema import Settings
from service.ingest.bundles import read_bundle
from service.pipeline.offline import solve_bundle
from solvers.appraisal.summary import SolutionSummary
from solvers.earth.geometry import path_between
from solvers.methods.registry import METHODS
from solvers.quality.predictors import ErrorPredictors, Spread
from solvers.source.tensor import MomentTensor
from tests.support.shared_data import CRUST1, SHARED, angle_deg, published_tensor, reference

WRONG_DEG = 35
WRONG_MW = {"near": 0.5, "regional": 0.3, "teleseismic": 0.3}
FITTED_SEEDS, FIRST_FRESH_SEED = range(80), 100_000

_LARGE_MW = 6.4
_SITE_KM = 300.0
_WITH_CRUST1 = ("nothing", "a poor trigger", "cut later", "verticals only", "five stations")


@dataclass(frozen=True)
class Truth:
    """`error` is the reference's own, and `depth_error_km` holds nine times out of ten."""

    event: str
    regime: str
    tensor: MomentTensor
    mw: float | None
    depth_km: float | None
    error: Spread = field(default_factory=Spread)
    depth_error_km: float = 0.0
    is_real: bool = False
    is_weak: bool = False


@dataclass(frozen=True)
class Answer:
    summary: SolutionSummary
    predictors: ErrorPredictors | None
    truth: Truth

    @property
    def kagan_deg(self):
        return angle_deg(self.summary.tensor, self.truth.tensor)

    @property
    def mw_error(self):
        return math.nan if self.truth.mw is None else self.summary.tensor.mw - self.truth.mw

    @property
    def is_published(self):
        return self.summary.grade.is_publishable

    @property
    def is_wrong(self):
        """A reference that says that it is weak widens the limits by its error."""
        weak = self.truth.error if self.truth.is_weak else Spread()
        is_turned = self.kagan_deg > math.hypot(WRONG_DEG, weak.kagan_deg)
        return is_turned or abs(self.mw_error) > math.hypot(WRONG_MW[self.truth.regime], weak.mw)


@dataclass(frozen=True)
class Trial:
    """`own` holds each method's solution."""

    truth: Truth
    kind: str
    preferred: Answer | None
    own: tuple[Answer, ...]
    has_crust1: bool = False


def real_events():
    """The earthquakes that have a reference worth the name, and their folders."""
    folders = (path for name in ("events", "challenge") for path in (SHARED / name).iterdir())
    return {
        path.name: path
        for path in sorted(folders)
        if reference(path.name)["difficulty"] != "unscored"
        and reference(path.name).get("source_type") != "explosion"
    }


def sites():
    """Groups of events that are linked by short steps, and so share paths and stations."""
    places = {name: read_bundle(folder).trigger.place for name, folder in real_events().items()}
    is_near = [
        [path_between(a, b).distance_km < _SITE_KM for a in places.values()]
        for b in places.values()
    ]
    count, labels = connected_components(np.array(is_near))
    return [frozenset(itertools.compress(places, labels == label)) for label in range(count)]


def _truth(name):
    """Tensor catalogs agree to about 5 degrees for large earthquakes, and to 15 or 20 for moderate
    ones (Kagan, 2002 and 2003). That is on average and between two, so one is given as much at 90 %
    or less. A depth that its author fixed is no measurement."""
    published = reference(name)
    is_large = (published["mw"] or 0) >= _LARGE_MW
    return Truth(
        event=name,
        regime=published["class"].replace("local", "near"),
        tensor=published_tensor(name),
        mw=published["mw"],
        depth_km=None if "depth FIX" in published["reference_source"] else published["depth_km"],
        error=Spread(5.0, 0.02) if is_large else Spread(12.0, 0.04),
        depth_error_km=3 + 0.02 * published["depth_km"],
        is_real=True,
    )


def solved(bundle, truth, kind, usable_hz=(0, math.inf), has_crust1=False, method=None):
    """Methods that inherit their tensor and bounds would add nothing but time."""
    settings = Settings(earth={"crust1_dir": CRUST1} if has_crust1 else {"use_crust1": False})
    rules = tuple(rule for rule in settings.plan.rules if not METHODS[rule.method].inherits)
    settings = settings.model_copy(
        update={"plan": settings.plan.model_copy(update={"rules": rules})}
    )
    result = solve_bundle(bundle, settings, method, usable_hz)

    def answer(solution):
        return Answer(solution.summary, solution.predictors, truth)

    preferred = result.preferred and answer(result.preferred)
    return Trial(truth, kind, preferred, tuple(map(answer, result.ranked)), has_crust1)


@lru_cache(maxsize=1)
def _bundle(name):
    return read_bundle(real_events()[name])


def real_trials(name):
    truth, trials = _truth(name), []
    usable_hz = tuple(reference(name).get("usable_band_hz") or (0, math.inf))
    for number, (kind, (degrade, draws)) in enumerate(DEGRADATIONS.items()):
        for draw in range(draws):
            if event := degrade(
                _bundle(name), np.random.default_rng([number, draw, *name.encode()])
            ):
                trials.append(solved(event, truth, kind, usable_hz))
                if kind in _WITH_CRUST1:
                    trials.append(solved(replace(event, model=None), truth, kind, usable_hz, True))
    return trials


def synthetic_trial(regime, seed):
    event = make_event(regime, seed)
    truth = Truth(f"{regime} {seed}", regime, event.truth, event.truth.mw, event.depth_km)
    return solved(event.bundle, truth, "well recorded" if event.is_well_recorded else "sparse")
