"""Duration, extent and direction of a large rupture from amplitude spectra (Bukchin 2004)."""

from solvers.inversion.method import Method, Rule
from solvers.inversion.protocol import Event, Window
from solvers.inversion.surface_waves.stations import wave_train
from solvers.methods.second_moments.settings import NAME, SecondMomentSettings
from solvers.methods.second_moments.solver import gather_evidence, period_range_s
from solvers.records.filters import Band


def _bands(event: Event, settings: SecondMomentSettings) -> list[Band]:
    shortest_s, longest_s = period_range_s(event.magnitude, settings)
    return [Band(1 / longest_s, 1 / shortest_s)]


def _window(event: Event, distance_km: float, settings: SecondMomentSettings) -> Window:
    return wave_train(event, distance_km, period_range_s(event.magnitude, settings)[1])


SECOND_MOMENTS = Method(
    NAME,
    SecondMomentSettings,
    rules=(Rule(method=NAME, magnitude=(7.0, 10.0), distance_km=(2000, 17000), min_stations=6),),
    bands=_bands,
    window=_window,
    tensors=(),
    gather_evidence=gather_evidence,
    builds_on_earlier=True,
    inherits=True,
)
