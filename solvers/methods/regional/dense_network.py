"""The short periods that the nearest stations of a dense network allow.

A small earthquake is under the noise at long periods, and in slow ground no generic model fits it.
But a model that has been fitted to the times of P and S predicts the waveforms for a few cycles.
"""

from dataclasses import replace

from solvers.inversion.direct_waves.reading import DirectWaves
from solvers.inversion.protocol import Problem
from solvers.inversion.regional_waves.bands import dense_network_band
from solvers.records.filters import Band

_MOST_CYCLES = 6.0  # of the band's centre, between the origin and the S wave
_LEAST_STATIONS = 4


def near_stations(problem: Problem, waves: DirectWaves) -> tuple[Problem, Band] | None:
    """Return the problem of the nearest stations in the timed model, and its band, or None if too
    few stations are near and have a P onset to align them."""
    band = dense_network_band(problem.event, problem.usable_band_hz)
    if band is None:
        return None
    times_s = zip(waves.arrivals, waves.s_times_s().tolist(), strict=True)
    near = {
        each.station
        for each, s_s in times_s
        if each.p_delay_s is not None and s_s * band.centre_hz <= _MOST_CYCLES
    }
    if len(near) < _LEAST_STATIONS:
        return None
    records = tuple(each for each in problem.records if each.channel.station in near)
    models = problem.velocity_models.with_only(waves.model)
    return replace(problem.among(()), records=records, velocity_models=models), band
