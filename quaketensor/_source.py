"""The source that `synthetics` takes."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

from obspy import UTCDateTime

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
    event = only_event(given, "source")
    mechanism = event.preferred_focal_mechanism() or next(iter(event.focal_mechanisms), None)
    moment = mechanism and mechanism.moment_tensor
    if not (moment and moment.tensor):
        raise InputError("source: the event has no moment tensor; see Source.from_fault")
    derived = (each for each in event.origins if each.resource_id == moment.derived_origin_id)
    origin = next(derived, None) or event.preferred_origin() or next(iter(event.origins), None)
    if origin is None or origin.depth is None or origin.time is None:
        raise InputError("source: the event has no origin with a time and a depth")
    use_nm = [moment.tensor[f"m_{name}"] for name in ("rr", "tt", "pp", "rt", "rp", "tp")]
    stated_s = moment.source_time_function.duration if moment.source_time_function else None
    duration_s = point_source(Source(use_nm, 0, duration_s=stated_s)).function.duration_s
    return Source(
        tensor_use_nm=use_nm,
        depth_km=origin.depth / 1e3,
        latitude=origin.latitude,
        longitude=origin.longitude,
        time=origin.time - (duration_s / 2 if origin.origin_type == "centroid" else 0),
        duration_s=duration_s,
    )
