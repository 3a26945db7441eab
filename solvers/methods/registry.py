"""Every method, by name."""

from typing import Any

from solvers.inversion.method import Method
from solvers.methods.cmt import CMT
from solvers.methods.first_motion import FIRST_MOTION
from solvers.methods.linearized import LINEARIZED
from solvers.methods.near_source import NEAR_SOURCE
from solvers.methods.regional import REGIONAL
from solvers.methods.second_moments import SECOND_MOMENTS
from solvers.methods.single_station import SINGLE_STATION
from solvers.methods.spectra import SPECTRA
from solvers.methods.time_dependent import TIME_DEPENDENT
from solvers.methods.wphase import W_PHASE

_ALL: tuple[Method[Any], ...] = (
    NEAR_SOURCE,
    REGIONAL,
    LINEARIZED,
    TIME_DEPENDENT,
    W_PHASE,
    CMT,
    SINGLE_STATION,
    SPECTRA,
    SECOND_MOMENTS,
    FIRST_MOTION,
)

METHODS = {method.name: method for method in _ALL}
