"""From the last iterate to the method's evidence."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers.appraisal.evidence import Centroid, Details, Evidence, ScanPoint, WaveformFit, WaveType
from solvers.appraisal.figures import Figure, plain
from solvers.appraisal.limitations import Kind, is_at_depth_edge, limitations_where
from solvers.arrays import Array
from solvers.earth.geometry import offset_km
from solvers.inversion.centroid.iteration import (
    Fit,
    invert_at,
    is_under_way,
    longest_step,
    normal_equations,
    weighted_energies,
)
from solvers.inversion.centroid.predictors import error_predictors
from solvers.inversion.centroid.waves import WaveSet
from solvers.inversion.centroid.windows import POOR_TIME_S
from solvers.inversion.centroid_scans import position_figure, time_figure
from solvers.inversion.editing import amplitude_scale
from solvers.inversion.protocol import Problem
from solvers.inversion.rivals.overlap import Separation
from solvers.inversion.weighting import membership
from solvers.quality.predictors import Spread
from solvers.quality.resampling import LinearFamily, solve_normal
from solvers.quality.ripeness import Ripeness
from solvers.source.tensor import MomentTensor, matrices
from solvers.source.time_functions import LEAST_DELAY, SourceTimeFunction

_WAVE_TYPES: dict[str, WaveType] = {"body": "body waves", "mantle": "mantle waves"}
_DEPTH_STEPS = np.array([-3, -2, -1, 0, 1, 2, 3.5, 5])
_SCAN_STEPS = 0.5  # of the longest step; beyond it a wave's shift is no longer linear


def as_evidence(
    method: str,
    problem: Problem,
    fit: Fit,
    edited_share: float,
    unedited: tuple[WaveSet, ...],
    separation: Separation,
) -> Evidence:
    """Scale the tensor to the records' amplitudes, and gather what bears on its errors."""
    # The size of short direct waves follows the depth, which is held at its floor.
    scale = amplitude_scale(fit.comparisons, [w.weights * (not w.kind.rays) for w in fit.sets])
    source, tensor = fit.source, fit.tensor.scaled(scale)
    step_km = 3 + 0.04 * source.depth_km
    depths_km = np.unique(
        np.clip(source.depth_km + step_km * _DEPTH_STEPS, *fit.setup.depth_range_km)
    )
    family, scan = _family(fit, depths_km, step_km)
    ensembles = [family.posterior().scaled(scale), family.bootstrap().scaled(scale)]
    ripeness = _ripeness(fit)
    growth_mw = ripeness.growth_mw(max(tensor.mw, problem.event.magnitude), source.time_s)
    predictors = replace(
        error_predictors(fit, tensor, ensembles, step_km),
        known=Spread(mw=growth_mw) + separation.carried,
        edited_share=edited_share,
        unseen_share=ripeness.unseen_share,
    )
    fits = _waveform_fits(fit, fit.sets, fit.kernels, scale, is_alone=len(fit.sets) == 1)
    bands = [waves.kind.band for waves in fit.sets]
    is_held = source.depth_km in fit.setup.depth_range_km
    return Evidence(
        method=method,
        tensor=tensor,
        centroid=Centroid(source.place, source.depth_km, source.time_s),
        source_function=SourceTimeFunction("triangle", 2 * source.half_duration_s),
        constraint="zero trace" if fit.setup.settings.tensor == "deviatoric" else "general",
        models=(problem.whole_earth,),
        variance_reduction_percent=100 * (1 - fit.misfit),
        ensemble=ensembles[0].sample(),
        waves=_WAVE_TYPES.get(" ".join(waves.kind.name for waves in fit.sets), "combined"),
        band_hz=(min(band.low_hz for band in bands), max(band.high_hz for band in bands)),
        fits=fits,
        exclusions=(),
        predictors=predictors,
        limitations=limitations_where(_edges(fit) | {Kind.UNFINISHED_RUPTURE: growth_mw > 0}),
        other_sources=separation.other_sources,
        depth_scan=tuple(replace(each, tensor=each.tensor.scaled(scale)) for each in scan),
        influences=family.influences(sorted({each.station for each in fits})),
        edited_fits=_edited_fits(fit, unedited, scale),
        notes=("the depth is held at its limit",) if is_held else (),
        details=_details(fit),
        figures=_scans(fit),
    )


def _scans(fit: Fit) -> tuple[Figure, Figure]:
    """To first order in the centroid, and so only near it. The tensor is free, and so is the time
    when the position moves."""
    normal, cross = fit.joint_equations
    normal, unknowns = normal + np.diag(np.append(fit.damping[:-4], np.zeros(4))), len(cross) - 4

    def percent(step: list[float], is_time_free: bool) -> float:
        held = np.append(np.zeros(unknowns), step)
        free = [*range(unknowns), unknowns + 3] if is_time_free else list(range(unknowns))
        rest = (cross - normal @ held)[free]
        explained = held @ (2 * cross - normal @ held)
        explained += rest @ solve_normal(normal[np.ix_(free, free)], rest)
        return float(100 * explained / weighted_energies(fit.sets).sum())

    reach_km, reach_s = longest_step(fit)[[0, 3]] * _SCAN_STEPS
    at_km = offset_km(fit.setup.event.place, fit.source.place)
    steps_km = reach_km * np.linspace(-1, 1, 5)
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
    sets, is_alone = [waves for waves in parts if waves.traces], len(fit.sets) == 1 == len(unedited)
    return _waveform_fits(fit, sets, fit.setup.kernels(sets, fit.source), scale, is_alone)


def _ripeness(fit: Fit) -> Ripeness:
    seen_s, whole_s = [], []
    for waves in fit.sets:
        for taper, path in zip(waves.tapers, waves.paths, strict=True):
            window = waves.kind.signal_window(fit.setup.event, path.distance_km)
            seen_s.append(np.flatnonzero(taper)[-1] * waves.grid.interval_s - window.start_s)
            whole_s.append(window.end_s - window.start_s - waves.grid.interval_s)
    weights = np.concatenate([waves.weights * waves.expected_energy for waves in fit.sets])
    longest_s = 1 / min(waves.kind.band.low_hz for waves in fit.sets)
    return Ripeness.of(np.array(seen_s), np.array(whole_s), weights, longest_s)


def _edges(fit: Fit) -> dict[Kind, bool]:
    """The floor under shallow sources is no edge, but a centroid that is still on its way is."""
    (top_km, bottom_km), depth_km = fit.setup.depth_range_km, fit.source.depth_km
    searched_km = sorted({top_km, (top_km + bottom_km) / 2, bottom_km})
    is_below_floor = depth_km > fit.setup.settings.min_depth_km
    return {
        Kind.NOT_CONVERGED: is_under_way(fit),
        Kind.BEFORE_ORIGIN: fit.source.time_s - LEAST_DELAY * fit.source.half_duration_s
        < -POOR_TIME_S,
        Kind.DEPTH_AT_EDGE: is_below_floor and is_at_depth_edge(depth_km, searched_km),
    }


def _family(
    fit: Fit, depths_km: Array, step_km: float
) -> tuple[LinearFamily, tuple[ScanPoint, ...]]:
    """Depth is the choice; the other three coordinates of the centroid are nuisances. Each depth's
    kernels are large, so only one is held at a time."""
    names = [trace.station for waves in fit.sets for trace in waves.traces]
    by_station = membership(np.unique(names, return_inverse=True)[1])
    sideways = [slopes[:, [0, 1, 3]] for slopes in fit.slopes]
    normals, crosses, prior_costs, dampings, scan = [], [], [], [], []
    for depth_km in depths_km.tolist():
        each = invert_at(fit, depth_km=depth_km)
        columns = map(np.hstack, zip(each.kernels, sideways, strict=True))
        normal, cross = normal_equations(fit.sets, columns)
        normals.append(np.tensordot(by_station, normal, 1))
        crosses.append(by_station @ cross)
        prior_costs.append(each.prior_cost)
        dampings.append(np.diag(np.delete(each.damping, -2)))
        scan.append(ScanPoint(each.tensor, depth_km, 100 * (1 - each.misfit)))
    energy = np.tile(by_station @ weighted_energies(fit.sets), (len(scan), 1))
    family = LinearFamily(
        normal=np.array(normals),
        cross=np.array(crosses),
        energy=energy,
        penalty=0 * energy,
        prior_costs=np.array(prior_costs),
        depths_km=depths_km,
        widths=np.gradient(depths_km) if len(scan) > 1 else np.array([step_km]),
        basis_ned=fit.setup.basis_ned,
        independent_data=fit.independent_data,
        damping=np.array(dampings),
    )
    return family, tuple(scan)


def _details(fit: Fit) -> Details:
    """The standard errors of least squares, which ignore the error of the Earth model."""
    normal = fit.joint_equations[0] + np.diag(fit.damping)
    scale = np.outer(*[np.sqrt(np.diag(normal))] * 2)
    variance = fit.misfit * weighted_energies(fit.sets).sum() / fit.independent_data
    covariance = variance * np.linalg.pinv(normal / scale) / scale
    basis_use = np.array([MomentTensor.from_ned(column).use_nm for column in fit.setup.basis_ned.T])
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


def _waveform_fits(
    fit: Fit, sets: Sequence[WaveSet], all_kernels: list[Array], scale: float, is_alone: bool
) -> tuple[WaveformFit, ...]:
    fits, to_ned = [], np.linalg.pinv(fit.setup.basis_ned).T
    heaviest = max(((waves.weights * waves.expected_energy).max() for waves in sets), default=1)
    for waves, kernels in zip(sets, all_kernels, strict=True):
        synthetics_m = scale * fit.coefficients @ kernels * waves.tapers
        for row, (trace, path) in enumerate(zip(waves.traces, waves.paths, strict=True)):
            inside, others_m = waves.tapers[row] > 0, trace.others_m
            fits.append(
                WaveformFit(
                    station=trace.station,
                    component=waves.kind.label(trace.component, is_alone),
                    channels=trace.channels,
                    distance_km=path.distance_km,
                    azimuth_deg=path.azimuth_deg,
                    weight=float(waves.weights[row] * waves.expected_energy[row] / heaviest),
                    shift_s=float(waves.delays_s[row]),
                    start_s=float(inside.argmax() * waves.grid.interval_s),
                    interval_s=waves.grid.interval_s,
                    observed_m=waves.observed[row, inside],
                    synthetic_m=synthetics_m[row, inside],
                    place=fit.setup.forwards[waves.kind.engine].places[trace.station],
                    period_s=1 / waves.kind.band.centre_hz,
                    passband=waves.kind.band,
                    others_m=None if others_m is None else (others_m * waves.tapers[row])[inside],
                    kernels_m=(to_ned @ kernels[row] * waves.tapers[row])[:, inside],
                )
            )
    return tuple(sorted(fits, key=lambda each: each.distance_km))
