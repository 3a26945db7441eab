"""When a refinement applies, and which records it needs."""

from collections.abc import Callable
from typing import Any

from solvers.inversion.own_origin import solve_from
from solvers.inversion.protocol import Event, Method, Problem, Rule, SettingsT, TensorKind, Window
from solvers.inversion.refinement.material import RECORDS, REFINED_METHOD
from solvers.inversion.regional_waves import bands as regional_bands
from solvers.inversion.results import Refusal, Solution
from solvers.records.filters import Band


def refinement(
    name: str,
    settings_type: type[SettingsT],
    solve: Callable[[Problem, SettingsT], Solution | Refusal],
    tensors: tuple[TensorKind, ...] = ("double-couple",),
) -> Method[SettingsT]:
    def bands(event: Event, settings: Any) -> list[Band]:
        own = [Band(*settings.band_hz)] if settings.band_hz else []
        return own or regional_bands.candidate_bands(event, RECORDS)

    def window(event: Event, distance_km: float, settings: SettingsT) -> Window:
        each = [
            regional_bands.record_window(event, distance_km, b, RECORDS)
            for b in bands(event, settings)
        ]
        return Window(min(w.start_s for w in each), max(w.end_s for w in each))

    def from_parents_origin(problem: Problem, settings: SettingsT) -> Solution | Refusal:
        parents = (each for each in problem.earlier if each.method == REFINED_METHOD)
        origin = next((each.own_origin for each in parents), None)
        origin = None if problem.choices.holds_origin else origin
        return solve_from(origin, problem, lambda moved: solve(moved, settings))

    rule = Rule(
        method=name,
        magnitude=(2.5, 5.6),
        distance_km=(5, 300),
        min_stations=2,
        max_stations=15,
        accelerometers_last=True,
    )
    return Method(
        name,
        settings_type,
        rules=(rule,),
        bands=bands,
        window=window,
        solve=from_parents_origin,
        tensors=tensors,
        builds_on_earlier=True,
        inherits=True,
        refines=REFINED_METHOD,
    )
