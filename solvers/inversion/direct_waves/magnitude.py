"""Mw from the low-frequency level of S spectra, and what follows if the waveforms say otherwise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.inversion.direct_waves.arrivals import Arrival
from solvers.inversion.protocol import Event, Problem
from solvers.inversion.results import Solution
from solvers.quality.grade import judge
from solvers.source.tensor import moment_magnitude

_MEAN_RADIATION, _FREE_SURFACE = 0.63, 2.0
_FARTHEST_KM = 80.0  # beyond it, the Moho and the loss on the way decide the level
_CORNERS_HZ = np.geomspace(0.4, 25, 25)
_T_STARS_S = np.linspace(0, 0.15, 16)
_LEAST_FREQUENCIES = 5
_SHARED_SIGMA, _STATION_SIGMA = 0.25, 0.25  # sites and paths that no model holds
_GOOD_FIT_PERCENT, _SITE_FREE_HZ = 65.0, 0.12


@dataclass(frozen=True)
class Estimate:
    mw: float
    sigma: float


def _level_m_s(arrival: Arrival) -> float:
    """Of the best spectrum level / (1 + (f / corner)^2) exp(-pi f t*), after Brune (1970). The level
    is read at the lowest frequencies, so that the corner matters little."""
    frequencies_hz = arrival.frequencies_hz
    shapes = -np.log1p((frequencies_hz / _CORNERS_HZ[:, None, None]) ** 2)
    shapes = shapes - np.pi * frequencies_hz * _T_STARS_S[:, None]
    levels = (np.log(arrival.spectrum_m_s) - shapes).reshape(-1, len(frequencies_hz))
    return float(np.exp(levels[levels.std(axis=1).argmin(), :_LEAST_FREQUENCIES].mean()))


def _mw(arrival: Arrival, event: Event) -> float:
    model = arrival.model
    source, site = (
        model.layer_at(model.water_depth_km + km) for km in (max(event.depth_km, 0.5), 0.3)
    )
    stiffness = math.sqrt(
        source.density_g_cm3 * site.density_g_cm3 * source.vs_km_s**5 * site.vs_km_s
    )
    moment_nm = 4e15 * math.pi * stiffness * arrival.range_km * _level_m_s(arrival)
    return float(moment_magnitude(moment_nm / (_MEAN_RADIATION * _FREE_SURFACE)))


def spectral_mw(found: Sequence[Arrival], event: Event) -> Estimate | None:
    usable = (
        a
        for a in found
        if len(a.frequencies_hz) >= _LEAST_FREQUENCIES and a.range_km <= _FARTHEST_KM
    )
    mws = np.array([_mw(each, event) for each in usable])
    if not mws.size:
        return None
    scatter = max(1.48 * float(np.median(np.abs(mws - np.median(mws)))), _STATION_SIGMA)
    return Estimate(float(np.median(mws)), math.hypot(_SHARED_SIGMA, scatter / math.sqrt(len(mws))))


def with_spectral_mw(solution: Solution, found: Sequence[Arrival], problem: Problem) -> Solution:
    """Least squares shrinks the moment of a source that fits poorly, so the spectra then share the
    say. Where the two disagree, the error grows to cover that. A good fit keeps its Mw, and at
    long periods, which sites hardly amplify, its error too."""
    estimate = spectral_mw(found, problem.event)
    if estimate is None:
        return solution
    own_mw, bounds, fit_percent = (
        solution.tensor.mw,
        solution.uncertainty,
        solution.variance_reduction_percent,
    )
    details = solution.details | {
        "spectral_mw": round(estimate.mw, 2),
        "spectral_mw_sigma": round(estimate.sigma, 2),
    }
    is_good = fit_percent >= _GOOD_FIT_PERCENT and bounds.mw_sigma < estimate.sigma
    if is_good and solution.band_hz[1] <= _SITE_FREE_HZ:
        return replace(solution, details=details)
    joint_sigma, step = math.hypot(bounds.mw_sigma, estimate.sigma), estimate.mw - own_mw
    share = 0.0 if is_good else (bounds.mw_sigma / joint_sigma) ** 2
    # They share the errors of the sites, so agreeing does not make them better than the better.
    sigma = min(bounds.mw_sigma, estimate.sigma) * max(abs(step) / joint_sigma, 1)
    bounds, scale = replace(bounds, mw_sigma=sigma), 10 ** (1.5 * share * step)

    note = f"the waveforms give Mw {own_mw:.2f}, and S spectra {estimate.mw:.2f}"
    return replace(
        solution,
        tensor=solution.tensor.scaled(scale),
        uncertainty=bounds,
        verdict=judge(bounds, fit_percent, len(solution.stations), problem.grading, solution.edges),
        mechanisms=tuple(
            replace(each, tensor=each.tensor.scaled(scale)) for each in solution.mechanisms
        ),
        cloud=tuple(each.scaled(scale) for each in solution.cloud),
        notes=(*solution.notes, note),
        details=details | {"waveform_mw": round(own_mw, 2)},
    )
