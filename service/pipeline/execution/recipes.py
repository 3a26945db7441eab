"""All that a job was given besides its records and their metadata, as a kept bundle holds it."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from service.config.calibration import StationDelay
from service.config.schema import EarthSettings, PhaseMapSettings, Settings
from service.errors import InputError
from service.files import read_text
from service.ingest.bundles import Bundle
from service.ingest.catalogs.triggers import Trigger
from service.ingest.earth import crust1
from service.ingest.earth.models import load_velocity_models, whole_earth_of
from service.pipeline.assessment.separation import Separation
from service.pipeline.execution.tasks import Task
from solvers.appraisal.grade import GradeSettings
from solvers.appraisal.summary import SolutionSummary
from solvers.earth.geometry import Place
from solvers.earth.velocity_models import Province
from solvers.inversion.protocol import Choices
from solvers.methods.registry import METHODS
from solvers.records.channel import Channel, Exclusion
from solvers.records.lessons import Lessons
from solvers.records.screening import ScreeningSettings
from solvers.records.terms import Curve
from solvers.settings import Section

log = logging.getLogger(__name__)

_Shifts = list[tuple[str, str, float]]
_EVERY_PERIOD_S = (1e-3, 1e5)


class Recipe(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")

    format: Literal[1] = 1
    method: str
    trigger: Trigger
    channels: list[str]
    exclusions: tuple[Exclusion, ...]
    late: frozenset[str]
    station_places: dict[str, Place]
    choices: Choices
    learnt_delays_s: list[tuple[str, str, Curve]] = []
    path_delays_s: _Shifts = []
    """As release 0.2.0 learnt them, for every period alike."""
    earlier: list[tuple[SolutionSummary, _Shifts]]
    provinces: tuple[Province, ...]
    is_model_chosen: bool
    """By an operator, so that no configuration replaces it."""
    phase_maps: tuple[PhaseMapSettings, ...]
    method_settings: dict[str, Any]
    refined_settings: dict[str, Any] = {}
    """Of the method that it refines, if any."""
    screening: ScreeningSettings
    grading: GradeSettings
    default_depth_km: float
    log_gains: dict[str, Curve] = {}
    station_delays: tuple[StationDelay, ...] = ()
    earth: EarthSettings = EarthSettings(use_crust1=False)
    lessons: Lessons = Lessons()
    leaves_first_motions: bool = False

    @field_validator("method")
    @classmethod
    def _known_method(cls, method: str) -> str:
        if method not in METHODS:
            raise ValueError(f"there is no method {method!r}")
        return method

    @classmethod
    def of(cls, task: Task, is_model_chosen: bool) -> "Recipe":
        settings, excluded = task.settings, task.settings.stations.exclude
        refined = METHODS[task.method].refines
        channels = [channel.id for channel in task.channels]
        return cls(
            method=task.method,
            trigger=task.trigger,
            channels=channels,
            exclusions=task.exclusions,
            late=task.late,
            station_places=task.station_places,
            choices=replace(task.choices, excluded=(*task.choices.excluded, *excluded)),
            learnt_delays_s=[(*trace, curve) for trace, curve in task.path_delays_s.items()],
            earlier=[
                (replace(each, shifts_s={}), [(*trace, s) for trace, s in each.shifts_s.items()])
                for each in task.earlier
            ],
            provinces=task.velocity_models.provinces,
            is_model_chosen=is_model_chosen,
            phase_maps=settings.phase_maps,
            method_settings=settings.of_method(task.method).model_dump(mode="json"),
            refined_settings=settings.of_method(refined).model_dump(mode="json") if refined else {},
            screening=settings.screening,
            grading=settings.grading,
            default_depth_km=settings.triggers.default_depth_km,
            log_gains=task.gains_in_use,
            lessons=task.lessons,
            leaves_first_motions=task.leaves_first_motions,
            station_delays=tuple(t for t in settings.station_delays if t.channel in channels),
            earth=settings.earth.model_copy(
                update={
                    "use_crust1": bool(task.velocity_models.crust),
                    "adjust": task.velocity_models.adjusting,
                }
            ),
        )

    def is_for(self, trigger: Trigger) -> bool:
        """Not once the bundle's origin, magnitude or neighbours have been changed."""
        mine, theirs = ((each, *each.neighbours) for each in (self.trigger, trigger))
        return len(mine) == len(theirs) and all(
            Separation.of(old, new).is_within(0.1, 1e-3, 1e-3) and old.magnitude == new.magnitude
            for old, new in zip(mine, theirs, strict=True)
        )

    def task(self, bundle: Bundle, given: Settings) -> Task:
        """What the user's settings state, and a model in the bundle, go before what was recorded."""
        settings = self._under(given)
        velocity_models = load_velocity_models(settings)
        if self.earth.use_crust1 and settings.earth.use_crust1 and not velocity_models.crust:
            log.warning("the job had %s, which is not installed here", crust1.NAME)
        if bundle.model:
            velocity_models = velocity_models.with_only(bundle.model)
        elif self.is_model_chosen or not settings.models:
            velocity_models = replace(velocity_models, provinces=self.provinces)
        described = {epoch.id: epoch.channel for epoch in bundle.inventory.at(self.trigger.time)}
        channels = (described.get(name) for name in self.channels)
        delays_s = {(n, c): Curve(_EVERY_PERIOD_S, (s, s)) for n, c, s in self.path_delays_s}
        delays_s |= {(name, component): curve for name, component, curve in self.learnt_delays_s}
        earlier = (replace(e, shifts_s={(n, c): s for n, c, s in rows}) for e, rows in self.earlier)
        return Task(
            method=self.method,
            trigger=self.trigger,
            channels=tuple(channel for channel in channels if isinstance(channel, Channel)),
            segments=tuple(bundle.segments),
            exclusions=self.exclusions,
            late=self.late,
            station_places=self.station_places,
            settings=settings,
            velocity_models=velocity_models,
            choices=self.choices,
            path_delays_s=delays_s if velocity_models.provinces == self.provinces else {},
            log_gains=self.log_gains,
            lessons=self.lessons,
            leaves_first_motions=self.leaves_first_motions,
            earlier=tuple(earlier),
            whole_earth=whole_earth_of(settings, self.method),
        )

    def recorded_methods(self) -> dict[str, Section]:
        """Return the settings of its method, and of the one that this refines."""
        trees = {
            self.method: self.method_settings,
            METHODS[self.method].refines: self.refined_settings,
        }
        return {n: METHODS[n].settings_type.model_validate(tree) for n, tree in trees.items() if n}

    def _under(self, given: Settings) -> Settings:
        def filled(section: Any, **recorded: Any) -> Any:
            unset = {k: v for k, v in recorded.items() if k not in section.model_fields_set}
            return section.model_copy(update=unset)

        settings: Settings = filled(
            given,
            screening=self.screening,
            grading=self.grading,
            phase_maps=self.phase_maps,
            station_delays=self.station_delays,
        )
        earth = filled(given.earth, use_crust1=self.earth.use_crust1, adjust=self.earth.adjust)
        if (folder := self.earth.crust1_dir) and crust1.is_in(folder):
            earth = filled(earth, crust1_dir=folder)
        return settings.model_copy(
            update={
                "methods": filled(given.methods, **self.recorded_methods()),
                "earth": earth,
                "triggers": filled(given.triggers, default_depth_km=self.default_depth_km),
            }
        )


def read_recipe(path: Path) -> Recipe:
    try:
        recipe = Recipe.model_validate_json(read_text(path))
        recipe.recorded_methods()
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"]))
        raise InputError(
            f"{path}: {where}{where and ': '}{problem['msg']}; without this file the bundle is "
            "solved afresh"
        ) from None
    return recipe
