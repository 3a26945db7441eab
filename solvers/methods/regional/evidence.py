"""From the final fit to the method's evidence."""

from dataclasses import replace

import numpy as np

from solvers.appraisal.evidence import Centroid, Evidence, InversionType, ScanPoint, WaveformFit
from solvers.appraisal.figures import Figure
from solvers.appraisal.limitations import Kind, limitations_where
from solvers.arrays import Array
from solvers.earth.geometry import offset_km
from solvers.inversion.centroid_scans import position_figure, time_figure
from solvers.inversion.editing import amplitude_scale
from solvers.inversion.least_squares import Constraint
from solvers.inversion.protocol import Problem
from solvers.inversion.regional_waves.observations import Observations
from solvers.inversion.regional_waves.report import waveform_fits
from solvers.inversion.rivals.overlap import Separation
from solvers.methods.regional.centroid import Probe, edges
from solvers.methods.regional.crust import FittedCrust
from solvers.methods.regional.data import InversionData
from solvers.methods.regional.fitting import Fit, comparison, family, variance_reduction_percent
from solvers.methods.regional.predictors import error_predictors, ripeness
from solvers.methods.regional.settings import NAME, RegionalSettings
from solvers.methods.regional.source_type import SourceType
from solvers.methods.regional.windows import around_fit
from solvers.quality.predictors import Spread
from solvers.source.tensor import ELEMENTARY_NED

_CONSTRAINTS: dict[Constraint, InversionType] = {
    Constraint.DEVIATORIC: "zero trace",
    Constraint.DOUBLE_COUPLE: "double couple",
}


def as_evidence(
    problem: Problem,
    fit: Fit,
    settings: RegionalSettings,
    *,
    unedited: Observations,
    screened: Observations,
    separation: Separation,
    probes: tuple[Probe, ...],
    crust: FittedCrust,
    source_type: SourceType,
    in_other_models: Spread,
) -> Evidence:
    """Scale the best tensor to the records' amplitudes, and gather what bears on its errors.

    `screened` are the `unedited` traces less those of an impossible size.
    """
    data, sources, compared = fit.data, family(fit), comparison(fit)
    observed, space = data.observed, data.space
    scale = amplitude_scale([compared], [fit.trace_weights])
    tensor = fit.tensor().scaled(scale)
    ensembles = [
        e.scaled(scale) for e in (sources.posterior(fit.priors.costs), sources.bootstrap())
    ]
    seen = ripeness(problem, fit)
    growth_mw = seen.growth_mw(max(tensor.mw, problem.event.magnitude), fit.time_s)
    # A change of volume that is too weak to be proved still turns the tensor that leaves it out.
    free = source_type.free_tensor
    predictors = replace(
        error_predictors(fit, tensor, ensembles, settings),
        models=in_other_models + crust.unresolved,
        volume=Spread.of(fit.tensor().ned, free.ned[None]) if free else Spread(),
        known=Spread(mw=growth_mw) + separation.carried,
        edited_share=1 - len(data.traces) / len(unedited.cuts),
        unseen_share=seen.unseen_share,
    )
    conditions = edges(fit, settings) | {
        Kind.UNRESOLVED_SOURCE_TYPE: source_type.is_unresolved,
        Kind.UNFINISHED_RUPTURE: growth_mw > 0,
    }
    notes: tuple[str, ...] = ()
    if source_type.changes_volume:
        kind = "implosive" if tensor.decomposition().iso < 0 else "explosive"
        notes += (f"the source is {kind}: its change of volume is significant",)
    return Evidence(
        method=NAME,
        tensor=tensor,
        centroid=Centroid(space.place, fit.depth_km, fit.time_s),
        source_function=space.synthesiser.source_function,
        constraint=_CONSTRAINTS.get(fit.constraint, "general"),
        models=tuple(dict.fromkeys(space.synthesiser.models[name] for name in observed.stations)),
        variance_reduction_percent=variance_reduction_percent(fit, fit.best),
        crust_change=crust.change,
        changes_volume=source_type.changes_volume,
        ensemble=ensembles[0].sample(),
        waves="combined",
        band_hz=(observed.band.low_hz, observed.band.high_hz),
        fits=waveform_fits(
            observed,
            tapers=data.terms.tapers,
            records_m=compared.observed,
            synthetics_m=scale * compared.predicted,
            weights=fit.trace_weights * data.expected_energy,
            lags_s=fit.lags_s,
            centroid_time_s=fit.time_s,
            kernels_m=_ned_kernels(fit),
        ),
        exclusions=tuple(dict.fromkeys(observed.exclusions)),
        predictors=predictors,
        limitations=limitations_where(conditions),
        other_sources=separation.other_sources,
        windows=lambda: around_fit(screened, fit),
        depth_scan=_depth_scan(fit, scale),
        influences=sources.influences(observed.stations),
        edited_fits=_edited_fits(fit, unedited, scale),
        notes=notes,
        details=source_type.details | crust.change.details,
        figures=_scans(fit, probes),
    )


def _ned_kernels(fit: Fit) -> Array:
    """Return the tapered synthetics at the best depth as [trace, NED element, time]."""
    elementary = fit.data.kernels[:, fit.candidates.depth_index[fit.best]]
    to_ned = np.linalg.pinv(ELEMENTARY_NED[:, : elementary.shape[1]]).T
    return np.asarray(to_ned @ elementary * fit.data.terms.tapers[:, None])


def _depth_scan(fit: Fit, scale: float) -> tuple[ScanPoint, ...]:
    depths_km = fit.data.space.depths_km.tolist()
    by_depth = fit.costs.reshape(len(depths_km), -1)
    rows = by_depth.argmin(axis=1) + by_depth.shape[1] * np.arange(len(by_depth))
    return tuple(
        ScanPoint(fit.tensor(row).scaled(scale), depth_km, variance_reduction_percent(fit, row))
        for row, depth_km in zip(rows, depths_km, strict=True)
    )


def _scans(fit: Fit, probes: tuple[Probe, ...]) -> tuple[Figure, ...]:
    """A later centroid can trade against the stations' shifts, so the fit counts their cost."""
    found = fit.candidates
    rows = np.flatnonzero(found.depth_index == found.depth_index[fit.best])
    times_s = found.centroid_lag[rows] * fit.data.observed.grid.interval_s
    best_percent = variance_reduction_percent(fit, fit.best)
    fits_percent = best_percent - 100 * (found.misfit[rows] - found.misfit[fit.best])
    by_time = time_figure(times_s, fits_percent, fit.time_s, best_percent)
    centroid_km = offset_km(fit.data.event.place, fit.data.space.place)
    return (position_figure(probes, centroid_km), by_time) if probes else (by_time,)


def _edited_fits(fit: Fit, unedited: Observations, scale: float) -> tuple[WaveformFit, ...]:
    cuts = {
        trace: cut for trace, cut in unedited.cuts.items() if trace not in fit.data.observed.cuts
    }
    if not cuts:
        return ()
    space = replace(fit.data.space, depths_km=np.array([fit.depth_km]))
    edited = InversionData.of(replace(unedited, cuts=cuts), space)
    column = fit.candidates.centroid_lag[fit.best] - edited.limits.lags[0]
    kernels, tapers = edited.kernels[:, 0, : fit.constraint.unknowns], edited.terms.tapers
    return waveform_fits(
        edited.observed,
        tapers=tapers,
        records_m=edited.terms.lagged[:, column] * tapers,
        synthetics_m=scale * fit.candidates.coefficients[fit.best] @ kernels * tapers,
        weights=np.ones(len(cuts)),
        lags_s=np.full(len(cuts), fit.time_s),
        centroid_time_s=fit.time_s,
    )
