"""From a solution's predictors to its bounds. For the mechanism and for Mw alike,

    bound^2 = (a |c s|)^2 + (b m exp(w . x))^2 + k^2

with s the spreads, m the method's setting for the Earth model, x the doubts, and k what is known
otherwise. c and w are shared, and a and b are each method's own. None is negative, so nothing that
gets worse narrows a bound. `python -m benchmarks.bounds fit` writes them to error_model.toml.
"""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.quality.predictors import ErrorPredictors, Spread
from solvers.quality.uncertainty import Uncertainty

FILE_NAME = "error_model.toml"
SPREADS = ("posterior", "stations", "bands", "waves", "models", "volume")
DOUBTS = (
    *("misfit", "edited_share", "sparseness", "one_sidedness", "lack_of_love"),
    *("model_validity_ratio", "shallowness", "extent", "unseen_share", "unlocated"),
    "slow_ground",
)
WIDEST_DEG = 120.0
MW_SIGMAS_IN_90 = 1.645

_GREATEST_DOUBT = 2.0  # no trial went far beyond it


@dataclass(frozen=True)
class Sharing:
    """`shared` is the part of the least variance among several methods that all have in common.
    `trust` is how many further methods it takes to outweigh their stated bounds."""

    shared: float
    trust: float


@dataclass(frozen=True)
class Inputs:
    """Of one quantity, for one solution or along the first axis for many."""

    spreads: Array
    doubts: Array
    model_scale: Array
    known: Array

    @classmethod
    def of(cls, predictors: ErrorPredictors, quantity: str) -> "Inputs":
        """Collect the predictors of one quantity. `quantity` names a field of `Spread`."""

        def own(spread: Spread) -> Array:
            return np.array(getattr(spread, quantity))

        return cls(
            spreads=np.array([own(getattr(predictors, name)) for name in SPREADS]),
            doubts=np.clip([getattr(predictors, name) for name in DOUBTS], 0, _GREATEST_DOUBT),
            model_scale=own(predictors.model_scale),
            known=own(predictors.known),
        )

    def bound(self, spreads: Array, doubts: Array, own_factors: Array) -> Array:
        """Return the 90 % bound for the coefficients c, w and (a, b)."""
        of_records = own_factors[..., 0] * np.linalg.norm(spreads * self.spreads, axis=-1)
        of_model = own_factors[..., 1] * self.model_scale * np.exp(self.doubts @ doubts)
        return np.asarray(np.sqrt(of_records**2 + of_model**2 + self.known**2))


@dataclass(frozen=True)
class Coefficients:
    spreads: Mapping[str, float]
    doubts: Mapping[str, float]
    methods: Mapping[str, tuple[float, float]]
    sharing: Sharing

    def bound(self, method: str, inputs: Inputs) -> float:
        """Return one bound. A method that was not fitted has its posterior and its known error."""
        if method not in self.methods:
            return float(np.hypot(inputs.spreads[SPREADS.index("posterior")], inputs.known))
        spreads = np.array([self.spreads[name] for name in SPREADS])
        doubts = np.array([self.doubts[name] for name in DOUBTS])
        return float(inputs.bound(spreads, doubts, np.array(self.methods[method])))


@dataclass(frozen=True)
class ErrorModel:
    """`depth_steps` say by how many of its steps each method's range of depths is widened."""

    kagan: Coefficients
    mw: Coefficients
    depth_steps: Mapping[str, float]

    @classmethod
    def parse(cls, text: str) -> "ErrorModel":
        """Read the coefficients from the text of error_model.toml."""

        def coefficients(table: dict[str, Any]) -> Coefficients:
            return Coefficients(
                table["spreads"], table["doubts"], table["methods"], Sharing(**table["sharing"])
            )

        tables = tomllib.loads(text)
        return cls(coefficients(tables["kagan"]), coefficients(tables["mw"]), tables["depth_steps"])

    def bounds(self, method: str, predictors: ErrorPredictors) -> Uncertainty:
        """Return the bounds that follow from a method's predictors alone."""
        ranges, depths_km = predictors.ranges, None
        if ranges.depth_step_km:
            top_km, bottom_km = ranges.depth_km
            margin_km = self.depth_steps[method] * ranges.depth_step_km
            depths_km = round(max(top_km - margin_km, 0), 1), round(bottom_km + margin_km, 1)
        return Uncertainty(
            kagan_90_deg=self.kagan.bound(method, Inputs.of(predictors, "kagan_deg")),
            mw_sigma=self.mw.bound(method, Inputs.of(predictors, "mw")),
            depth_90_km=depths_km,
            non_double_couple_90=ranges.stated_shares,
        )


@cache
def current() -> ErrorModel:
    """Return the error model that is shipped with this release."""
    return ErrorModel.parse((resources.files("solvers.quality") / FILE_NAME).read_text("utf-8"))
