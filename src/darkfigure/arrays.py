"""Array type names, read-only views, a quick sort, and the reuse of arrays' memory."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

__all__ = ["Array", "in_order", "read_only", "reuse_freed_memory"]

Array: TypeAlias = NDArray[Any]

_LARGEST = np.finfo(float).max


def read_only(values: Array) -> Array:
    """Return a view of `values` that refuses writes."""
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view


def in_order(values: Array) -> tuple[Array, Array]:
    """Return the sorted values and their places, in half the time of `argsort`.

    Each place rides in the last bits of its value. So among 10,000 values, those that agree in
    their first 11 digits count as equal. NaN counts as infinity.
    """
    mask = (1 << len(values).bit_length()) - 1
    # Adding 0 ends negative zeros, and only a finite number survives a change to its last bits.
    ordered = np.add(values, 0.0, dtype=float)
    if not np.isfinite(ordered).all():
        np.nan_to_num(ordered, copy=False, nan=_LARGEST)
    bits = ordered.view(np.int64)
    bits &= ~mask
    bits |= np.arange(len(values))
    ordered.sort()
    places = bits & mask
    bits ^= places
    return ordered, places


@cache
def reuse_freed_memory() -> None:
    """Spare the work on arrays of a few megabytes the cost of fresh pages, a third of its time.

    The GNU allocator hands freed memory back to the system unless it has already freed a larger
    block (mallopt(3), on the dynamic threshold). This block is never touched, so it costs nothing.
    """
    np.empty(24 * 2**20, dtype=np.uint8)
