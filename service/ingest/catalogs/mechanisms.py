"""A mechanism as somebody else states it, and reading one from a QuakeML event."""

import math
import re
from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from service.errors import InputError
from service.ingest.catalogs.xml_fields import is_rejected, number_at, text_at, time_at
from service.ingest.stations.described import wrapped_longitude
from service.xml import Element
from solvers.source.faults import FaultPlane, kagan_angle_deg
from solvers.source.tensor import MomentTensor, moment_magnitude, moment_of_magnitude_nm

ELEMENTS = ("Mrr", "Mtt", "Mpp", "Mrt", "Mrp", "Mtp")
NM_PER_DYNE_CM = 1e-7

# Our id of an event, also inside another system's id, or as NDK shortens it.
_OUR_ID = re.compile(r"\d{8}T\d{4}-[0-9a-f]{6}|^\d{10}[0-9a-f]{6}$")
_MW_RANGE = (-12.0, 10.0)
# Rounding and other conventions stay well within these; a wrong unit or wrong axes do not.
_MW_SLACK, _PLANE_SLACK_DEG = 0.35, 20.0
_CLEAR_DOUBLE_COUPLE = 0.4


class Mechanism(BaseModel):
    """Time and place are the centroid's, as far as they are stated."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    tensor_use_nm: tuple[float, ...]
    """Of unit moment unless it `has_mw`."""
    has_mw: bool
    has_tensor: bool
    """False if only a fault plane was given."""
    time: float | None = None
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    depth_km: float | None = Field(default=None, ge=-10, le=800)
    duration_s: float | None = Field(default=None, ge=0, le=2000)
    author: str = ""
    is_ours: bool = False
    """Its id is of the kind that quaketensor gives."""

    @property
    def tensor(self) -> MomentTensor:
        return MomentTensor.from_use(self.tensor_use_nm)

    @property
    def mw(self) -> float | None:
        return self.tensor.mw if self.has_mw else None


def is_our_id(name: str) -> bool:
    return bool(_OUR_ID.search(name))


def is_mw(magnitude_type: str) -> bool:
    """Mwp is an estimate from P waves, and no moment of the mechanism."""
    return bool(re.fullmatch(r"mw[bcrw]?", magnitude_type.strip().lower()))


def make_mechanism(
    source: str,
    use: Sequence[float] | None = None,
    unit_nm: float | None = 1.0,
    plane: Sequence[float] | None = None,
    mw: float | None = None,
    moment_nm: float | None = None,
    **fields: object,
) -> Mechanism:
    """Build it from a tensor, else from strike, dip and rake. What is stated twice must agree.

    The size is the tensor's if its `unit_nm` is known, else that of `moment_nm`, else that of `mw`.
    """
    fault = _fault(plane, source) if plane else None
    if use and not all(abs(element) < 1e40 for element in use):
        raise InputError(f"{source}: the tensor has an element that is no possible moment")
    has_tensor = bool(use and any(use))
    tensor = MomentTensor.from_use(use) if use and has_tensor else fault
    if tensor is None or not tensor.moment_nm:
        raise InputError(f"{source}: the tensor is zero")
    if has_tensor and unit_nm:
        moment_nm = tensor.moment_nm * unit_nm
    if fault and tensor.decomposition().double_couple > _CLEAR_DOUBLE_COUPLE:
        apart_deg = kagan_angle_deg(tensor.ned, fault.ned)
        if apart_deg > _PLANE_SLACK_DEG:
            raise InputError(
                f"{source}: the tensor is {apart_deg:.0f} degrees from the strike, dip and rake; "
                "are its axes the stated ones?"
            )
    size_nm = _size_nm(moment_nm, mw, source)
    if isinstance(longitude := fields.get("longitude"), float):
        fields["longitude"] = wrapped_longitude(longitude)
    fields["tensor_use_nm"] = tensor.scaled((size_nm or 1.0) / tensor.moment_nm).use_nm
    try:
        return Mechanism.model_validate(
            fields | {"has_mw": bool(size_nm), "has_tensor": has_tensor}
        )
    except ValidationError as error:
        problem = error.errors()[0]
        name, value = problem["loc"][0], problem["input"]
        raise InputError(f"{source}: {name} is {value!r}: {problem['msg'].lower()}") from None


def _fault(plane: Sequence[float], source: str) -> MomentTensor:
    limits = {"strike": (-360, 360), "dip": (0, 90), "rake": (-360, 360)}
    for (name, (low, high)), angle_deg in zip(limits.items(), plane, strict=True):
        if not low <= angle_deg <= high:
            raise InputError(f"{source}: the {name} is {angle_deg:g}, not in {low} to {high}")
    return FaultPlane(*plane).tensor()


def _size_nm(moment_nm: float | None, mw: float | None, source: str) -> float | None:
    if moment_nm is not None and not 0 < moment_nm < math.inf:
        raise InputError(f"{source}: the moment is {moment_nm:g}, which is not a positive number")
    own_mw = mw if moment_nm is None else float(moment_magnitude(moment_nm))
    if own_mw is None:
        return None
    if mw is not None and abs(own_mw - mw) > _MW_SLACK:
        raise InputError(
            f"{source}: the moment gives Mw {own_mw:.1f}, but Mw {mw:g} is stated; "
            "is its unit the stated one?"
        )
    if not _MW_RANGE[0] <= own_mw <= _MW_RANGE[1]:
        raise InputError(f"{source}: no earthquake has Mw {own_mw:.1f}; is the unit right?")
    return moment_nm or moment_of_magnitude_nm(own_mw)


def mechanism_in(event: Element, magnitude: Element, source: str) -> Mechanism | None:
    """Return the preferred one of those that are not rejected, but another's before one of ours.
    The event's preferred `magnitude` sizes a mere fault plane, if it is an Mw."""
    wanted = text_at(event, "preferredFocalMechanismID")
    choices = [each for each in event.iterfind("{*}focalMechanism") if not is_rejected(each)]
    choices.sort(key=lambda each: (_is_ours(each), each.get("publicID") != wanted))
    found = (_mechanism(event, each, magnitude, source) for each in choices)
    return next(filter(None, found), None)


def _is_ours(element: Element) -> bool:
    return is_our_id(element.get("publicID", ""))


def _mechanism(event: Element, element: Element, usual: Element, source: str) -> Mechanism | None:
    def numbers(path: str, names: Sequence[str]) -> list[float] | None:
        values = (number_at(element, f"{path}/{name}/value", source) for name in names)
        found = [value for value in values if value is not None]
        return found if len(found) == len(names) else None

    def linked(kind: str, link: str) -> Element:
        name = text_at(element, f"momentTensor/{link}")
        return next((e for e in event.iter(f"{{*}}{kind}") if e.get("publicID") == name), None)

    angles = ("strike", "dip", "rake")
    use = numbers("momentTensor/tensor", ELEMENTS)
    plane = numbers("nodalPlanes/nodalPlane1", angles) or numbers("nodalPlanes/nodalPlane2", angles)
    if not (use or plane):
        return None
    magnitude, centroid = (
        linked("magnitude", "momentMagnitudeID"),
        linked("origin", "derivedOriginID"),
    )
    moment_nm = number_at(element, "momentTensor/scalarMoment/value", source)
    is_unsized = magnitude is None and not (use or moment_nm)
    if is_unsized and is_mw(text_at(usual, "type")) and not _is_ours(usual):
        magnitude = usual
    depth_m = number_at(centroid, "depth/value", source)
    makers = (
        text_at(each, f"creationInfo/{name}")
        for each in (element, element.find("{*}momentTensor"), event)
        for name in ("author", "agencyID")
    )
    return make_mechanism(
        source,
        use=use,
        plane=plane,
        mw=number_at(magnitude, "mag/value", source),
        moment_nm=moment_nm or None,
        time=time_at(centroid, source) if text_at(centroid, "time/value") else None,
        latitude=number_at(centroid, "latitude/value", source),
        longitude=number_at(centroid, "longitude/value", source),
        depth_km=None if depth_m is None else depth_m / 1e3,
        duration_s=number_at(element, "momentTensor/sourceTimeFunction/duration", source),
        author=next(filter(None, makers), ""),
        is_ours=_is_ours(element),
    )
