"""The search over depth and structure, and the average mechanism."""

from dataclasses import replace

import numpy as np

from solvers.earth.layered import LayeredModel, with_changed_crust
from solvers.inversion.figures import Figure, Image, Series, plain
from solvers.inversion.protocol import Problem
from solvers.inversion.refinement.material import RECORDS, Material, gather
from solvers.inversion.refinement.report import as_solution, rate_function, resolved_duration_s
from solvers.inversion.regional_waves.synthetics import DEPTH_LADDER_KM, Synthesiser
from solvers.inversion.results import Centroid, Refusal, Solution
from solvers.methods.time_dependent.moment_rates import BaseFunctions
from solvers.methods.time_dependent.settings import NAME, TimeDependentSettings
from solvers.source.tensor import ELEMENTARY_NED, MomentTensor

_ELEMENTS = ("Mrr", "Mtt", "Mpp", "Mrt", "Mrp", "Mtp")


def _bounds(
    material: Material, settings: TimeDependentSettings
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
    material = gather(NAME, problem, settings)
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
        6 if (problem.choices.tensor or settings.tensor) == "full" else 5,
        material.tapers * material.scales[:, None],
    )
    impulsive = replace(problem.event, magnitude=0)
    axis = replace(observed, times_s=observed.times_s - (start_s + half_s))
    series = [
        Synthesiser(m, impulsive, RECORDS, problem.cache).kernels(axis, origin.place, depths_km)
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
    function, time_s = rate_function(shares, half_s, start_s)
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
    return as_solution(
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
            "duration_s": resolved_duration_s(function, observed.band),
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
