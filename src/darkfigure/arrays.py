"""Array type names, and read-only views."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

__all__ = ["Array", "read_only"]

Array: TypeAlias = NDArray[Any]


def read_only(values: Array) -> Array:
    """Return a view of `values` that refuses writes."""
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view
