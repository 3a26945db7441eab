"""Every method, by name."""

from typing import Any

from solvers.methods.centroid.cmt import CMT
from solvers.methods.centroid.wphase import W_PHASE
from solvers.methods.near_source import NEAR_SOURCE
from solvers.methods.protocol import Method
from solvers.methods.regional import REGIONAL

_ALL: tuple[Method[Any], ...] = (NEAR_SOURCE, REGIONAL, W_PHASE, CMT)

METHODS = {method.name: method for method in _ALL}
