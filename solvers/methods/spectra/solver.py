"""From a network's records to a solution."""

import numpy as np

from solvers.arrays import Array
from solvers.inversion.protocol import Event, Problem
from solvers.inversion.results import Centroid, Refusal, Solution, Trial, too_few_stations
from solvers.inversion.surface_waves.measurement import is_global, measure
from solvers.inversion.surface_waves.report import dispersion_figure
from solvers.inversion.surface_waves.sources import heart_of, trial_depths_km
from solvers.inversion.surface_waves.stations import allowed_band, no_band
from solvers.methods.spectra.amplitudes import EQUIVALENTS
from solvers.methods.spectra.figures import axis_figures, depth_figure
from solvers.methods.spectra.phases import centroid_edges
from solvers.methods.spectra.polarities import Polarities, catalog_polarities
from solvers.methods.spectra.search import GRID_NED, Candidates, Search
from solvers.methods.spectra.settings import NAME, SpectraSettings
from solvers.quality import error_model
from solvers.quality.grade import depth_edge, judge
from solvers.quality.symptoms import Ranges, Spread, Symptoms, one_sidedness, sparseness
from solvers.quality.uncertainty import Cloud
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
    """Well above the source's duration, and above the periods that the crust of the paths scatters."""
    shortest_s = float(
        np.clip(3.5 * typical_duration_s(event.magnitude), 60 if is_worldwide else 20, 150)
    )
    return settings.periods_s or (shortest_s, min(2.8 * shortest_s, 320))


def solve(problem: Problem, settings: SpectraSettings) -> Solution | Refusal:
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
        return too_few_stations(NAME, count, settings.min_stations, list(measured.exclusions))
    polarities = catalog_polarities(problem).smoothed(settings.polarity_group_deg)
    return _solution(problem, Search(event, measured, depths_km), polarities)


def _megathrust_cloud(search: Search, found: Candidates) -> Cloud:
    """Long waves hardly see the dip of a shallow source, and great ones dip gently far more often
    than a random plane does. The bounds allow for that; the solution does not presume it."""
    pressure, _, tension = principal_frames(found.ned)[:, 2].T
    is_gentle = (abs(pressure) + abs(tension)) / np.sqrt(2) > np.cos(np.radians(_GENTLE_DIP_DEG))
    weights = found.weights * np.where(
        is_gentle, np.interp(search.event.magnitude, (6, 7.5), (1, 8)), 1
    )
    draws = np.random.default_rng(0).choice(len(weights), 400, p=weights / weights.sum())
    return Cloud(found.ned[draws], search.depths_km[found.depths[draws]])


def _solution(problem: Problem, search: Search, polarities: Polarities) -> Solution:
    measured, depths_km, found = search.measured, search.depths_km, search.candidates(polarities)
    heart = heart_of(found.ned, found.weights)
    depth = heart.median(found.depths)
    tensor = nodal_planes(MomentTensor.from_ned(heart.ned))[0].tensor()
    (residual,), (moment_nm,) = search.fit(depth, tensor.ned[None])
    # Dip trades against moment, and the mean moment of that valley lies above its middle's.
    ned, fit_percent = tensor.ned * scalar_moment_nm(heart.ned), float(100 * (1 - residual**2))
    time_s, north_km, east_km = (centroid := heart.weights @ found.centroids).tolist()
    edges = centroid_edges(problem.event, centroid) + depth_edge(depths_km[depth], depths_km)

    # The duration is only a guess, and matters the more the closer it comes to the periods.
    lost = -np.log10(abs(search.source_function.spectrum(measured.frequencies_hz))).mean()
    cloud = Cloud(found.ned[heart.draws], depths_km[found.depths[heart.draws]])
    clouds = [cloud, _megathrust_cloud(search, found)]
    spreads = (Spread.of(ned, each.tensors_ned) for each in clouds)
    symptoms = Symptoms(
        ranges=Ranges.of(clouds, depth_step_km=5.0),
        model_scale=_MODEL_ERROR,
        posterior=max(spreads, key=lambda each: each.kagan_deg),
        known=Spread(mw=float(lost)),
        misfit=float(residual**2),
        sparseness=sparseness(len(measured.stations)),
        one_sidedness=one_sidedness([a.station.path.azimuth_deg for a in measured.arrivals]),
    )
    uncertainty = error_model.bounds(NAME, symptoms)
    forms = EQUIVALENTS * ned
    chances = np.bincount(
        kagan_angle_deg(found.ned[heart.draws, None], forms).argmin(axis=1), minlength=4
    )
    residuals, moments_nm = search.scan
    scan = []
    for depth_km, row, moments in zip(depths_km, residuals, moments_nm, strict=True):
        twins = EQUIVALENTS * GRID_NED[row.argmin()] * moments[row.argmin()]
        nearest = MomentTensor.from_ned(twins[kagan_angle_deg(twins, ned).argmin()])
        scan.append(Trial(nearest, float(depth_km), float(100 * (1 - row.min() ** 2))))
    clearest = max(
        measured.arrivals, key=lambda arrival: (arrival.curve.is_usable.sum(), arrival.wave)
    )
    title = f"{clearest.wave.title()} wave at {clearest.station.name}"

    def mean(values: Array) -> float:
        return round(float(heart.weights @ values), 3)

    return Solution(
        NAME,
        MomentTensor.from_ned(ned),
        Centroid(problem.event.place.moved(north_km, east_km), float(depths_km[depth]), time_s),
        search.source_function,
        "double couple",
        "surface waves",
        (measured.band.low_hz, measured.band.high_hz),
        (measured.structures.at(problem.event.place, "rayleigh"),),
        fit_percent,
        uncertainty,
        judge(uncertainty, fit_percent, len(measured.stations), problem.grading, edges),
        measured.fits(abs(search.kernels[depth] @ tensor.ned) * moment_nm),
        measured.exclusions,
        tuple(scan),
        tuple(
            Trial(MomentTensor.from_ned(form), float(depths_km[depth]), fit_percent)
            for form in forms
        ),
        (
            "The fit is that of amplitude spectra; the synthetics are drawn with the records' phase.",
        ),
        cloud.sample(),
        {
            "amplitude_residual": round(float(residual), 3),
            "phase_residual": mean(found.phase_residuals),
            "polarity_residual": mean(found.polarity_residuals) if polarities.signs.size else None,
            "joint_residual": mean(found.joint_residuals),
            "polarity_groups": len(polarities.signs),
            "chosen_equivalent_percent": round(float(100 * chances[0] / chances.sum())),
        },
        (
            depth_figure(search, found),
            *axis_figures(search, ned),
            dispersion_figure(title, clearest.curve),
        ),
        edges=edges,
        symptoms=symptoms,
    )
