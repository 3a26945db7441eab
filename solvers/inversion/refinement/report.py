"""From a refined source to a solution, with the errors that it inherits."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.arrays import Array
from solvers.inversion import editing
from solvers.inversion.figures import plain
from solvers.inversion.refinement.material import Material
from solvers.inversion.results import Centroid, Solution, WaveformFit
from solvers.quality.grade import judge
from solvers.quality.resampling import LinearFamily
from solvers.quality.uncertainty import Uncertainty, from_clouds
from solvers.records.filters import Band
from solvers.source.faults import kagan_angle_deg
from solvers.source.tensor import MomentTensor
from solvers.source.time_functions import SourceTimeFunction

_OWN_ERROR = Uncertainty(5.0, 0.05)  # a free source function absorbs errors of the path
_UNALIGNED_ERROR = Uncertainty(30.0, 0.15)  # with no regional solution, no path is corrected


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
    fit_percent = float(
        100
        * (
            1
            - ((scales * (records_m - synthetics_m)) ** 2).sum() / ((scales * records_m) ** 2).sum()
        )
    )
    index = editing.station_index(observed.traces)
    membership = (index == np.arange(index.max() + 1)[:, None]) * material.scales**2
    energy = (membership @ (records_m**2).sum(axis=1))[None]
    family = LinearFamily(
        np.tensordot(membership, columns @ columns.swapaxes(1, 2), 1)[None],
        (membership @ (columns @ records_m[..., None])[..., 0])[None],
        *(energy, 0 * energy, np.zeros(1), np.array([centroid.depth_km]), np.ones(1)),
        *(basis_ned, material.independent_data()),
    )
    clouds, start = [family.posterior(), family.bootstrap()], material.start
    own = from_clouds(tensor.ned, clouds, _OWN_ERROR if material.parent else _UNALIGNED_ERROR)
    if start:  # it shares that solution's records and Earth model, and so all its errors
        inherited, apart_deg = start.uncertainty, kagan_angle_deg(tensor.ned, start.tensor.ned)
        kagan_deg = math.hypot(inherited.kagan_90_deg, _OWN_ERROR.kagan_90_deg, float(apart_deg))
        own = replace(
            own,
            kagan_90_deg=min(max(own.kagan_90_deg, kagan_deg), 120),
            mw_sigma=max(own.mw_sigma, math.hypot(inherited.mw_sigma, _OWN_ERROR.mw_sigma)),
        )
    verdict = judge(own, fit_percent, len(observed.stations), material.problem.grading)
    if start and verdict.grade < start.grade:
        verdict = replace(verdict, grade=start.grade)
    fits = []
    for row, (trace, cut) in enumerate(observed.cuts.items()):
        inside, site = material.tapers[row] > 0, observed.sites[trace.station]
        fits.append(
            WaveformFit(
                *(
                    trace.station,
                    cut.label(trace),
                    trace.channels,
                    site.path.distance_km,
                    site.path.azimuth_deg,
                ),
                weight=1.0,
                shift_s=cut.delay_s,
                start_s=float(observed.times_s[inside.argmax()] + cut.delay_s),
                interval_s=observed.grid.interval_s,
                observed_m=records_m[row, inside],
                synthetic_m=synthetics_m[row, inside],
                place=site.place,
            )
        )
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
        fits=tuple(
            sorted((fit for fit in fits if fit.observed_m.size), key=lambda fit: fit.distance_km)
        ),
        exclusions=observed.exclusions,
        cloud=clouds[0].sample(),
        **fields,
    )
