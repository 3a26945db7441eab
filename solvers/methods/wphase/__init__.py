"""The W phase (Kanamori and Rivera, 2008): the very long periods between P and the surface waves.

It arrives early, stays on scale and barely feels the crust, so it sizes great earthquakes fast.
"""

from solvers.inversion.centroid.solver import centroid_evidence, prepare
from solvers.inversion.centroid.waves import needed_window, usable_after_s
from solvers.inversion.method import Method, Rule
from solvers.methods.wphase.settings import NAME, WPhaseSettings
from solvers.methods.wphase.waves import wave_kinds

W_PHASE = Method(
    NAME,
    WPhaseSettings,
    rules=(
        Rule(
            method=NAME,
            magnitude=(6.5, 10),
            distance_km=(550, 10000),
            min_stations=3,
            max_stations=120,
            accelerometers_last=True,
        ),
    ),
    bands=lambda event, settings: [kind.band for kind in wave_kinds(event, settings)],
    window=lambda event, km, settings: needed_window(wave_kinds(event, settings), event, km),
    gather_evidence=lambda problem, settings: centroid_evidence(
        NAME, problem, wave_kinds(problem.event, settings), settings
    ),
    tensors=("deviatoric", "full"),
    usable_after_s=lambda event, km, settings: usable_after_s(
        wave_kinds(event, settings), event, km
    ),
    prepare=prepare,
)
