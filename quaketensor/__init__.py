"""Moment tensors and synthetic seismograms, from and to ObsPy objects.

`solve` inverts records for the source, and `synthetics` computes the records of a source.
`read_result` opens what the command wrote, and `kagan_angle` compares two mechanisms.

Units are SI unless a name says otherwise. Tensors are (Mrr, Mtt, Mpp, Mrt, Mrp, Mtp) in N m, with r
up, t south and p east. Z is up, R points away from the source, and T lies 90 degrees clockwise
from R. Mw = (log10 M0 - 9.1) / 1.5, with M0 = |M| / sqrt(2).

The names in `__all__` are the whole interface.
"""

import importlib
from typing import TYPE_CHECKING

from quaketensor._internals import InputError, __version__

if TYPE_CHECKING:
    from quaketensor._catalog import read_catalog, read_rows
    from quaketensor._mechanisms import kagan_angle
    from quaketensor._results import Fit, Result, Solution, read_result
    from quaketensor._solve import solve
    from quaketensor._source import Source
    from quaketensor._synthetics import synthetics

__all__ = [
    "Fit",
    "InputError",
    "Result",
    "Solution",
    "Source",
    "__version__",
    "kagan_angle",
    "read_catalog",
    "read_result",
    "read_rows",
    "solve",
    "synthetics",
]

# NumPy, SciPy and ObsPy take a second to load, so each name is imported when it is first used.
_MODULES = {
    "Fit": "_results",
    "Result": "_results",
    "Solution": "_results",
    "Source": "_source",
    "kagan_angle": "_mechanisms",
    "read_catalog": "_catalog",
    "read_result": "_results",
    "read_rows": "_catalog",
    "solve": "_solve",
    "synthetics": "_synthetics",
}


def __dir__() -> list[str]:
    return list(__all__)


if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
