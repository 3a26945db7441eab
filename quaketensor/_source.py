"""The source that `synthetics` takes."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

from obspy import UTCDateTime
from obspy.core import event as described

from quaketensor._calls import number
from service.errors import InputError
from service.ingest.in_memory import only_event
from solvers.earth.geometry import Place
from solvers.greens.seismograms import PointSource
from solvers.source.faults import FaultPlane
from solvers.source.tensor import MomentTensor, moment_of_magnitude_nm
from solvers.source.time_functions import SourceTimeFunction, typical_duration_s

_DEEPEST_KM = 700.0
_LONGEST_S = 2000.0
_LARGEST_NM = 1e25
_NORMALISED_NM = 1e3  # no catalog holds a smaller event


@dataclass(frozen=True)
class Source:
    """A point source whose moment rate is a triangle. Raises InputError if a value is impossible.

    Examples
    --------
    >>> import quaketensor
    >>> explosion = quaketensor.Source((1e15, 1e15, 1e15, 0, 0, 0), depth_km=1)
    >>> thrust = quaketensor.Source.from_fault(0, 45, 90, mw=5, depth_km=10)
    >>> [round(element / 1e16) for element in thrust.tensor_use_nm]
    [4, 0, -4, 0, 0, 0]
    """

    tensor_use_nm: Sequence[float]
    """Mrr, Mtt, Mpp, Mrt, Mrp and Mtp in N m, with r up, t south and p east."""
    depth_km: float
    """Below the top of the model."""
    _: KW_ONLY
    latitude: float | None = None
    """With the longitude, needed only for receivers that are given as an inventory."""
    longitude: float | None = None
    time: UTCDateTime | None = None
    """When the rupture starts, and with it the traces. By default ObsPy's time zero."""
    duration_s: float | None = None
    """Of the whole triangle; 0 gives a step. By default 4.52e-6 M0^(1/3), as at Global CMT."""

    def __post_init__(self) -> None:
        point_source(self)
        place_of(self)
        start_of(self)

    @classmethod
    def from_fault(
        cls,
        strike_deg: float,
        dip_deg: float,
        rake_deg: float,
        *,
        mw: float,
        depth_km: float,
        latitude: float | None = None,
        longitude: float | None = None,
        time: UTCDateTime | None = None,
        duration_s: float | None = None,
    ) -> Self:
        """A double couple, in the convention of Aki and Richards, with M0 = 10^(1.5 Mw + 9.1)."""
        plane = FaultPlane(
            number("strike_deg", strike_deg),
            number("dip_deg", dip_deg, 0, 90),
            number("rake_deg", rake_deg),
        )
        tensor = plane.tensor(moment_of_magnitude_nm(number("mw", mw, -5, 10)))
        return cls(
            tensor.use_nm,
            depth_km,
            latitude=latitude,
            longitude=longitude,
            time=time,
            duration_s=duration_s,
        )


def point_source(source: Source) -> PointSource:
    given = source.tensor_use_nm
    elements = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if len(elements) != 6:
        raise InputError("tensor_use_nm: give the six numbers Mrr, Mtt, Mpp, Mrt, Mrp and Mtp")
    use_nm = [number("tensor_use_nm", each, -_LARGEST_NM, _LARGEST_NM) for each in elements]
    tensor = MomentTensor.from_use(use_nm)
    if not tensor.moment_nm:
        raise InputError("tensor_use_nm: every element is zero")
    duration_s = typical_duration_s(tensor.mw) if source.duration_s is None else source.duration_s
    return PointSource(
        tensor=tensor,
        depth_km=number("depth_km", source.depth_km, 0, _DEEPEST_KM),
        function=SourceTimeFunction("triangle", number("duration_s", duration_s, 0, _LONGEST_S)),
    )


def place_of(source: Source) -> Place | None:
    if source.latitude is None and source.longitude is None:
        return None
    return Place(
        number("latitude", source.latitude, -90, 90),
        number("longitude", source.longitude, -360, 360),
    )


def start_of(source: Source) -> UTCDateTime:
    try:
        return UTCDateTime(0 if source.time is None else source.time)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"time: {source.time!r} is not a time") from None


def source_of(given: Any) -> Source:
    """An event gives its preferred tensor, at the origin that was derived with it."""
    if isinstance(given, Source):
        return given
    if getattr(getattr(given, "preferred", given), "mw", 0) is None:
        raise InputError("source: the solution has no Mw; see Source.from_fault")
    event = as_event(given, "source")
    mechanism = _best_mechanism(event, "source")
    moment = mechanism.moment_tensor or described.MomentTensor()
    derived = (each for each in event.origins if each.resource_id == moment.derived_origin_id)
    origins = filter(None, [*derived, event.preferred_origin(), *event.origins])
    origin = next((o for o in origins if o.depth is not None and o.time is not None), None)
    if origin is None:
        raise InputError("source: the event has no origin with a time and a depth")
    use_nm = _sized(_elements(mechanism), moment.scalar_moment) or _double_couple(mechanism, event)
    stated_s = moment.source_time_function.duration if moment.source_time_function else None
    duration_s = point_source(Source(use_nm, 0, duration_s=stated_s)).function.duration_s
    return Source(
        tensor_use_nm=use_nm,
        depth_km=max(origin.depth / 1e3, 0),  # catalogs count from sea level
        latitude=origin.latitude,
        longitude=origin.longitude,
        time=origin.time - (duration_s / 2 if origin.origin_type == "centroid" else 0),
        duration_s=duration_s,
    )


def as_event(given: Any, name: str) -> Any:
    """Take an ObsPy event, a catalog of one, or a solution or result of ours."""
    return given.to_event() if hasattr(given, "to_event") else only_event(given, name)


def numbers_of_mechanism(event: Any, name: str) -> list[float]:
    """Return the six elements of an event's tensor, or else the three angles of its fault plane."""
    mechanism = _best_mechanism(event, name)
    return _elements(mechanism) or _plane(mechanism)


def _best_mechanism(event: Any, name: str) -> Any:
    """The preferred one, unless it has less to give than another."""
    mechanisms = filter(None, [event.preferred_focal_mechanism(), *event.focal_mechanisms])
    mechanism = min(mechanisms, key=lambda m: (not _elements(m), not _plane(m)), default=None)
    if not (mechanism and (_elements(mechanism) or _plane(mechanism))):
        raise InputError(f"{name}: the event has no moment tensor and no fault plane")
    return mechanism


def _elements(mechanism: Any) -> list[float]:
    tensor = mechanism.moment_tensor and mechanism.moment_tensor.tensor
    values = (
        [tensor[f"m_{name}"] for name in ("rr", "tt", "pp", "rt", "rp", "tp")] if tensor else []
    )
    return values if any(values) and None not in values else []


def _plane(mechanism: Any) -> list[float]:
    planes = mechanism.nodal_planes
    for plane in filter(None, (planes.nodal_plane_1, planes.nodal_plane_2) if planes else ()):
        if None not in (angles := [plane.strike, plane.dip, plane.rake]):
            return angles
    return []


def _sized(elements: list[float], scalar_moment_nm: float | None) -> list[float]:
    """Some catalogs give elements of order 1, and the size apart."""
    if not (elements and scalar_moment_nm):
        return elements
    own_nm = MomentTensor.from_use(elements).moment_nm
    if 0.5 <= own_nm / scalar_moment_nm <= 2:  # definitions of the scalar moment differ
        return elements
    if own_nm > _NORMALISED_NM:
        raise InputError(
            f"source: the elements of the event's tensor give {own_nm:.3g} N m, but its "
            f"scalar_moment is {scalar_moment_nm:.3g} N m; give a Source"
        )
    return [element * scalar_moment_nm / own_nm for element in elements]


def _double_couple(mechanism: Any, event: Any) -> Sequence[float]:
    """Of the scalar moment; else a moment magnitude gives the size, or at last any magnitude."""
    magnitudes = filter(None, [event.preferred_magnitude(), *event.magnitudes])
    stated = [each for each in magnitudes if each.mag is not None]
    stated.sort(key=lambda each: not str(each.magnitude_type).lower().startswith("mw"))
    moment_nm = mechanism.moment_tensor and mechanism.moment_tensor.scalar_moment
    if not (moment_nm or stated):
        raise InputError("source: the event has a fault plane but no size; see Source.from_fault")
    plane = FaultPlane(*_plane(mechanism))
    return plane.tensor(
        moment_nm or moment_of_magnitude_nm(number("mw", stated[0].mag, -5, 10))
    ).use_nm
