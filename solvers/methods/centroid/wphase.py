"""The W phase (Kanamori and Rivera, 2008): the very long periods between P and the surface waves.

It arrives early, stays on scale and barely feels the crust, so it sizes great earthquakes fast.
"""

from solvers.earth.geometry import KM_PER_DEGREE
from solvers.methods.centroid.settings import WPhaseSettings
from solvers.methods.centroid.solver import prepare, solve_centroid
from solvers.methods.centroid.waves import WaveKind, needed_window
from solvers.methods.protocol import Event, Method, Rule, Window
from solvers.records.filters import Band

NAME = "wphase"

_BANDS_MHZ = ((8.0, 1, 5), (7.5, 1.7, 6.7), (7.0, 2, 8.3), (6.5, 4, 10), (-10, 6.7, 20))
_SHORTEST_WINDOW_S = 180.0


def wave_kinds(event: Event, settings: WPhaseSettings) -> list[WaveKind]:
    low_mhz, high_mhz = next(row[1:] for row in _BANDS_MHZ if event.magnitude >= row[0])
    top_hz = settings.max_mhz / 1e3
    # The closing taper is the filter's only part that is not causal, so it is kept far out.
    closing_hz = min(3e-3 * high_mhz, 0.7 * top_hz), min(4e-3 * high_mhz, 0.9 * top_hz)

    def window(distance_km: float, p_s: float) -> Window:
        length_s = settings.seconds_per_degree * distance_km / KM_PER_DEGREE
        return Window(p_s, p_s + max(length_s, _SHORTEST_WINDOW_S))

    band = Band(low_mhz / 1e3, min(high_mhz / 1e3, 0.8 * top_hz), closing_hz=closing_hz)
    return [WaveKind("w_phase", band, 1, window)]


W_PHASE = Method(
    NAME,
    WPhaseSettings,
    rules=tuple(
        Rule(
            method=NAME,
            magnitude=(6.5, 10),
            distance_km=(round(5 * KM_PER_DEGREE), round(far_deg * KM_PER_DEGREE)),
            min_stations=min_stations,
            max_stations=120,
            accelerometers_last=True,
            stage=f"to {far_deg} degrees",
        )
        for far_deg, min_stations in ((25, 5), (50, 4), (90, 3))
    ),
    bands=lambda event, settings: [kind.band for kind in wave_kinds(event, settings)],
    window=lambda event, km, settings: needed_window(wave_kinds(event, settings), event, km),
    solve=lambda problem, settings: solve_centroid(
        NAME, problem, wave_kinds(problem.event, settings), settings
    ),
    prepare=prepare,
)
