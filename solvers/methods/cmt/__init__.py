"""The centroid moment tensor, from body, mantle and intermediate-period surface waves
(Dziewonski, Chou and Woodhouse, 1981)."""

from solvers.inversion.centroid.solver import centroid_evidence, prepare
from solvers.inversion.centroid.waves import needed_window, usable_after_s
from solvers.inversion.method import Method, Rule
from solvers.methods.cmt.settings import NAME, CmtSettings
from solvers.methods.cmt.waves import awaited_kinds, wave_kinds

CMT = Method(
    NAME,
    CmtSettings,
    rules=(
        Rule(
            method=NAME,
            magnitude=(5.0, 10),
            distance_km=(1100, 17800),
            reach_km=(1100, 20040),
            min_stations=3,
            max_stations=120,
            accelerometers_last=True,
        ),
    ),
    bands=lambda event, settings: [kind.band for kind in wave_kinds(event, settings)],
    window=lambda event, km, settings: needed_window(awaited_kinds(event, settings), event, km),
    whole_window=lambda event, km, settings: needed_window(wave_kinds(event, settings), event, km),
    gather_evidence=lambda problem, settings: centroid_evidence(
        NAME, problem, wave_kinds(problem.event, settings), settings
    ),
    tensors=("deviatoric", "full"),
    usable_after_s=lambda event, km, settings: usable_after_s(
        wave_kinds(event, settings), event, km
    ),
    prepare=prepare,
)
