"""A double couple from the amplitude spectra of Love and Rayleigh waves (Bukchin 2004)."""

from solvers.inversion.method import Method, Rule
from solvers.inversion.protocol import Event, Window
from solvers.inversion.surface_waves.measurement import REGIONAL_KM
from solvers.inversion.surface_waves.stations import wave_train
from solvers.methods.spectra.settings import NAME, SpectraSettings
from solvers.methods.spectra.solver import gather_evidence, period_range_s
from solvers.records.filters import Band


def _bands(event: Event, settings: SpectraSettings) -> list[Band]:
    ranges_s = (period_range_s(event, is_worldwide, settings) for is_worldwide in (True, False))
    return [Band(1 / longest_s, 1 / shortest_s) for shortest_s, longest_s in ranges_s]


def _window(event: Event, distance_km: float, settings: SpectraSettings) -> Window:
    return wave_train(
        event, distance_km, period_range_s(event, distance_km > REGIONAL_KM, settings)[1]
    )


SPECTRA = Method(
    NAME,
    SpectraSettings,
    rules=(
        Rule(method=NAME, magnitude=(5.5, 8.6), distance_km=(REGIONAL_KM, 17000), min_stations=6),
        Rule(method=NAME, magnitude=(5.0, 7.0), distance_km=(200, REGIONAL_KM), min_stations=8),
    ),
    bands=_bands,
    window=_window,
    gather_evidence=gather_evidence,
)
