"""From the last iterate to a solution with its errors."""

from dataclasses import replace

import numpy as np

from solvers.arrays import Array
from solvers.earth.geometry import azimuthal_gap_deg, offset_km
from solvers.inversion.centroid.iteration import Fit, is_under_way, longest_step
from solvers.inversion.centroid.symptoms import symptoms_of
from solvers.inversion.centroid.waves import WaveSet
from solvers.inversion.centroid_scans import position_figure, time_figure
from solvers.inversion.editing import amplitude_scale
from solvers.inversion.figures import Figure, Series, plain
from solvers.inversion.protocol import Problem
from solvers.inversion.results import Centroid, Solution, Trial, WaveformFit
from solvers.quality import error_model
from solvers.quality.grade import depth_edge, judge
from solvers.quality.resampling import LinearFamily, solve_normal
from solvers.quality.ripeness import Ripeness, growth
from solvers.records.channel import Exclusion
from solvers.source.tensor import MomentTensor, matrices
from solvers.source.time_functions import SourceTimeFunction

_DEPTH_STEPS = np.array([-3, -2, -1, 0, 1, 2, 3.5, 5])
_SCAN_STEPS = 0.5  # of the longest step; beyond it a wave's shift is no longer linear


def as_solution(
    method: str,
    problem: Problem,
    fit: Fit,
    misfits: list[float],
    exclusions: list[Exclusion],
    edited_share: float,
    unedited: tuple[WaveSet, ...],
) -> Solution:
    # The size of short direct waves follows the depth, which is held at its floor.
    scale = amplitude_scale(fit.comparisons, [w.weights * (not w.kind.rays) for w in fit.sets])
    source, tensor = fit.source, fit.tensor.scaled(scale)
    step_km = 3 + 0.04 * source.depth_km
    depths_km = np.unique(np.clip(source.depth_km + step_km * _DEPTH_STEPS, *fit.depth_range_km))
    family, scan = _family(fit, depths_km, step_km)
    clouds = [family.posterior().scaled(scale), family.bootstrap().scaled(scale)]
    ripeness = _ripeness(fit)
    rupture_seen = ripeness.rupture_seen(max(tensor.mw, fit.event.magnitude), source.time_s)
    symptoms = replace(
        symptoms_of(fit, tensor, clouds, step_km),
        known=growth(rupture_seen),
        edited_share=max(edited_share, 0),
        unseen_share=ripeness.unseen_share,
    )
    bounds = error_model.bounds(method, symptoms)
    fits, fit_percent = (
        _waveform_fits(fit, scale * fit.coefficients, len(fit.sets) == 1),
        100 * (1 - fit.misfit),
    )
    bands = [waves.kind.band for waves in fit.sets]
    kinds = {waves.kind.name for waves in fit.sets}
    edges = _edges(fit)
    return Solution(
        method=method,
        tensor=tensor,
        centroid=Centroid(source.place, source.depth_km, source.time_s),
        source_function=SourceTimeFunction("triangle", 2 * source.half_duration_s),
        constraint="zero trace" if fit.settings.tensor == "deviatoric" else "general",
        waves="body waves"
        if kinds == {"body"}
        else "mantle waves"
        if kinds == {"mantle"}
        else "combined",
        band_hz=(min(band.low_hz for band in bands), max(band.high_hz for band in bands)),
        models=(problem.whole_earth,),
        variance_reduction_percent=fit_percent,
        uncertainty=bounds,
        verdict=judge(
            bounds, fit_percent, len({each.station for each in fits}), problem.grading, edges
        ),
        fits=fits,
        exclusions=tuple(exclusions),
        depth_scan=tuple(replace(each, tensor=each.tensor.scaled(scale)) for each in scan),
        notes=("the depth is held at its limit",) * (source.depth_km in fit.depth_range_km),
        cloud=clouds[0].sample(),
        details=_details(fit),
        edges=edges,
        symptoms=symptoms,
        is_lower_bound=rupture_seen < 1,
        influences=family.influences(sorted({each.station for each in fits})),
        edited_fits=_edited_fits(fit, unedited, scale),
        figures=(
            *_scans(fit),
            Figure(
                "Convergence",
                "Iteration",
                "Variance reduction, %",
                (
                    Series(
                        "fit",
                        plain(np.arange(len(misfits))),
                        plain(100 * (1 - np.array(misfits))),
                    ),
                ),
            ),
        ),
    )


def _scans(fit: Fit) -> tuple[Figure, Figure]:
    """To first order in the centroid, and so only near it. The tensor is free, and so is the time
    when the position moves."""
    normal, cross = (terms.sum(axis=0) for terms in fit.joint_terms(fit.slopes))
    normal, unknowns = normal + np.diag(np.append(fit.damping[:-4], np.zeros(4))), len(cross) - 4

    def percent(step: list[float], is_time_free: bool) -> float:
        held = np.append(np.zeros(unknowns), step)
        free = [*range(unknowns), *[unknowns + 3] * is_time_free]
        rest = (cross - normal @ held)[free]
        explained = held @ (2 * cross - normal @ held)
        explained += rest @ solve_normal(normal[np.ix_(free, free)], rest)
        return float(100 * explained / fit.energies.sum())

    reach_km, reach_s = longest_step(fit)[[0, 3]] * _SCAN_STEPS
    at_km, steps_km = offset_km(fit.event.place, fit.source.place), reach_km * np.linspace(-1, 1, 5)
    probes = [
        (at_km[0] + north, at_km[1] + east, percent([north, east, 0, 0], True))
        for north in steps_km
        for east in steps_km
    ]
    steps_s, time_s = reach_s * np.linspace(-1, 1, 13), fit.source.time_s
    fits_percent = np.array([percent([0, 0, 0, step_s], False) for step_s in steps_s])
    return (
        position_figure(probes, at_km),
        time_figure(time_s + steps_s, fits_percent, time_s, 100 * (1 - fit.misfit)),
    )


def _edited_fits(fit: Fit, unedited: tuple[WaveSet, ...], scale: float) -> tuple[WaveformFit, ...]:
    kept = {trace for waves in fit.sets for trace in waves.traces}
    parts = (w.keeping(np.array([trace not in kept for trace in w.traces])) for w in unedited)
    edited = replace(fit, sets=tuple(waves for waves in parts if waves.traces))
    is_alone = len(fit.sets) == 1 == len(unedited)
    return _waveform_fits(edited, scale * fit.coefficients, is_alone) if edited.sets else ()


def _ripeness(fit: Fit) -> Ripeness:
    seen_s, whole_s, say = [], [], []
    for waves in fit.sets:
        ends_s = [np.flatnonzero(taper)[-1] * waves.grid.interval_s for taper in waves.tapers]
        windows = [waves.kind.signal_window(fit.event, path.distance_km) for path in waves.paths]
        seen_s += [end_s - window.start_s for end_s, window in zip(ends_s, windows, strict=True)]
        whole_s += [window.end_s - window.start_s - waves.grid.interval_s for window in windows]
        say += list(waves.weights * waves.expected_energy)
    return Ripeness(
        unseen_share=float(np.average(np.maximum(1 - np.divide(seen_s, whole_s), 0), weights=say)),
        seen_s=float(np.quantile(seen_s, 0.8)),
        longest_period_s=1 / min(waves.kind.band.low_hz for waves in fit.sets),
    )


def _edges(fit: Fit) -> tuple[str, ...]:
    """The floor under shallow sources is no edge, but a centroid that is still on its way is."""
    top_km, bottom_km = fit.depth_range_km
    depths_km = sorted({top_km, (top_km + bottom_km) / 2, bottom_km})
    is_floor = fit.source.depth_km <= fit.settings.min_depth_km
    depth = () if is_floor else depth_edge(fit.source.depth_km, depths_km)
    return ("centroid",) * is_under_way(fit) + ("centroid time",) * _may_have_skipped(fit) + depth


def _may_have_skipped(fit: Fit) -> bool:
    """Seen from one side, another mechanism half a period away can fit better than the true one, and
    no bound around it shows that. What does is a source that starts long after its origin, or is over
    before it."""
    time_s, half_s = fit.source.time_s, fit.source.half_duration_s
    quarter_s = 0.25 / max(waves.kind.band.high_hz for waves in fit.sets)
    gap_deg = azimuthal_gap_deg([path.azimuth_deg for waves in fit.sets for path in waves.paths])
    return gap_deg > 180 and max(time_s - half_s, -time_s) > max(half_s, quarter_s)


def _family(fit: Fit, depths_km: Array, step_km: float) -> tuple[LinearFamily, tuple[Trial, ...]]:
    """Depth is the choice; the other three coordinates of the centroid are nuisances. Each depth's
    kernels are large, so only one is held at a time."""
    names = [trace.station for waves in fit.sets for trace in waves.traces]
    index = np.unique(names, return_inverse=True)[1]
    membership = (index == np.arange(index.max() + 1)[:, None]).astype(float)
    sideways = [slopes[:, [0, 1, 3]] for slopes in fit.slopes]
    normals, crosses, prior_costs, dampings, scan = [], [], [], [], []
    for depth_km in depths_km.tolist():
        each = fit if depth_km == fit.source.depth_km else fit.at(depth_km=depth_km)
        normal, cross = each.joint_terms(sideways)
        normals.append(np.tensordot(membership, normal, 1))
        crosses.append(membership @ cross)
        prior_costs.append(each.prior_cost)
        dampings.append(np.diag(np.delete(each.damping, -2)))
        scan.append(Trial(each.tensor, depth_km, 100 * (1 - each.misfit)))
    energy = np.tile(membership @ fit.energies, (len(scan), 1))
    family = LinearFamily(
        normal=np.array(normals),
        cross=np.array(crosses),
        energy=energy,
        penalty=0 * energy,
        prior_costs=np.array(prior_costs),
        depths_km=depths_km,
        widths=np.gradient(depths_km) if len(scan) > 1 else np.array([step_km]),
        basis_ned=fit.basis_ned,
        independent_data=fit.independent_data,
        damping=np.array(dampings),
    )
    return family, tuple(scan)


def _details(fit: Fit) -> dict[str, float | str | None]:
    """The standard errors of least squares, which ignore the error of the Earth model."""
    normal = fit.joint_terms(fit.slopes)[0].sum(axis=0) + np.diag(fit.damping)
    scale = np.outer(*[np.sqrt(np.diag(normal))] * 2)
    covariance = fit.variance * np.linalg.pinv(normal / scale) / scale
    basis_use = np.array([MomentTensor.from_ned(column).use_nm for column in fit.basis_ned.T])
    errors_nm = np.sqrt(np.diag(basis_use.T @ covariance[:-4, :-4] @ basis_use))
    names = ("mrr", "mtt", "mpp", "mrt", "mrp", "mtp")
    coordinates = ("north_error_km", "east_error_km", "depth_error_km", "time_error_s")
    return {
        "half_duration_s": round(fit.source.half_duration_s, 2),
        "epsilon": round(_epsilon(fit.tensor.ned), 3),
        **dict(zip(coordinates, plain(np.sqrt(np.diag(covariance)[-4:])), strict=True)),
        **{f"{name}_error_nm": error for name, error in zip(names, plain(errors_nm), strict=True)},
        **{f"{w.kind.name.replace('-', '_')}_traces": len(w.traces) for w in fit.sets},
    }


def _epsilon(ned: Array) -> float:
    """The deviatoric eigenvalue least in size over the greatest; 0 for a double couple."""
    values = np.linalg.eigvalsh(matrices(ned))
    values -= values.mean()
    return float(-values[1] / np.abs(values).max())


def _waveform_fits(fit: Fit, coefficients: Array, is_alone: bool) -> tuple[WaveformFit, ...]:
    fits = []
    heaviest = max((waves.weights * waves.expected_energy).max() for waves in fit.sets)
    for waves, kernels in zip(fit.sets, fit.kernels, strict=True):
        synthetics_m = coefficients @ kernels * waves.tapers
        for row, (trace, path) in enumerate(zip(waves.traces, waves.paths, strict=True)):
            inside = waves.tapers[row] > 0
            fits.append(
                WaveformFit(
                    trace.station,
                    waves.kind.label(trace.component, is_alone),
                    trace.channels,
                    path.distance_km,
                    path.azimuth_deg,
                    weight=float(waves.weights[row] * waves.expected_energy[row] / heaviest),
                    shift_s=float(waves.delays_s[row]),
                    start_s=float(inside.argmax() * waves.grid.interval_s),
                    interval_s=waves.grid.interval_s,
                    observed_m=waves.observed[row, inside],
                    synthetic_m=synthetics_m[row, inside],
                    place=fit.forwards[waves.kind.engine].places[trace.station],
                    period_s=1 / waves.kind.band.centre_hz,
                    passband=waves.kind.band,
                )
            )
    return tuple(sorted(fits, key=lambda each: each.distance_km))
