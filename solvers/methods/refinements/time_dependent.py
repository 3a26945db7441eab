"""A moment tensor whose elements each have their own history (Sileny, Panza and Campus, 1992)."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from solvers.earth.layered import LayeredModel, with_changed_crust
from solvers.methods.figures import Figure, Image, Series, plain
from solvers.methods.protocol import Problem
from solvers.methods.refinements import common
from solvers.methods.refinements.moment_rates import BaseFunctions
from solvers.methods.regional.synthetics import DEPTH_LADDER_KM, Synthesiser
from solvers.methods.results import Centroid, Refusal, Solution
from solvers.source.tensor import ELEMENTARY_NED, MomentTensor

NAME = "time-dependent"

_ELEMENTS = ("Mrr", "Mtt", "Mpp", "Mrt", "Mrp", "Mtp")


class TimeDependentSettings(common.RefinementSettings):
    tensor: Literal["full", "deviatoric"] = "full"
    """Whether the six functions are unconstrained."""
    remove_volumetric: bool = True
    """Leave the volumetric part, which errors of the model fake, out of the average mechanism."""
    depths: int = Field(default=5, ge=1)
    """How many trial depths, around the earlier solution's, the base functions are made for."""
    speed_range: float = Field(default=0.015, ge=0, lt=0.2)
    """The bounding models are each path's own with a crust this much slower and faster."""
    bounding_models: tuple[str, str] | None = None
    """Or two models for all paths, by the name of a built-in one or of a file in [[models]]."""


def _bounds(
    material: common.Material, settings: TimeDependentSettings
) -> list[dict[str, LayeredModel]] | Refusal:
    atlas, models = material.problem.atlas, material.models
    if settings.bounding_models is None:
        factors = (1 - settings.speed_range, 1 + settings.speed_range)
        return [
            {name: with_changed_crust(m, factor, 1) for name, m in models.items()}
            for factor in factors
        ]
    known = {model.name: model for model in (*atlas.fallbacks, *(p.model for p in atlas.provinces))}
    if unknown := set(settings.bounding_models) - known.keys():
        return Refusal(
            NAME,
            "unknown-model",
            f"no model is called {unknown.pop()}; there are {', '.join(known)}",
        )
    return [dict.fromkeys(models, known[name]) for name in settings.bounding_models]


def solve(problem: Problem, settings: TimeDependentSettings) -> Solution | Refusal:
    material = common.gather(NAME, problem, settings)
    if isinstance(material, Refusal):
        return material
    bounds = _bounds(material, settings)
    if isinstance(bounds, Refusal):
        return bounds
    observed, origin = material.observed, material.start or problem.event
    ladder_km = DEPTH_LADDER_KM[
        max(m.water_depth_km for b in bounds for m in b.values()) < DEPTH_LADDER_KM
    ]
    top_km, bottom_km = problem.choices.depth_range_km or (0, np.inf)
    inside_km = ladder_km[(ladder_km >= top_km) & (ladder_km <= bottom_km)]
    ladder_km = inside_km if inside_km.size else ladder_km[[np.abs(ladder_km - top_km).argmin()]]
    depths_km = np.sort(
        ladder_km[np.argsort(np.abs(ladder_km - origin.depth_km))[: settings.depths]]
    )

    (half_s, start_s, count), interval_s = material.triangles, observed.grid.interval_s
    unknowns, windows = (
        6 if settings.tensor == "full" else 5,
        material.tapers * material.scales[:, None],
    )
    impulsive = replace(problem.event, magnitude=0)
    axis = replace(observed, times_s=observed.times_s - (start_s + half_s))
    series = [
        Synthesiser(m, impulsive, common.RECORDS, problem.cache).kernels(
            axis, origin.place, depths_km
        )
        for m in bounds
    ]
    base = BaseFunctions(
        np.array(series)[..., :unknowns, :].swapaxes(1, 2) * windows[:, None],
        depths_km,
        material.records_m * material.scales[:, None],
        round(half_s / interval_s),
        count,
    )
    best, misfits = base.search()
    kept = 5 if settings.remove_volumetric else unknowns
    shares, mechanism = best.joint(kept)
    function, time_s = common.rate_function(shares, half_s, start_s)
    parts = MomentTensor.from_ned(
        ELEMENTARY_NED[:, :unknowns] @ best.joint(unknowns)[1]
    ).decomposition()

    times_s = plain(start_s + half_s * np.arange(count + 2))
    rates = np.pad(
        [
            MomentTensor.from_ned(ELEMENTARY_NED[:, :kept] @ row[:kept]).use_nm
            for row in best.moments
        ],
        ((1, 1), (0, 0)),
    )
    tensor = MomentTensor.from_ned(ELEMENTARY_NED[:, :kept] @ mechanism)
    joint = Series("joint", times_s, plain(np.pad(shares, 1) * tensor.moment_nm / half_s))
    separate = (
        Series(name, times_s, plain(rate / half_s))
        for name, rate in zip(_ELEMENTS, rates.T, strict=True)
    )
    goodness = (misfits.max() - misfits) / max(np.ptp(misfits), 1e-12)
    return common.as_solution(
        NAME,
        material,
        tensor,
        Centroid(origin.place, best.depth_km, time_s),
        function,
        best.columns(shares)[:, :kept] / material.scales[:, None, None],
        ELEMENTARY_NED[:, :kept],
        mechanism,
        constraint="zero trace" if kept == 5 else "general",
        details={
            "structure": round(best.structure, 3),
            "duration_s": common.resolved_duration_s(function, observed.band),
            "separate_variance_reduction": round(100 * (1 - best.misfit), 1),
            "isotropic_share": round(parts.iso, 3),
            "clvd_share": round(parts.clvd, 3),
            "double_couple_share": round(parts.double_couple, 3),
        },
        figures=(
            Figure("Moment rates", "Time after the origin, s", "N m / s", (joint, *separate)),
            Figure(
                "Fit against depth and structure",
                "From the first bounding model to the second",
                "Depth, km",
                (Series("best", (best.structure,), (best.depth_km,), "points"),),
                Image(
                    plain(np.linspace(0, 1, misfits.shape[1])),
                    plain(depths_km),
                    tuple(map(plain, goodness)),
                ),
            ),
        ),
    )


TIME_DEPENDENT = common.refinement(NAME, TimeDependentSettings, solve)
