"""How much say each trace has."""

import numpy as np

from solvers.inversion.editing import Comparison
from solvers.inversion.regional_waves.bands import WAVE_SPEED_KM_S
from solvers.methods.regional.material import Material
from solvers.quality.uncertainty import azimuth_weights
from solvers.records.traces import Trace
from solvers.source.time_functions import typical_rupture_length_km

_TRUSTED_WAVELENGTHS = 8.0
_LOCATION_ERROR_WAVELENGTHS = 0.3
_LOUDEST = 6.0  # times the expected energy, beyond which a trace gains no more say
_NOISE_PENALTY = 3.0

Weights = dict[Trace, float]


def default_weights(material: Material) -> Weights:
    """Stations count alike, except those that are noisy, crowded in azimuth, so near that the
    source's exact place and size matter, or in waves so short or many that the model fails."""
    observed, event = material.observed, material.trials.synthesiser.event
    scale = np.maximum(material.expected_energy, material.recorded_energy / _LOUDEST)
    centres_hz, highs_hz = np.array([(b.centre_hz, b.high_hz) for b in observed.bands]).T
    wavelengths_km, distances_km = (
        WAVE_SPEED_KM_S / centres_hz,
        np.maximum(material.distances_km, 1),
    )
    near_km = _LOCATION_ERROR_WAVELENGTHS * wavelengths_km
    near_km += 2 * typical_rupture_length_km(event.magnitude)
    far_km = _TRUSTED_WAVELENGTHS * wavelengths_km
    trust = 1 / (1 + (near_km / distances_km) ** 2 + (distances_km / far_km) ** 2)
    trust /= 1 + (highs_hz / material.trials.synthesiser.settings.sensitive_hz) ** 2
    azimuths_deg = [observed.sites[name].path.azimuth_deg for name in observed.stations]
    trust *= azimuth_weights(np.array(azimuths_deg))[material.station_index]
    weights = trust / (scale + _NOISE_PENALTY * material.noise_energy)
    return dict(zip(material.traces, weights, strict=True))


def robust_weights(material: Material, comparison: Comparison) -> Weights:
    pairs = zip(
        default_weights(material).items(), comparison.robust_factors(material.groups), strict=True
    )
    return {trace: weight * factor for (trace, weight), factor in pairs}
