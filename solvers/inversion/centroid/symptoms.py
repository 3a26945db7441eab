"""What the last iterate tells about its own errors."""

import numpy as np

from solvers.inversion.centroid.iteration import Fit
from solvers.quality import symptoms
from solvers.quality.stability import Waves, stability
from solvers.quality.symptoms import Ranges, Spread, Symptoms
from solvers.quality.uncertainty import Cloud
from solvers.source.tensor import MomentTensor
from solvers.source.time_functions import typical_duration_s


def symptoms_of(fit: Fit, tensor: MomentTensor, clouds: list[Cloud], step_km: float) -> Symptoms:
    """`clouds` are the posterior and the bootstrap."""
    traces = [(trace.station, trace.component) for waves in fit.sets for trace in waves.traces]
    noise_share = sum(waves.weights @ waves.noise_energy for waves in fit.sets) / fit.energies.sum()
    moves = stability(_weighted(fit), np.diag(fit.damping[:-4]), fit.basis_ned)
    azimuths_deg = [path.azimuth_deg for waves in fit.sets for path in waves.paths]
    longest_hz = min(waves.kind.band.centre_hz for waves in fit.sets)
    return Symptoms(
        ranges=Ranges.of(clouds, step_km),
        model_scale=Spread(fit.settings.model_kagan_deg, fit.settings.model_mw_sigma),
        posterior=Spread.of(tensor.ned, clouds[0].tensors_ned),
        stations=Spread.of(tensor.ned, clouds[1].tensors_ned),
        bands=moves.bands,
        waves=moves.waves,
        misfit=symptoms.unexplained(fit.misfit, noise_share),
        sparseness=symptoms.sparseness(len({station for station, _ in traces})),
        one_sidedness=symptoms.one_sidedness(azimuths_deg),
        lack_of_love=symptoms.lack_of_love(traces),
        shallowness=symptoms.shallowness(fit.terms(fit.kernels)[0].sum(axis=0)),
        extent=typical_duration_s(tensor.mw) * longest_hz,
    )


def _weighted(fit: Fit) -> list[Waves]:
    kinds = []
    for waves, kernels in zip(fit.sets, fit.kernels, strict=True):
        factors = np.sqrt(waves.weights)[:, None] * waves.tapers
        kinds.append(
            Waves(
                kernels=kernels * factors[:, None],
                records=waves.records * factors,
                is_transverse=np.array([trace.component == "T" for trace in waves.traces]),
            )
        )
    return kinds
