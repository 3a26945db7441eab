"""A moment tensor from long-period regional waveforms, on sums of Love and Rayleigh modes."""

from solvers.inversion.protocol import Method, Rule
from solvers.inversion.regional_waves.bands import candidate_bands, needed_window
from solvers.methods.regional.settings import NAME, RegionalSettings
from solvers.methods.regional.solver import prepare, solve

REGIONAL = Method(
    NAME,
    RegionalSettings,
    rules=tuple(
        Rule(
            method=NAME,
            magnitude=magnitude,
            distance_km=distance_km,
            min_stations=2,
            accelerometers_last=True,
        )
        for magnitude, distance_km in (
            ((2.5, 4.3), (5, 300)),
            ((4.3, 5.6), (20, 500)),
            ((5.6, 6.5), (50, 750)),
            ((6.5, 8.0), (200, 1100)),
        )
    ),
    bands=candidate_bands,
    window=needed_window,
    solve=solve,
    prepare=prepare,
)
