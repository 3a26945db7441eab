"""One entry of somebody's catalog of mechanisms."""

from dataclasses import dataclass

from service.errors import InputError
from service.ingest.catalogs.mechanisms import NM_PER_DYNE_CM, Mechanism
from service.ingest.catalogs.triggers import Trigger
from solvers.earth.geometry import Place

MOMENT_UNITS_NM = {"N-m": 1.0, "dyne-cm": NM_PER_DYNE_CM}
AXES = ("ned", "enu", "nwu", "use")
PSMECA_KINDS = ("a", "c", "m")


@dataclass(frozen=True)
class Conventions:
    """What the user says of files that do not say it themselves."""

    moment_unit: str | None = None
    axes: str | None = None
    """The directions of x, y and z."""
    magnitude_type: str | None = None
    psmeca: str | None = None

    def __post_init__(self) -> None:
        for option, value, choices in (
            ("--moment-unit", self.moment_unit, MOMENT_UNITS_NM),
            ("--axes", self.axes, AXES),
            ("--psmeca", self.psmeca, PSMECA_KINDS),
        ):
            if value is not None and value not in choices:
                raise InputError(f"{option}: {value!r} is not one of {', '.join(choices)}")


@dataclass(frozen=True)
class Reference:
    source: str
    """The file and the line, or the catalog."""
    names: tuple[str, ...]
    """Its ids, if it has any."""
    mechanism: Mechanism
    place: Place
    magnitude: float | None
    """Of any type."""
    origin: Trigger | None = None
    """None if it has no time."""
    minute: float | None = None
    """The start of the minute that its name gives, if it has no time."""

    @classmethod
    def of(cls, origin: Trigger, mechanism: Mechanism, source: str, *names: str) -> "Reference":
        is_made_up = origin.public_id.startswith("smi:local/") and origin.public_id.endswith("Z")
        every = names if is_made_up else (origin.public_id, *names)
        magnitude = origin.magnitude if mechanism.mw is None else mechanism.mw
        return cls(source, tuple(filter(None, every)), mechanism, origin.place, magnitude, origin)

    @property
    def time(self) -> float | None:
        return self.origin.time if self.origin else self.minute

    @property
    def name(self) -> str:
        return self.names[0] if self.names else ""
