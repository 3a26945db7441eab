"""A mechanism in any of the forms that users have it in."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

from obspy import Catalog
from obspy.core.event import Event

from quaketensor._calls import number
from quaketensor._source import Source, as_event, numbers_of_mechanism
from service.errors import InputError
from solvers.source.faults import FaultPlane, kagan_angle_deg
from solvers.source.tensor import MomentTensor

if TYPE_CHECKING:
    from quaketensor._results import Result, Solution

Mechanism: TypeAlias = "Solution | Result | Source | Event | Iterable[float]"


def kagan_angle(first: Mechanism, second: Mechanism) -> float:
    """Return the smallest rotation in degrees, from 0 to 120, that turns the principal axes of one
    mechanism into those of the other.

    Each is a `Solution`, a `Result`, a `Source`, an ObsPy event, (strike, dip, rake) in degrees, or
    (Mrr, Mtt, Mpp, Mrt, Mrp, Mtp) in any unit. Raises InputError if one holds no mechanism.

    Examples
    --------
    >>> import quaketensor
    >>> round(quaketensor.kagan_angle((0, 90, 0), (30, 90, 0)))
    30
    """
    tensors = tensor_of(first, "first"), tensor_of(second, "second")
    return float(kagan_angle_deg(tensors[0].ned, tensors[1].ned))


def tensor_of(given: Any, name: str) -> MomentTensor:
    """Return the mechanism with a moment of one."""
    if isinstance(given, Source):
        given = given.tensor_use_nm
    elif isinstance(given, Event | Catalog) or hasattr(given, "to_event"):
        given = numbers_of_mechanism(as_event(given, name), name)
    is_listed = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    values = [number(name, each) for each in given] if is_listed else []
    if len(values) == 3:
        return FaultPlane(values[0], number(f"{name}: dip", values[1], 0, 90), values[2]).tensor()
    if len(values) != 6:
        raise InputError(
            f"{name}: give a solution, a source, an event, (strike, dip, rake), or the six "
            "elements Mrr, Mtt, Mpp, Mrt, Mrp and Mtp"
        )
    if not (largest := max(map(abs, values))):
        raise InputError(f"{name}: every element is zero")
    tensor = MomentTensor.from_use([each / largest for each in values])
    return tensor.scaled(1 / tensor.moment_nm)
