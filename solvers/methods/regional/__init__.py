"""A moment tensor from long-period regional waveforms, on sums of Love and Rayleigh modes.

The inversion is linear (Minson and Dreger, 2008), with time shifts (Zhu and Helmberger, 1996). Depth
and crust are searched with the source (Sileny, Panza and Campus, 1992).
"""

from solvers.inversion.method import Method, Rule
from solvers.inversion.regional_waves.bands import (
    candidate_bands,
    needed_window,
    other_bands,
    usable_after_s,
)
from solvers.methods.regional.settings import NAME, RegionalSettings
from solvers.methods.regional.solver import gather_evidence, prepare

REGIONAL = Method(
    NAME,
    RegionalSettings,
    rules=tuple(
        Rule(
            method=NAME,
            magnitude=magnitude,
            distance_km=distance_km,
            reach_km=(0, reach_km),
            min_stations=2,
            accelerometers_last=True,
        )
        for magnitude, distance_km, reach_km in (
            ((2.5, 3.3), (0, 300), 450),
            ((3.3, 4.3), (0, 300), 1300),
            ((4.3, 5.0), (20, 500), 2000),
            ((5.0, 5.6), (20, 500), 1500),
            ((5.6, 6.5), (50, 750), 1500),
            ((6.5, 7.5), (100, 1100), 1500),
            ((7.5, 10), (200, 1100), 1500),
        )
    ),
    bands=lambda event, settings: candidate_bands(event, settings) + other_bands(event, settings),
    window=needed_window,
    gather_evidence=gather_evidence,
    tensors=("double-couple", "deviatoric", "full"),
    usable_after_s=usable_after_s,
    prepare=prepare,
)
