"""From the direct waves at all stations to a mechanism. `gather_evidence` lists the steps."""

from dataclasses import replace

import numpy as np

from solvers.appraisal.evidence import Centroid, Evidence, Refusal, ScanPoint, tally
from solvers.appraisal.limitations import Kind, limitations_where
from solvers.arrays import Array
from solvers.inversion.direct_waves.likelihood import Likelihood
from solvers.inversion.direct_waves.reading import DirectWaves, read_direct_waves
from solvers.inversion.priors import first_motion_notes, tectonic_costs
from solvers.inversion.protocol import Problem
from solvers.methods.first_motion.search import distinct_modes, sample_posterior
from solvers.methods.first_motion.settings import NAME, FirstMotionSettings
from solvers.quality.predictors import ErrorPredictors, Ranges, Spread, one_sidedness, sparseness
from solvers.quality.uncertainty import Ensemble
from solvers.records.arrivals import AMPLITUDE_BANDS_HZ
from solvers.source.tensor import MomentTensor, moment_of_magnitude_nm
from solvers.source.time_functions import SourceTimeFunction, typical_duration_s

_LEAST_FIRST_MOTIONS = 4  # fewer say nothing, unless there is an Mw to report
_DEPTH_ERROR_SHARE = 0.1
_SLOWING_ERROR = 0.3
_UNKNOWN_MW_SIGMA = 1.0


def gather_evidence(problem: Problem, settings: FirstMotionSettings) -> Evidence | Refusal:
    """Read the direct waves, and weigh every double couple by how well it explains them."""
    event = problem.event
    if problem.choices.depth_range_km:
        depth_km = float(np.clip(event.depth_km, *problem.choices.depth_range_km))
        problem = replace(problem, event=(event := replace(event, depth_km=depth_km)))

    # 1. Read first motions, amplitudes and spectra, and add the catalog's picks.
    waves = read_direct_waves(problem, settings.polarity_error_rate)
    count, spectral = sum(bool(each.polarity) for each in waves.arrivals), waves.mw
    if spectral is None and count < _LEAST_FIRST_MOTIONS:
        reason = f"no S spectrum is above the noise, and {count} first motions are too few"
        if faults := tally(waves.exclusions):
            reason += f"; channels left out: {faults}"
        return Refusal(NAME, "too-few-stations", reason, waves.exclusions)
    likelihood = waves.likelihood(with_amplitudes=settings.amplitudes)

    # 2. Find the probability of each mechanism, averaged over errors of the depth and the model.
    trials_deg = _trial_takeoffs_deg(waves, settings)

    def log_density(unit_ned: Array) -> Array:
        logs = np.array([likelihood.log(unit_ned, takeoffs_deg) for takeoffs_deg in trials_deg])
        summed = (top := logs.max(axis=0)) + np.log(np.exp(logs - top).sum(axis=0))
        return np.asarray(summed - tectonic_costs(unit_ned, settings))

    samples_ned = sample_posterior(log_density)

    # 3. List the distinct solutions. Without spectra, their size is only the catalog's magnitude.
    modes = distinct_modes(samples_ned, settings.distinct_deg)
    moment_nm = moment_of_magnitude_nm(spectral.mw if spectral else event.magnitude)
    mechanisms = tuple(
        ScanPoint(
            MomentTensor.from_ned(moment_nm * mode.unit_ned),
            event.depth_km,
            _fit_percent(likelihood, mode.unit_ned, trials_deg[0]),
        )
        for mode in modes
    )
    best = mechanisms[0]
    ensemble = Ensemble(moment_nm * samples_ned, np.full(len(samples_ned), event.depth_km))
    shares = " and ".join(f"{mode.share:.0%}" for mode in modes)
    notes = [*first_motion_notes(waves.arrivals, best.tensor), *waves.notes]
    if len(modes) > 1:
        notes.append(f"{len(modes)} distinct mechanisms hold {shares} of the probability")
    return Evidence(
        method=NAME,
        tensor=best.tensor,
        centroid=Centroid(event.place, event.depth_km, 0.0),
        source_function=SourceTimeFunction("triangle", typical_duration_s(best.tensor.mw)),
        constraint="double couple",
        waves="body waves",
        band_hz=AMPLITUDE_BANDS_HZ[likelihood.amplitudes.band],
        models=(waves.model,),
        variance_reduction_percent=best.variance_reduction_percent,
        fits=(),
        arrivals=waves.arrivals,
        speeds=waves.speeds,
        counts_first_motions=True,
        exclusions=waves.exclusions,
        mechanisms=mechanisms,
        ensemble=ensemble.sample(),
        notes=tuple(notes),
        limitations=limitations_where(
            {
                Kind.NO_MW: spectral is None,
                Kind.SENSOR_FAULT: waves.are_sensors_reversed,
                Kind.OVERLAP: waves.hold_other_waves,
            }
        ),
        predictors=_error_predictors(waves, best, ensemble, event.magnitude, settings),
    )


def _trial_takeoffs_deg(waves: DirectWaves, settings: FirstMotionSettings) -> list[Array]:
    """Those of the best depth and model first. Rays that a phase file gives have only those."""
    own_deg = waves.takeoffs_deg()
    if all(each.is_ray_given for each in waves.arrivals):
        return [own_deg]
    error_km = settings.depth_error_km + _DEPTH_ERROR_SHARE * waves.depth_km
    errors = (error_km, 0), (-error_km, 0), (0, _SLOWING_ERROR), (0, -_SLOWING_ERROR)
    return [own_deg, *(waves.takeoffs_deg(*each) for each in errors)]


def _fit_percent(likelihood: Likelihood, unit_ned: Array, takeoffs_deg: Array) -> float:
    """Return 100 if all first motions agree, and about 0 if as many disagree as the best mechanism
    leaves of random ones, which is a third. Those near a node count less."""
    return max(100 * (1 - 3 * likelihood.wrong_share(unit_ned, takeoffs_deg)), 1.0)


def _error_predictors(
    waves: DirectWaves,
    best: ScanPoint,
    ensemble: Ensemble,
    magnitude: float,
    settings: FirstMotionSettings,
) -> ErrorPredictors:
    heard = [each for each in waves.arrivals if each.is_heard]
    kagan_deg = Spread.of(best.tensor.ned, ensemble.tensors_ned).kagan_deg
    # The error model has been fitted only to solutions from records. The others keep their posterior.
    is_fitted = settings.amplitudes and waves.mw is not None
    # A large step from the catalog's magnitude points to paths or sites that all stations share.
    known_mw = abs(best.tensor.mw - magnitude) / 4 if waves.mw else _UNKNOWN_MW_SIGMA
    return ErrorPredictors(
        ranges=Ranges.of([ensemble]),
        model_scale=Spread(settings.model_kagan_deg, settings.model_mw_sigma),
        posterior=Spread(kagan_deg * is_fitted, waves.mw.sigma if waves.mw else 0),
        known=Spread(0 if is_fitted else kagan_deg, known_mw),
        misfit=1 - best.variance_reduction_percent / 100,
        sparseness=sparseness(max(len(heard), 1)),
        one_sidedness=one_sidedness([each.azimuth_deg for each in heard] or [0]),
        slow_ground=waves.slow_ground,
    )
