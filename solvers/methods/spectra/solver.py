"""From a network's records to a solution."""

from dataclasses import replace

import numpy as np

from solvers.appraisal.evidence import Centroid, Evidence, Refusal, ScanPoint, too_few_stations
from solvers.appraisal.limitations import Kind, is_at_depth_edge, limitations_where
from solvers.arrays import Array
from solvers.earth.geometry import meridian_convergence_deg
from solvers.inversion.protocol import Event, Problem
from solvers.inversion.surface_waves.measurement import is_global, measure
from solvers.inversion.surface_waves.report import dispersion_figure
from solvers.inversion.surface_waves.sources import posterior_mode, trial_depths_km
from solvers.inversion.surface_waves.stations import allowed_band, no_band
from solvers.methods.spectra.amplitudes import EQUIVALENTS
from solvers.methods.spectra.figures import axis_figures, depth_figure
from solvers.methods.spectra.phases import centroid_edges
from solvers.methods.spectra.polarities import Polarities, catalog_polarities
from solvers.methods.spectra.search import GRID_NED, Candidates, Search
from solvers.methods.spectra.settings import NAME, SpectraSettings
from solvers.quality.predictors import ErrorPredictors, Ranges, Spread, one_sidedness, sparseness
from solvers.quality.uncertainty import Ensemble
from solvers.source.faults import kagan_angle_deg, nodal_planes, principal_frames
from solvers.source.tensor import MomentTensor, scalar_moment_nm
from solvers.source.time_functions import typical_duration_s

_DEPTHS_KM = np.array(
    [3, 6, 10, 14, 19, 26, 33, 41, 50, 62, 76, 92, 110, 135, 165, 200, 240, 290.0]
)
_MODEL_ERROR = Spread(20.0, 0.09)
_GENTLE_DIP_DEG = 22.0


def period_range_s(
    event: Event, is_worldwide: bool, settings: SpectraSettings
) -> tuple[float, float]:
    """Return the periods to use: well above the source's duration, and above those that the crust
    of the paths scatters."""
    shortest_s = float(
        np.clip(3.5 * typical_duration_s(event.magnitude), 60 if is_worldwide else 20, 150)
    )
    return settings.periods_s or (shortest_s, min(2.8 * shortest_s, 320))


def gather_evidence(problem: Problem, settings: SpectraSettings) -> Evidence | Refusal:
    """Search depth and double couple on the amplitude spectra, and settle the signs by the phases."""
    event = problem.event
    if event.depth_km > settings.max_depth_km and not problem.choices.depth_range_km:
        return Refusal(NAME, "too-deep", f"the source is deeper than {settings.max_depth_km:g} km")
    band = allowed_band(problem, *period_range_s(event, is_global(problem), settings))
    if band is None:
        return no_band(NAME)
    measured = measure(problem, band, event.depth_km, settings)
    floor_km = measured.structures.at(event.place, "love").water_depth_km
    depths_km = trial_depths_km(problem, _DEPTHS_KM, floor_km)
    if len(measured.stations) >= settings.min_stations:
        amplitudes = Search(event, measured, depths_km).roughly_best_amplitudes()
        measured = measured.without_misfits(amplitudes, settings.max_amplitude_ratio)
    if (count := len(measured.stations)) < settings.min_stations:
        return too_few_stations(NAME, count, settings.min_stations, measured.exclusions)
    polarities = catalog_polarities(problem).smoothed(settings.polarity_group_deg)
    evidence = _evidence(problem, Search(event, measured, depths_km), polarities)
    return _turned(evidence, meridian_convergence_deg(event.place, evidence.centroid.place))


def _turned(evidence: Evidence, angle_deg: float) -> Evidence:
    """The search takes its azimuths at the epicentre, but a solution's north is at its centroid."""
    scan, mechanisms = (
        tuple(replace(point, tensor=point.tensor.turned(angle_deg)) for point in points)
        for points in (evidence.depth_scan, evidence.mechanisms)
    )
    return replace(
        evidence,
        tensor=evidence.tensor.turned(angle_deg),
        ensemble=tuple(each.turned(angle_deg) for each in evidence.ensemble),
        depth_scan=scan,
        mechanisms=mechanisms,
    )


def _megathrust_ensemble(search: Search, found: Candidates) -> Ensemble:
    """Long waves hardly see the dip of a shallow source, and great ones dip gently far more often
    than a random plane does. The bounds allow for that; the solution does not presume it."""
    pressure, _, tension = principal_frames(found.ned)[:, 2].T
    is_gentle = (abs(pressure) + abs(tension)) / np.sqrt(2) > np.cos(np.radians(_GENTLE_DIP_DEG))
    weights = found.weights * np.where(
        is_gentle, np.interp(search.event.magnitude, (6, 7.5), (1, 8)), 1
    )
    draws = np.random.default_rng(0).choice(len(weights), 400, p=weights / weights.sum())
    return Ensemble(found.ned[draws], search.depths_km[found.depths[draws]])


def _evidence(problem: Problem, search: Search, polarities: Polarities) -> Evidence:
    measured, depths_km, found = search.measured, search.depths_km, search.candidates(polarities)
    mode = posterior_mode(found.ned, found.weights)
    depth = mode.median(found.depths)
    tensor = nodal_planes(MomentTensor.from_ned(mode.ned))[0].tensor()
    (residual,), (moment_nm,) = search.fit(depth, tensor.ned[None])
    # Dip trades against moment, and the mean moment of that valley lies above its middle's.
    ned, fit_percent = tensor.ned * scalar_moment_nm(mode.ned), float(100 * (1 - residual**2))
    time_s, north_km, east_km = (centroid := mode.weights @ found.centroids).tolist()
    edges = centroid_edges(problem.event, centroid)
    edges[Kind.DEPTH_AT_EDGE] = is_at_depth_edge(depths_km[depth], depths_km)

    # The duration is only a guess, and matters the more the closer it comes to the periods.
    lost = -np.log10(abs(search.source_function.spectrum(measured.frequencies_hz))).mean()
    ensemble = Ensemble(found.ned[mode.draws], depths_km[found.depths[mode.draws]])
    ensembles = [ensemble, _megathrust_ensemble(search, found)]
    predictors = ErrorPredictors(
        ranges=Ranges.of(ensembles, depth_step_km=5.0),
        model_scale=_MODEL_ERROR,
        posterior=Spread.widest(ned, ensembles),
        known=Spread(mw=float(lost)),
        misfit=float(residual**2),
        sparseness=sparseness(len(measured.stations)),
        one_sidedness=one_sidedness([a.station.path.azimuth_deg for a in measured.arrivals]),
    )
    forms = EQUIVALENTS * ned
    chances = np.bincount(
        kagan_angle_deg(found.ned[mode.draws, None], forms).argmin(axis=1), minlength=4
    )
    residuals, moments_nm = search.scan
    scan = []
    for depth_km, row, moments in zip(depths_km, residuals, moments_nm, strict=True):
        twins = EQUIVALENTS * GRID_NED[row.argmin()] * moments[row.argmin()]
        nearest = MomentTensor.from_ned(twins[kagan_angle_deg(twins, ned).argmin()])
        scan.append(ScanPoint(nearest, float(depth_km), float(100 * (1 - row.min() ** 2))))
    clearest = max(
        measured.arrivals, key=lambda arrival: (arrival.curve.is_usable.sum(), arrival.wave)
    )
    title = f"{clearest.wave.title()} wave at {clearest.station.name}"
    dispersion = dispersion_figure(title, clearest.curve)

    def mean(values: Array) -> float:
        return round(float(mode.weights @ values), 3)

    depth_km = float(depths_km[depth])
    note = "The fit is that of amplitude spectra; the synthetics are drawn with the records' phase."
    return Evidence(
        method=NAME,
        tensor=MomentTensor.from_ned(ned),
        centroid=Centroid(problem.event.place.moved(north_km, east_km), depth_km, time_s),
        source_function=search.source_function,
        constraint="double couple",
        models=(measured.structures.at(problem.event.place, "rayleigh"),),
        variance_reduction_percent=fit_percent,
        ensemble=ensemble.sample(),
        waves="surface waves",
        band_hz=(measured.band.low_hz, measured.band.high_hz),
        fits=measured.fits(abs(search.kernels[depth] @ tensor.ned) * moment_nm),
        exclusions=measured.exclusions,
        predictors=predictors,
        limitations=limitations_where(edges),
        depth_scan=tuple(scan),
        mechanisms=tuple(ScanPoint(MomentTensor.from_ned(f), depth_km, fit_percent) for f in forms),
        notes=(note,),
        details={
            "amplitude_residual": round(float(residual), 3),
            "phase_residual": mean(found.phase_residuals),
            "polarity_residual": mean(found.polarity_residuals) if polarities.signs.size else None,
            "joint_residual": mean(found.joint_residuals),
            "polarity_groups": len(polarities.signs),
            "chosen_equivalent_percent": round(float(100 * chances[0] / chances.sum())),
        },
        figures=(depth_figure(search, found), *axis_figures(search, ned), dispersion),
    )
