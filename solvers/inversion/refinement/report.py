"""From a refined source to a solution, with the errors that it inherits."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.inversion import editing
from solvers.inversion.figures import plain
from solvers.inversion.refinement.material import Material
from solvers.inversion.regional_waves.report import waveform_fits
from solvers.inversion.results import Centroid, Solution
from solvers.quality.grade import judge
from solvers.quality.resampling import LinearFamily
from solvers.quality.symptoms import Ranges, Spread
from solvers.quality.uncertainty import Uncertainty
from solvers.records.filters import Band
from solvers.source.faults import kagan_angle_deg
from solvers.source.tensor import MomentTensor
from solvers.source.time_functions import SourceTimeFunction

_OWN_ERROR = Spread(5.0, 0.05)  # a free source function absorbs errors of the path
_UNALIGNED_ERROR = Spread(30.0, 0.15)  # with no regional solution, no path is corrected


def rate_function(
    weights: Array, half_s: float, start_s: float
) -> tuple[SourceTimeFunction, float]:
    """The triangles from the first that matters to the last, and the centroid time."""
    first, last = np.flatnonzero(weights > 0.02 * weights.max())[[0, -1]]
    samples = np.pad(weights[first : last + 1], 1) / weights.max()
    centre_s = start_s + half_s * (1 + np.average(np.arange(len(weights)), weights=weights))
    return SourceTimeFunction(
        "empirical", half_s * (len(samples) - 1), samples=plain(samples)
    ), float(centre_s)


def resolved_duration_s(function: SourceTimeFunction, band: Band) -> float | None:
    return round(function.duration_s, 2) if function.duration_s > 0.7 / band.high_hz else None


def as_solution(
    method: str,
    material: Material,
    tensor: MomentTensor,
    centroid: Centroid,
    function: SourceTimeFunction,
    columns: Array,
    basis_ned: Array,
    coefficients: Array,
    **fields: Any,
) -> Solution:
    """`columns` are [trace, unknown, time], tapered: those of `basis_ned`, then any nuisances.
    With `coefficients` they give the synthetics."""
    observed, scales = material.observed, material.scales[:, None]
    synthetics_m, records_m = coefficients @ columns, material.records_m
    misfit = ((scales * (records_m - synthetics_m)) ** 2).sum() / ((scales * records_m) ** 2).sum()
    fit_percent = float(100 * (1 - misfit))
    index = editing.station_index(observed.traces)
    membership = (index == np.arange(index.max() + 1)[:, None]) * material.scales**2
    energy = (membership @ (records_m**2).sum(axis=1))[None]
    family = LinearFamily(
        normal=np.tensordot(membership, columns @ columns.swapaxes(1, 2), 1)[None],
        cross=(membership @ (columns @ records_m[..., None])[..., 0])[None],
        energy=energy,
        penalty=0 * energy,
        prior_costs=np.zeros(1),
        depths_km=np.array([centroid.depth_km]),
        widths=np.ones(1),
        basis_ned=basis_ned,
        independent_data=material.independent_data(),
    )
    clouds, start = [family.posterior(), family.bootstrap()], material.start
    spreads = (Spread.of(tensor.ned, cloud.tensors_ned) for cloud in clouds)
    spread = max(spreads, key=lambda each: each.kagan_deg)
    spread += _OWN_ERROR if material.parent else _UNALIGNED_ERROR
    shares = Ranges.of(clouds).stated_shares
    own = Uncertainty(min(spread.kagan_deg, 120), spread.mw, non_double_couple_90=shares)
    if start:  # it shares that solution's records and Earth model, and so all its errors
        inherited, apart_deg = start.uncertainty, kagan_angle_deg(tensor.ned, start.tensor.ned)
        # With no new records, the whole step may lead away from the truth.
        kagan_deg = math.hypot(inherited.kagan_90_deg + float(apart_deg), _OWN_ERROR.kagan_deg)
        own = replace(
            own,
            kagan_90_deg=min(max(own.kagan_90_deg, kagan_deg), 120),
            mw_sigma=max(own.mw_sigma, math.hypot(inherited.mw_sigma, _OWN_ERROR.mw)),
        )
    verdict = judge(own, fit_percent, len(observed.stations), material.problem.grading)
    if start and verdict.grade < start.grade:
        verdict = replace(verdict, grade=start.grade)
    return Solution(
        method=method,
        tensor=tensor,
        centroid=centroid,
        source_function=function,
        waves="combined",
        band_hz=(observed.band.low_hz, observed.band.high_hz),
        models=tuple(dict.fromkeys(material.models.values())),
        variance_reduction_percent=fit_percent,
        uncertainty=own,
        verdict=verdict,
        fits=waveform_fits(
            observed,
            tapers=material.tapers,
            records_m=records_m,
            synthetics_m=synthetics_m,
            weights=np.ones(len(records_m)),
            lags_s=np.zeros(len(records_m)),
            centroid_time_s=0,
        ),
        exclusions=observed.exclusions,
        cloud=clouds[0].sample(),
        **fields,
    )
