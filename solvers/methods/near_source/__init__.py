"""A double couple from displacement near the source, after Singh, Ordaz, Pacheco and Courboulex
(2000): a grid search on whole-space seismograms."""

from solvers.inversion.method import Method, Rule
from solvers.methods.near_source.settings import NAME, NearSourceSettings
from solvers.methods.near_source.solver import gather_evidence, prepare_engine
from solvers.methods.near_source.stations import candidate_bands, needed_window

NEAR_SOURCE = Method(
    NAME,
    NearSourceSettings,
    rules=(
        Rule(
            method=NAME,
            magnitude=(2.0, 6.5),
            distance_km=(0, 70),
            max_distance_over_depth=3,
            max_stations=20,
        ),
    ),
    bands=candidate_bands,
    window=needed_window,
    gather_evidence=gather_evidence,
    prepare=prepare_engine,
)
