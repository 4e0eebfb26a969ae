"""Array type names, read-only views, and the reuse of arrays' memory."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

__all__ = ["Array", "read_only", "reuse_freed_memory"]

Array: TypeAlias = NDArray[Any]


def read_only(values: Array) -> Array:
    """Return a view of `values` that refuses writes."""
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view


@cache
def reuse_freed_memory() -> None:
    """Spare the work on arrays of a few megabytes the cost of fresh pages, a third of its time.

    The GNU allocator hands freed memory back to the system unless it has already freed a larger
    block (mallopt(3), on the dynamic threshold). This block is never touched, so it costs nothing.
    """
    np.empty(24 * 2**20, dtype=np.uint8)
