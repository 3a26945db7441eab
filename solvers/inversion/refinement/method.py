"""When a refinement applies, and which records it needs."""

from collections.abc import Callable
from typing import Any

from solvers.appraisal.evidence import Evidence, Refusal
from solvers.earth.speed_change import TIMED
from solvers.inversion.method import Method, Rule, SettingsT
from solvers.inversion.own_origin import moved_back, moved_to
from solvers.inversion.protocol import Event, Problem, TensorKind, Window
from solvers.inversion.refinement.data import REFINED_METHOD
from solvers.inversion.regional_waves import bands as regional_bands
from solvers.records.filters import Band


def refinement(
    name: str,
    settings_type: type[SettingsT],
    gather_evidence: Callable[[Problem, SettingsT], Evidence | Refusal],
    tensors: tuple[TensorKind, ...] = ("double-couple",),
) -> Method[SettingsT]:
    """Declare a method that refines the solution of `regional`, from that one's origin."""

    def bands(event: Event, settings: Any) -> list[Band]:
        own = [Band(*settings.band_hz)] if settings.band_hz else []
        return own or regional_bands.candidate_bands(event, settings.regional)

    def window(event: Event, distance_km: float, settings: Any) -> Window:
        return Window.around(
            regional_bands.record_window(event, distance_km, band, settings.regional)
            for band in bands(event, settings)
        )

    def from_parents_origin(problem: Problem, settings: SettingsT) -> Evidence | Refusal:
        parent = next((each for each in problem.earlier if each.method == REFINED_METHOD), None)
        if parent and not parent.is_of_plain_records:
            reason = (
                f"{REFINED_METHOD} had to correct the records, and {name} takes them as they are"
            )
            return Refusal(name, "no-plain-records", reason)
        if parent and any(each.endswith(TIMED) for each in parent.models):
            reason = f"{REFINED_METHOD} had to fit a model to the onsets, which {name} cannot use"
            return Refusal(name, "no-usable-band", reason)
        origin = parent.own_origin if parent and not problem.choices.holds_origin else None
        alone = moved_to(problem.among(()), origin)
        return moved_back(gather_evidence(alone, settings), origin)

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
        gather_evidence=from_parents_origin,
        tensors=tensors,
        builds_on_earlier=True,
        inherits=True,
        refines=REFINED_METHOD,
    )
