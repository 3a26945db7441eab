"""A double couple from the first motions of P and the amplitudes of P and S, after Hardebeck and
Shearer (2002, 2003), and Mw from the spectra of S."""

from solvers.inversion.direct_waves.reading import FARTHEST_KM, LARGEST_MAGNITUDE, needed_window
from solvers.inversion.direct_waves.seismograms import SCREENING_BAND
from solvers.inversion.method import Method, Rule
from solvers.methods.first_motion.settings import NAME, FirstMotionSettings
from solvers.methods.first_motion.solver import gather_evidence

FIRST_MOTION = Method(
    NAME,
    FirstMotionSettings,
    rules=(
        Rule(
            method=NAME,
            magnitude=(0.5, LARGEST_MAGNITUDE),
            distance_km=(0, FARTHEST_KM),
            max_stations=40,
        ),
    ),
    bands=lambda event, settings: [SCREENING_BAND],
    window=lambda event, distance_km, settings: needed_window(event, distance_km),
    gather_evidence=gather_evidence,
    solves_picks=True,
)
