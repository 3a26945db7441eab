"""The array type used in signatures."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
