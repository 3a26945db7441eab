"""A moment tensor from the surface waves at one station (Cakir and Erduran 2001)."""

from solvers.inversion.method import Method, Rule
from solvers.inversion.protocol import Event, Window
from solvers.inversion.surface_waves.stations import wave_train
from solvers.methods.single_station.settings import NAME, SingleStationSettings
from solvers.methods.single_station.solver import gather_evidence, period_range_s
from solvers.records.filters import Band

_DISTANCE_KM = (300, 4800)


def _bands(event: Event, settings: SingleStationSettings) -> list[Band]:
    shortest_s, longest_s = period_range_s(event, _DISTANCE_KM[0], settings)
    return [Band(1 / longest_s, 1 / shortest_s)]


def _window(event: Event, distance_km: float, settings: SingleStationSettings) -> Window:
    return wave_train(event, distance_km, period_range_s(event, distance_km, settings)[1])


SINGLE_STATION = Method(
    NAME,
    SingleStationSettings,
    rules=(
        Rule(
            method=NAME,
            magnitude=(4.5, 7.3),
            distance_km=_DISTANCE_KM,
            max_stations=6,
            accelerometers_last=True,
            unless_chosen="regional",
        ),
    ),
    bands=_bands,
    window=_window,
    tensors=("deviatoric",),
    gather_evidence=gather_evidence,
)
