"""The centroid moment tensor, from body, mantle and intermediate-period surface waves."""

from solvers.earth.geometry import KM_PER_DEGREE
from solvers.inversion.centroid.solver import prepare, solve_centroid
from solvers.inversion.centroid.waves import needed_window
from solvers.inversion.protocol import Method, Rule
from solvers.methods.cmt.settings import NAME, CmtSettings
from solvers.methods.cmt.waves import wave_kinds

CMT = Method(
    NAME,
    CmtSettings,
    rules=tuple(
        Rule(
            method=NAME,
            magnitude=(5.0, 10),
            distance_km=(1100, round(far_deg * KM_PER_DEGREE)),
            reach_km=(1100, 20040) if far_deg > 90 else None,
            min_stations=min_stations,
            max_stations=120,
            accelerometers_last=True,
            stage=f"to {far_deg} degrees",
        )
        for far_deg, min_stations in ((60, 8), (160, 3))
    ),
    bands=lambda event, settings: [kind.band for kind in wave_kinds(event, settings)],
    window=lambda event, km, settings: needed_window(wave_kinds(event, settings), event, km),
    solve=lambda problem, settings: solve_centroid(
        NAME, problem, wave_kinds(problem.event, settings), settings
    ),
    prepare=prepare,
)
