"""The W phase (Kanamori and Rivera, 2008): the very long periods between P and the surface waves.

It arrives early, stays on scale and barely feels the crust, so it sizes great earthquakes fast.
"""

from solvers.earth.geometry import KM_PER_DEGREE
from solvers.inversion.centroid.solver import prepare, solve_centroid
from solvers.inversion.centroid.waves import needed_window
from solvers.inversion.protocol import Method, Rule
from solvers.methods.wphase.settings import NAME, WPhaseSettings
from solvers.methods.wphase.waves import wave_kinds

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
